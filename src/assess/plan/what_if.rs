//! The answer to a question about more traffic: growth, or independent copies.

use serde::Serialize;

use crate::assess::check::{Check, Target};
use crate::assess::judge::{judge, largest_need};
use crate::assess::open_loop::advice::Advice;
use crate::assess::status::Standing;
use crate::caveat::{Caveat, Caveats};
use crate::link::Link;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(tag = "change", content = "factor", rename_all = "snake_case")]
pub(crate) enum Scenario {
    /// Every rate is this many times as high, in the same bursts.
    Growth(f64),
    /// This many independent copies of the traffic share the link.
    Copies(u32),
}

impl Scenario {
    pub(crate) fn change(self) -> &'static str {
        match self {
            Self::Growth(_) => "growth",
            Self::Copies(_) => "copies",
        }
    }

    pub(crate) fn factor(self) -> f64 {
        match self {
            Self::Growth(factor) => factor,
            Self::Copies(count) => count.into(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct WhatIf {
    #[serde(flatten)]
    pub scenario: Scenario,
    /// Against the target that binds.
    pub standing: Standing,
    pub predicted_loss_ratio: Option<f64>,
    pub predicted_late_ratio: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted_slowdown_ratio: Option<f64>,
    pub effective_bandwidth: Option<f64>,
    /// For the loss and slowdown targets, and for the delay target too.
    pub required_capacity: Option<f64>,
    pub overall_required_capacity: Option<f64>,
    pub required_buffer: Option<f64>,
    pub required_bucket: Option<f64>,
    /// Only for growth.
    pub advice: Option<Advice>,
    pub caveats: Caveats,
}

impl WhatIf {
    /// No answer, and those of the link's `caveats` that are about the traffic.
    pub(crate) fn unknown(scenario: Scenario, caveats: &[Caveat]) -> Self {
        let about_traffic = |caveat: &&Caveat| **caveat != Caveat::Overloaded;
        Self {
            scenario,
            standing: Standing::Unknown,
            predicted_loss_ratio: None,
            predicted_late_ratio: None,
            predicted_slowdown_ratio: None,
            effective_bandwidth: None,
            required_capacity: None,
            overall_required_capacity: None,
            required_buffer: None,
            required_bucket: None,
            advice: None,
            caveats: caveats.iter().filter(about_traffic).copied().collect(),
        }
    }

    /// The answer from the checks of the changed traffic on `link`.
    pub(super) fn judged(
        scenario: Scenario,
        checks: &[Check],
        link: &Link,
        caveats: &Caveats,
    ) -> Self {
        let judgement = judge(checks, link.bottleneck().capacity, caveats);
        let value = |target| checks.iter().find(|check| check.target == target)?.value();
        let need = largest_need(checks.iter().filter(|check| check.target != Target::Delay));
        Self {
            standing: judgement.checks.first().map_or(Standing::Unknown, |binding| binding.1),
            predicted_loss_ratio: value(Target::Loss),
            predicted_late_ratio: value(Target::Delay),
            predicted_slowdown_ratio: value(Target::Slowdown),
            required_capacity: need.map(|need| need.0.value),
            overall_required_capacity: judgement.required_capacity.map(|need| need.0.value),
            caveats: judgement.caveats,
            ..Self::unknown(scenario, &[])
        }
    }
}
