//! Packets put in time order.
