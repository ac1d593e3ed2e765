//! A link whose senders back off: their transfers are sized by slowdown, and the rest by loss.

pub(super) mod call;
pub(super) mod congestion_loss;
mod processor_sharing;

use call::{Call, call, late_ratio};
use congestion_loss::{CongestionLoss, LossEvidence, MAX_EXPECTED_LOSS};
use processor_sharing::{FULL_LOAD, ProcessorSharing};
use serde::Serialize;

use super::check::{Check, DelayTarget, Target, Targets};
use super::history::History;
use super::history::link::{LinkHistory, SplitHistory};
use crate::caveat::{Caveat, Caveats};
use crate::link::Link;
use crate::measure::{INITIAL_WINDOW, REGIME_SECONDS, TrafficMix};

/// Endless transfers fill a window if it is this busy, which one of them achieves through CoDel's
/// sawtooth, and they have this share of its bytes.
const ENDLESS_LOAD: f64 = 0.7;
const ENDLESS_SHARE: f64 = 0.25;
/// The need is a lower bound while they fill the latest window, or have filled this share of all.
const OFTEN_FILLED: f64 = 0.25;
/// Unresponsive traffic above this many bytes a second may be a call, and not only lookups.
const CALL_RATE: f64 = 4000.0;
/// Pages that open many connections at once make some bytes unpaced on any slow link.
const UNPACED_SHARE: f64 = 0.25;
/// The first answer waits for three windows, as any prediction does, or for as long as they usually take.
const WARM_WINDOWS: usize = 3;
const WARM_SECONDS: f64 = 30.0;

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct ClosedLoopFigures {
    pub responsive_traffic_ratio: f64,
    pub round_trip_seconds: Option<f64>,
    /// `None` if the samples are too far apart.
    pub call: Option<Call>,
    #[serde(skip)]
    pub congestion: CongestionLoss,
}

pub(super) struct ClosedLoopPart<'a> {
    windows: &'a [TrafficMix],
    link: Link,
    sharing: ProcessorSharing,
    pub caveats: Caveats,
}

