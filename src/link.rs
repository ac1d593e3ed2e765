//! The link under assessment: its queue, and the loss that its operator accepts.

mod class;
mod dial;

pub(crate) use class::ClassRule;

pub(crate) use dial::Dial;
use serde::{Deserialize, Serialize};

/// Why numbers do not describe a link.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct LinkError(String);

/// What stands between the buffer and the wire.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Egress {
    /// The buffer drains at the capacity.
    Direct,
    /// The capacity is a sustained rate. While `bucket` bytes of tokens last, the buffer drains
    /// at `peak`, or at once if there is none.
    TokenBucket { bucket: f64, peak: Option<f64> },
    /// The buffer drains at the capacity into a second, slower queue.
    SecondHop { capacity: f64, buffer: f64 },
}

/// A drop-tail queue and its loss target, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub(crate) capacity: f64,
    pub(crate) buffer: f64,
    pub(crate) target: f64,
    pub(crate) egress: Egress,
}

/// A plain drop-tail queue, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fifo {
    pub capacity: f64,
    pub buffer: f64,
}

/// The loss target where none is given.
pub(crate) const DEFAULT_TARGET: f64 = 1e-4;

fn require(holds: bool, message: &str) -> Result<(), LinkError> {
    if holds { Ok(()) } else { Err(LinkError(message.to_owned())) }
}

fn check_queue(capacity: f64, buffer: f64) -> Result<(), LinkError> {
    require(
        (0.125..=1.25e14).contains(&capacity),
        "the capacity must lie between 1bit and 1000Tbit, such as 20Mbit",
    )?;
    require(
        (1.0..=1e15).contains(&buffer),
        "the buffer must hold between 1B and 1000TB, such as 64KiB or 20ms",
    )
}

pub(crate) fn check_target(target: f64) -> Result<(), LinkError> {
    require(
        (1e-15..1.0).contains(&target),
        "the loss target is a share of bytes, at least 1e-15 and below 1: write 1e-4 for 0.01%",
    )
}

impl Link {
    /// A link of `capacity` bytes per second with `buffer` bytes, which may lose the share `target`.
    ///
    /// # Errors
    /// If a number is out of range.
    pub fn new(capacity: f64, buffer: f64, target: f64) -> Result<Self, LinkError> {
        check_queue(capacity, buffer)?;
        check_target(target)?;
        Ok(Self { capacity, buffer, target, egress: Egress::Direct })
    }

    /// The plain queue that is most like the link. It is exact but for a peak rate or a second hop.
    pub(crate) fn bottleneck(&self) -> Fifo {
        let Self { capacity, buffer, .. } = *self;
        match self.egress {
            Egress::Direct => Fifo { capacity, buffer },
            Egress::TokenBucket { bucket, .. } => Fifo { capacity, buffer: buffer + bucket },
            Egress::SecondHop { capacity, buffer } => Fifo { capacity, buffer },
        }
    }

    /// Seconds per slot where none is set: a sixteenth of the buffer's drain time.
    pub(crate) fn default_slot(&self) -> f64 {
        let queue = self.bottleneck();
        queue.buffer / queue.capacity / 16.0
    }

    pub(crate) fn with_egress(self, egress: Egress) -> Result<Self, LinkError> {
        match egress {
            Egress::Direct => {}
            Egress::TokenBucket { bucket, peak } => {
                require(
                    (0.0..=1e15).contains(&bucket),
                    "the bucket must hold between 0B and 1000TB",
                )?;
                let above = peak.is_none_or(|peak| peak > self.capacity && peak.is_finite());
                require(
                    above,
                    "the peak rate must be above the capacity, which is the sustained rate",
                )?;
            }
            Egress::SecondHop { capacity, buffer } => {
                check_queue(capacity, buffer)?;
                require(
                    capacity < self.capacity,
                    "the second hop must be slower than the first; a faster one never queues, so leave it out",
                )?;
            }
        }
        Ok(Self { egress, ..self })
    }
}
