//! Two hops: the link's own queue drains into a second, slower one.

use serde::{Deserialize, Serialize};

use super::interface::{Discipline, SizingParameter, resize_plain};
use crate::link::fifo::{Fifo, LinkError, require};
use crate::link::shadow::ShadowQueue;
use crate::model::FluidChain;
use crate::queue;

/// The second hop.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tandem {
    pub capacity: f64,
    pub buffer: f64,
}

impl Tandem {
    fn second(&self) -> Fifo {
        Fifo { capacity: self.capacity, buffer: self.buffer }
    }

    fn set(&mut self, Fifo { capacity, buffer }: Fifo) {
        *self = Self { capacity, buffer };
    }
}

impl Discipline for Tandem {
    fn describe(&self, own: Fifo) -> String {
        format!("{own}, then a second hop of {}", self.second())
    }

    fn model_file(&self, Fifo { capacity, buffer }: Fifo) -> String {
        format!(
            "kind = \"tandem\"\ncapacities = [\"{capacity}B/s\", \"{}B/s\"]\nbuffers = [\"{buffer}B\", \"{}B\"]\n",
            self.capacity, self.buffer
        )
    }

    fn shadow(&self, own: Fifo) -> ShadowQueue {
        ShadowQueue::in_series(own, self.second())
    }

    fn staged_loss(&self, own: Fifo, chain: &FluidChain) -> Option<f64> {
        let (capacities, buffers) = ([own.capacity, self.capacity], [own.buffer, self.buffer]);
        Some(queue::Tandem { capacities, buffers }.loss(chain).estimate)
    }

    fn check(&self, own: Fifo) -> Result<(), LinkError> {
        self.second().check()?;
        require(
            self.capacity < own.capacity,
            "the second hop must be slower than the first; a faster one never queues, so leave it out",
        )
    }

    fn bottleneck(&self, _own: Fifo) -> Fifo {
        self.second()
    }

    fn fast_stage(&self, own: Fifo) -> Option<Fifo> {
        Some(own)
    }

    fn is_tandem(&self) -> bool {
        true
    }

    fn size(&self, _own: Fifo, dial: SizingParameter) -> Option<f64> {
        match dial {
            SizingParameter::Capacity => Some(self.capacity),
            SizingParameter::Buffer => Some(self.buffer),
            SizingParameter::Bucket => None,
        }
    }

    fn resize(&mut self, own: &mut Fifo, dial: SizingParameter, size: f64) {
        let mut second = self.second();
        resize_plain(&mut second, dial, size);
        own.capacity = own.capacity.max(second.capacity);
        self.set(second);
    }

    fn scale(&mut self, factor: f64) {
        self.set(self.second().scaled(factor));
    }

    /// No byte waits longer than in one queue with both buffers, at the second hop's rate.
    fn late_levels(&self, own: Fifo, seconds: f64) -> Vec<(Fifo, f64)> {
        let both = Fifo { buffer: own.buffer + self.buffer, ..self.second() };
        let can_be_late = seconds < own.drain_time() + self.second().drain_time();
        Vec::from_iter(both.late_level(seconds, 0.0).filter(|_| can_be_late))
    }

    fn late_bounds(&self, own: Fifo, seconds: f64, peak_rate: f64) -> Vec<Vec<(Fifo, f64)>> {
        if peak_rate <= own.capacity {
            return vec![Vec::from_iter(self.second().late_level(seconds, 0.0))];
        }
        // What the second hop cannot hold of the wait must be spent in the first.
        let rest = seconds - self.second().drain_time();
        let in_first = (rest > 0.0).then(|| Vec::from_iter(own.late_level(rest, 0.0)));
        in_first.into_iter().chain([self.late_levels(own, seconds)]).collect()
    }
}
