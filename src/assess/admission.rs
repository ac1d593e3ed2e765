//! How many more flows of a profile fit within a link's targets.
//!
//! The question is that of Liu, Nain and Towsley, "Exponential bounds with applications to call
//! admission", section 3.4, with measured traffic already on the link. New flows are taken to be
//! independent of it and of each other.

use std::sync::Arc;

use serde::Serialize;

use super::limit::Limit;
use super::superposition::Bandwidths;
use super::{Assessment, Caveat, Standing};
use crate::model::FluidChain;

/// What one more flow would send.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Flow {
    /// Each of these sources, so many times.
    Stated(Vec<(Arc<FluidChain>, f64)>),
    /// What the class with this index sends, over the number of flows that it now carries.
    Class { index: usize, flows: f64 },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Profile {
    pub name: String,
    pub flow: Flow,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Admission {
    pub profile: String,
    /// How many fit even if the present traffic needs the top of its interval.
    pub flows: Option<u64>,
    /// Whether `flows` is known, and no caveat may hide loss.
    pub trusted: bool,
    /// Those of the link and, for a class, those of the class.
    pub caveats: Vec<Caveat>,
    pub flow_mean_rate: Option<f64>,
}

impl Admission {
    pub(crate) fn unknown(profile: &Profile) -> Self {
        let profile = profile.name.clone();
        Self { profile, flows: None, trusted: false, caveats: Vec::new(), flow_mean_rate: None }
    }

    /// Adds caveats, and settles whether the count is still trusted.
    pub(crate) fn doubt(&mut self, caveats: &[Caveat]) {
        self.caveats.extend(caveats);
        self.caveats.sort_unstable();
        self.caveats.dedup();
        self.trusted = self.flows.is_some() && !self.caveats.iter().any(|c| c.may_hide_loss());
    }
}

/// `limits` is empty if the link has no required capacity.
pub(super) fn admit(profile: &Profile, limits: &mut [Limit], verdict: &Assessment) -> Admission {
    let mut answer = Admission::unknown(profile);
    let sources = match &profile.flow {
        Flow::Stated(sources) => Some(sources.clone()),
        &Flow::Class { index, flows } => verdict.classes.get(index).and_then(|class| {
            answer.doubt(&class.caveats);
            Some(vec![(class.chain.clone()?, flows.recip())])
        }),
    };
    let is_late = verdict.delay.is_some_and(|delay| {
        delay.standing == Standing::Over || delay.replayed_late_ratio > Some(delay.late_target)
    });
    if let Some((sources, margin)) = sources.zip(margin(verdict)) {
        let mean_rates = sources.iter().map(|(chain, count)| count * chain.mean_rate());
        answer.flow_mean_rate = Some(mean_rates.sum());
        let sources = sources.into_iter().map(|(chain, count)| (Bandwidths::new(chain), count));
        let mut flow: Vec<_> = sources.collect();
        let spare = |limit: &mut Limit| {
            if is_late { 0 } else { limit.spare_flows(&mut flow, margin) as u64 }
        };
        answer.flows = limits.iter_mut().map(spare).min();
    }
    answer.doubt(&verdict.caveats);
    answer
}

/// How many times the model's need the traffic may really have: the top of the interval, or what
/// the latest window needed, which shows a rise before the model does.
fn margin(verdict: &Assessment) -> Option<f64> {
    let highest = verdict.required_capacity_interval?.high;
    let latest = verdict.replayed_required_capacity.unwrap_or(0.0);
    Some(highest.max(latest) / verdict.required_capacity?)
}
