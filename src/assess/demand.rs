//! What a link's users ask of it, and the check of each target against that.
//!
//! The demand has an open-loop part, which ignores the link, and a closed-loop part, which backs
//! off. Either may be empty.

use super::check::{Check, Estimate, Target, Targets};
use super::closed_loop::ClosedLoopPart;
use super::history::link::LinkHistory;
use super::open_loop::{OpenLoopFitter, OpenLoopPart};
use super::plan::search::least;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::{Link, SizingParameter};

/// A required capacity is found to within this share.
const TOLERANCE: f64 = 0.005;
/// The first step of that search, from the last window's answer and from the link's capacity.
const NEAR_STEP: f64 = 1.01;
const FAR_STEP: f64 = 1.3;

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
}

impl DemandFitter {
    pub(super) fn new(family: Family) -> Self {
        Self { open_loop: OpenLoopFitter::new(family), last_checks: Vec::new() }
    }

    /// The demand in `history`, and how it fares on `link`.
    pub(super) fn fit<'a>(
        &mut self,
        history: &'a LinkHistory,
        link: &Link,
        targets: Targets,
        is_loss_overstated: bool,
    ) -> (Demand<'a>, Vec<Check>) {
        let closed_loop = history.split.as_ref().map(|split| ClosedLoopPart::fit(split, link));
        let open_loop = match &history.split {
            Some(split) => self.open_loop.fit_part(&split.open_loop, link, is_loss_overstated),
            None => self.open_loop.fit(&history.all, link, targets.delay),
        };
        let demand = Demand { link: *link, targets, open_loop, closed_loop };
        self.last_checks = demand.checks(&self.last_checks);
        (demand, self.last_checks.clone())
    }
}

impl Demand<'_> {
    pub(super) fn caveats(&self) -> Caveats {
        self.open_loop.caveats.and(self.closed_loop.as_ref().map_or(&[], |part| &part.caveats))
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
        let (guess, step) = match last.filter(|&last| last > 0.0) {
            Some(last) => (last * (1.0 - TOLERANCE / 2.0), NEAR_STEP),
            None => (self.link.bottleneck().capacity, FAR_STEP),
        };
        let found = least(value, limit, guess, step, TOLERANCE).ok_or(Caveat::BufferTooSmall)?;
        Ok(found.into())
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
