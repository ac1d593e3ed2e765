//! A link's figures and the judgement on them. It is built once, and nothing changes it.

use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::check::{Check, Estimate, Target};
use super::classes::TrafficClass;
use super::closed_loop::figures::ClosedLoopFigures;
use super::figures::Figures;
use super::interval::Interval;
use super::judge::{Judgement, judge, largest_need, standing};
use super::measured::Measured;
use super::open_loop::model_figures::{ModelFigures, Overflow};
use super::plan::admission::Admission;
use super::plan::forecast::WindowForecast;
use super::plan::what_if::WhatIf;
use super::status::Standing;
use crate::caveat::Caveat;
use crate::fit::Family;
use crate::model::FluidChain;

/// The assessment of a link, in bytes and seconds. What cannot be known is `None`, with a caveat that
/// says why.
#[derive(Debug, Clone, PartialEq)]
pub struct Assessment {
    pub(crate) figures: Arc<Figures>,
    pub(crate) judgement: Judgement,
}

impl Default for Assessment {
    fn default() -> Self {
        Self::new(Figures::default())
    }
}

impl Assessment {
    pub(crate) fn new(figures: Figures) -> Self {
        Self {
            judgement: judge(&figures.checks, figures.capacity, &figures.caveats),
            figures: Arc::new(figures),
        }
    }

    /// The same figures, judged with the daemon's own caveats too.
    pub(crate) fn under(&self, health: &[Caveat]) -> Self {
        let figures = Arc::clone(&self.figures);
        let judgement = judge(&figures.checks, figures.capacity, &figures.caveats.and(health));
        Self { figures, judgement }
    }

    /// How the link stands against `target`.
    pub fn standing(&self, target: f64) -> Standing {
        let Some((own, loss)) = self.figures.check(Target::Loss).zip(self.figures.total_loss())
        else {
            return Standing::Unknown;
        };
        // The safe capacity is for the link's own target. Only an uncertain fit needs it for a looser one.
        let needs_margin = target <= own.limit || self.figures.caveats.has_uncertain_fit();
        let safe_capacity = if needs_margin { own.safe_capacity } else { 0.0 };
        let check = Check { limit: target, predicted: Ok(loss), safe_capacity, ..*own };
        standing(&check, self.figures.capacity, &self.judgement.caveats)
    }

    /// The required capacity for the loss and slowdown targets. The delay target has its own.
    fn capacity_without_delay(&self) -> Option<Estimate> {
        Some(largest_need(self.figures.checks.iter().filter(|it| it.target != Target::Delay))?.0)
    }

    /// The least capacity that meets every target.
    pub(crate) fn overall_required_capacity(&self) -> Option<f64> {
        self.judgement.required_capacity.map(|need| need.0.value)
    }

    /// The share of bytes that the model loses in the link's buffer.
    pub fn predicted_loss_ratio(&self) -> Option<f64> {
        Some(self.figures.total_loss()?.value)
    }

    /// How far that could be off for want of data.
    pub fn predicted_loss_interval(&self) -> Option<Interval> {
        self.figures.total_loss()?.interval
    }

    /// The share of bytes that a shadow queue of the link's size lost.
    pub fn replayed_loss_ratio(&self) -> Option<f64> {
        self.figures.measured.replayed_loss_ratio
    }

    /// The model's chance that an unlimited buffer holds more than the link's can.
    pub fn overflow_probability(&self) -> Option<Overflow> {
        self.figures.model.overflow_probability
    }

    /// The model's effective bandwidth for the link's buffer and target, in bytes per second.
    pub fn effective_bandwidth(&self) -> Option<f64> {
        self.figures.model.effective_bandwidth
    }

    /// How fast the overflow probability falls, per byte of buffer.
    pub fn decay_rate(&self) -> Option<f64> {
        self.figures.model.decay_rate
    }

    /// The least capacity whose predicted loss meets the target, in bytes per second.
    pub fn required_capacity(&self) -> Option<f64> {
        Some(self.capacity_without_delay()?.value)
    }

