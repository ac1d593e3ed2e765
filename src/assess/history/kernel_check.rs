//! The measured traffic held against the kernel's own counters.
//!
//! Where the two differ, the source misses traffic or the link is described wrongly, and a model
//! that agrees with the shadow queue is wrong with it. This holds for every kind of queue.

use super::History;
use crate::caveat::{Caveat, Caveats};
use crate::measure::KernelCounts;
use crate::units::FULL_PACKET_BYTES;

/// Timer jitter makes a real queue differ a little from its shadow, and the size of what it drops
/// is estimated. On a tbf the two agree within a tenth; this leaves room for other queues.
const FAR_MORE: f64 = 3.0;
/// A prediction within this factor of the kernel's loss tells the operator the truth.
const BORNE_OUT_RATIO: f64 = 2.0;
/// Ten events give their rate to within a third.
const MIN_PACKETS: f64 = 10.0;
/// A source that misses a tenth of the traffic understates the need by at least as much.
const UNSEEN_RATIO: f64 = 1.1;
/// A new fault shows in this many of the latest windows before it shows in the whole history.
const LATEST_WINDOWS: usize = 5;
/// The kernel's counts can trail the source's by this long, as some drivers' are fetched slowly.
const COUNTER_LAG_SECONDS: f64 = 4.0;

/// Whether the drops that the kernel or the switch counts are this link's own loss, and not that of
/// a queue before the bottleneck.
pub(crate) fn kernel_counts_all_loss(is_own_queue: bool, caveats: &[Caveat]) -> bool {
    is_own_queue || caveats.contains(&Caveat::Sampled) || caveats.contains(&Caveat::ManagedQueue)
}

/// What the source and the kernel have counted over some windows.
#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    offered: f64,
    replayed_loss: f64,
    kernel: KernelCounts,
}

/// Over those of `windows` that the kernel counted too.
fn totals(history: &History, windows: std::ops::Range<usize>) -> Totals {
    let pairs = history.records[windows.clone()].iter().zip(&history.summaries[windows]);
    pairs.fold(Totals::default(), |sum, (record, summary)| match summary.kernel {
        None => sum,
        Some(counts) => Totals {
            offered: sum.offered + record.bytes,
            replayed_loss: sum.replayed_loss + summary.dropped_bytes,
            kernel: sum.kernel + counts,
        },
    })
}

/// What the kernel's counters say of the windows in a history.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct KernelCheck {
    pub caveats: Caveats,
    /// The share of bytes that the kernel lost, if that is clearly above the target.
    pub excess_loss: Option<f64>,
}

impl KernelCheck {
    /// Whether the kernel misses a target that the predicted `loss` meets.
    pub(crate) fn contradicts(&self, loss: f64, target: f64) -> bool {
        loss <= target && self.excess_loss.is_some()
    }

    /// Whether a `loss` above the target may be shown though the model cannot size the link.
    pub(crate) fn bears_out(&self, loss: f64) -> bool {
        self.excess_loss.is_some_and(|real| BORNE_OUT_RATIO * real >= loss)
    }
}

