//! The sizes of a link that can be turned up or down, and the plain queues inside it.

use super::{Egress, Fifo, Link};

/// One size of a link. With a second hop, the capacity and the buffer are that hop's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Dial {
    Capacity,
    Buffer,
    Bucket,
}

impl Link {
    /// The link with one size changed. A faster stage keeps up with a capacity that overtakes it.
    pub(crate) fn with(mut self, dial: Dial, size: f64) -> Self {
        match (dial, &mut self.egress) {
            (Dial::Capacity, Egress::SecondHop { capacity, .. }) => {
                (*capacity, self.capacity) = (size, self.capacity.max(size));
            }
            (Dial::Capacity, Egress::TokenBucket { peak, .. }) => {
                (self.capacity, *peak) = (size, peak.map(|peak| peak.max(size)));
            }
            (Dial::Capacity, Egress::Direct) => self.capacity = size,
            (Dial::Buffer, Egress::SecondHop { buffer, .. }) => *buffer = size,
            (Dial::Buffer, _) => self.buffer = size,
            (Dial::Bucket, Egress::TokenBucket { bucket, .. }) => *bucket = size,
            (Dial::Bucket, _) => {}
        }
        self
    }

    /// The link with every rate and size `factor` times as large.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        let egress = match self.egress {
            Egress::Direct => Egress::Direct,
            Egress::TokenBucket { bucket, peak } => {
                Egress::TokenBucket { bucket: bucket * factor, peak: peak.map(|p| p * factor) }
            }
            Egress::SecondHop { capacity, buffer } => {
                Egress::SecondHop { capacity: capacity * factor, buffer: buffer * factor }
            }
        };
        Self { capacity: self.capacity * factor, buffer: self.buffer * factor, egress, ..self }
    }

    /// A plain queue with the same target.
    pub(crate) fn plain(self, Fifo { capacity, buffer }: Fifo) -> Self {
        Self { capacity, buffer, egress: Egress::Direct, ..self }
    }

    /// The buffer at the peak rate, or the first of two hops. Without one the bottleneck is exact.
    pub(crate) fn fast_stage(&self) -> Option<Fifo> {
        match self.egress {
            Egress::Direct | Egress::TokenBucket { peak: None, .. } => None,
            Egress::TokenBucket { peak: Some(capacity), .. } => {
                Some(Fifo { capacity, buffer: self.buffer })
            }
            Egress::SecondHop { .. } => Some(Fifo { capacity: self.capacity, buffer: self.buffer }),
        }
    }

    /// The smallest buffer in which the link can lose, which sets how much detail matters.
    pub(crate) fn smallest_buffer(&self) -> f64 {
        self.fast_stage().map_or(f64::INFINITY, |fast| fast.buffer).min(self.bottleneck().buffer)
    }
}