    /// How far that could be off for want of data.
    pub fn required_capacity_interval(&self) -> Option<Interval> {
        self.capacity_without_delay()?.interval
    }

    /// The least capacity at which a shadow queue met the target, in bytes per second.
    pub fn replayed_required_capacity(&self) -> Option<f64> {
        self.figures.measured.replayed_required_capacity
    }

    /// The least buffer that meets the target at the link's capacity, in bytes.
    pub fn required_buffer(&self) -> Option<f64> {
        self.figures.model.required_buffer
    }

    /// The family of the fitted model, and the model.
    pub fn model(&self) -> Option<(Family, &FluidChain)> {
        let ModelFigures { model, chain, .. } = &self.figures.model;
        Some((model.as_ref()?.kind, chain.as_deref()?))
    }

    /// Reasons why the assessment may be wrong or is missing.
    pub fn caveats(&self) -> &[Caveat] {
        &self.judgement.caveats
    }
}

/// The JSON keys.
#[derive(Serialize)]
struct Keys<'a> {
    status: &'static str,
    standing: Standing,
    caveats: &'a [Caveat],
    binding_target: Option<Target>,
    overall_required_capacity: Option<f64>,
    predicted_loss_ratio: Option<f64>,
    predicted_loss_interval: Option<Interval>,
    required_capacity: Option<f64>,
    required_capacity_interval: Option<Interval>,
    #[serde(flatten)]
    model: &'a ModelFigures,
    #[serde(flatten)]
    slowdown: Option<SlowdownKeys>,
    #[serde(flatten)]
    closed_loop: Option<ClosedLoopFigures>,
    #[serde(flatten)]
    measured: &'a Measured,
    #[serde(flatten)]
    forecast: &'a WindowForecast,
    #[serde(skip_serializing_if = "Option::is_none")]
    delay: Option<DelayKeys>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    classes: &'a [TrafficClass],
    sharing_gain: Option<f64>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    admission: &'a [Admission],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    what_if: &'a [WhatIf],
}

#[derive(Serialize)]
struct SlowdownKeys {
    predicted_slowdown_ratio: Option<f64>,
    slowdown_target_ratio: f64,
    /// The loss that is held against the loss target.
    counted_loss_ratio: Option<f64>,
}

#[derive(Serialize)]
struct DelayKeys {
    standing: Option<Standing>,
    target_seconds: Option<f64>,
    late_target: f64,
    predicted_late_ratio: Option<f64>,
    replayed_late_ratio: Option<f64>,
    required_capacity: Option<f64>,
}

impl Serialize for Assessment {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self { figures, judgement } = self;
        let keys = Keys {
            status: judgement.status.name(),
            standing: judgement.standing(Target::Loss).unwrap_or(Standing::Unknown),
            caveats: &judgement.caveats,
            binding_target: judgement.required_capacity.map(|need| need.1),
            overall_required_capacity: self.overall_required_capacity(),
            predicted_loss_ratio: self.predicted_loss_ratio(),
            predicted_loss_interval: self.predicted_loss_interval(),
            required_capacity: self.required_capacity(),
            required_capacity_interval: self.required_capacity_interval(),
            model: &figures.model,
            slowdown: figures.check(Target::Slowdown).map(|check| SlowdownKeys {
                predicted_slowdown_ratio: check.value(),
                slowdown_target_ratio: check.limit,
                counted_loss_ratio: figures.value(Target::Loss),
            }),
            closed_loop: figures.closed_loop,
            measured: &figures.measured,
            forecast: &figures.forecast,
            delay: figures.check(Target::Delay).map(|check| DelayKeys {
                standing: judgement.standing(Target::Delay),
                target_seconds: figures.delay_target_seconds,
                late_target: check.limit,
                predicted_late_ratio: check.value(),
                replayed_late_ratio: figures.measured.replayed_late_ratio,
                required_capacity: check.capacity(),
            }),
            classes: &figures.classes,
            sharing_gain: figures.sharing_gain,
            admission: &figures.admission,
            what_if: &figures.what_if,
        };
        keys.serialize(out)
    }
}
