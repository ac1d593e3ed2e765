//! Switch ports, from the sFlow that their agents send to a UDP port.

mod ports;
mod receiver;
mod socket;

pub(super) use receiver::Receiver;
