//! The questions that are asked of a link beside its loss, and their answers window by window.

use super::admission::{Profile, admit};
use super::delay::DelayWatch;
use super::history::History;
use super::limit::Limit;
use super::prediction::Prediction;
use super::what_if::{Growth, copies};
use super::{Assessment, DelayTarget};
use crate::fit::Family;
use crate::link::{ClassRule, Link};
use crate::measure::Record;

/// What is asked. Nothing, by default.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Plan {
    pub classes: Vec<ClassRule>,
    pub profiles: Vec<Profile>,
    pub delay: Option<DelayTarget>,
    pub growth: Vec<f64>,
    pub copies: Vec<u32>,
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

    /// Adds delay, admission and what-if to a verdict that has the loss and the classes.
    pub(super) fn answer(
        &mut self,
        prediction: Option<&Prediction>,
        history: &History,
        link: &Link,
        out: &mut Assessment,
    ) {
        let mut delay_models = Vec::new();
        if let Some(delay) = &mut self.delay {
            delay_models
                .extend(prediction.into_iter().flat_map(|p| delay.models(p, history, link)));
            delay.judge(&delay_models, history, link, out);
        }
        let mut limits = Vec::new();
        let is_asked = !self.plan.profiles.is_empty() || !self.plan.copies.is_empty();
        if let (true, Some(prediction), Some(need)) = (is_asked, prediction, out.required_capacity)
        {
            limits = Limit::on_loss(&prediction.chain, link, need);
            for (chain, target) in delay_models.iter().zip(self.plan.delay.iter().cycle()) {
                let guess = out.delay.and_then(|delay| delay.required_capacity).unwrap_or(need);
                limits.extend(Limit::on_delay(chain, link, *target, guess));
            }
        }
        let admitted = self.plan.profiles.iter().map(|profile| admit(profile, &mut limits, out));
        out.admission = admitted.collect();
        let grown = self.growth.iter_mut().map(|growth| growth.assess(history, link, out));
        let copied = self.plan.copies.iter().map(|&count| copies(count, &mut limits, link, out));
        out.what_if = grown.chain(copied).collect();
    }
}
