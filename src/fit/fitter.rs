//! Fitting window after window, and the choice between families.
//!
//! `auto` prefers a model of few parameters wherever the traffic could have come from one, since
//! those reach furthest into the tail. Otherwise it takes the multi-timescale chain whose block
//! length agrees best with the shadow queues. The choices are kept until the fit drifts, which
//! saves work and keeps the family from flapping.

use super::evidence::Evidence;
use super::fitted::{Fitted, Trial};
use super::parametric::Candidate;
use super::steps::{Step, steps};
use super::{Family, multi_timescale, pace};
use crate::model::FluidChain;

/// A step is this share of the buffer's drain time at the required capacity.
const STEP: f64 = 1.0 / 16.0;
/// The block lengths tried, in steps.
const BLOCKS: [f64; 8] = [2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0];
/// Windows after which the choices are made again in any case.
const CHOICE_LIFE: usize = 20;
/// A family that was dropped is not taken up again for this many windows.
const REST: usize = 60;

/// The settings of the multi-timescale chain in use.
#[derive(Debug, Clone, Copy)]
struct Scales {
    block: f64,
    pace: f64,
    misfit: f64,
}

impl Scales {
    fn fits_like(self, old: Self) -> bool {
        self.misfit <= 1.5 * old.misfit + 0.03
    }

    /// A pace far from 1 is right only where it was set, so it counts against a block length, and
    /// all the more if the target lies beyond the probes.
    fn cost(self, evidence: &Evidence<'_>) -> f64 {
        self.misfit + self.pace.ln().abs() * if evidence.target_is_visible { 0.01 } else { 0.05 }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Fitter {
    family: Family,
    /// How much traffic the choices were made on, and how many windows ago.
    bytes: f64,
    age: usize,
    /// The parametric family in use, if one is, and its scatter.
    parametric: Option<Family>,
    scatter: Option<f64>,
    resting: usize,
    scales: Option<Scales>,
}

impl Fitter {
    pub(crate) fn new(family: Family) -> Self {
        Self { family, ..Self::default() }
    }

    /// `resolution` is the seconds between the source's samples, or 0 for packets.
    pub(crate) fn fit(&mut self, evidence: &Evidence<'_>, resolution: f64) -> Option<Fitted> {
        let step = (STEP * evidence.queue.buffer / evidence.scale()).max(resolution);
        (self.age, self.resting) = (self.age + 1, self.resting.saturating_sub(1));
        if !(0.5..2.0).contains(&(evidence.bytes / self.bytes)) {
            (self.age, self.scales) = (CHOICE_LIFE, None);
        }
        let choosing = self.age >= CHOICE_LIFE;
        if choosing {
            (self.bytes, self.age, self.scatter) = (evidence.bytes, 0, None);
        }
        let in_use = self.parametric.take();
        let attempt = |family: Family| {
            let in_use = in_use.is_some_and(|kind| {
                kind == family || (kind, family) == (Family::OnOff, Family::BirthDeath)
            });
            let candidate = Candidate::new(family, evidence, step, resolution)?;
            let is_wanted = self.family == family || candidate.has_shape(in_use);
            let fitted = is_wanted.then(|| candidate.fit(evidence, in_use, self.scatter))??;
            (self.family == family || fitted.explains_traffic()).then_some(fitted)
        };
        let fitted = match (self.family, in_use) {
            (Family::MultiTimescale, _) => None,
            (Family::Auto, Some(Family::SemiMarkov)) => attempt(Family::SemiMarkov),
            (Family::Auto, Some(Family::BirthDeath)) => attempt(Family::BirthDeath),
            (Family::Auto, Some(_)) => attempt(Family::BirthDeath).map(Fitted::simplest),
            (Family::Auto, None) if choosing && self.resting == 0 => attempt(Family::BirthDeath)
                .map(Fitted::simplest)
                .or_else(|| attempt(Family::SemiMarkov)),
            (Family::Auto, None) => None,
            (family, _) => attempt(family).or_else(|| steady(family, evidence)),
        };
        self.scatter = fitted.as_ref().and_then(|fitted| fitted.scatter);
        self.parametric = self.scatter.and(fitted.as_ref()).map(|fitted| fitted.kind);
        if in_use.is_some() && fitted.is_none() {
            (self.resting, self.scales) = (REST, None);
        }
        fitted.or_else(|| self.multi_timescale(evidence, step, choosing))
    }

    fn multi_timescale(
        &mut self,
        evidence: &Evidence<'_>,
        step: f64,
        choosing: bool,
    ) -> Option<Fitted> {
        let steps = steps(evidence.records, step);
        let attempt = |block: f64, pace: f64| with_block(&steps, step, block, pace, evidence);
        let kept = self.scales.filter(|_| !choosing).and_then(|old| {
            let (trial, new) = attempt(old.block, old.pace)?;
            new.fits_like(old).then_some((trial, Scales { pace: new.pace, ..old }))
        });
        let (trial, scales) = kept.or_else(|| choose_block(self.scales, attempt, evidence))?;
        self.scales = Some(scales);
        Some(Fitted::new(Family::MultiTimescale, trial))
    }
}

/// What any family comes down to when the rate never changes.
fn steady(family: Family, evidence: &Evidence<'_>) -> Option<Fitted> {
    let chain = FluidChain::new(vec![evidence.mean_rate], vec![vec![0.0]]).ok()?;
    Some(Fitted::new(family, Trial::new(chain, evidence)))
}

/// The best block length seldom moves far, so the others are tried only if those near it fit worse.
fn choose_block(
    old: Option<Scales>,
    attempt: impl Fn(f64, f64) -> Option<(Trial, Scales)>,
    evidence: &Evidence<'_>,
) -> Option<(Trial, Scales)> {
    let is_near = |block: &f64| old.is_some_and(|old| (0.5..=2.0).contains(&(block / old.block)));
    let (near, far): (Vec<f64>, Vec<f64>) = BLOCKS.into_iter().partition(is_near);
    let best = |blocks: Vec<f64>, pace: f64, so_far: Option<(Trial, Scales)>| {
        let all = blocks.into_iter().filter_map(|block| attempt(block, pace)).chain(so_far);
        all.min_by(|a, b| a.1.cost(evidence).total_cmp(&b.1.cost(evidence)))
    };
    let nearby = best(near, old.map_or(1.0, |old| old.pace), None);
    let is_good = nearby.as_ref().zip(old).is_some_and(|(new, old)| new.1.fits_like(old));
    if is_good { nearby } else { best(far, 1.0, nearby) }
}

fn with_block(
    steps: &[Step],
    step: f64,
    block: f64,
    pace: f64,
    evidence: &Evidence<'_>,
) -> Option<(Trial, Scales)> {
    let chain = multi_timescale::fit(steps, block * step, evidence)?;
    let (trial, pace) = pace::set(&chain, evidence, pace);
    let misfit = trial.misfit();
    Some((trial, Scales { block, pace, misfit }))
}
