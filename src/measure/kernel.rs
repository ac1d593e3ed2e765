//! What the kernel counts of a link, beside the traffic itself.

use crate::units::FULL_PACKET_BYTES;

/// A receiver acknowledges at least every 64 KiB, which is one full packet in 44.
const MIN_REPLIES_PER_PACKET: f64 = 0.02;
/// Fewer in a window may be neighbour discovery and ICMP errors.
const MIN_REPLIES: f64 = 50.0;
const MIN_UNANSWERED_PACKETS: f64 = 200.0;

/// The rise of the kernel's own counters over some time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct KernelCounts {
    /// As the queue counts them, a super-packet once. `None` where there is no queue to ask.
    pub queue_drops: Option<u64>,
    /// What the queue and the driver lost, in bytes and in packets on the wire.
    pub lost_bytes: f64,
    pub lost_packets: f64,
    /// The least that the source must have seen, by the interface's own count.
    pub sent_bytes: f64,
    pub ecn_marks: u64,
    /// Packets that came the other way.
    pub replies: f64,
    /// Whether what the queue drops has used up capacity, as in a shaper behind the real bottleneck.
    pub charges_drops: bool,
    pub ceilings: Ceilings,
}

/// The ceilings of the shaper classes that some traffic came through.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Ceilings {
    bytes: f64,
    /// The sum of each byte's ceiling, in bytes per second.
    sum: f64,
}

impl Ceilings {
    pub(crate) fn one(bytes: f64, ceiling: f64) -> Self {
        Self { bytes, sum: bytes * ceiling }
    }

    pub(super) fn mean(self) -> Option<f64> {
        (self.bytes > 0.0).then(|| self.sum / self.bytes)
    }
}

impl KernelCounts {
    /// No sender can back off without news from its receiver, and nearly all that get it do.
    pub(super) fn is_acknowledged(self) -> bool {
        self.replies
            >= MIN_REPLIES.max(MIN_REPLIES_PER_PACKET * self.sent_bytes / FULL_PACKET_BYTES)
    }

    /// Whether enough was sent for the lack of replies to show. They are counted only beside a queue.
    pub(super) fn is_unanswered(self) -> bool {
        let packets = self.sent_bytes / FULL_PACKET_BYTES;
        self.queue_drops.is_some()
            && packets >= MIN_UNANSWERED_PACKETS
            && self.replies < MIN_REPLIES_PER_PACKET * packets
    }
}

impl std::ops::Add for KernelCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            queue_drops: self
                .queue_drops
                .into_iter()
                .chain(other.queue_drops)
                .reduce(u64::saturating_add),
            lost_bytes: self.lost_bytes + other.lost_bytes,
            lost_packets: self.lost_packets + other.lost_packets,
            sent_bytes: self.sent_bytes + other.sent_bytes,
            ecn_marks: self.ecn_marks.saturating_add(other.ecn_marks),
            replies: self.replies + other.replies,
            charges_drops: self.charges_drops || other.charges_drops,
            ceilings: Ceilings {
                bytes: self.ceilings.bytes + other.ceilings.bytes,
                sum: self.ceilings.sum + other.ceilings.sum,
            },
        }
    }
}

/// The counts of the window under way.
#[derive(Debug, Default)]
pub(super) struct KernelWindow {
    counted: Option<KernelCounts>,
    /// The latest counts wait for the next, since a capture delivers their packets later.
    held: Option<KernelCounts>,
}

impl KernelWindow {
    pub(super) fn add(&mut self, counts: KernelCounts) {
        self.flush();
        self.held = Some(counts);
    }

    pub(super) fn flush(&mut self) {
        if let Some(earlier) = self.held.take() {
            self.counted = Some(self.counted.unwrap_or_default() + earlier);
        }
    }

    pub(super) fn take(&mut self) -> Option<KernelCounts> {
        self.counted.take()
    }
}
