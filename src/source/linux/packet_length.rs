//! The mean length of a queue's packets, which turns a limit or a count of drops into bytes.
//!
//! The kernel limits and drops a GSO or GRO super-packet as one packet, but counts it as its
//! segments when it is sent. So there are two means.

use super::netlink::Count;
use super::overhead::Offloads;
use crate::units::FULL_PACKET_BYTES;

/// Older packets count less by a factor of e after this long.
const MEMORY_SECONDS: f64 = 30.0;
/// With fewer, the mean could be off by a fifth or more.
const MIN_PACKETS: f64 = 32.0;
/// What was sent before the first look counts as at most this many.
const MAX_PRIOR_PACKETS: f64 = 1000.0;
/// A smaller move is not worth a change to the link.
const NOTABLE_SHARE: f64 = 0.15;

#[derive(Debug, Default)]
struct Mean {
    bytes: f64,
    packets: f64,
    /// It stays while there are too few packets to tell another.
    known: Option<f64>,
}

impl Mean {
    fn add(&mut self, more: Count, weight: f64) {
        self.bytes += weight * more.bytes as f64;
        self.packets += weight * more.packets as f64;
        if self.packets >= MIN_PACKETS && self.bytes > 0.0 {
            self.known = Some((self.bytes / self.packets).round().max(1.0));
        }
    }
}

#[derive(Debug)]
pub(crate) struct PacketLength {
    segments: Mean,
    whole: Mean,
    splits_above: Option<f64>,
    settled: f64,
}

impl PacketLength {
    /// For a queue that has `sent` this much since it was made.
    pub(crate) fn new(sent: Count) -> Self {
        let mut segments = Mean::default();
        // An older kernel's count of packets may have wrapped.
        if sent.bytes <= sent.packets.saturating_mul(u16::MAX.into()) {
            segments.add(sent, (MAX_PRIOR_PACKETS / sent.packets as f64).min(1.0));
        }
        let settled = segments.known.unwrap_or(FULL_PACKET_BYTES);
        Self { segments, whole: Mean::default(), splits_above: None, settled }
    }

    /// Takes in packets in which a super-packet counts as one.
    pub(crate) fn add_whole(&mut self, packets: Count) {
        self.whole.add(packets, 1.0);
    }

    /// Takes in what the queue has sent in the last `seconds`, in segments.
    pub(crate) fn follow(&mut self, sent: Count, seconds: f64, splits_above: Option<f64>) {
        for mean in [&mut self.segments, &mut self.whole] {
            let kept = (-seconds / MEMORY_SECONDS).exp();
            (mean.bytes, mean.packets) = (kept * mean.bytes, kept * mean.packets);
        }
        self.segments.add(sent, 1.0);
        self.splits_above = splits_above;
        if (self.queued() / self.settled - 1.0).abs() > NOTABLE_SHARE {
            self.settled = self.queued();
        }
    }

    pub(crate) fn segment(&self) -> f64 {
        self.segments.known.unwrap_or(FULL_PACKET_BYTES)
    }

    /// The length of what the queue takes or drops as one.
    pub(crate) fn queued(&self) -> f64 {
        let stays_whole = |&length: &f64| self.splits_above.is_none_or(|longest| length <= longest);
        self.whole.known.filter(stays_whole).unwrap_or(self.segment())
    }

    pub(crate) fn offloads(&self) -> Offloads {
        Offloads { mean_segments: self.queued() / self.segment(), splits_above: self.splits_above }
    }

    /// The same as [`Self::queued`], but moving only in large steps.
    pub(crate) fn settled(&self) -> f64 {
        self.settled
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(packets: u64, each: u64) -> Count {
        Count { packets, bytes: packets * each }
    }

    #[test]
    fn the_length_follows_large_moves_only() {
        let mut length = PacketLength::new(count(10, 70));
        assert_eq!(length.settled(), FULL_PACKET_BYTES);
        let mut after = |seconds, sent| {
            length.follow(sent, seconds, None);
            length.settled()
        };
        assert_eq!(after(600.0, count(2000, 200)), 200.0);
        assert_eq!(after(600.0, count(2000, 220)), 200.0);
        assert_eq!(after(600.0, count(2000, 1000)), 1000.0);
        assert_eq!(after(600.0, count(5, 100)), 1000.0);
    }

    #[test]
    fn a_super_packet_takes_one_place_unless_the_queue_cuts_it_up() {
        let mut length = PacketLength::new(count(1 << 30, 1242));
        length.add_whole(count(40, 62_100));
        for (splits_above, expected) in
            [(None, 62_100.0), (Some(5e3), 1242.0), (Some(1e5), 62_100.0)]
        {
            length.follow(count(2000, 1242), 0.5, splits_above);
            assert_eq!((length.settled(), length.segment()), (expected, 1242.0));
        }
    }
}
