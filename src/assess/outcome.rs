//! Whether a link really missed a target in one window. The status rests on a long history, and on a model.

use super::check::{LossCounting, Target, Targets};
use super::closed_loop::congestion_loss::LossSource;
use super::history::kernel_check::kernel_counts_all_loss;
use super::history::link::LinkHistory;
use super::measured::Measured;
use crate::caveat::Caveat;
use crate::link::Link;
use crate::measure::TrafficMix;
use crate::units::FULL_PACKET_BYTES;

/// One slow start can lose far more of a window's bytes in a FIFO than TCP does on average.
const MAX_EXPECTED_WINDOW_LOSS: f64 = 0.25;
/// Transfers can have been slowed only if this share of the bytes met a full link.
const MOSTLY_FULL: f64 = 0.5;

/// What happened in one window, in bytes and seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct WindowOutcome {
    pub missed: Option<Target>,
    /// Whether the shadow queue missed the loss target. The kernel's count may follow a window later.
    pub has_overflowed: bool,
    /// Whether the loss is the kernel's count, or that of the shadow queue.
    pub loss_source: LossSource,
    pub lost_packets: f64,
    pub lost_bytes: f64,
    pub offered_bytes: f64,
    /// What would have met the loss and slowdown targets. `None` where a parent was the limit.
    pub required_capacity: Option<f64>,
    /// As the kernel's queue counts them, if there is one.
    pub dropped_packets: Option<u64>,
}

impl WindowOutcome {
    /// Of the latest window in `history`. `is_own_queue` says that the link is the kernel's queue,
    /// and not one further on.
    pub(super) fn of_latest(
        history: &LinkHistory,
        measured: &Measured,
        (link, is_own_queue): (&Link, bool),
        targets: Targets,
    ) -> Self {
        let Some((record, summary)) = history.all.records.last().zip(history.all.summaries.last())
        else {
            return Self::default();
        };
        let is_sampled = summary.caveats.contains(&Caveat::Sampled);
        let is_counted = kernel_counts_all_loss(is_own_queue, &summary.caveats);
        let kernel = summary
            .kernel
            .filter(|it| it.queue_drops.is_some() && (is_counted || it.lost_bytes > 0.0));
        let mix = history
            .split
            .as_ref()
            .and_then(|split| split.mixes.last())
            .filter(|mix| mix.backs_off());
        let open_loop = history.open_loop();
        let (open_loop_lost, open_loop_bytes) =
            match open_loop.summaries.last().zip(open_loop.records.last()) {
                Some((summary, record)) if mix.is_some() => (summary.dropped_bytes, record.bytes),
                _ => (summary.dropped_bytes, record.bytes),
            };
        let has_overflowed = open_loop_lost > link.target * open_loop_bytes;
        // Senders that back off never met the shadow queue, so only the other traffic's loss there counts.
        let lost_bytes = kernel.map_or(open_loop_lost, |counts| counts.lost_bytes);
        let is_expected = mix.is_some()
            && targets.loss_counting == LossCounting::WithoutCongestion
            && !has_overflowed
            && (!link.queue.is_fifo() || lost_bytes <= MAX_EXPECTED_WINDOW_LOSS * record.bytes);
        let is_slow = |mix: &TrafficMix| {
            summary.caveats.iter().any(|caveat| caveat.is_contention())
                || mix.full_bytes >= MOSTLY_FULL * record.bytes
                    && measured.replayed_required_capacity > Some(link.bottleneck().capacity)
        };
        // Samples do not show what holds a transfer back, so it takes discards to blame the port.
        let may_be_slow = !is_sampled || kernel.is_some_and(|counts| counts.lost_bytes > 0.0);
        let misses = [
            (lost_bytes > link.target * record.bytes && !is_expected, Target::Loss),
            (may_be_slow && mix.is_some_and(is_slow), Target::Slowdown),
            (
                targets.delay.is_some_and(|it| measured.replayed_late_ratio > Some(it.late)),
                Target::Delay,
            ),
        ];
        Self {
            missed: misses.into_iter().find(|(is_missed, _)| *is_missed).map(|(_, target)| target),
            has_overflowed,
            loss_source: if kernel.is_some() {
                LossSource::Measured
            } else {
                LossSource::Simulated
            },
            lost_packets: kernel
                .map_or(lost_bytes / FULL_PACKET_BYTES, |counts| counts.lost_packets),
            lost_bytes,
            offered_bytes: record.bytes,
            required_capacity: measured
                .replayed_required_capacity
                .filter(|_| !summary.caveats.contains(&Caveat::ParentFull)),
            dropped_packets: kernel.and_then(|counts| counts.queue_drops),
        }
    }
}
