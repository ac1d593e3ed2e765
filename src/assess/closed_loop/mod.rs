//! A link whose senders back off: their transfers are sized by slowdown, and the rest by loss.

pub(super) mod call;
mod congestion_loss;
mod processor_sharing;
#[cfg(test)]
mod scenarios;

use std::slice;

use serde::Serialize;

use crate::assess::history::kernel_check::check_against_kernel;
use crate::assess::history::model_state::{HistoryLength, ModelState};
use crate::assess::history::{History, Summary};
use crate::assess::interval::Interval;
use crate::assess::open_loop::delay::{Delay, DelayTarget};
use crate::assess::open_loop::part::OpenLoopPart;
use crate::assess::predicted::Predicted;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::Link;
use crate::measure::{
    INITIAL_WINDOW, REGIME_SECONDS, Record, TrafficMix, extent, replay_links, replayed_need,
};
use call::{Call, call, lateness};
use congestion_loss::{Evidence, MAX_EXCUSED_LOSS};
use processor_sharing::{FULL_LOAD, ProcessorSharing};

const DEFAULT_SLOWDOWN_TARGET: f64 = 1.5;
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

/// The targets of a link whose senders back off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Targets {
    pub slowdown: f64,
    /// Whether the loss target counts the drops by which senders find the link's rate.
    pub counts_all_loss: bool,
}

impl Default for Targets {
    fn default() -> Self {
        Self { slowdown: DEFAULT_SLOWDOWN_TARGET, counts_all_loss: false }
    }
}

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Slowdown {
    /// `None` while endless transfers fill the link, unless the others alone miss the target.
    pub predicted_slowdown_ratio: Option<f64>,
    pub slowdown_target_ratio: f64,
    pub responsive_traffic_ratio: f64,
    pub round_trip_seconds: Option<f64>,
    /// `None` if the samples are too far apart.
    pub call: Option<Call>,
}

/// What takes the place of the figures for traffic that ignores the link.
pub(super) struct Outcome {
    pub slowdown: Slowdown,
    pub predicted: Predicted,
    pub delay: Option<Delay>,
    /// With the allowance for the drops that are excused.
    pub loss_target: f64,
    pub caveats: Caveats,
}

///
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SavedResponsive {
    pub windows: Vec<TrafficMix>,
    pub unresponsive: History,
}

#[derive(Debug)]
pub(super) struct Responsive {
    /// Oldest first, less the bytes that were sent again, with those of endless transfers.
    windows: Vec<TrafficMix>,
    unresponsive: ModelState,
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

impl Responsive {
    /// Starts from a `history` in which nothing backed off.
    pub(super) fn after(history: &History, family: Family) -> Self {
        let demand = |record: &Record| TrafficMix {
            seconds: record.seconds,
            unresponsive_bytes: record.bytes,
            ..TrafficMix::default()
        };
        let mut unresponsive = ModelState::new(family);
        unresponsive.restore(history.clone());
        Self { windows: history.records.iter().map(demand).collect(), unresponsive }
    }

    /// Takes in a window: its demand, the traffic that does not back off, and the summary of all.
    pub(super) fn take(
        &mut self,
        demand: TrafficMix,
        rest: Record,
        whole: &Summary,
        reach: HistoryLength,
        link: &Link,
    ) {
        let probed = demand.probed.as_ref().filter(|_| !link.queue.is_fifo());
        let replayed = probed.map_or(whole.dropped_bytes, |probed| probed.dropped_bytes);
        let lost = whole.kernel.map_or(replayed, |counts| counts.lost_bytes);
        let in_proportion = (lost / demand.bytes().max(1.0)).min(MAX_EXCUSED_LOSS);
        // More may be a flood's, or the shadow of a queue that the senders never met.
        let surely = whole.kernel.map_or(0.0, |_| lost - demand.unresponsive_bytes);
        let sent_again = surely.max(in_proportion * demand.responsive_bytes);
        let responsive_bytes =
            demand.responsive_bytes - sent_again.min(demand.responsive_bytes / 2.0);
        self.windows.push(TrafficMix { responsive_bytes, ..demand });
        if let HistoryLength::Windows(count) = reach {
            self.windows.drain(..self.windows.len().saturating_sub(count));
        }
        let records = slice::from_ref(&rest);
        let summary = Summary {
            need: replayed_need(records, link).unwrap_or(link.capacity),
            dropped_bytes: replay_links(records, &[*link])[0].bytes,
            extremes: None,
            ..whole.clone()
        };
        self.unresponsive.take(rest, summary, reach, link.bottleneck());
    }

    /// Whether any window that is remembered had senders that back off.
    pub(super) fn is_current(&self) -> bool {
        self.windows.iter().any(TrafficMix::backs_off)
    }

