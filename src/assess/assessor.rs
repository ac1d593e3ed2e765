//! One link's assessment, window after window. `assess` is the whole pipeline.

use std::slice;

use super::assessment::Assessment;
use super::classes::{Classes, SavedClasses, sharing_gain};
use super::closed_loop::{Responsive, SavedResponsive};
use super::figures::Figures;
use super::history::kernel_check::check_against_kernel;
use super::history::model_state::{DEFAULT_HISTORY, HistoryLength, ModelState};
use super::history::{Extremes, History, MIN_PIECES, PIECES, Summary};
use super::measured::Measured;
use super::open_loop::prediction::Prediction;
use super::plan::forecast::{Forecaster, SavedForecaster, WindowForecast};
use super::plan::{Answers, Basis, Plan, Planner};
use super::predicted::Predicted;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::Link;
use crate::measure::{Record, Senders, Window, replayed_need};

/// A window that needs this share of the fast stage's rate may overflow that stage, so its record
/// keeps the bursts that matter there.
const NEAR_FAST_STAGE: f64 = 0.9;

/// How a link is assessed.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Options {
    pub family: Family,
    /// How many windows the model remembers.
    pub history: Option<usize>,
    pub plan: Plan,
    /// Whether the link is the kernel's own queue, so that its drops are all the loss there is.
    pub is_own_queue: bool,
    /// Whether to work out the effective bandwidth for every θ, which sums over a fleet need.
    pub with_curve: bool,
}

impl Options {
    /// With the same targets, and no other question.
    pub(crate) fn for_need_alone(&self) -> Self {
        Self { plan: self.plan.targets_alone(), with_curve: false, is_own_queue: false, ..*self }
    }
}

/// What a link keeps across a restart.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Saved {
    /// The buffer and target that the needs in the forecaster were worked out for.
    pub buffer: f64,
    pub target: f64,
    pub history: History,
    pub forecaster: SavedForecaster,
    pub classes: Option<SavedClasses>,
    pub responsive: Option<SavedResponsive>,
}

#[derive(Debug)]
pub(crate) struct Assessor {
    link: Link,
    options: Options,
    memory: ModelState,
    /// While any window that is remembered had senders that back off.
    responsive: Option<Responsive>,
    forecaster: Forecaster,
    classes: Classes,
    planner: Planner,
}

impl Assessor {
    pub(crate) fn new(link: Link, options: Options) -> Self {
        Self {
            link,
            memory: ModelState::new(options.family),
            responsive: None,
            forecaster: Forecaster::default(),
            classes: Classes::new(&options.plan.classes, options.family),
            planner: Planner::new(&options.plan, options.family),
            options,
        }
    }

    /// The assessment of all the traffic in `window`, taken as one.
    pub(crate) fn once(link: Link, options: Options, window: Window) -> Assessment {
        Assessment::new(Self::new(link, options).assess(window, HistoryLength::Whole))
    }

    /// Takes in the next window, and gives the figures as of its end.
    pub(crate) fn update(&mut self, window: Window) -> Figures {
        let windows = self.options.history.unwrap_or(DEFAULT_HISTORY).max(1);
        self.assess(window, HistoryLength::Windows(windows))
    }

    fn assess(&mut self, mut window: Window, reach: HistoryLength) -> Figures {
        let (link, class_windows) = (self.link, std::mem::take(&mut window.classes));
        let measured = Measured::of(&window, &link);
        self.remember(window, &measured, reach);
        let Options { plan, is_own_queue, .. } = &self.options;
        let targets = (plan.targets, plan.delay);
        let outcome = (self.responsive.as_mut())
            .map(|part| part.assess(&self.memory.history, &link, targets, *is_own_queue));
        let call_delay = outcome.as_ref().and_then(|outcome| outcome.delay);
        let loss_target = outcome.as_ref().map_or(link.target, |outcome| outcome.loss_target);
        let slowdown = outcome.as_ref().map(|outcome| outcome.slowdown);
        let (prediction, (predicted, caveats)) = match outcome {
            Some(outcome) => (None, (outcome.predicted, outcome.caveats)),
            None => {
                let (prediction, of_traffic) = self.memory.predict(&link);
                let stated = self.state(prediction.as_ref(), &of_traffic);
                (prediction, stated)
            }
        };

        let can_size = !caveats.rule_out_sizing();
        let replayed_required_capacity = measured.replayed_required_capacity.filter(|_| can_size);
        let measured = Measured { replayed_required_capacity, ..measured };
        let classes = self.classes.assess(class_windows, reach, &link, can_size);
        let answers = self.planner.answer(&Basis {
            link: &link,
            history: &self.memory.history,
            prediction: prediction.as_ref().filter(|_| can_size),
            predicted: &predicted,
            measured: &measured,
            classes: &classes,
            caveats: &caveats,
        });
        Figures {
            loss_target,
            slowdown,
            measured,
            forecast: if can_size { self.forecaster.figures() } else { WindowForecast::default() },
            sharing_gain: sharing_gain(&classes, predicted.required_capacity),
            predicted,
            classes,
            answers: Answers { delay: call_delay.or(answers.delay), ..answers },
            caveats,
        }
    }

