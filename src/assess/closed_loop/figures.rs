//! What a link whose senders back off has lost, and what that means for its checks.

use serde::Serialize;

use super::call::{Call, call};
use super::congestion_loss::{CongestionLoss, LossEvidence, LossSource};
use super::part::ClosedLoopPart;
use crate::assess::check::{Check, LossCounting, Target, Targets};
use crate::assess::history::History;
use crate::assess::history::kernel_check::kernel_counts_all_loss;
use crate::caveat::{Caveat, Caveats};
use crate::measure::{MAX_EXPECTED_LOSS, TrafficMix};

/// Unresponsive traffic above this many bytes a second may be a call, and not only lookups.
const CALL_RATE: f64 = 4000.0;
/// Pages that open many connections at once make some bytes unpaced on any slow link.
const UNPACED_SHARE: f64 = 0.25;

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct ClosedLoopFigures {
    pub responsive_traffic_ratio: f64,
    pub round_trip_seconds: Option<f64>,
    /// `None` if the samples are too far apart.
    pub call: Option<Call>,
    #[serde(rename = "congestion_loss")]
    pub congestion: CongestionLoss,
}

/// The share of bytes that the kernel lost, over the windows in which it counted for a queue.
fn kernel_loss(history: &History) -> Option<f64> {
    let windows = history.records.iter().zip(&history.summaries);
    let counted = windows.filter_map(|(record, summary)| {
        let counts = summary.kernel.filter(|counts| counts.queue_drops.is_some())?;
        Some((counts.lost_bytes, record.bytes))
    });
    let (lost, bytes) = counted.reduce(|sum, more| (sum.0 + more.0, sum.1 + more.1))?;
    Some((lost / bytes.max(1.0)).min(1.0))
}

/// The share of bytes that a shadow of the link's own kind of queue dropped, where there was one.
fn probed_loss(windows: &[TrafficMix]) -> Option<f64> {
    let parts =
        windows.iter().filter_map(|one| Some((one.probed.as_ref()?.dropped_bytes, one.bytes())));
    let (lost, sent) = parts.reduce(|sum, more| (sum.0 + more.0, sum.1 + more.1))?;
    Some(lost / (lost + sent).max(1.0))
}

impl ClosedLoopPart<'_> {
    /// The evidence on the link's loss, and the share of the bytes that is known to have been lost.
    fn loss_evidence(
        &self,
        all: &History,
        targets: Targets,
        is_own_queue: bool,
    ) -> (LossEvidence, f64) {
        let is_fifo = self.link.queue.is_fifo();
        let is_counted = kernel_counts_all_loss(is_own_queue, &all.caveats());
        let measured = kernel_loss(all).filter(|_| is_counted);
        let simulated =
            probed_loss(self.windows).filter(|_| !is_fifo).unwrap_or(all.dropped_share());
        // The senders may never have met the simulated queue. If they did, they sent its drops again.
        let resent = self.sum(|it| it.resent_bytes) / self.sum(|it| it.bytes() + it.resent_bytes);
        let real = measured.unwrap_or(simulated.min(resent));
        // On a live interface without a queue, the senders are known to have met whatever follows it.
        let is_bare = all
            .summaries
            .last()
            .and_then(|it| it.kernel)
            .is_some_and(|it| it.queue_drops.is_none());
        let is_disproven = is_bare && targets.loss_counting == LossCounting::WithoutCongestion;
        let observed = if is_disproven { real } else { measured.unwrap_or(simulated) };
        // CoDel drops over a tenth on a slow link, by design. Without headers, those may be a flood's.
        let is_by_design = !is_fifo && self.windows.iter().any(|it| it.transfers.is_some());
        let most_real = if self.is_filled || is_by_design { 1.0 } else { MAX_EXPECTED_LOSS };
        // Bursts that were estimated from samples are no proof that senders who back off lost anything.
        let is_unproven = all.is_sampled() && measured.is_none();
        let evidence = LossEvidence {
            observed,
            source: if measured.is_some() { LossSource::Measured } else { LossSource::Simulated },
            open_loop_share: self.sum(|it| it.unresponsive_bytes) / self.sum(TrafficMix::bytes),
            is_fifo,
            most_expected: (targets.loss_counting == LossCounting::WithoutCongestion
                || is_unproven)
                .then_some(most_real + observed - real),
        };
        (evidence, real)
    }

    /// Adds the congestion loss to `checks`, and gives the figures and any further caveats.
    pub(crate) fn figures(
        &self,
        checks: &mut [Check],
        all: &History,
        targets: Targets,
        is_own_queue: bool,
    ) -> (ClosedLoopFigures, Caveats) {
        let (link, capacity) = (&self.link, self.link.bottleneck().capacity);
        let (evidence, real_loss) = self.loss_evidence(all, targets, is_own_queue);
        let is_shallow = self.caveats.contains(&Caveat::ShallowBuffer);
        let needs_more =
            checks.iter().any(|it| it.target != Target::Delay && it.capacity() > Some(capacity));
        let is_slow = checks.iter().any(|it| it.target == Target::Slowdown && it.is_missed());
        let congestion = evidence.apply(&mut checks[0]);
        // Where capacity is no remedy, a caveat names the one that is.
        if !needs_more && is_shallow {
            checks[0].required_capacity = Err(Caveat::ShallowBuffer);
        } else if !needs_more && checks[0].is_missed() {
            checks[0].required_capacity = Err(Caveat::ProbingLoss);
        }
        // Subscribers each have a queue of their own.
        let has_calls = self.model.ceiling.is_infinite()
            && self.sum(|it| it.unresponsive_bytes - CALL_RATE * it.seconds) > 0.0;
        let hurts_calls =
            evidence.is_fifo && has_calls && congestion.ratio.min(real_loss) > link.target;
        let is_probing_over =
            congestion.ratio - congestion.expected_ratio > link.target && !is_slow;
        let is_unpaced =
            self.sum(|it| it.unpaced_bytes - UNPACED_SHARE * it.responsive_bytes) > 0.0;
        let own = Caveats::those_that_hold([
            (hurts_calls && !is_shallow, Caveat::SharedFifo),
            (is_probing_over && !is_shallow, Caveat::ProbingLoss),
            (is_unpaced && real_loss > 2.0 * MAX_EXPECTED_LOSS, Caveat::Unpaced),
            (targets.loss_counting == LossCounting::AllByTarget, Caveat::AllLossCounted),
        ]);
        // These two are about a replay of all the traffic, on which nothing here rests.
        let of_source = all.caveats();
        let of_source =
            of_source.iter().filter(|it| ![Caveat::ManagedQueue, Caveat::Saturated].contains(it));
        let figures = ClosedLoopFigures {
            responsive_traffic_ratio: 1.0 - evidence.open_loop_share,
            round_trip_seconds: self.round_trip,
            call: call(self.windows, link),
            congestion,
        };
        (figures, of_source.chain(&*own).copied().collect())
    }
}