/// `is_own_queue` says that the link is the kernel's queue, and not one further on.
pub(crate) fn check_against_kernel(
    history: &History,
    target: f64,
    is_own_queue: bool,
) -> KernelCheck {
    let count = history.records.len();
    let window = history.records.last().map_or(0.0, |record| record.seconds);
    let lag = ((COUNTER_LAG_SECONDS / window).ceil() as usize).min(count);
    let latest = count.saturating_sub(LATEST_WINDOWS);
    let all = totals(history, 0..count);
    // Each pair is what the kernel counted, and the traffic that can have caused that.
    let spans = [
        (all, all),
        (totals(history, latest..count), totals(history, latest.saturating_sub(lag)..count)),
    ];

    let is_over = |span: &Totals| {
        span.kernel.lost_packets >= MIN_PACKETS && span.kernel.lost_bytes > target * span.offered
    };
    let unexplained = spans.iter().any(|(counted, seen)| {
        is_over(counted) && counted.kernel.lost_bytes > FAR_MORE * seen.replayed_loss
    });
    // Then the cause is known.
    let unexplained = unexplained && !history.caveats().iter().any(|it| it.is_contention());
    let unseen = spans.iter().any(|(counted, seen)| {
        counted.kernel.sent_bytes > UNSEEN_RATIO * seen.offered + MIN_PACKETS * FULL_PACKET_BYTES
    });
    // The drops of the latest window may not all be counted yet.
    let settled = totals(history, 0..count.saturating_sub(1)).replayed_loss;
    let overstated = is_own_queue
        && all.kernel.queue_drops.is_some()
        && settled > target * all.offered
        && settled > FAR_MORE * all.kernel.lost_bytes.max(MIN_PACKETS * FULL_PACKET_BYTES);
    KernelCheck {
        caveats: Caveats::those_that_hold([
            (unexplained, Caveat::UnexplainedDrops),
            (unseen, Caveat::UnseenTraffic),
            (overstated, Caveat::OverstatedLoss),
        ]),
        excess_loss: is_over(&all).then(|| (all.kernel.lost_bytes / all.offered).min(1.0)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::history::Summary;
    use crate::measure::Record;

    /// The caveats after windows of 100 MB, each with its real loss, replayed loss and sent bytes
    /// in megabytes.
    fn caveats(windows: &[[f64; 3]], is_own_queue: bool) -> Vec<Caveat> {
        let summary = |&[lost, replayed, sent]: &[f64; 3]| Summary {
            dropped_bytes: 1e6 * replayed,
            kernel: Some(KernelCounts {
                queue_drops: Some(1),
                lost_bytes: 1e6 * lost,
                lost_packets: 1e3 * lost,
                sent_bytes: 1e6 * sent,
                ..KernelCounts::default()
            }),
            ..Summary::default()
        };
        let mut record = Record::default();
        (record.seconds, record.bytes) = (10.0, 1e8);
        let history =
            History::new(vec![record; windows.len()], windows.iter().map(summary).collect());
        check_against_kernel(&history, 1e-3, is_own_queue).caveats.to_vec()
    }

    #[test]
    fn only_a_large_difference_from_the_kernel_is_a_caveat() {
        let cases: [(_, &[Caveat]); 8] = [
            ([1.0, 0.0, 99.0], &[Caveat::UnexplainedDrops]),
            ([1.0, 0.3, 99.0], &[Caveat::UnexplainedDrops]),
            ([1.0, 0.4, 99.0], &[]),
            ([0.09, 0.0, 99.0], &[]),
            ([0.0, 0.05, 100.0], &[]),
            ([0.0, 0.0, 109.0], &[]),
            ([0.0, 0.0, 112.0], &[Caveat::UnseenTraffic]),
            ([1.8, 23.0, 98.0], &[Caveat::OverstatedLoss]),
        ];
        for (window, expected) in cases {
            assert_eq!(caveats(&[window; 20], true), expected, "{window:?}");
        }
    }

    #[test]
    fn a_queue_further_on_drops_what_the_kernel_does_not() {
        assert_eq!(caveats(&[[0.0, 23.0, 100.0]; 20], false), []);
    }

    #[test]
    fn a_new_fault_shows_at_once_in_a_long_history() {
        let after = |window| caveats(&[vec![[0.0, 0.0, 100.0]; 59], vec![window]].concat(), true);
        assert_eq!(after([1.0, 0.0, 99.0]), [Caveat::UnexplainedDrops]);
        assert_eq!(after([0.0, 0.0, 400.0]), [Caveat::UnseenTraffic]);
    }

    #[test]
    fn drops_that_are_counted_a_window_late_are_explained() {
        let mut windows = vec![[0.0, 0.0, 100.0]; 3];
        for window in
            [[0.0, 9.0, 91.0], [9.0, 0.0, 100.0]].into_iter().chain([[0.0, 0.0, 100.0]; 9])
        {
            windows.push(window);
            assert_eq!(caveats(&windows, true), [], "{}", windows.len());
        }
    }
}
