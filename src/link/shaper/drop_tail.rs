//! First in, first out, at the capacity. What does not fit is dropped.

use super::interface::Discipline;
use crate::link::fifo::Fifo;
use crate::link::shadow::ShadowQueue;

pub(super) struct DropTail;

impl Discipline for DropTail {
    fn describe(&self, own: Fifo) -> String {
        own.to_string()
    }

    fn model_file(&self, Fifo { capacity, buffer }: Fifo) -> String {
        format!("capacity = \"{capacity}B/s\"\nbuffer = \"{buffer}B\"\n")
    }

    fn shadow(&self, own: Fifo) -> ShadowQueue {
        ShadowQueue::single(own, 0.0)
    }
}
