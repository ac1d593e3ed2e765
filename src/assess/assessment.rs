//! A link's figures and the judgement on them. It is built once, and nothing changes it.

use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::classes::TrafficClass;
use super::closed_loop::Slowdown;
use super::figures::Figures;
use super::interval::Interval;
use super::judge::{Judgement, judge, on_loss};
use super::measured::Measured;
use super::open_loop::delay::Delay;
use super::plan::admission::Admission;
use super::plan::forecast::WindowForecast;
use super::plan::what_if::WhatIf;
use super::predicted::{Overflow, Predicted};
use super::status::Standing;
use crate::caveat::Caveat;
use crate::fit::Family;
use crate::model::FluidChain;

/// The verdict on a link, in bytes and seconds. What cannot be known is `None`, with a caveat that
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
        Self { judgement: judge(&figures, &[]), figures: Arc::new(figures) }
    }

    /// The same figures, judged with the daemon's own caveats too.
    pub(crate) fn under(&self, health: &[Caveat]) -> Self {
        Self { judgement: judge(&self.figures, health), figures: Arc::clone(&self.figures) }
    }

    /// How the link stands against `target`.
    pub fn standing(&self, target: f64) -> Standing {
        on_loss(&self.figures, &self.judgement.caveats, target)
    }

    /// The share of bytes that the model loses in the link's buffer.
    pub fn predicted_loss_ratio(&self) -> Option<f64> {
        self.figures.predicted.predicted_loss_ratio
    }

    /// How far that could be off for want of data.
    pub fn predicted_loss_interval(&self) -> Option<Interval> {
        self.figures.predicted.predicted_loss_interval
    }

    /// The share of bytes that a shadow queue of the link's size lost.
    pub fn replayed_loss_ratio(&self) -> Option<f64> {
        self.figures.measured.replayed_loss_ratio
    }

    /// The model's chance that an unlimited buffer holds more than the link's can.
    pub fn overflow_probability(&self) -> Option<Overflow> {
        self.figures.predicted.overflow_probability
    }

    /// The model's effective bandwidth for the link's buffer and target, in bytes per second.
    pub fn effective_bandwidth(&self) -> Option<f64> {
        self.figures.predicted.effective_bandwidth
    }

    /// How fast the overflow probability falls, per byte of buffer.
    pub fn decay_rate(&self) -> Option<f64> {
        self.figures.predicted.decay_rate
    }

    /// The least capacity whose predicted loss meets the target, in bytes per second.
    pub fn required_capacity(&self) -> Option<f64> {
        self.figures.predicted.required_capacity
    }

    /// How far that could be off for want of data.
    pub fn required_capacity_interval(&self) -> Option<Interval> {
        self.figures.predicted.required_capacity_interval
    }

    /// The least capacity at which a shadow queue met the target, in bytes per second.
    pub fn replayed_required_capacity(&self) -> Option<f64> {
        self.figures.measured.replayed_required_capacity
    }

    /// The least buffer that meets the target at the link's capacity, in bytes.
    pub fn required_buffer(&self) -> Option<f64> {
        self.figures.predicted.required_buffer
    }

    /// The family of the fitted model, and the model.
    pub fn model(&self) -> Option<(Family, &FluidChain)> {
        let Predicted { model, chain, .. } = &self.figures.predicted;
        Some((model.as_ref()?.kind, chain.as_deref()?))
    }

    /// Reasons why the verdict may be wrong or is missing.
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
    #[serde(flatten)]
    predicted: &'a Predicted,
    #[serde(flatten)]
    slowdown: Option<Slowdown>,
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
struct DelayKeys {
    standing: Standing,
    #[serde(flatten)]
    delay: Delay,
}

impl Serialize for Assessment {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self { figures, judgement } = self;
        let delay = judgement.delay.zip(figures.answers.delay);
        let keys = Keys {
            status: judgement.status.name(),
            standing: judgement.loss,
            caveats: &judgement.caveats,
            predicted: &figures.predicted,
            slowdown: figures.slowdown,
            measured: &figures.measured,
            forecast: &figures.forecast,
            delay: delay.map(|(standing, delay)| DelayKeys { standing, delay }),
            classes: &figures.classes,
            sharing_gain: figures.sharing_gain,
            admission: &figures.answers.admission,
            what_if: &figures.answers.what_if,
        };
        keys.serialize(out)
    }
}
