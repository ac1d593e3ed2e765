//! The real queue's drops held against the shadow queue's.
//!
//! Where the real one drops far more, the source misses traffic or the link is described wrongly,
//! and a model that agrees with the shadow queue is wrong with it.

use crate::measure::Totals;

/// Each window keeps this much of the earlier ones' counts.
const KEEP: f64 = 0.8;
/// Timer jitter makes a real queue drop a little more, and it counts packets rather than bytes.
const FAR_MORE: f64 = 3.0;
const LEAST_DROPS: f64 = 10.0;

/// Offered packets, packets that the real queue dropped, offered bytes, and bytes that the shadow
/// queue dropped.
type Counts = [f64; 4];

#[derive(Debug, Default)]
pub(crate) struct RealDrops {
    so_far: Counts,
    recent: Counts,
}

impl RealDrops {
    /// Takes in the running totals as of a window's end.
    pub(crate) fn observe(&mut self, totals: Totals, real_drops: u64) {
        let Totals { offered_packets, offered_bytes, replayed_dropped_bytes, .. } = totals;
        let now =
            [offered_packets as f64, real_drops as f64, offered_bytes, replayed_dropped_bytes];
        let before = std::mem::replace(&mut self.so_far, now);
        self.recent = std::array::from_fn(|k| KEEP * self.recent[k] + now[k] - before[k]);
    }

    /// Whether the real queue has lately missed `target` by drops that the replay does not show.
    pub(crate) fn are_unexplained(&self, target: f64) -> bool {
        let [packets, real_drops, bytes, replayed_bytes] = self.recent;
        let expected_share = target.max(FAR_MORE * replayed_bytes / bytes.max(1.0));
        real_drops >= LEAST_DROPS && real_drops > expected_share * packets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The answer after each window of 100,000 packets, given its real and its replayed drops.
    fn unexplained(windows: impl IntoIterator<Item = (u64, u64)>) -> Vec<bool> {
        let (mut drops, mut totals, mut real_total) = (RealDrops::default(), Totals::default(), 0);
        let answer = |(real, replayed): (u64, u64)| {
            totals.offered_packets += 100_000;
            totals.offered_bytes += 1e8;
            totals.replayed_dropped_bytes += 1e3 * replayed as f64;
            real_total += real;
            drops.observe(totals, real_total);
            drops.are_unexplained(1e-3)
        };
        windows.into_iter().map(answer).collect()
    }

    #[test]
    fn only_drops_above_the_target_and_far_above_the_replay_are_unexplained() {
        for (real, replayed, expected) in
            [(1000, 0, true), (1000, 300, true), (1000, 400, false), (90, 0, false), (0, 50, false)]
        {
            assert_eq!(unexplained([(real, replayed); 20]), [expected; 20], "{real} {replayed}");
        }
    }

    #[test]
    fn the_doubt_ends_when_the_replay_catches_up_or_the_drops_stop() {
        assert_eq!(unexplained([(1000, 0), (0, 1000)]), [true, false]);
        let answers = unexplained([(5000, 0)].into_iter().chain([(0, 0); 20]));
        assert!(answers[5] && !answers[20]);
    }
}
