//! Queues that are simulated packet by packet: one file for each kind, and a line in `kind`.

mod codel;
mod drop_tail;
mod fair_queue;
mod kind;
mod packet;

pub(crate) use kind::QueueKind;
pub(crate) use packet::{Packet, PacketQueue};
