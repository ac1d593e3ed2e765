//! The kinds of queue, by how they choose what to send and what to drop.

use serde::{Deserialize, Serialize};

use super::codel::Codel;
use super::drop_tail::DropTail;
use super::fair_queue::{FLOW_QUEUES, FairQueue};
use super::packet::PacketQueue;
use crate::link::fifo::Fifo;
use crate::link::shadow::ShadowQueue;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub(crate) enum QueueKind {
    /// One queue that drops when it is full
    #[default]
    Fifo,
    /// One queue that drops by delay, as pie does too; the buffer is its delay target
    Codel,
    /// The same with a queue for each flow
    FqCodel,
    /// Likewise, as cake does it
    Cake,
}

impl QueueKind {
    pub(crate) fn is_fifo(&self) -> bool {
        *self == Self::Fifo
    }

    pub(crate) fn is_fair(self) -> bool {
        matches!(self, Self::FqCodel | Self::Cake)
    }

    /// A queue that drops by delay has the buffer's drain time for its target. A FIFO is `shadow`.
    pub(in crate::link) fn simulator(
        self,
        size: Fifo,
        shadow: ShadowQueue,
    ) -> Box<dyn PacketQueue> {
        let managed =
            |each, count| Box::new(FairQueue::new(size.capacity, size.drain_time(), each, count));
        match self {
            Self::Fifo => Box::new(DropTail { queue: shadow, now: 0.0 }),
            Self::Codel => managed(Codel::default(), 1),
            Self::FqCodel => managed(Codel::default(), FLOW_QUEUES),
            Self::Cake => managed(Codel::of_cake(), FLOW_QUEUES),
        }
    }
}
