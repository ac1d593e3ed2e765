//! What a link's users ask of it, and the check of each target against that.
//!
//! The demand has an open-loop part, which ignores the link, and a closed-loop part, which backs
//! off. Either may be empty.

use std::sync::Arc;

use super::check::{Check, Estimate, Target, Targets};
use super::closed_loop::part::ClosedLoopPart;
use super::history::link::LinkHistory;
use super::open_loop::model_figures::ModelFigures;
use super::open_loop::prediction::Solution;
use super::open_loop::{OpenLoopFitter, OpenLoopPart};
use super::plan::required_buffer::BufferHints;
use super::plan::search::least_capacity;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::{Link, SizingParameter};
use crate::measure::REGIME_SECONDS;

pub(super) struct Demand<'a> {
    pub link: Link,
    pub targets: Targets,
    pub open_loop: OpenLoopPart<'a>,
    pub closed_loop: Option<ClosedLoopPart<'a>>,
}

/// What carries over from one window to the next.
#[derive(Debug)]
pub(super) struct DemandFitter {
    open_loop: OpenLoopFitter,
    last_checks: Vec<Check>,
    last_model: ModelFigures,
}

impl DemandFitter {
    pub(super) fn new(family: Family) -> Self {
        Self {
            open_loop: OpenLoopFitter::new(family),
            last_checks: Vec::new(),
            last_model: ModelFigures::default(),
        }
    }

    /// The demand in `history`, and how it fares on a link that is `growth` times smaller than the
    /// `real` one.
    pub(super) fn fit<'a>(
        &mut self,
        history: &'a LinkHistory,
        (real, growth): (&Link, f64),
        targets: Targets,
        is_loss_overstated: bool,
    ) -> (Demand<'a>, Vec<Check>) {
        let link = &real.scaled(growth.recip());
        let closed_loop = history.split.as_ref().map(|split| {
            ClosedLoopPart::fit(&split.mixes, real, link.bottleneck().capacity, targets.slowdown)
        });
        let open_loop = match &history.split {
            Some(split) => self.open_loop.fit_part(&split.open_loop, link, is_loss_overstated),
            None => self.open_loop.fit(&history.all, link, targets.delay),
        };
        let demand = Demand { link: *link, targets, open_loop, closed_loop };
        self.last_checks = demand.checks(&self.last_checks);
        (demand, self.last_checks.clone())
    }

    /// The Markov model of all the traffic in `demand`, and the papers' quantities. Those stay as
    /// they were for a model that was kept.
    pub(super) fn describe(
        &mut self,
        demand: &Demand<'_>,
        checks: &[Check],
        with_curve: bool,
    ) -> ModelFigures {
        let chains = demand.open_loop.prediction().zip(self.last_model.chain.as_ref());
        let is_kept = chains.is_some_and(|(now, last)| Arc::ptr_eq(&now.solution.chain, last));
        if !is_kept || demand.closed_loop.is_some() {
            self.last_model = demand.describe(checks, with_curve);
        }
        self.last_model.clone()
    }
}

