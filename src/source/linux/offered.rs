//! What was offered to a queue: it has been sent, is waiting, or was dropped.

use super::netlink::Statistics;
use crate::measure::{Arrival, Nanos};
use crate::units::FULL_PACKET_BYTES;

/// How far each reading moves the estimate of a dropped packet's length.
const LENGTH_GAIN: f64 = 0.25;

/// Successive statistics turned into spans.
pub(crate) struct Offered {
    pub last: Option<(Nanos, Statistics)>,
    /// The length of what the queue takes or drops as one, and of the segments in that.
    unit_bytes: f64,
    segment_bytes: f64,
    /// The statistics are not read at one instant, so a packet can show twice and then vanish.
    /// It is taken off what follows.
    excess_bytes: f64,
    excess_packets: f64,
}

impl Offered {
    pub(crate) fn new() -> Self {
        Self {
            last: None,
            unit_bytes: FULL_PACKET_BYTES,
            segment_bytes: FULL_PACKET_BYTES,
            excess_bytes: 0.0,
            excess_packets: 0.0,
        }
    }

    fn learn_lengths(&mut self, rise: Statistics) {
        if rise.packets > 0 {
            let sent = rise.bytes as f64 / rise.packets as f64;
            self.segment_bytes += LENGTH_GAIN * (sent.max(1.0) - self.segment_bytes);
        }
        // The queue counts a super-packet once in its length, as it does in its drops.
        if rise.queued > 0 && rise.backlog > 0 {
            self.unit_bytes = f64::from(rise.backlog) / f64::from(rise.queued);
        }
    }

    pub(crate) fn push(&mut self, end: Nanos, now: Statistics) -> Arrival {
        let Some((start, before)) = self.last.replace((end, now)) else {
            return Arrival::Quiet { until: end };
        };
        let Some(rise) = now.since(before) else { return Arrival::Gap };
        self.learn_lengths(rise);
        let queued = f64::from(now.queued) - f64::from(before.queued);
        let backlog = f64::from(now.backlog) - f64::from(before.backlog);
        let dropped = f64::from(rise.drops) * self.unit_bytes;
        let segments_in_unit = (self.unit_bytes / self.segment_bytes).floor().max(1.0);

        let bytes = rise.bytes as f64 + backlog + dropped.round() - self.excess_bytes;
        let packets = rise.packets as f64 + queued + f64::from(rise.drops) * segments_in_unit
            - self.excess_packets;
        (self.excess_bytes, self.excess_packets) = ((-bytes).max(0.0), (-packets).max(0.0));
        Arrival::Span { start, end, bytes: bytes.max(0.0), packets: packets as u32 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes and packets offered between readings of (bytes, packets, backlog, queued, drops).
    fn offered(readings: &[(u64, u64, u32, u32, u32)]) -> Vec<Option<(f64, u32)>> {
        let mut offered = Offered::new();
        let spans = (0..).zip(readings).map(|(time, &(bytes, packets, backlog, queued, drops))| {
            match offered.push(time, Statistics { bytes, packets, drops, backlog, queued }) {
                Arrival::Span { bytes, packets, .. } => Some((bytes, packets)),
                _ => None,
            }
        });
        spans.skip(1).collect()
    }

    #[test]
    fn offered_traffic_was_sent_waits_or_was_dropped() {
        let spans = offered(&[(0, 0, 0, 0, 0), (2000, 2, 5000, 5, 3), (7000, 7, 0, 0, 3)]);
        assert_eq!(spans, [Some((10_000.0, 10)), Some((0.0, 0))]);
    }

    #[test]
    fn a_dropped_super_packet_counts_in_full() {
        let spans = offered(&[(0, 0, 30_280, 2, 0), (15_140, 10, 30_280, 2, 6)]);
        assert_eq!(spans, [Some((7.0 * 15_140.0, 70))]);
    }

    #[test]
    fn a_packet_that_shows_twice_is_counted_once() {
        let spans =
            offered(&[(0, 0, 0, 0, 0), (900, 1, 900, 1, 0), (900, 1, 0, 0, 0), (3600, 4, 0, 0, 0)]);
        assert_eq!(spans, [Some((1800.0, 2)), Some((0.0, 0)), Some((1800.0, 2))]);
    }

    #[test]
    fn a_new_qdisc_is_a_gap_and_no_burst() {
        let spans = offered(&[(90_000, 90, 0, 0, 7), (1000, 1, 0, 0, 0), (3000, 3, 0, 0, 0)]);
        assert_eq!(spans, [None, Some((2000.0, 2))]);
    }
}
