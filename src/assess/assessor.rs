//! One link's assessment, window after window. `assess` is the whole pipeline.

use std::slice;

use super::assessment::Assessment;
use super::check::Target;
use super::classes::{Classes, SavedClasses, sharing_gain};
use super::closed_loop::part::ClosedLoopPart;
use super::demand::DemandFitter;
use super::evidence::Evidence;
use super::figures::Figures;
use super::history::link::{LinkHistory, SplitHistory};
use super::history::{DEFAULT_HISTORY, Extremes, History, HistoryLength, ShadowCounts, Summary};
use super::judge::largest_need;
use super::measured::Measured;
use super::outcome::WindowOutcome;
use super::plan::forecast::{Forecaster, SavedForecaster, WindowForecast};
use super::plan::required_buffer::BufferHints;
use super::plan::{Plan, Planner};
use super::sampled::{at_packet_rate, estimate_window};
use crate::caveat::Caveat;
use crate::fit::Family;
use crate::link::Link;
use crate::measure::{Record, Senders, Window, late_bytes};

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
    /// The buffer and loss target that the stored required capacities were worked out for.
    pub buffer: f64,
    pub target: f64,
    pub history: History,
    pub split: Option<SplitHistory>,
    pub forecaster: SavedForecaster,
    pub classes: Option<SavedClasses>,
}

#[derive(Debug)]
pub(crate) struct Assessor {
    link: Link,
    /// The link before a change during the window under way.
    former_link: Option<Link>,
    options: Options,
    history: LinkHistory,
    fitter: DemandFitter,
    forecaster: Forecaster,
    classes: Classes,
    planner: Planner,
    last_required_buffer: Option<f64>,
}