    /// As much of the prediction as the kernel's counters allow, and every caveat on it.
    fn state(&self, prediction: Option<&Prediction>, of_traffic: &Caveats) -> (Predicted, Caveats) {
        let (link, history, options) = (&self.link, &self.memory.history, &self.options);
        let check_against_kernel = check_against_kernel(history, link.target, options.is_own_queue);
        let delay = options.plan.delay.map(|delay| delay.seconds);
        let hides_delay = delay.is_some_and(|seconds| {
            history.is_coarser_than(seconds) && !link.late_levels(seconds).is_empty()
        });
        let caveats =
            (of_traffic.and(&check_against_kernel.caveats).and_if(hides_delay, Caveat::CoarseData))
                .and_if(!link.queue.is_fifo(), Caveat::ManagedQueue);
        let Some(prediction) = prediction else { return (Predicted::default(), caveats) };

        let estimate = &prediction.estimate;
        // The model takes the ceiling for granted, and a higher one is no remedy.
        if let Some(real) =
            check_against_kernel.excess_loss.filter(|_| caveats.contains(&Caveat::ParentFull))
        {
            let predicted_loss_ratio = Some(real.max(estimate.loss));
            return (Predicted { predicted_loss_ratio, ..Predicted::default() }, caveats);
        }
        let is_contradicted = check_against_kernel.contradicts(estimate.loss, link.target);
        let caveats = caveats.and_if(is_contradicted, Caveat::UnexplainedDrops);
        if caveats.rule_out_sizing() {
            let is_shown =
                estimate.loss <= link.target || check_against_kernel.bears_out(estimate.loss);
            let predicted_loss_ratio = is_shown.then_some(estimate.loss);
            return (Predicted { predicted_loss_ratio, ..Predicted::default() }, caveats);
        }
        let risen = history.likely_rise().zip(estimate.requirement);
        let risen_need = risen.map(|(factor, need)| factor * need.capacity_interval.high);
        let is_rising = risen_need > Some(link.bottleneck().capacity);
        (
            Predicted::of(prediction, &history.records, link, delay, options.with_curve),
            caveats.and(&estimate.caveats).and_if(is_rising, Caveat::LoadRising),
        )
    }

    /// Adds the window to the history and the forecast.
    fn remember(&mut self, window: Window, measured: &Measured, reach: HistoryLength) {
        let Window { mut record, arrivals, caveats, resolution, kernel, demand, .. } = window;
        let peak = measured.distributions.slot_rate.map_or(0.0, |rates| rates.max);
        let summary = Summary {
            need: measured.replayed_required_capacity.unwrap_or(record.mean_rate()),
            dropped_bytes: window.replayed_dropped_bytes,
            extremes: Some(Extremes { peak, baseline: record.baseline_rate() }),
            arrivals,
            resolution,
            caveats,
            kernel,
        };
        if demand.backs_off() && self.responsive.is_none() {
            self.responsive = Some(Responsive::after(&self.memory.history, self.options.family));
        }
        if let Some(responsive) = &mut self.responsive {
            let rest = window.unresponsive.unwrap_or_else(|| record.clone());
            responsive.take(demand, rest, &summary, reach, &self.link);
        }
        self.responsive.take_if(|responsive| !responsive.is_current());
        self.planner.observe(&record, &self.link);
        if let HistoryLength::Windows(windows) = reach {
            measured
                .replayed_required_capacity
                .iter()
                .for_each(|&need| self.forecaster.observe(need));
            // The history would keep only what matters to the bottleneck.
            if let Some(fast) = self.link.fast_stage()
                && summary.need > NEAR_FAST_STAGE * fast.capacity
                && fast.buffer < self.link.bottleneck().buffer
            {
                record.shrink((PIECES / windows).max(MIN_PIECES), fast);
            }
        }
        self.memory.take(record, summary, reach, self.link.bottleneck());
    }

