//! The questions that are asked of a link beside its loss, and their answers window by window.

pub(super) mod admission;
pub(super) mod forecast;
pub(super) mod required_buffer;
pub(super) mod search;
pub(super) mod what_if;

use super::classes::TrafficClass;
use super::history::History;
use super::measured::Measured;
use super::predicted::Predicted;
use crate::assess::closed_loop::Targets;
use crate::assess::open_loop::delay::{Delay, DelayTarget, DelayWatch};
use crate::assess::open_loop::limit::Limit;
use crate::assess::open_loop::prediction::Prediction;
use crate::caveat::Caveats;
use crate::fit::Family;
use crate::link::{ClassRule, Egress, Link};
use crate::measure::{Record, Senders};
use admission::{Admission, Profile, admit};
use what_if::{Growth, WhatIf, copies};

/// What is asked. Nothing, by default.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Plan {
    pub classes: Vec<ClassRule>,
    pub profiles: Vec<Profile>,
    pub delay: Option<DelayTarget>,
    pub growth: Vec<f64>,
    pub copies: Vec<u32>,
    pub senders: Senders,
    pub targets: Targets,
}

impl Plan {
    /// With the same targets, and no other question.
    pub(crate) fn targets_alone(&self) -> Self {
        let Self { delay, senders, targets, .. } = *self;
        Self { delay, senders, targets, ..Self::default() }
    }

    /// How a recording's senders are taken: as fixed, if something is asked that only a model of
    /// fixed traffic can answer.
    pub(crate) fn recorded_senders(&self, family: Family, link: &Link) -> Senders {
        let asks_nothing = *self == self.targets_alone()
            && family == Family::Auto
            && link.egress == Egress::Direct;
        if self.senders == Senders::Auto && !asks_nothing {
            Senders::Unresponsive
        } else {
            self.senders
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Answers {
    pub delay: Option<Delay>,
    pub admission: Vec<Admission>,
    pub what_if: Vec<WhatIf>,
}

/// What the answers rest on.
pub(super) struct Basis<'a> {
    pub link: &'a Link,
    pub history: &'a History,
    /// `None` if there is none that can size the link.
    pub prediction: Option<&'a Prediction>,
    pub predicted: &'a Predicted,
    pub measured: &'a Measured,
    pub classes: &'a [TrafficClass],
    pub caveats: &'a Caveats,
}

#[derive(Debug)]
pub(super) struct Planner {
    plan: Plan,
    delay: Option<DelayWatch>,
    growth: Vec<Growth>,
}

impl Planner {
    pub(super) fn new(plan: &Plan, family: Family) -> Self {
        let growth = plan.growth.iter().map(|&factor| Growth::new(factor, family, plan.delay));
        Self {
            plan: plan.clone(),
            delay: plan.delay.map(|target| DelayWatch::new(target, family)),
            growth: growth.collect(),
        }
    }

    /// Looks at a window before the history takes it in.
    pub(super) fn observe(&mut self, record: &Record, link: &Link) {
        self.delay.iter_mut().for_each(|delay| delay.observe(record, link));
    }

    pub(super) fn answer(&mut self, basis: &Basis<'_>) -> Answers {
        let Basis { link, history, prediction, predicted, measured, classes, caveats } = *basis;
        let delay_models = (self.delay.as_mut().zip(prediction))
            .map_or_else(Vec::new, |(delay, prediction)| delay.models(prediction, history, link));
        let delay = (self.delay.as_mut())
            .map(|delay| delay.assess(&delay_models, history, link, predicted.required_capacity));

        let mut limits = Vec::new();
        let is_asked = !self.plan.profiles.is_empty() || !self.plan.copies.is_empty();
        if let (true, Some(chain), Some(need)) =
            (is_asked, &predicted.chain, predicted.required_capacity)
        {
            limits = Limit::on_loss(chain, link, need);
            let guess = delay.and_then(|delay| delay.required_capacity).unwrap_or(need);
            for (chain, target) in delay_models.iter().zip(self.plan.delay.iter().cycle()) {
                limits.extend(Limit::on_delay(chain, link, *target, guess));
            }
        }
        // The top of the interval, or what the latest window needed, which shows a rise sooner.
        let margin = predicted.required_capacity_interval.zip(predicted.required_capacity).map(
            |(range, need)| {
                range.high.max(measured.replayed_required_capacity.unwrap_or(0.0)) / need
            },
        );
        let is_full = delay.is_some_and(|delay| delay.is_late());
        let admitted = (self.plan.profiles.iter())
            .map(|profile| admit(profile, classes, &mut limits, margin, is_full).under(caveats));
        let admission = admitted.collect();
        let grown = (self.growth.iter_mut())
            .map(|growth| growth.assess(prediction.map(|_| history), link, caveats));
        let copied = (self.plan.copies.iter())
            .map(|&count| copies(count, &mut limits, link, predicted, caveats, delay.is_some()));
        Answers { delay, admission, what_if: grown.chain(copied).collect() }
    }
}
