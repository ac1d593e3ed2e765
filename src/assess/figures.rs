//! Everything that has been found out about a link, before it is judged.

use super::check::{Check, Estimate, Target};
use super::classes::TrafficClass;
use super::closed_loop::figures::ClosedLoopFigures;
use super::measured::Measured;
use super::open_loop::model_figures::ModelFigures;
use super::outcome::WindowOutcome;
use super::plan::admission::Admission;
use super::plan::forecast::WindowForecast;
use super::plan::what_if::WhatIf;
use crate::caveat::Caveats;

/// In bytes and seconds. What cannot be known is `None`, with a caveat that says why.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Figures {
    /// Of the link's bottleneck.
    pub capacity: f64,
    /// One for each target. Empty until a window has been assessed.
    pub checks: Vec<Check>,
    pub delay_target_seconds: Option<f64>,
    pub measured: Measured,
    pub outcome: WindowOutcome,
    pub model: ModelFigures,
    /// `None` unless senders back off.
    pub closed_loop: Option<ClosedLoopFigures>,
    pub forecast: WindowForecast,
    pub classes: Vec<TrafficClass>,
    /// What the traffic classes need on links of their own, over what they need together.
    pub sharing_gain: Option<f64>,
    pub admission: Vec<Admission>,
    pub what_if: Vec<WhatIf>,
    pub caveats: Caveats,
}

impl Figures {
    pub(crate) fn check(&self, target: Target) -> Option<&Check> {
        self.checks.iter().find(|check| check.target == target)
    }

    pub(crate) fn value(&self, target: Target) -> Option<f64> {
        self.check(target)?.value()
    }

    /// The share of all bytes that is lost, with the congestion loss of senders that back off.
    pub(crate) fn total_loss(&self) -> Option<Estimate> {
        match self.closed_loop {
            Some(part) => Some(part.congestion.total),
            None => self.check(Target::Loss)?.predicted.ok(),
        }
    }

    /// The same without the fitted models, which take far more memory than the rest.
    pub(super) fn without_models(self) -> Self {
        let classes = self.classes.into_iter().map(|class| TrafficClass { chain: None, ..class });
        let model = ModelFigures { chain: None, ..self.model };
        Self { classes: classes.collect(), model, ..self }
    }
}