    /// The traffic that the model remembers.
    pub(crate) fn records(&self) -> &[Record] {
        &self.memory.history.records
    }

    /// Follows a change to the queue.
    pub(crate) fn set_link(&mut self, link: Link) {
        let old = std::mem::replace(&mut self.link, link);
        if old != link {
            let is_staged = old.fast_stage().or(link.fast_stage()).is_some();
            self.adapt(is_staged || !self.has_needs_of(old.bottleneck().buffer, old.target));
        }
    }

    fn has_needs_of(&self, buffer: f64, target: f64) -> bool {
        (self.link.bottleneck().buffer, self.link.target) == (buffer, target)
    }

    fn adapt(&mut self, needs_have_changed: bool) {
        self.memory.adapt(&self.link);
        self.responsive.iter_mut().for_each(|responsive| responsive.adapt(&self.link));
        self.classes.adapt(&self.link);
        self.planner = Planner::new(&self.options.plan, self.options.family);
        if needs_have_changed {
            let History { records, summaries } = &mut self.memory.history;
            let mut forecaster = Forecaster::default();
            for (record, summary) in records.iter().zip(summaries) {
                let need = replayed_need(slice::from_ref(record), &self.link);
                summary.need = need.unwrap_or(summary.need);
                forecaster.observe(summary.need);
            }
            if forecaster.forecast().is_some() {
                self.forecaster = forecaster;
            }
        }
    }

    /// A small sample of the history, from which the model is fitted again, and the forecaster.
    pub(crate) fn saved(&self) -> Saved {
        let queue = self.link.bottleneck();
        Saved {
            buffer: queue.buffer,
            target: self.link.target,
            history: self.memory.sample(queue),
            forecaster: self.forecaster.clone().into(),
            classes: self.classes.saved(&self.link),
            responsive: self.responsive.as_ref().map(|responsive| responsive.saved(&self.link)),
        }
    }

    /// Carries on from `saved`. State that no assessor could have written is ignored.
    pub(crate) fn restore(&mut self, saved: Saved) {
        if saved.history.is_sound() {
            self.memory.restore(saved.history);
            self.forecaster = saved.forecaster.into();
            let may_back_off = self.options.plan.senders != Senders::Unresponsive;
            self.responsive = (saved.responsive.filter(|_| may_back_off))
                .and_then(|saved| Responsive::restored(saved, self.options.family))
                .filter(Responsive::is_current);
            saved.classes.into_iter().for_each(|classes| self.classes.restore(classes));
            self.adapt(!self.has_needs_of(saved.buffer, saved.target));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::Standing;
    use crate::link::{Egress, TokenBucket};
    use crate::measure::{Arrival, Meter, Timing};

    /// The standing after `windows` more windows in which 4 MB/s arrive for a tenth of each second.
    fn standing_after(assessor: &mut Assessor, link: Link, windows: i64) -> Standing {
        let times = (0..=10 * windows).flat_map(|second| {
            (0..400).map(move |packet| second * 1_000_000_000 + packet * 250_000)
        });
        let packets: Vec<Arrival> = times.map(|time| Arrival::packet(time, 1000)).collect();
        let mut standing = Standing::Unknown;
        assessor.set_link(link);
        Meter::new(link, Timing::default(), 0.0).push(&packets, &mut |window| {
            standing = Assessment::new(assessor.update(window)).standing(link.target);
        });
        standing
    }

    #[test]
    fn drops_at_a_former_capacity_cast_no_doubt_on_a_raised_one() {
        for egress in
            [Egress::Direct, Egress::TokenBucket(TokenBucket { bucket: 2e4, peak: Some(5e7) })]
        {
            let link = |capacity| Link::new(capacity, 5e4, 1e-4)?.with_egress(egress);
            let [slow, fast] = [1e6, 2e7].map(|capacity| link(capacity).unwrap());
            let mut assessor = Assessor::new(slow, Options::default());
            assert_eq!(standing_after(&mut assessor, slow, 5), Standing::Over);
            assert_eq!(standing_after(&mut assessor, fast, 1), Standing::Clear, "{egress:?}");
        }
    }
}