/// The window without its endless transfers, if they fill it. Without flows, any full window counts.
fn without_endless(window: &TrafficMix, capacity: f64) -> Option<TrafficMix> {
    let (finite, least_load) = match &window.transfers {
        Some(transfers) => (transfers.finite_bytes, ENDLESS_LOAD),
        None => (0.0, FULL_LOAD),
    };
    let is_filled = window.bytes() >= least_load * capacity * window.seconds
        && window.responsive_bytes - finite > ENDLESS_SHARE * window.bytes();
    is_filled.then(|| TrafficMix { responsive_bytes: finite, ..window.clone() })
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

impl<'a> ClosedLoopPart<'a> {
    pub(super) fn fit(history: &'a SplitHistory, link: &Link) -> Self {
        let (mixes, queue, is_fifo) = (&history.mixes, link.bottleneck(), link.queue.is_fifo());
        let windows: Vec<_> = mixes.iter().flat_map(TrafficMix::by_regime).collect();
        let filled: Vec<_> =
            windows.iter().map(|one| without_endless(one, queue.capacity)).collect();
        let is_filled = filled.last().is_some_and(Option::is_some)
            || filled.iter().flatten().count() as f64 >= OFTEN_FILLED * filled.len() as f64;
        let finite = filled.into_iter().zip(windows).map(|(less, all)| less.unwrap_or(all));
        let sharing = ProcessorSharing::fit(&finite.collect::<Vec<_>>(), is_fifo);
        let sum = |part: fn(&TrafficMix) -> f64| mixes.iter().map(part).sum::<f64>();
        let is_unpaced =
            sum(|one| one.unpaced_bytes) > UNPACED_SHARE * sum(|one| one.responsive_bytes);
        let is_partial =
            |mix: &TrafficMix| mix.transfers.as_ref().is_some_and(|one| one.is_partial);
        let caveats = Caveats::those_that_hold([
            (true, Caveat::BacksOff),
            (
                mixes.len() < WARM_WINDOWS && sum(|one| one.seconds) < WARM_SECONDS,
                Caveat::WarmingUp,
            ),
            (history.open_loop.is_coarser_than(REGIME_SECONDS), Caveat::CoarseData),
            (is_filled, Caveat::Saturated),
            (is_unpaced, Caveat::Unpaced),
            (is_fifo && queue.buffer < INITIAL_WINDOW, Caveat::ShallowBuffer),
            (sharing.round_trip.is_none() || mixes.iter().any(is_partial), Caveat::FlowsUnseen),
        ]);
        Self { windows: mixes, link: *link, sharing, caveats }
    }

    fn sum(&self, part: fn(&TrafficMix) -> f64) -> f64 {
        self.windows.iter().map(part).sum()
    }

    pub(super) fn slowdown(&self, capacity: f64) -> f64 {
        self.sharing.slowdown(capacity)
    }

    pub(super) fn late_call_ratio(&self, capacity: f64, seconds: f64) -> Result<f64, Caveat> {
        let late = late_ratio(self.windows, self.link.queue, capacity, seconds);
        let is_overloaded = capacity * self.sum(|one| one.seconds) < self.sum(TrafficMix::bytes);
        late.map(|late| if is_overloaded { 1.0 } else { late }).ok_or(Caveat::CoarseData)
    }

    pub(super) fn latest_late_call_ratio(&self, target: Option<DelayTarget>) -> Option<f64> {
        let latest = std::slice::from_ref(self.windows.last()?);
        late_ratio(latest, self.link.queue, self.link.bottleneck().capacity, target?.seconds)
    }

    /// Adds the congestion loss to `checks`, and gives the figures and any further caveats.
    pub(super) fn figures(
        &self,
        checks: &mut [Check],
        history: &LinkHistory,
        targets: Targets,
        is_own_queue: bool,
    ) -> (ClosedLoopFigures, Caveats) {
        let (link, of_source, is_fifo) =
            (&self.link, history.all.caveats(), self.link.queue.is_fifo());
        let capacity = link.bottleneck().capacity;
        let has = |caveat| self.caveats.contains(&caveat);
        let is_counted = is_own_queue || of_source.contains(&Caveat::ManagedQueue);
        let counted = kernel_loss(&history.all).filter(|_| is_counted);
        // A shadow of the very queue that the senders met drops what that did.
        let replayed = if is_fifo { None } else { probed_loss(self.windows) };
        // CoDel drops over a tenth on a slow link, by design. Without flows, those may be a flood's.
        let is_by_design = !is_fifo && self.sharing.round_trip.is_some();
        let is_foreign_queue = has(Caveat::Unpaced) && counted.is_none();
        let is_any_expected = has(Caveat::Saturated) || is_by_design || is_foreign_queue;
        let most_expected = if is_any_expected { 1.0 } else { MAX_EXPECTED_LOSS };
        let open_loop_bytes = self.sum(|window| window.unresponsive_bytes);
        let evidence = LossEvidence {
            observed: counted.or(replayed).unwrap_or(history.all.dropped_share()),
            open_loop_share: open_loop_bytes / self.sum(TrafficMix::bytes),
            is_fifo,
            most_expected: (!targets.counts_all_loss).then_some(most_expected),
        };
        let needs_more =
            checks.iter().any(|it| it.target != Target::Delay && it.capacity() > Some(capacity));
        let is_slow = checks.iter().any(|it| it.target == Target::Slowdown && it.is_missed());
        let congestion = evidence.apply(&mut checks[0]);
        // Where capacity is no remedy, a caveat names the one that is.
        if !needs_more && has(Caveat::ShallowBuffer) {
            checks[0].required_capacity = Err(Caveat::ShallowBuffer);
        } else if !needs_more && checks[0].is_missed() {
            checks[0].required_capacity = Err(Caveat::ProbingLoss);
        }
        for check in checks.iter_mut().filter(|check| check.target == Target::Slowdown) {
            if has(Caveat::Saturated) && !is_slow {
                check.predicted = Err(Caveat::Saturated);
            }
        }
        let has_calls = open_loop_bytes > CALL_RATE * self.sum(|window| window.seconds);
        let hurts_calls = is_fifo && has_calls && congestion.ratio > link.target;
        let is_probing_over =
            congestion.ratio - congestion.expected_ratio > link.target && !is_slow;
        // These two are about a replay of all the traffic, on which nothing here rests.
        let of_source = of_source.iter().copied();
        let caveats =
            of_source.filter(|it| ![Caveat::ManagedQueue, Caveat::Saturated].contains(it));
        let caveats = (caveats.collect::<Caveats>())
            .and_if(hurts_calls && !has(Caveat::ShallowBuffer), Caveat::SharedFifo)
            .and_if(is_probing_over && !has(Caveat::ShallowBuffer), Caveat::ProbingLoss);
        let figures = ClosedLoopFigures {
            responsive_traffic_ratio: 1.0 - evidence.open_loop_share,
            round_trip_seconds: self.sharing.round_trip,
            call: call(self.windows, link),
            congestion,
        };
        (figures, caveats)
    }
}
