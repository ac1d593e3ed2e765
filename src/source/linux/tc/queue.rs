//! A queue as tc describes it, and the ways in which queues combine.

use super::bucket::Bucket;
use crate::caveat::Caveat;
use crate::link::{Egress, QueueKind, TokenBucket};
use crate::source::event::Discovered;
use crate::source::linux::netlink::Place;
use crate::source::linux::overhead::Overhead;
use crate::units::{FULL_PACKET_BYTES, Time};

/// Most drivers receive into buffers of this size, however short the packet.
const RECEIVE_BUFFER_BYTES: f64 = 2048.0;
/// The kernel's own record of a packet, `struct sk_buff`.
const PACKET_RECORD_BYTES: f64 = 256.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Limit {
    Bytes(u32),
    /// A super-packet counts as one.
    Packets(u32),
    /// Bytes of the kernel's memory, of which a packet takes more than its length.
    Memory(u32),
}

impl Limit {
    fn bytes(self, packet_bytes: f64) -> f64 {
        let packets = match self {
            Self::Bytes(bytes) => return bytes.into(),
            Self::Packets(packets) => packets.into(),
            Self::Memory(bytes) => {
                f64::from(bytes) / (packet_bytes.max(RECEIVE_BUFFER_BYTES) + PACKET_RECORD_BYTES)
            }
        };
        (packets * packet_bytes).round()
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Queue {
    /// The kinds on the way down, such as "htb class 1:10, pfifo".
    pub path: String,
    /// What the operator should know about how the figures were chosen.
    pub remark: Option<String>,
    pub rate: Option<f64>,
    pub overhead: Overhead,
    pub caveats: Vec<Caveat>,
    /// Whether a kind that may or may not shape hides the rate.
    pub opaque: bool,
    /// Where the statistics of one class are, if the queue is not the whole interface's.
    pub class: Option<Place>,
    /// A longer super-packet is cut into its segments before it is queued.
    pub splits_above: Option<f64>,
    /// Whether the packets that it drops use up its rate.
    pub charges_drops: bool,
    pub(super) kind: QueueKind,
    pub(super) bucket: f64,
    pub(super) peak: Option<Bucket>,
    /// The buffer is the least of these.
    pub(super) limits: Vec<Limit>,
    pub(super) delay_target: Option<f64>,
}

impl Queue {
    pub(super) fn named(path: &str) -> Self {
        Self { path: path.to_owned(), ..Self::default() }
    }

    pub(super) fn limited(self, limits: impl IntoIterator<Item = Limit>) -> Self {
        Self { limits: limits.into_iter().collect(), ..self }
    }

    /// A queue that drops to keep the delay near a target, given in microseconds.
    pub(super) fn managed(path: &str, kind: QueueKind, target_micros: u32) -> Self {
        let target = f64::from(target_micros) * 1e-6;
        let remark = format!("the buffer is what drains in its delay target, {}", Time(target));
        Self {
            remark: Some(remark),
            caveats: vec![Caveat::ManagedQueue],
            delay_target: Some(target),
            kind,
            ..Self::named(path)
        }
    }

    /// The lesser of the shaper's rate and the `speed` of the port.
    pub(crate) fn capacity(&self, speed: Option<f64>) -> Option<f64> {
        self.rate.into_iter().chain(speed.filter(|_| !self.opaque)).reduce(f64::min)
    }

    /// The queue's sizes, for packets of a mean length. A capacity that the operator has
    /// `configured` decides how much drains in a delay target.
    pub(crate) fn sizes(
        &self,
        speed: Option<f64>,
        configured: Option<f64>,
        packet_bytes: f64,
    ) -> Discovered {
        let capacity = self.capacity(speed);
        let limit = self.limits.iter().map(|limit| limit.bytes(packet_bytes)).reduce(f64::min);
        let buffer = match self.delay_target {
            // CoDel never drops from a queue of one packet or less.
            Some(target) => configured.or(capacity).map(|rate| {
                let two_packets = 2.0 * packet_bytes.max(FULL_PACKET_BYTES);
                (rate * target).max(two_packets).min(limit.unwrap_or(f64::INFINITY))
            }),
            None => limit,
        };
        // What the peak bucket lets through at once is as good as buffer.
        let at_once = self.peak.map_or(0.0, |peak| peak.depth);
        let peak = self.peak.map(|peak| peak.rate);
        Discovered {
            capacity,
            buffer: buffer.filter(|&bytes| bytes > 0.0).map(|bytes| bytes + at_once),
            egress: if self.bucket > 0.0 && capacity == self.rate {
                Egress::TokenBucket(TokenBucket { bucket: self.bucket - at_once, peak })
            } else {
                Egress::Direct
            },
            kind: self.kind,
        }
    }

    /// This queue, drained through a token bucket and perhaps a faster second one.
    pub(super) fn behind(self, name: &str, sustained: Bucket, second: Option<Bucket>) -> Self {
        let path = format!("{name}, {}", self.path);
        if self.rate.is_some_and(|inner| inner <= sustained.rate) {
            return Self { path, ..self };
        }
        let second = second.filter(|second| second.depth < sustained.depth);
        let peak = second.filter(|second| second.rate > sustained.rate);
        let bucket = second.filter(|_| peak.is_none()).unwrap_or(sustained).depth;
        Self {
            path,
            rate: Some(sustained.rate),
            overhead: sustained.overhead,
            peak,
            bucket,
            ..self
        }
    }

    /// Queues side by side under `name`, as one with the smallest buffer and no rate.
    pub(crate) fn side_by_side(name: &str, parts: &[Self]) -> Self {
        let mut kinds: Vec<_> = parts.iter().map(|part| part.path.as_str()).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let managed = parts.iter().find(|part| part.delay_target.is_some());
        // Unlike queues count as the one that shields a call least.
        let is_fair = parts.iter().all(|part| part.kind.is_fair());
        let known = parts.iter().all(|part| !part.limits.is_empty() || part.delay_target.is_some());
        Self {
            path: format!("{name}, {} queues of {}", parts.len(), kinds.join(" and ")),
            remark: managed.and_then(|part| part.remark.clone()),
            caveats: managed.map(|_| Caveat::ManagedQueue).into_iter().collect(),
            kind: managed
                .map_or(QueueKind::Fifo, |one| if is_fair { one.kind } else { QueueKind::Codel }),
            opaque: parts.iter().any(|part| part.opaque),
            overhead: parts.first().map(|part| part.overhead).unwrap_or_default(),
            splits_above: parts.first().and_then(|part| part.splits_above),
            limits: parts.iter().flat_map(|part| part.limits.clone()).filter(|_| known).collect(),
            delay_target: parts.iter().filter_map(|part| part.delay_target).reduce(f64::min),
            ..Self::default()
        }
    }

    /// Queues side by side whose rates add up to `rate`, though none can use another's.
    pub(crate) fn partitioned(self, rate: Option<f64>) -> Self {
        Self { rate, caveats: [&self.caveats[..], &[Caveat::SeveralQueues]].concat(), ..self }
    }
}
