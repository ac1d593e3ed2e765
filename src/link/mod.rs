//! The link under assessment: its queue, and the loss that its operator accepts.

mod class;
mod fifo;
mod qdisc;
mod shadow;
mod shaper;
mod sized;

pub(crate) use class::ClassRule;
pub(crate) use fifo::Fifo;
pub use fifo::LinkError;
pub(crate) use qdisc::{Packet, PacketQueue, QueueKind};
pub(crate) use shadow::ShadowQueue;
pub(crate) use shaper::{Egress, Tandem, TokenBucket};
pub use sized::Link;
pub(crate) use sized::{DEFAULT_TARGET, SizingParameter, check_target};