    /// `whole` is the history of all the link's traffic.
    pub(super) fn assess(
        &mut self,
        whole: &History,
        link: &Link,
        (targets, delay): (Targets, Option<DelayTarget>),
        is_own_queue: bool,
    ) -> Outcome {
        let (queue, rest) =
            (link.bottleneck(), OpenLoopPart::of(&mut self.unresponsive, link, is_own_queue));
        let (of_source, is_fifo) = (whole.caveats(), link.queue.is_fifo());
        let (sharing, is_filled) = self.sharing(queue.capacity, is_fifo);
        let slowdown = sharing.slowdown(queue.capacity);

        let sum = |part: fn(&TrafficMix) -> f64| self.windows.iter().map(part).sum::<f64>();
        let rest_share = sum(|window| window.unresponsive_bytes) / sum(TrafficMix::bytes);
        let is_counted = is_own_queue || of_source.contains(&Caveat::ManagedQueue);
        let counted = kernel_loss(whole).filter(|_| is_counted);
        // A shadow of the very queue that the senders met drops what that did.
        let replayed = if is_fifo { None } else { probed_loss(&self.windows) };
        let measured = counted.or(replayed).unwrap_or(whole.dropped_share());
        let is_unpaced =
            sum(|one| one.unpaced_bytes) > UNPACED_SHARE * sum(|one| one.responsive_bytes);
        // CoDel drops over a tenth on a slow link, by design. Without flows, those may be a flood's.
        let is_by_design = !is_fifo && rest.need.is_some() && sharing.round_trip.is_some();
        let is_foreign_queue = is_unpaced && counted.is_none();
        let most_excused =
            if is_filled || is_by_design || is_foreign_queue { 1.0 } else { MAX_EXCUSED_LOSS };
        let allowance = Evidence { measured, rest_share, rest_loss: rest.loss, is_fifo }
            .allowance(link.target, (!targets.counts_all_loss).then_some(most_excused));
        let (loss, loss_target) = (allowance.loss, allowance.target);

        let (seconds, rest_bytes) = extent(&self.unresponsive.history.records);
        let is_shallow = is_fifo && queue.buffer < INITIAL_WINDOW;
        let hurts_calls =
            is_fifo && rest_bytes > CALL_RATE * seconds && allowance.probing > link.target;
        let is_probing_over = allowance.unexcused > link.target && slowdown <= targets.slowdown;
        let is_partial =
            |window: &TrafficMix| window.transfers.as_ref().is_some_and(|one| one.is_partial);
        let found = Caveats::those_that_hold([
            (true, Caveat::BacksOff),
            (self.windows.len() < WARM_WINDOWS && seconds < WARM_SECONDS, Caveat::WarmingUp),
            (whole.is_coarser_than(REGIME_SECONDS), Caveat::CoarseData),
            (is_filled, Caveat::Saturated),
            (is_unpaced, Caveat::Unpaced),
            (is_shallow, Caveat::ShallowBuffer),
            (hurts_calls && !is_shallow, Caveat::SharedFifo),
            (is_probing_over && !is_shallow, Caveat::ProbingLoss),
            (
                sharing.round_trip.is_none() || self.windows.iter().any(is_partial),
                Caveat::FlowsUnseen,
            ),
        ]);
        // These two are about a replay of all the traffic, on which nothing here rests.
        let caveats = (of_source.iter().chain(rest.caveats.iter()).copied())
            .filter(|caveat| ![Caveat::ManagedQueue, Caveat::Saturated].contains(caveat))
            .collect::<Caveats>()
            .and(&found)
            .and(&check_against_kernel(whole, link.target, false).caveats);

        let need =
            sharing.required_capacity(targets.slowdown).zip(rest.need).map(|(a, b)| a.max(b));
        // Where capacity is no remedy, a caveat names the one that is.
        let is_futile = |need: &f64| *need <= queue.capacity && (loss > loss_target || is_shallow);
        let widened = |end: f64| (loss + rest_share * (end - rest.loss)).clamp(0.0, 1.0);
        Outcome {
            slowdown: Slowdown {
                predicted_slowdown_ratio: (!is_filled || slowdown > targets.slowdown)
                    .then_some(slowdown),
                slowdown_target_ratio: targets.slowdown,
                responsive_traffic_ratio: 1.0 - rest_share,
                round_trip_seconds: sharing.round_trip,
                call: call(&self.windows, link),
            },
            delay: delay.map(|target| lateness(&self.windows, link, target)),
            predicted: Predicted {
                predicted_loss_ratio: Some(loss),
                predicted_loss_interval: (rest.interval).map(|Interval { low, high }| Interval {
                    low: widened(low),
                    high: widened(high),
                }),
                required_capacity: need.filter(|need| !is_futile(need)),
                ..Predicted::default()
            },
            loss_target,
            caveats,
        }
    }

    /// The model of the transfers that end, and whether endless ones fill the link.
    fn sharing(&self, capacity: f64, is_fifo: bool) -> (ProcessorSharing, bool) {
        let windows: Vec<_> = self.windows.iter().flat_map(TrafficMix::by_regime).collect();
        let filled: Vec<_> = windows.iter().map(|one| without_endless(one, capacity)).collect();
        let is_filled = filled.last().is_some_and(Option::is_some)
            || filled.iter().flatten().count() as f64 >= OFTEN_FILLED * filled.len() as f64;
        let finite = filled.into_iter().zip(windows);
        let finite: Vec<_> = finite.map(|(less, all)| less.unwrap_or(all)).collect();
        (ProcessorSharing::fit(&finite, is_fifo), is_filled)
    }

    /// Follows a change to the queue.
    pub(super) fn adapt(&mut self, link: &Link) {
        self.unresponsive.adapt(link);
        let History { records, summaries } = &mut self.unresponsive.history;
        for (record, summary) in records.iter().zip(summaries) {
            summary.need = replayed_need(slice::from_ref(record), link).unwrap_or(link.capacity);
        }
    }

    pub(super) fn saved(&self, link: &Link) -> SavedResponsive {
        let unresponsive = self.unresponsive.sample(link.bottleneck());
        SavedResponsive { windows: self.windows.clone(), unresponsive }
    }

    /// `None` if no assessor could have written `saved`.
    pub(super) fn restored(saved: SavedResponsive, family: Family) -> Option<Self> {
        let SavedResponsive { windows, unresponsive } = saved;
        (unresponsive.is_sound() && windows.iter().all(TrafficMix::is_sound))
            .then(|| Self { windows, ..Self::after(&unresponsive, family) })
    }
}
