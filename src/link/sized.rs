//! A link's sizes and its target.

use serde::{Deserialize, Serialize};

use super::fifo::{Fifo, LinkError, require};
use super::qdisc::{PacketQueue, QueueKind};
use super::shadow::ShadowQueue;
use super::shaper::{Discipline, Egress, SizingParameter};
use crate::model::FluidChain;

/// The loss target where none is given.
pub(crate) const DEFAULT_TARGET: f64 = 1e-4;
/// Slots in the time that a full buffer takes to drain, where no slot is set.
const SLOTS_PER_DRAIN: f64 = 16.0;

/// A drop-tail queue and its loss target, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub(crate) capacity: f64,
    pub(crate) buffer: f64,
    pub(crate) target: f64,
    pub(crate) egress: Egress,
    #[serde(default, skip_serializing_if = "QueueKind::is_fifo")]
    pub(crate) queue: QueueKind,
}

pub(crate) fn check_target(target: f64) -> Result<(), LinkError> {
    require(
        (1e-15..1.0).contains(&target),
        "the loss target is a share of bytes, at least 1e-15 and below 1, such as 1e-4 or 0.01%",
    )
}

impl Fifo {
    /// Seconds per slot where none is set.
    pub(crate) fn default_slot(self) -> f64 {
        self.drain_time() / SLOTS_PER_DRAIN
    }
}

impl Link {
    /// A link of `capacity` bytes per second with `buffer` bytes, which may lose the share `target`.
    ///
    /// # Errors
    /// If a number is out of range.
    pub fn new(capacity: f64, buffer: f64, target: f64) -> Result<Self, LinkError> {
        Fifo { capacity, buffer }.check()?;
        check_target(target)?;
        Ok(Self { capacity, buffer, target, egress: Egress::Direct, queue: QueueKind::Fifo })
    }

    pub(crate) fn with_egress(self, egress: Egress) -> Result<Self, LinkError> {
        let link = Self { egress, ..self };
        link.ask(|kind, own| kind.check(own)).map(|()| link)
    }

    /// A plain queue with the same target.
    pub(crate) fn plain(self, Fifo { capacity, buffer }: Fifo) -> Self {
        Self { capacity, buffer, egress: Egress::Direct, ..self }
    }

    fn ask<T>(mut self, question: impl FnOnce(&dyn Discipline, Fifo) -> T) -> T {
        let own = Fifo { capacity: self.capacity, buffer: self.buffer };
        self.egress.apply(|kind| question(kind, own))
    }

    fn changed(mut self, change: impl FnOnce(&mut dyn Discipline, &mut Fifo)) -> Self {
        let mut own = Fifo { capacity: self.capacity, buffer: self.buffer };
        self.egress.apply(|kind| change(kind, &mut own));
        Self { capacity: own.capacity, buffer: own.buffer, ..self }
    }

    /// The link with one size changed.
    pub(crate) fn with(self, dial: SizingParameter, size: f64) -> Self {
        self.changed(|kind, own| kind.resize(own, dial, size))
    }

    /// The link with every rate and size `factor` times as large.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        self.changed(|kind, own| {
            *own = own.scaled(factor);
            kind.scale(factor);
        })
    }

    /// The smallest buffer in which the link can lose, which sets how much detail matters.
    pub(crate) fn smallest_buffer(&self) -> f64 {
        self.fast_stage().map_or(f64::INFINITY, |fast| fast.buffer).min(self.bottleneck().buffer)
    }

    /// The link's queue with its own way of sending and dropping, for packets whose flows are known.
    pub(crate) fn packet_queue(&self) -> Box<dyn PacketQueue> {
        let size = Fifo { capacity: self.bottleneck().capacity, buffer: self.adjustable_buffer() };
        self.queue.simulator(size, self.shadow())
    }

    /// The buffer that a required buffer compares with.
    pub(crate) fn adjustable_buffer(&self) -> f64 {
        self.ask(|kind, own| kind.size(own, SizingParameter::Buffer)).unwrap_or(self.buffer)
    }

    pub(crate) fn bucket(&self) -> Option<f64> {
        self.ask(|kind, own| kind.size(own, SizingParameter::Bucket))
    }
}

/// Each of these is described at [`Discipline`].
impl Link {
    pub(crate) fn describe(&self) -> String {
        self.ask(|kind, own| kind.describe(own))
    }

    pub(crate) fn model_file(&self) -> String {
        self.ask(|kind, own| kind.model_file(own))
    }

    pub(crate) fn shadow(&self) -> ShadowQueue {
        self.ask(|kind, own| kind.shadow(own))
    }

    pub(crate) fn staged_loss(&self, chain: &FluidChain) -> Option<f64> {
        self.ask(|kind, own| kind.staged_loss(own, chain))
    }

    pub(crate) fn bottleneck(&self) -> Fifo {
        self.ask(|kind, own| kind.bottleneck(own))
    }

    pub(crate) fn fast_stage(&self) -> Option<Fifo> {
        self.ask(|kind, own| kind.fast_stage(own))
    }

    pub(crate) fn is_tandem(&self) -> bool {
        self.ask(|kind, _| kind.is_tandem())
    }

    pub(crate) fn late_levels(&self, seconds: f64) -> Vec<(Fifo, f64)> {
        self.ask(|kind, own| kind.late_levels(own, seconds))
    }

    pub(crate) fn late_bounds(&self, seconds: f64, peak_rate: f64) -> Vec<Vec<(Fifo, f64)>> {
        self.ask(|kind, own| kind.late_bounds(own, seconds, peak_rate))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_the_first_release_serialised_reads_and_writes_the_same() {
        for egress in [
            r#""Direct""#,
            r#"{"TokenBucket":{"bucket":3.0,"peak":null}}"#,
            r#"{"SecondHop":{"capacity":0.5,"buffer":4.0}}"#,
        ] {
            let text = format!(r#"{{"capacity":1.0,"buffer":2.0,"target":0.1,"egress":{egress}}}"#);
            let link: Link = serde_json::from_str(&text).unwrap();
            assert_eq!(serde_json::to_string(&link).unwrap(), text);
        }
    }
}