impl Assessor {
    pub(crate) fn new(link: Link, options: Options) -> Self {
        Self {
            link,
            former_link: None,
            history: LinkHistory::default(),
            fitter: DemandFitter::new(options.family),
            forecaster: Forecaster::default(),
            classes: Classes::new(&options.plan.classes, options.family),
            planner: Planner::new(&options.plan, options.family),
            last_required_buffer: None,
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

    fn assess(&mut self, mut window: Window, length: HistoryLength) -> Figures {
        if let Some(period) = window.period.take() {
            let periods = slice::from_ref(&*period);
            window =
                estimate_window(periods, &self.link, &self.options.plan, |_| {}).unwrap_or(window);
        }
        let class_windows = std::mem::take(&mut window.classes);
        let mut measured = self.remember(window, length);
        let (link, history, options) = (&self.link, &self.history, &self.options);
        let targets = options.plan.targets;
        let evidence = Evidence::gather(history, link, options.is_own_queue);
        let is_overstated = evidence.is_loss_overstated();
        let (demand, mut checks) = self.fitter.fit(history, (link, 1.0), targets, is_overstated);
        let mut caveats = demand.caveats().and(&evidence.revise(&mut checks, &measured));
        if let Some(sampling) = &mut measured.sampling {
            let packet_rate = history.all.arrival_rate();
            *sampling = at_packet_rate(*sampling, packet_rate, link);
            caveats =
                caveats.and_if(packet_rate > 0.0 && !sampling.is_sufficient, Caveat::SparseSamples);
        }
        let closed_loop = demand.closed_loop.as_ref().map(|part| {
            let (figures, more) =
                part.figures(&mut checks, &history.all, targets, options.is_own_queue);
            measured.replayed_late_ratio = part.latest_late_call_ratio(targets.delay);
            caveats = caveats.and(&more);
            figures
        });

        let outcome =
            WindowOutcome::of_latest(history, &measured, (link, options.is_own_queue), targets);
        let can_size = !caveats.contains(&Caveat::OverstatedLoss);
        measured.replayed_required_capacity.take_if(|_| !can_size);
        let mut figures = Figures {
            capacity: link.bottleneck().capacity,
            delay_target_seconds: targets.delay.map(|delay| delay.seconds),
            measured,
            outcome,
            closed_loop,
            forecast: if can_size { self.forecaster.figures() } else { WindowForecast::default() },
            model: self.fitter.describe(&demand, &checks, options.with_curve),
            caveats,
            checks,
            ..Figures::default()
        };
        let need = figures.check(Target::Loss).map(|check| check.required_capacity);
        let is_sized = !matches!(need, Some(Err(Caveat::OverstatedLoss | Caveat::ParentFull)));
        if is_sized {
            let peak_backlog = history.all.peak_backlog().filter(|_| closed_loop.is_none());
            let hints = BufferHints { peak_backlog, last_required: self.last_required_buffer };
            demand.add_remedies(&mut figures.model, hints);
            self.last_required_buffer = figures.model.required_buffer;
        }
        self.classes.add(class_windows, length, link);
        let formula_error = figures.model.model_error_ratio;
        figures.classes = self.classes.assess(can_size.then_some(&demand), formula_error);
        let together = largest_need(figures.checks.iter().filter(|it| it.target != Target::Delay));
        figures.sharing_gain = sharing_gain(&figures.classes, together.map(|need| need.0.value));
        (figures.admission, figures.what_if) =
            self.planner.answer((is_sized && can_size).then_some(&demand), history, &figures);
        figures
    }

    /// Adds the window to the history and the forecast, and gives what it alone shows.
    fn remember(&mut self, window: Window, length: HistoryLength) -> Measured {
        let link = self.link;
        let delay = self.options.plan.targets.delay;
        let (late_bytes, accepted_bytes) =
            delay.map_or((0.0, 0.0), |delay| late_bytes(&window.record, &link, delay.seconds));
        let late_ratio = delay.map(|_| late_bytes / accepted_bytes.max(1.0));
        let mut measured = Measured::of_window(&window, &link, late_ratio);
        let Window { mut record, arrivals, caveats, resolution, kernel, mix, .. } = window;
        let peak = measured.distributions.slot_rate.map_or(0.0, |rates| rates.max);
        let summary = Summary {
            need: measured.replayed_required_capacity.unwrap_or(record.mean_rate()),
            dropped_bytes: window.replayed_dropped_bytes,
            extremes: Some(Extremes { peak, baseline: record.baseline_rate() }),
            shadow: ShadowCounts {
                late_bytes,
                accepted_bytes,
                peak_backlog: Some(window.peak_backlog),
            },
            arrivals,
            resolution,
            caveats,
            kernel,
        };
        self.history.add_parts((&record, &summary), (mix, window.unresponsive), length, &link);
        if let Some(split) = &self.history.split {
            measured.replayed_required_capacity = self.window_need(split, 0);
        }
        if let HistoryLength::Windows(windows) = length {
            if let Some(need) = measured.replayed_required_capacity {
                self.forecaster.observe(need);
            }
            // The history would keep only what matters to the bottleneck.
            if let Some(fast) = link.fast_stage()
                && summary.need > NEAR_FAST_STAGE * fast.capacity
                && fast.buffer < link.bottleneck().buffer
            {
                record.shrink(History::pieces_per_window(windows), fast);
            }
        }
        self.history.all.add(record, summary, length, link.bottleneck());
        // The queue changed during this window, so its drops belong to the former link too.
        if let Some(former) = self.former_link.take() {
            let is_staged = former.fast_stage().or(link.fast_stage()).is_some();
            let has_same_needs =
                !is_staged && self.has_needs_of(former.bottleneck().buffer, former.target);
            self.adapt(Some(&former), has_same_needs);
        }
        measured
    }

    /// What one window alone needed, of its transfers and of its other traffic. The latest has the `age` 0.
    fn window_need(&self, split: &SplitHistory, age: usize) -> Option<f64> {
        let window = slice::from_ref(split.mixes.iter().nth_back(age)?);
        let (capacity, limit) =
            (self.link.bottleneck().capacity, self.options.plan.targets.slowdown);
        let part = ClosedLoopPart::fit(window, &self.link, capacity, limit);
        let for_others = split.open_loop.summaries.iter().nth_back(age).map_or(0.0, |it| it.need);
        Some(part.required_capacity(None)?.max(for_others))
    }

    /// The traffic that the model remembers.
    pub(crate) fn records(&self) -> &[Record] {
        &self.history.all.records
    }

    /// Follows a change to the queue during the window that comes next.
    pub(crate) fn set_link(&mut self, link: Link) {
        if link != self.link {
            self.former_link.get_or_insert(std::mem::replace(&mut self.link, link));
        }
    }

    fn has_needs_of(&self, buffer: f64, target: f64) -> bool {
        (self.link.bottleneck().buffer, self.link.target) == (buffer, target)
    }

    /// Brings the history in line with the link. `former` is `None` after a restart.
    fn adapt(&mut self, former: Option<&Link>, has_same_needs: bool) {
        self.history.parts().for_each(|history| history.adapt(former, &self.link, has_same_needs));
        self.classes.adapt(former, &self.link);
        self.fitter = DemandFitter::new(self.options.family);
        self.planner = Planner::new(&self.options.plan, self.options.family);
        let needs: Vec<f64> = match &self.history.split {
            // A stored forecast may be that of a replay of their packets, or of another slowdown target.
            Some(_) if former.is_some() => return,
            Some(split) => (0..split.mixes.len())
                .rev()
                .filter_map(|age| self.window_need(split, age))
                .collect(),
            None if has_same_needs => return,
            None => self.history.all.summaries.iter().map(|summary| summary.need).collect(),
        };
        let mut forecaster = Forecaster::default();
        needs.into_iter().for_each(|need| forecaster.observe(need));
        if forecaster.forecast().is_some() || self.history.split.is_some() {
            self.forecaster = forecaster;
        }
    }

    /// A small sample of the history, from which the model is fitted again, and the forecaster.
    pub(crate) fn saved(&self) -> Saved {
        let queue = self.link.bottleneck();
        let mut history = self.history.clone();
        history.parts().for_each(|history| history.shrink_for_saving(queue));
        Saved {
            buffer: queue.buffer,
            target: self.link.target,
            history: history.all,
            split: history.split,
            forecaster: self.forecaster.clone().into(),
            classes: self.classes.saved(queue),
        }
    }

    /// Carries on from `saved`. State that no assessor could have written is ignored.
    pub(crate) fn restore(&mut self, saved: Saved) {
        if saved.history.is_sound() {
            let may_back_off = self.options.plan.senders != Senders::Unresponsive;
            let split = saved.split.filter(|it| may_back_off && it.is_sound() && it.is_current());
            self.history = LinkHistory { all: saved.history, split };
            self.forecaster = saved.forecaster.into();
            if let Some(classes) = saved.classes {
                self.classes.restore(classes);
            }
            self.adapt(None, self.has_needs_of(saved.buffer, saved.target));
        }
    }
}
