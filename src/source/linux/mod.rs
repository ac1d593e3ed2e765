//! The kernel's interfaces, qdiscs and counters, read over netlink.

mod departures;
pub(super) mod interface;
pub(super) mod kernel;
pub(super) mod netlink;
pub(super) mod offered;
mod onset;
pub(super) mod overhead;
pub(super) mod overview;
mod pace;
pub(super) mod packet_length;
mod routes;
pub(super) mod sample;
pub(super) mod sampler;
pub(super) mod subscription;
pub(super) mod survey;
pub(crate) mod tc;
pub(super) mod watch;
