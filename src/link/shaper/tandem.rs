//! Two hops: the link's own queue drains into a second, slower one.

use serde::{Deserialize, Serialize};

use crate::link::fifo::{Fifo, LinkError, require};
use crate::model::FluidChain;
use crate::queue;

/// The second hop.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tandem {
    pub capacity: f64,
    pub buffer: f64,
}

impl Tandem {
    pub(in crate::link) fn second(&self) -> Fifo {
        Fifo { capacity: self.capacity, buffer: self.buffer }
    }

    pub(in crate::link) fn check(&self, first: Fifo) -> Result<(), LinkError> {
        self.second().check()?;
        require(
            self.capacity < first.capacity,
            "the second hop must be slower than the first; a faster one never queues, so leave it out",
        )
    }

    pub(in crate::link) fn loss(&self, first: Fifo, chain: &FluidChain) -> f64 {
        let capacities = [first.capacity, self.capacity];
        queue::Tandem { capacities, buffers: [first.buffer, self.buffer] }.loss(chain).estimate
    }

    /// No byte waits longer than in one queue with both buffers, at the second hop's rate.
    pub(in crate::link) fn late_levels(&self, first: Fifo, seconds: f64) -> Vec<(Fifo, f64)> {
        let both = Fifo { buffer: first.buffer + self.buffer, ..self.second() };
        let can_be_late = seconds < first.drain_time() + self.second().drain_time();
        Vec::from_iter(both.late_level(seconds, 0.0).filter(|_| can_be_late))
    }

    pub(in crate::link) fn late_bounds(
        &self,
        first: Fifo,
        seconds: f64,
        peak_rate: f64,
    ) -> Vec<Vec<(Fifo, f64)>> {
        if peak_rate <= first.capacity {
            return vec![Vec::from_iter(self.second().late_level(seconds, 0.0))];
        }
        // What the second hop cannot hold of the wait must be spent in the first.
        let rest = seconds - self.second().drain_time();
        let in_first = (rest > 0.0).then(|| Vec::from_iter(first.late_level(rest, 0.0)));
        in_first.into_iter().chain([self.late_levels(first, seconds)]).collect()
    }
}
