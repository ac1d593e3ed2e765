//! A link's sizes and its target.

use serde::{Deserialize, Serialize};

use super::fifo::{Fifo, LinkError, require};
use super::qdisc::{PacketQueue, QueueKind};
use super::shadow::ShadowQueue;
use super::shaper::{Egress, Tandem, TokenBucket};
use crate::model::FluidChain;
use crate::units::{Rate, Size};

/// The loss target where none is given.
pub(crate) const DEFAULT_TARGET: f64 = 1e-4;
/// Slots in the time that a full buffer takes to drain, where no slot is set.
const SLOTS_PER_DRAIN: f64 = 16.0;

/// A size of a link that can be sought. With a second hop, capacity and buffer are that hop's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum SizingParameter {
    Capacity,
    Buffer,
    Bucket,
}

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
        match egress {
            Egress::Direct => {}
            Egress::TokenBucket(bucket) => bucket.check(self.first_queue())?,
            Egress::SecondHop(hop) => hop.check(self.first_queue())?,
        }
        Ok(Self { egress, ..self })
    }

    /// A plain queue with the same target.
    pub(crate) fn plain(self, Fifo { capacity, buffer }: Fifo) -> Self {
        Self { capacity, buffer, egress: Egress::Direct, ..self }
    }

    fn first_queue(&self) -> Fifo {
        Fifo { capacity: self.capacity, buffer: self.buffer }
    }

    /// The plain queue that is most like the link. It is exact if there is no fast stage.
    pub(crate) fn bottleneck(&self) -> Fifo {
        match self.egress {
            Egress::SecondHop(hop) => hop.second(),
            _ => Fifo { buffer: self.buffer + self.bucket().unwrap_or(0.0), ..self.first_queue() },
        }
    }

    /// A queue before the bottleneck that can overflow too.
    pub(crate) fn fast_stage(&self) -> Option<Fifo> {
        match self.egress {
            Egress::Direct => None,
            Egress::TokenBucket(bucket) => {
                Some(Fifo { capacity: bucket.peak?, buffer: self.buffer })
            }
            Egress::SecondHop(_) => Some(self.first_queue()),
        }
    }

    pub(crate) fn is_tandem(&self) -> bool {
        matches!(self.egress, Egress::SecondHop(_))
    }

    pub(crate) fn bucket(&self) -> Option<f64> {
        if let Egress::TokenBucket(bucket) = self.egress { Some(bucket.bucket) } else { None }
    }

    /// The buffer that a required buffer compares with.
    pub(crate) fn adjustable_buffer(&self) -> f64 {
        if let Egress::SecondHop(hop) = self.egress { hop.buffer } else { self.buffer }
    }

    /// The smallest buffer in which the link can lose, which sets how much detail matters.
    pub(crate) fn smallest_buffer(&self) -> f64 {
        self.fast_stage().map_or(f64::INFINITY, |fast| fast.buffer).min(self.bottleneck().buffer)
    }

    /// The link with one size changed. A fast stage keeps up with a capacity that overtakes it.
    pub(crate) fn with(mut self, parameter: SizingParameter, size: f64) -> Self {
        use SizingParameter::{Bucket, Buffer, Capacity};
        match (parameter, &mut self.egress) {
            (Capacity, Egress::SecondHop(hop)) => {
                (hop.capacity, self.capacity) = (size, self.capacity.max(size));
            }
            (Capacity, Egress::TokenBucket(bucket)) => {
                (self.capacity, bucket.peak) = (size, bucket.peak.map(|peak| peak.max(size)));
            }
            (Capacity, Egress::Direct) => self.capacity = size,
            (Buffer, Egress::SecondHop(hop)) => hop.buffer = size,
            (Buffer, _) => self.buffer = size,
            (Bucket, Egress::TokenBucket(bucket)) => bucket.bucket = size,
            (Bucket, _) => {}
        }
        self
    }

    /// The link with every rate and size `factor` times as large.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        let egress = match self.egress {
            Egress::Direct => Egress::Direct,
            Egress::TokenBucket(TokenBucket { bucket, peak }) => Egress::TokenBucket(TokenBucket {
                bucket: bucket * factor,
                peak: peak.map(|peak| peak * factor),
            }),
            Egress::SecondHop(Tandem { capacity, buffer }) => {
                Egress::SecondHop(Tandem { capacity: capacity * factor, buffer: buffer * factor })
            }
        };
        Self { capacity: self.capacity * factor, buffer: self.buffer * factor, egress, ..self }
    }

    /// The link's queue, to be replayed packet by packet.
    pub(crate) fn shadow(&self) -> ShadowQueue {
        let bucket = self.bucket().unwrap_or(0.0);
        match self.fast_stage() {
            None => ShadowQueue::single(self.bottleneck(), bucket),
            Some(first) if self.is_tandem() => ShadowQueue::in_series(first, self.bottleneck()),
            Some(fast) => {
                ShadowQueue::throttled(fast, Fifo { buffer: bucket, ..self.bottleneck() })
            }
        }
    }

    /// The link's queue with its own way of sending and dropping, for packets whose flows are known.
    pub(crate) fn packet_queue(&self) -> Box<dyn PacketQueue> {
        let size = Fifo { capacity: self.bottleneck().capacity, buffer: self.adjustable_buffer() };
        self.queue.simulator(size, self.shadow())
    }

    /// The share of `chain` that is lost. `None` if the bottleneck alone decides that.
    pub(crate) fn staged_loss(&self, chain: &FluidChain) -> Option<f64> {
        match self.egress {
            Egress::Direct => None,
            Egress::TokenBucket(bucket) => bucket.loss(self.first_queue(), chain),
            Egress::SecondHop(hop) => Some(hop.loss(self.first_queue(), chain)),
        }
    }

    /// The plain queues in which a byte can wait longer than `seconds`, each with the backlog above
    /// which it does.
    pub(crate) fn late_levels(&self, seconds: f64) -> Vec<(Fifo, f64)> {
        if let Egress::SecondHop(hop) = self.egress {
            return hop.late_levels(self.first_queue(), seconds);
        }
        let slow = self.bottleneck().late_level(seconds, self.bucket().unwrap_or(0.0));
        let fast = self.fast_stage().and_then(|fast| fast.late_level(seconds, 0.0));
        slow.into_iter().chain(fast).collect()
    }

    /// Sets of such levels, each of which bounds the late share of traffic with this peak rate.
    pub(crate) fn late_bounds(&self, seconds: f64, peak_rate: f64) -> Vec<Vec<(Fifo, f64)>> {
        match self.egress {
            Egress::SecondHop(hop) => hop.late_bounds(self.first_queue(), seconds, peak_rate),
            _ => vec![self.late_levels(seconds)],
        }
    }

    /// The link in words.
    pub(crate) fn describe(&self) -> String {
        let own = self.first_queue();
        match self.egress {
            Egress::Direct => own.to_string(),
            Egress::TokenBucket(TokenBucket { bucket, peak }) => {
                let peak = peak.map(|peak| format!(" spent at up to {}", Rate(peak)));
                format!("{own}, a token bucket of {}{}", Size(bucket), peak.unwrap_or_default())
            }
            Egress::SecondHop(hop) => format!("{own}, then a second hop of {}", hop.second()),
        }
    }

    /// The `[queue]` table of a model file.
    pub(crate) fn model_file(&self) -> String {
        let Self { capacity, buffer, .. } = self;
        match self.egress {
            Egress::Direct => format!("capacity = \"{capacity}B/s\"\nbuffer = \"{buffer}B\"\n"),
            Egress::TokenBucket(TokenBucket { bucket, peak }) => format!(
                "kind = \"shaper\"\nsustained = \"{capacity}B/s\"\n{}bucket = \"{bucket}B\"\nbuffer = \"{buffer}B\"\n",
                peak.map(|peak| format!("peak = \"{peak}B/s\"\n")).unwrap_or_default()
            ),
            Egress::SecondHop(hop) => format!(
                "kind = \"tandem\"\ncapacities = [\"{capacity}B/s\", \"{}B/s\"]\nbuffers = [\"{buffer}B\", \"{}B\"]\n",
                hop.capacity, hop.buffer
            ),
        }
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
