//! The closed-loop part of a link's demand, and the questions that can be asked of it.

use super::call::late_ratio;
use super::markov;
use super::regimes::Regime;
use super::transfer_model::TransferModel;
use crate::assess::check::{Check, DelayTarget, Estimate};
use crate::assess::interval::Interval;
use crate::assess::plan::search::{least, least_capacity};
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::Link;
use crate::measure::{INITIAL_WINDOW, TrafficMix};
use crate::model::FluidChain;

/// Downloads saturate the link while they fill the latest window, or have filled this share of all.
const OFTEN_FILLED: f64 = 0.25;
/// The first answer waits for three windows, as any prediction does, or for as long as they usually take.
const WARM_WINDOWS: usize = 3;
const WARM_SECONDS: f64 = 30.0;
/// With this share of the bytes in flows that were not seen, or in tunnels, a caveat says so.
const NOTABLE_SHARE: f64 = 0.1;
/// The slowdown is a guess if this share of the bytes is in such flows, and less than this share
/// came while the link was full. Transfers that could each fill the link do so while they run.
const MOSTLY: f64 = 0.5;
/// The standard error of the model's required capacity, as a share of it, beside the kernel's.
const MODEL_ERROR: f64 = 0.07;
/// The 95th percentile of the normal distribution.
const Z: f64 = 1.645;
/// The steady traffic that still fits is found to within this share.
const ADDED_RATE_TOLERANCE: f64 = 0.01;

pub(crate) struct ClosedLoopPart<'a> {
    pub(super) windows: &'a [TrafficMix],
    pub(super) link: Link,
    pub(super) model: TransferModel,
    limit: f64,
    /// Whether long downloads take all that the link has.
    pub(super) is_filled: bool,
    /// Whether they, and only they, keep the slowdown from being known to meet its target.
    is_hidden: bool,
    is_guess: bool,
    pub round_trip: Option<f64>,
    pub caveats: Caveats,
}

/// The same transfers, more or fewer of them.
pub(crate) struct ScaledTransfers {
    model: TransferModel,
    limit: f64,
    /// The formula's capacities are multiplied by this, so that they agree with the replay's.
    correction: f64,
}

impl ScaledTransfers {
    pub(crate) fn slowdown(&self, capacity: f64) -> f64 {
        self.model.slowdown(capacity / self.correction, 0.0)
    }

    pub(crate) fn required_capacity(&self) -> Option<f64> {
        let busiest = self.model.busiest_rate;
        Some((self.correction * required_capacity(&self.model, self.limit, None)?).max(busiest))
    }
}

fn required_capacity(model: &TransferModel, limit: f64, last: Option<f64>) -> Option<f64> {
    if model.busiest_rate == 0.0 {
        return Some(0.0);
    }
    least_capacity(|capacity| model.slowdown(capacity, 0.0), limit, last, 1.5 * model.busiest_rate)
}

impl<'a> ClosedLoopPart<'a> {
    /// `windows` were measured on `link`, and are to be judged at `capacity` against the slowdown `limit`.
    pub(crate) fn fit(windows: &'a [TrafficMix], link: &Link, capacity: f64, limit: f64) -> Self {
        let (mut model, queue) = (TransferModel::fit(windows, link), link.bottleneck());
        let is_filled = |window: &Regime| window.is_filled_by_downloads(queue.capacity);
        let filled = model.windows.iter().filter(|window| is_filled(window)).count() as f64;
        let is_filled = model.windows.last().is_some_and(is_filled)
            || filled > 0.0 && filled >= OFTEN_FILLED * model.windows.len() as f64;
        let mean = Regime::mean(&model.regimes);
        // Where the subscribers' ceilings are known, the model needs no flows.
        let unseen = if model.ceiling.is_finite() { 0.0 } else { mean.load.unseen };
        let unseen_share = unseen / (unseen + mean.load.finite).max(1.0);
        let has_no_witness = model.sample.is_empty() || unseen_share > MOSTLY;
        let is_hidden = is_filled && has_no_witness
            || mean.download_rate > 0.0 && model.slowdown(capacity, 0.0) > limit;
        model.has_downloads = !is_hidden;

        let sum = |part: fn(&TrafficMix) -> f64| windows.iter().map(part).sum::<f64>();
        let (bytes, round_trip) = (sum(TrafficMix::bytes), model.round_trip);
        let is_rarely_full = |windows: &[TrafficMix]| {
            windows.iter().map(|it| it.full_bytes - MOSTLY * it.bytes()).sum::<f64>() < 0.0
        };
        let latest = &windows[windows.len().saturating_sub(WARM_WINDOWS)..];
        let is_unseen = unseen > NOTABLE_SHARE * mean.total_rate()
            || round_trip.is_none() && !model.sample.is_empty()
            || windows.last().is_some_and(|it| it.transfers.is_none() && it.ceiling.is_none());
        let caveats = Caveats::those_that_hold([
            (true, Caveat::BacksOff),
            (windows.len() < WARM_WINDOWS && mean.seconds < WARM_SECONDS, Caveat::WarmingUp),
            (is_hidden && (is_filled || model.slowdown(capacity, 0.0) <= limit), Caveat::Saturated),
            (link.queue.is_fifo() && queue.buffer < INITIAL_WINDOW, Caveat::ShallowBuffer),
            (is_unseen, Caveat::FlowsUnseen),
            (sum(|it| it.tunnel_bytes) > NOTABLE_SHARE * bytes, Caveat::TunnelPresumed),
        ]);
        let is_guess = unseen_share > MOSTLY && is_rarely_full(windows) && is_rarely_full(latest);
        Self {
            windows,
            link: *link,
            model,
            limit,
            is_filled,
            is_hidden,
            is_guess,
            round_trip,
            caveats,
        }
    }

