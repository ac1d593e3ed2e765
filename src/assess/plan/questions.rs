//! What is asked of a link, and the answers for each window.

use super::admission::{Admission, Profile};
use super::spare_flows::admit;
use super::what_if::{Scenario, WhatIf};
use super::{copies, growth};
use crate::assess::check::{Target, Targets};
use crate::assess::demand::{Demand, DemandFitter};
use crate::assess::figures::Figures;
use crate::assess::history::link::LinkHistory;
use crate::assess::open_loop::limit::Limit;
use crate::fit::Family;
use crate::link::ClassRule;
use crate::measure::Senders;

/// What is asked. Nothing, by default.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Plan {
    pub classes: Vec<ClassRule>,
    pub profiles: Vec<Profile>,
    pub growth: Vec<f64>,
    pub copies: Vec<u32>,
    pub senders: Senders,
    pub targets: Targets,
}

impl Plan {
    /// With the same targets, and no other question.
    pub(crate) fn targets_alone(&self) -> Self {
        Self { senders: self.senders, targets: self.targets, ..Self::default() }
    }
}

#[derive(Debug)]
pub(crate) struct Planner {
    plan: Plan,
    /// One for each factor of growth.
    fitters: Vec<DemandFitter>,
}

impl Planner {
    pub(crate) fn new(plan: &Plan, family: Family) -> Self {
        let fitters = plan.growth.iter().map(|_| DemandFitter::new(family)).collect();
        Self { plan: plan.clone(), fitters }
    }

    /// `demand` is `None` if the link as it is cannot be sized.
    pub(in crate::assess) fn answer(
        &mut self,
        demand: Option<&Demand<'_>>,
        history: &LinkHistory,
        now: &Figures,
    ) -> (Vec<Admission>, Vec<WhatIf>) {
        let Plan { profiles, growth, copies, .. } = &self.plan;
        let demand = demand.filter(|_| now.value(Target::Loss).is_some());
        let is_asked = !profiles.is_empty() || !copies.is_empty();
        let mut limits = demand.filter(|_| is_asked).map_or_else(Vec::new, |it| limits(it, now));
        let spare_rate = demand.filter(|_| !profiles.is_empty()).and_then(|it| spare_rate(it, now));
        let admission =
            profiles.iter().map(|profile| admit(profile, &mut limits, spare_rate, now)).collect();
        let unknown = |scenario| WhatIf::unknown(scenario, &now.caveats);
        let grown = growth.iter().zip(&mut self.fitters).map(|(&factor, fitter)| match demand {
            Some(demand) => growth::assess(factor, fitter, demand, history, &now.caveats),
            None => unknown(Scenario::Growth(factor)),
        });
        let copied = copies.iter().map(|&count| {
            let answer = demand.and_then(|demand| copies::assess(count, &mut limits, demand, now));
            answer.unwrap_or_else(|| unknown(Scenario::Copies(count)))
        });
        (admission, grown.chain(copied).collect())
    }
}

/// The rate that can be added beside transfers, even if they need the top of their interval.
fn spare_rate(demand: &Demand<'_>, now: &Figures) -> Option<f64> {
    let (part, need) =
        (demand.closed_loop.as_ref()?, now.check(Target::Slowdown)?.required_capacity.ok()?);
    let margin = (need.interval?.high / need.value).max(1.0);
    Some(part.spare_rate(now.capacity / margin))
}

/// What the loss and delay targets allow beside the open-loop traffic. Empty without a model.
fn limits(demand: &Demand<'_>, now: &Figures) -> Vec<Limit> {
    let need = |target| now.check(target)?.capacity();
    let Some(for_loss) = need(Target::Loss) else { return Vec::new() };
    let Some(chain) = demand.open_loop.chain(for_loss) else { return Vec::new() };
    let mut limits = Limit::on_loss(&chain, &demand.link, for_loss);
    if let Some(delay) = demand.targets.delay {
        let guess = need(Target::Delay).unwrap_or(for_loss);
        for chain in &demand.open_loop.delay_models {
            limits.extend(Limit::on_delay(chain, &demand.link, delay, guess));
        }
    }
    limits
}
