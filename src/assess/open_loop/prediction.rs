//! What a fitted model says of one link. Further questions about the link start from here.

use std::sync::Arc;

use crate::assess::interval::Interval;
use crate::caveat::Caveats;
use crate::fit::{Family, in_buffers, loss_in};
use crate::link::{Fifo, Link};
use crate::model::FluidChain;
use crate::queue::FluidQueue;

/// The share of `chain` that `link` loses.
pub(crate) fn loss(link: &Link, chain: &FluidChain) -> f64 {
    link.staged_loss(chain).unwrap_or_else(|| loss_in(chain, link.bottleneck()))
}

/// A chain through one plain queue.
#[derive(Debug)]
pub(crate) struct Solution {
    pub chain: Arc<FluidChain>,
    pub fifo: Fifo,
    /// The chain at that queue's capacity, with its buffer as the unit of volume.
    pub queue: FluidQueue,
    pub loss: f64,
}

impl Solution {
    pub(crate) fn new(chain: Arc<FluidChain>, fifo: Fifo) -> Self {
        let queue = in_buffers(&chain, fifo);
        Self { chain, fifo, loss: queue.loss_ratio(1.0), queue }
    }

    /// The loss at the same capacity in another buffer.
    pub(crate) fn loss_with(&self, buffer: f64) -> f64 {
        self.queue.loss_ratio(buffer / self.fifo.buffer)
    }
}

/// The least capacity that meets the loss target, and how sure the figures are.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Requirement {
    pub capacity: f64,
    pub capacity_interval: Interval,
    pub loss_interval: Interval,
}

#[derive(Debug, Clone)]
pub(crate) struct LossEstimate {
    pub loss: f64,
    /// `None` if no capacity meets the target.
    pub requirement: Option<Requirement>,
    /// The model's required capacity over the shadow queues', where they differ most. 1 is exact.
    pub error_ratio: f64,
    pub caveats: Caveats,
}

#[derive(Debug)]
pub(crate) struct Prediction {
    pub family: Family,
    /// Whether the chain can be believed far from the queue that it was fitted for.
    pub explains_traffic: bool,
    /// For the link as a plain queue or, of two stages, the one that loses more.
    pub solution: Solution,
    pub estimate: LossEstimate,
}