impl Demand<'_> {
    pub(super) fn caveats(&self) -> Caveats {
        let Some(part) = &self.closed_loop else { return self.open_loop.caveats.clone() };
        let is_coarse = self.open_loop.history.is_coarser_than(REGIME_SECONDS);
        self.open_loop.caveats.and(&part.caveats).and_if(is_coarse, Caveat::CoarseData)
    }

    fn describe(&self, checks: &[Check], with_curve: bool) -> ModelFigures {
        let open_loop = self.open_loop.prediction();
        let Some(part) = &self.closed_loop else {
            let Some(fitted) = open_loop else { return ModelFigures::default() };
            let model =
                ModelFigures::describe(fitted.family, &fitted.solution, &self.link, with_curve);
            return ModelFigures { model_error_ratio: Some(fitted.estimate.error_ratio), ..model };
        };
        let queue = self.link.bottleneck();
        let fitted = part.chain(queue.capacity, 1.0, open_loop.map(|it| &*it.solution.chain));
        let Some((family, chain)) = fitted else { return ModelFigures::default() };
        let solution = Solution::new(Arc::new(chain), queue);
        let need = checks.iter().find(|it| it.target == Target::Slowdown).and_then(Check::capacity);
        ModelFigures {
            model_error_ratio: need.and_then(|need| part.formula_error(need)),
            ..ModelFigures::describe(family, &solution, &self.link, with_curve)
        }
    }

    /// Adds the required buffer and bucket, and the advice.
    pub(super) fn add_remedies(&self, model: &mut ModelFigures, hints: BufferHints) {
        let (link, records) = (&self.link, &self.open_loop.history.records);
        if let Some(prediction) = self.open_loop.prediction() {
            model.add_remedies(prediction, records, hints, link, self.targets.delay);
        }
        if let Some(part) = &self.closed_loop {
            let for_transfers = part.required_buffer(link.bottleneck().capacity, 1.0);
            let at_least = |size: Option<f64>, least: f64| {
                if model.is_sized { size.map(|size| size.max(least)) } else { Some(least) }
            };
            let in_bucket = link.bucket().map(|_| (for_transfers - link.buffer).max(0.0));
            let bucket = in_bucket.and_then(|least| at_least(model.required_bucket, least));
            (model.required_buffer, model.required_bucket) =
                (at_least(model.required_buffer, for_transfers), bucket);
            // A queue that manages its delay has no buffer to choose.
            model.is_sized |= link.queue.is_fifo();
        }
    }

    /// `None` for a target that the link does not have.
    fn limit(&self, target: Target) -> Option<f64> {
        match target {
            Target::Loss => Some(self.link.target),
            Target::Delay => Some(self.targets.delay?.late),
            Target::Slowdown => self.closed_loop.as_ref().map(|_| self.targets.slowdown),
        }
    }

    /// The target's value if the link had this capacity.
    fn evaluate(&self, target: Target, capacity: f64) -> Result<f64, Caveat> {
        let link = self.link.with(SizingParameter::Capacity, capacity);
        let seconds = self.targets.delay.map_or(f64::INFINITY, |delay| delay.seconds);
        match (target, &self.closed_loop) {
            (Target::Loss, _) => self.open_loop.loss(&link),
            // Transfers cause their own wait, so beside them the delay is that of a call.
            (Target::Delay, Some(part)) => part.late_call_ratio(capacity, seconds),
            (Target::Delay, None) => self.open_loop.late_ratio(&link, seconds),
            (Target::Slowdown, part) => Ok(part.as_ref().map_or(1.0, |it| it.slowdown(capacity))),
        }
    }

    /// The least capacity at which the target's value is at most `limit`.
    fn search(&self, target: Target, limit: f64, last: Option<f64>) -> Result<Estimate, Caveat> {
        let value = |capacity| self.evaluate(target, capacity).unwrap_or(f64::INFINITY);
        let found = match (target, &self.closed_loop) {
            (Target::Slowdown, Some(part)) => part.required_capacity(last),
            _ => least_capacity(value, limit, last, self.link.bottleneck().capacity),
        };
        found.map(Estimate::from).ok_or(Caveat::BufferTooSmall)
    }

    fn checks(&self, last: &[Check]) -> Vec<Check> {
        let check = |target: Target| {
            let limit = self.limit(target)?;
            if let (Target::Loss, Some(fitted)) = (target, self.open_loop.loss_check(&self.link)) {
                return Some(fitted);
            }
            let last = last.iter().find(|check| check.target == target).and_then(Check::capacity);
            let predicted = self.evaluate(target, self.link.bottleneck().capacity);
            let required = predicted.and_then(|_| self.search(target, limit, last));
            let check = Check::new(target, limit, predicted.map(Estimate::from), required);
            if let (Target::Slowdown, Some(part)) = (target, &self.closed_loop) {
                return Some(part.qualify(check, self.link.bottleneck().capacity));
            }
            let safe_capacity = match check.capacity() {
                Some(need) if target == Target::Loss || self.closed_loop.is_none() => {
                    self.open_loop.safe_capacity(need)
                }
                _ => 0.0,
            };
            Some(Check { safe_capacity, ..check })
        };
        [Target::Loss, Target::Delay, Target::Slowdown].into_iter().filter_map(check).collect()
    }
}