    pub(super) fn sum(&self, part: fn(&TrafficMix) -> f64) -> f64 {
        self.windows.iter().map(part).sum()
    }

    pub(crate) fn slowdown(&self, capacity: f64) -> f64 {
        self.model.slowdown(capacity, 0.0)
    }

    /// The least capacity that meets the slowdown target. `last` is an earlier answer, if there is one.
    pub(crate) fn required_capacity(&self, last: Option<f64>) -> Option<f64> {
        required_capacity(&self.model, self.limit, last).map(|need| need.max(self.least_capacity()))
    }

    /// Without flows, downloads cannot be told from transfers that need all that they get.
    fn least_capacity(&self) -> f64 {
        let is_unseen = self.windows.iter().all(|mix| mix.transfers.is_none());
        let windows = self.model.windows.iter().filter(|it| is_unseen && it.download_rate > 0.0);
        windows.map(Regime::total_rate).fold(0.0, f64::max)
    }

    /// Adds to the check of the slowdown target what the model knows of its own limits.
    pub(crate) fn qualify(&self, check: Check, capacity: f64) -> Check {
        let is_hidden = self.is_hidden && !check.is_missed();
        Check {
            predicted: if is_hidden { Err(Caveat::Saturated) } else { check.predicted },
            required_capacity: check
                .required_capacity
                .map(|need| need.value.max(self.least_capacity()))
                .map(|value| Estimate { value, interval: Some(self.interval(value)) }),
            is_upper_bound: self.is_guess && self.model.busiest_rate < capacity,
            ..check
        }
    }

    /// The load of the next such stretch of time varies as the sum of its transfers' sizes does.
    fn interval(&self, required: f64) -> Interval {
        let mean = Regime::mean(&self.model.regimes);
        let squares: f64 = self.model.sample.iter().map(|it| it.weight * it.bytes * it.bytes).sum();
        let load_error = (squares.sqrt() / (mean.load.total() * mean.seconds).max(1.0)).min(0.5);
        let factor = (Z * load_error.hypot(MODEL_ERROR)).exp();
        // Flows that were not seen may all be on slow lines.
        let is_unseen = mean.load.unseen > NOTABLE_SHARE * mean.total_rate();
        let low = if is_unseen { self.model.busiest_rate } else { required };
        Interval { low: low / factor, high: required * factor }.around(required, f64::INFINITY)
    }

    /// The required capacity by the formula alone, over `required`. `None` if nothing was replayed.
    pub(crate) fn formula_error(&self, required: f64) -> Option<f64> {
        let formula = self.model.is_replayed().then(|| self.model.scaled(1.0))?;
        Some(required_capacity(&formula, self.limit, Some(required))? / required)
    }

    /// For so many independent copies, or for a share below 1. `formula_error` is that of one copy.
    pub(crate) fn scaled(&self, factor: f64, formula_error: Option<f64>) -> ScaledTransfers {
        // What is peculiar to one copy fades as copies are added.
        let correction = formula_error.unwrap_or(1.0).powf(-factor.max(1.0).recip());
        ScaledTransfers { model: self.model.scaled(factor), limit: self.limit, correction }
    }

    /// The most steady traffic that could be added at `capacity`, in bytes per second.
    pub(crate) fn spare_rate(&self, capacity: f64) -> f64 {
        if self.slowdown(capacity) > self.limit {
            return 0.0;
        }
        let slowdown = |left: f64| self.model.slowdown(capacity, (capacity - left).max(0.0));
        let left = least(slowdown, self.limit, capacity / 2.0, 2.0, ADDED_RATE_TOLERANCE);
        left.map_or(0.0, |left| (capacity - left).max(0.0))
    }

    /// The Markov fluid of this `share` of the transfers. `open_loop` models the other traffic.
    pub(crate) fn chain(
        &self,
        capacity: f64,
        share: f64,
        open_loop: Option<&FluidChain>,
    ) -> Option<(Family, FluidChain)> {
        let offered = self.sum(TrafficMix::bytes) / self.sum(|it| it.seconds);
        let moments = (share * offered, open_loop.map_or(0.0, FluidChain::rate_variance));
        markov::chain(&self.model.scaled(share), (capacity, self.link.target), moments)
    }

    /// The buffer with which `copies` of these senders keep a link of this capacity busy: a round
    /// trip's worth over the root of their number (Appenzeller, Keslassy and McKeown, "Sizing router
    /// buffers"), and at least an initial window.
    pub(crate) fn required_buffer(&self, capacity: f64, copies: f64) -> f64 {
        if !self.link.queue.is_fifo() {
            return self.link.adjustable_buffer();
        }
        let mean = Regime::mean(&self.model.regimes);
        let busy = self.model.sample.iter().map(|it| it.weight * it.sending_seconds(capacity));
        let flows = copies * (busy.sum::<f64>() / mean.seconds.max(1e-9) + mean.load.downloads);
        (capacity * self.round_trip.unwrap_or(0.0) / flows.max(1.0).sqrt()).max(INITIAL_WINDOW)
    }

    pub(crate) fn late_call_ratio(&self, capacity: f64, seconds: f64) -> Result<f64, Caveat> {
        let late = late_ratio(self.windows, self.link.queue, capacity, seconds);
        let is_overloaded = capacity * self.sum(|one| one.seconds) < self.sum(TrafficMix::bytes);
        late.map(|late| if is_overloaded { 1.0 } else { late }).ok_or(Caveat::CoarseData)
    }

    pub(crate) fn latest_late_call_ratio(&self, target: Option<DelayTarget>) -> Option<f64> {
        let latest = std::slice::from_ref(self.windows.last()?);
        late_ratio(latest, self.link.queue, self.link.bottleneck().capacity, target?.seconds)
    }
}
