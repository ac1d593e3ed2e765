//! Fitting window after window, and the choice between families.
//!
//! `auto` prefers a sum of on-off sources wherever the shadow queues could have come from it, since
//! few parameters reach furthest into the tail. Otherwise it takes the multi-timescale chain whose
//! block length agrees best with them. The choices are kept until the fit drifts, which saves work
//! and keeps the family from flapping.

use super::evidence::Evidence;
use super::fitted::{Fitted, Trial};
use super::steps::{Step, steps};
use super::{Family, multi_timescale, pace, parametric};
use crate::model::FluidChain;

/// A step is this share of the buffer's drain time at the required capacity.
const STEP: f64 = 1.0 / 16.0;
/// The block lengths tried, in steps.
const BLOCKS: [f64; 8] = [2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0];
/// Windows after which the choices are made again in any case.
const CHOICE_LIFE: usize = 20;

#[derive(Debug, Clone, Copy)]
struct Choice {
    block: f64,
    pace: f64,
    misfit: f64,
    /// How much traffic it was made on, and how many windows ago.
    bytes: f64,
    age: usize,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Fitter {
    family: Family,
    /// The parametric family in use, if one is.
    parametric: Option<Family>,
    choice: Option<Choice>,
}

impl Fitter {
    pub(crate) fn new(family: Family) -> Self {
        Self { family, ..Self::default() }
    }

    /// `resolution` is the seconds between the source's samples, or 0 for packets.
    pub(crate) fn fit(&mut self, evidence: &Evidence<'_>, resolution: f64) -> Option<Fitted> {
        let step = (STEP * evidence.queue.buffer / evidence.scale()).max(resolution);
        let grid = if resolution > 0.0 { resolution } else { step };
        let lasting = |choice: &Choice| {
            choice.age < CHOICE_LIFE && (0.5..2.0).contains(&(evidence.bytes / choice.bytes))
        };
        self.choice = self.choice.map(|old| Choice { age: old.age + 1, ..old }).filter(lasting);
        match self.family {
            Family::MultiTimescale => self.multi_timescale(evidence, step),
            Family::Auto => {
                let due = self.parametric.is_some() || self.choice.is_none();
                let fitted = due
                    .then(|| parametric::fit(self.family, self.parametric, evidence, grid))
                    .flatten();
                let fitted = fitted.filter(Fitted::explains_traffic);
                self.parametric = fitted.as_ref().map(|fitted| fitted.kind);
                fitted.or_else(|| self.multi_timescale(evidence, step))
            }
            family => parametric::fit(self.family, self.parametric, evidence, grid).or_else(|| {
                let steady = FluidChain::new(vec![evidence.mean_rate], vec![vec![0.0]]).ok()?;
                Some(Fitted::new(family, Trial::new(steady, evidence)))
            }),
        }
    }

    fn multi_timescale(&mut self, evidence: &Evidence<'_>, step: f64) -> Option<Fitted> {
        let steps = steps(evidence.records, step);
        let attempt = |block: f64, pace: f64| attempt(&steps, step, block, pace, evidence);
        let kept = self.choice.and_then(|old| {
            let (trial, new) = attempt(old.block, old.pace)?;
            let drifted = new.misfit > 1.5 * old.misfit + 0.03;
            (!drifted).then_some((trial, Choice { pace: new.pace, ..old }))
        });
        // A pace far from 1 is right for this buffer only, so it counts against a block length.
        let cost = |choice: &Choice| choice.misfit + 0.01 * choice.pace.ln().abs();
        let (trial, choice) = kept.or_else(|| {
            let all = BLOCKS.iter().filter_map(|&block| attempt(block, 1.0));
            all.min_by(|a, b| cost(&a.1).total_cmp(&cost(&b.1)))
        })?;
        self.choice = Some(choice);
        Some(Fitted::new(Family::MultiTimescale, trial))
    }
}

fn attempt(
    steps: &[Step],
    step: f64,
    block: f64,
    pace: f64,
    evidence: &Evidence<'_>,
) -> Option<(Trial, Choice)> {
    let chain = multi_timescale::fit(steps, block * step, evidence)?;
    let (trial, pace) = pace::set(&chain, evidence, pace);
    let misfit = trial.misfit();
    Some((trial, Choice { block, pace, misfit, bytes: evidence.bytes, age: 0 }))
}
