//! Routing netlink: the socket, and the messages that it brings.

mod bytes;
mod client;
pub(crate) mod parse;

pub(crate) use bytes::Bytes;
pub(crate) use client::{CLSACT, EGRESS_FILTERS, Filters, INGRESS_FILTERS, Netlink, Place, ROOT};
pub(crate) use parse::{Count, Interface, Node, Statistics, Traffic, narrow_rise};
