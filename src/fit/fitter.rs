//! Fitting window after window, and the choice between families.
//!
//! `auto` prefers a parametric model wherever the traffic could have come from one, since those
//! reach furthest into the tail. Otherwise it takes the multi-timescale chain. A model in use is
//! tested in every window, but others are tried only now and then, which saves work and keeps the
//! family from flapping. A model is kept as it is while the replay that it was fitted to has not moved.

use super::calibration::Calibration;
use super::comparison::Comparison;
use super::digest::Digest;
use super::family::Family;
use super::fitted::Fitted;
use super::goodness::{TO_ADOPT, TO_KEEP};
use super::heavy_tails::is_heavy_tailed;
use super::moments::BlockSums;
use super::parametric::Estimator;
use super::semi_markov::Periods;
use super::steps::{RateStep, steps};
use super::time_scale::{self, TimeScales};
use crate::model::FluidChain;

/// A step is this share of the buffer's drain time at the required capacity, so that what it
/// averages away is a like share of the buffer. Shorter steps cost time and show single packets.
const STEP: f64 = 1.0 / 16.0;
/// The hold-down time, in windows: a third of the default history. Shorter follows the traffic
/// sooner, but a choice costs several fits.
const HOLD_DOWN: usize = 20;
/// The choices are also made again when the traffic in the history has halved or doubled.
const SAME_TRAFFIC: std::ops::Range<f64> = 0.5..2.0;

/// The choices that carry over from one window to the next.
#[derive(Debug, Clone, Copy, Default)]
struct Choices {
    family: Family,
    /// How much traffic the choices were made on, and how many windows ago.
    bytes: f64,
    age: usize,
    /// The parametric family in use, if one is, and its standard error.
    parametric: Option<(Family, f64)>,
    scales: Option<TimeScales>,
}

#[derive(Debug)]
pub(crate) struct Fitter {
    choices: Choices,
    /// The latest model, and the calibration data that it was fitted to.
    latest: Option<(Fitted, Digest)>,
}

/// The history, as every family takes it.
struct Sample<'a> {
    data: &'a Calibration<'a>,
    resolution: f64,
    step: f64,
    steps: Vec<RateStep>,
    heavy_tailed: bool,
}

impl Fitter {
    pub(crate) fn new(family: Family) -> Self {
        Self { choices: Choices::new(family), latest: None }
    }

    /// The model for the next window's `data`. `resolution` is the seconds between the source's
    /// samples, or 0 for packets.
    pub(crate) fn fit(&mut self, data: &Calibration<'_>, resolution: f64) -> Option<Fitted> {
        if let Some((fitted, digest)) = &self.latest
            && self.choices.are_held(data)
            && digest.still_describes(data)
        {
            self.choices.age += 1;
            return Some(fitted.clone());
        }
        let fitted;
        (fitted, self.choices) = self.choices.fit(data, resolution);
        self.latest = fitted.clone().map(|fitted| (fitted, Digest::new(data)));
        fitted
    }
}

impl Choices {
    fn new(family: Family) -> Self {
        Self { family, ..Self::default() }
    }

    fn is_same_traffic(self, data: &Calibration<'_>) -> bool {
        SAME_TRAFFIC.contains(&(data.bytes / self.bytes))
    }

    fn are_held(self, data: &Calibration<'_>) -> bool {
        self.is_same_traffic(data) && self.age + 1 < HOLD_DOWN
    }

    /// A new model, and the choices for the next window.
    fn fit(self, data: &Calibration<'_>, resolution: f64) -> (Option<Fitted>, Self) {
        // A buffer may hold more than all the traffic that has been seen.
        let drain_time = data.queue.buffer.min(data.bytes) / data.scale();
        let step = (STEP * drain_time).max(resolution);
        let steps = steps(data.records, step);
        let heavy_tailed = is_heavy_tailed(&steps, data.scale());
        let sample = Sample { data, resolution, step, steps, heavy_tailed };

        let is_held = self.are_held(data);
        let (bytes, age) = if is_held { (self.bytes, self.age + 1) } else { (data.bytes, 0) };
        let next = Self { bytes, age, ..Self::new(self.family) };
        if let Some(fitted) = self.parametric(&sample, is_held) {
            let parametric = fitted.standard_error.map(|error| (fitted.kind, error));
            return (Some(fitted), Self { parametric, ..next });
        }
        let last = self.scales.filter(|_| self.is_same_traffic(data));
        let (model, scales) = time_scale::fit(&sample.steps, step, data, last, is_held).unzip();
        let fitted = |model| Fitted::new(Family::MultiTimescale, model, None, heavy_tailed);
        (model.map(fitted), Self { scales, ..next })
    }

    fn parametric(self, sample: &Sample<'_>, is_held: bool) -> Option<Fitted> {
        let attempt = |family: Family| self.attempt(family, sample, is_held);
        match (self.family, self.parametric) {
            (Family::MultiTimescale, _) => None,
            (Family::Auto, _) if sample.heavy_tailed => None,
            (Family::Auto, Some((Family::SemiMarkov, _))) => attempt(Family::SemiMarkov),
            (Family::Auto, Some(_)) => attempt(Family::BirthDeath),
            (Family::Auto, None) if is_held => None,
            (Family::Auto, None) => {
                attempt(Family::BirthDeath).or_else(|| attempt(Family::SemiMarkov))
            }
            (family, _) => attempt(family).or_else(|| constant_rate(family, sample)),
        }
    }

    /// Under `auto`, only a model that explains the traffic.
    fn attempt(self, family: Family, sample: &Sample<'_>, is_held: bool) -> Option<Fitted> {
        let (data, is_auto) = (sample.data, self.family == Family::Auto);
        let sums = || BlockSums::new(data.records, sample.step, sample.resolution);
        let estimator = match family {
            Family::SemiMarkov => Estimator::SemiMarkov(Periods::new(&sample.steps)?),
            Family::OnOff => Estimator::OnOff(sums()?),
            _ => Estimator::BirthDeath(sums()?),
        };
        let thresholds = if self.parametric.is_some() { TO_KEEP } else { TO_ADOPT };
        let has_shape = !sample.heavy_tailed && thresholds.accept_shape(&estimator);
        if is_auto && !has_shape {
            return None;
        }
        let model = Comparison::new(estimator.chain(None)?, data);
        let held_error = self.parametric.filter(|_| is_held).map(|held| held.1);
        let error = (has_shape && thresholds.accept_losses(&estimator, &model, data))
            .then(|| held_error.or_else(|| estimator.standard_error(&model, data)))
            .flatten();
        let kind = if is_auto { estimator.simplest_family(&model.chain) } else { family };
        (!is_auto || error.is_some()).then(|| Fitted::new(kind, model, error, sample.heavy_tailed))
    }
}

/// What any family comes down to when the rate never changes.
fn constant_rate(family: Family, sample: &Sample<'_>) -> Option<Fitted> {
    let chain = FluidChain::constant(sample.data.mean_rate);
    Some(Fitted::new(family, Comparison::new(chain, sample.data), None, sample.heavy_tailed))
}
