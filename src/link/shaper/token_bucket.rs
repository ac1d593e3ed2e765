//! A queue behind a token bucket. The link's capacity is the sustained rate.

use serde::{Deserialize, Serialize};

use crate::link::fifo::{Fifo, LinkError, require};
use crate::model::FluidChain;
use crate::queue;

/// While `bucket` bytes of tokens last, the buffer drains at `peak`, or at once if there is none.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct TokenBucket {
    pub bucket: f64,
    pub peak: Option<f64>,
}

impl TokenBucket {
    pub(in crate::link) fn check(&self, own: Fifo) -> Result<(), LinkError> {
        require((0.0..=1e15).contains(&self.bucket), "the bucket must hold between 0B and 1000TB")?;
        let above = self.peak.is_none_or(|peak| peak > own.capacity && peak.is_finite());
        require(above, "the peak rate must be above the capacity, which is the sustained rate")
    }

    /// `None` without a peak rate, since the bucket then acts as more buffer.
    pub(in crate::link) fn loss(&self, own: Fifo, chain: &FluidChain) -> Option<f64> {
        let (sustained, buffer, bucket) = (own.capacity, own.buffer, self.bucket);
        let shaper = queue::TwoLevelShaper { sustained, peak: self.peak?, bucket, buffer };
        Some(shaper.loss(chain).estimate)
    }
}
