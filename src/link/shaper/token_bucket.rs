//! A queue behind a token bucket. The link's capacity is the sustained rate.

use serde::{Deserialize, Serialize};

use super::interface::{Discipline, SizingParameter, resize_plain};
use crate::link::fifo::{Fifo, LinkError, require};
use crate::link::shadow::ShadowQueue;
use crate::model::FluidChain;
use crate::queue;
use crate::units::{Rate, Size};

/// While `bucket` bytes of tokens last, the buffer drains at `peak`, or at once if there is none.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct TokenBucket {
    pub bucket: f64,
    pub peak: Option<f64>,
}

impl Discipline for TokenBucket {
    fn describe(&self, own: Fifo) -> String {
        let peak = self.peak.map(|peak| format!(" spent at up to {}", Rate(peak)));
        format!("{own}, a token bucket of {}{}", Size(self.bucket), peak.unwrap_or_default())
    }

    fn model_file(&self, Fifo { capacity, buffer }: Fifo) -> String {
        let peak = self.peak.map(|peak| format!("peak = \"{peak}B/s\"\n")).unwrap_or_default();
        format!(
            "kind = \"shaper\"\nsustained = \"{capacity}B/s\"\n{peak}bucket = \"{}B\"\nbuffer = \"{buffer}B\"\n",
            self.bucket
        )
    }

    fn shadow(&self, own: Fifo) -> ShadowQueue {
        match self.fast_stage(own) {
            Some(fast) => ShadowQueue::throttled(fast, Fifo { buffer: self.bucket, ..own }),
            None => ShadowQueue::single(self.bottleneck(own), self.bucket),
        }
    }

    fn staged_loss(&self, own: Fifo, chain: &FluidChain) -> Option<f64> {
        let (sustained, buffer) = (own.capacity, own.buffer);
        Some(
            queue::TwoLevelShaper { sustained, peak: self.peak?, bucket: self.bucket, buffer }
                .loss(chain)
                .estimate,
        )
    }

    fn check(&self, own: Fifo) -> Result<(), LinkError> {
        require((0.0..=1e15).contains(&self.bucket), "the bucket must hold between 0B and 1000TB")?;
        let above = self.peak.is_none_or(|peak| peak > own.capacity && peak.is_finite());
        require(above, "the peak rate must be above the capacity, which is the sustained rate")
    }

    fn bottleneck(&self, own: Fifo) -> Fifo {
        Fifo { buffer: own.buffer + self.bucket, ..own }
    }

    fn fast_stage(&self, own: Fifo) -> Option<Fifo> {
        Some(Fifo { capacity: self.peak?, ..own })
    }

    fn size(&self, own: Fifo, dial: SizingParameter) -> Option<f64> {
        Some(match dial {
            SizingParameter::Capacity => own.capacity,
            SizingParameter::Buffer => own.buffer,
            SizingParameter::Bucket => self.bucket,
        })
    }

    fn resize(&mut self, own: &mut Fifo, dial: SizingParameter, size: f64) {
        resize_plain(own, dial, size);
        self.peak = self.peak.map(|peak| peak.max(own.capacity));
        if dial == SizingParameter::Bucket {
            self.bucket = size;
        }
    }

    fn scale(&mut self, factor: f64) {
        *self = Self { bucket: self.bucket * factor, peak: self.peak.map(|peak| peak * factor) };
    }

    fn late_levels(&self, own: Fifo, seconds: f64) -> Vec<(Fifo, f64)> {
        let fast = self.fast_stage(own).and_then(|fast| fast.late_level(seconds, 0.0));
        self.bottleneck(own).late_level(seconds, self.bucket).into_iter().chain(fast).collect()
    }
}
