//! Models of few parameters, and whether the traffic could have come from one.
//!
//! Such a model reaches further into the tail than any table of rates seen, but only if it is true.
//! So it must pass every test that the data allows: its own test of shape, the shadow queues, and
//! enough independent traffic for those tests to have caught a wrong model.

use super::evidence::Evidence;
use super::fitted::{Fitted, Trial};
use super::moments::{Moments, SPELLS, Spells};
use super::semi_markov::Periods;
use super::sizing::loss_in;
use super::{Family, birth_death, on_off};
use crate::link::Fifo;
use crate::model::FluidChain;

struct Limits {
    /// In standard deviations.
    surprise: f64,
    /// Of the loss at the link's own capacity, in standard errors of an independent sample. The model
    /// was fitted to this very sample, so it should be closer than that.
    own_error: f64,
    /// Of the need, where the shadow queues are surest.
    error: f64,
    /// The model's need over the replay's. The upper limit holds where the target can be seen.
    least_ratio: f64,
    most_ratio: f64,
    /// Correlation times that held a burst, or on periods.
    independent_looks: f64,
    /// For one source: the share of the variance that its two rates must account for.
    explained: f64,
}

/// A model in use is given more room than a new one, so that the family does not flap.
const TAKE_UP: Limits = Limits {
    surprise: 4.0,
    own_error: 1.2,
    error: 0.06,
    least_ratio: 0.93,
    most_ratio: 1.08,
    independent_looks: 150.0,
    explained: 0.92,
};
const KEEP: Limits = Limits {
    surprise: 5.5,
    own_error: 2.2,
    error: 0.12,
    least_ratio: 0.8,
    most_ratio: 1.5,
    independent_looks: 75.0,
    explained: 0.85,
};

const PROVEN_LOOKS: f64 = 600.0;
const PROVEN_RATIO: f64 = 1.22;

/// A family's fit to the traffic, not yet held against the shadow queues.
#[derive(Debug)]
pub(super) enum Candidate {
    OnOff(Spells),
    BirthDeath(Spells),
    SemiMarkov(Periods),
}

impl Candidate {
    /// `None` if the rate never changes.
    pub(super) fn new(
        family: Family,
        evidence: &Evidence<'_>,
        step: f64,
        resolution: f64,
    ) -> Option<Self> {
        let spells = || Spells::new(evidence.records, step, resolution);
        match family {
            Family::SemiMarkov => {
                Periods::new(evidence.records, step, resolution).map(Self::SemiMarkov)
            }
            Family::OnOff => spells().map(Self::OnOff),
            _ => spells().map(Self::BirthDeath),
        }
    }

    /// The chain from all spells of the traffic, or from all but one.
    fn chain(&self, without: Option<usize>) -> Option<FluidChain> {
        match self {
            Self::OnOff(spells) => on_off::fit(&spells.moments(without)).chain(),
            Self::BirthDeath(spells) => birth_death::fit(&spells.moments(without)).chain(),
            Self::SemiMarkov(periods) => periods.chain(without),
        }
    }

    /// Whether it passes the tests that need no queue to be solved.
    pub(super) fn has_shape(&self, in_use: bool) -> bool {
        let limits = if in_use { KEEP } else { TAKE_UP };
        self.looks() >= limits.independent_looks
            && match self {
                Self::OnOff(spells) | Self::BirthDeath(spells) => {
                    spells.surprise() <= limits.surprise
                }
                Self::SemiMarkov(periods) => {
                    periods.explained >= limits.explained && !periods.is_heavy_tailed()
                }
            }
    }

    fn looks(&self) -> f64 {
        match self {
            Self::OnOff(spells) | Self::BirthDeath(spells) => {
                let Moments { correlation_times, skew, variance, .. } = spells.moments(None);
                // Where bursts are rare, the calm between them tests nothing.
                correlation_times / (1.0 + skew * skew / variance)
            }
            Self::SemiMarkov(periods) => periods.cycles() as f64,
        }
    }

    /// Holds it against the shadow queues. `scatter` is the last one worked out, if still good.
    pub(super) fn fit(
        &self,
        evidence: &Evidence<'_>,
        in_use: bool,
        scatter: Option<f64>,
    ) -> Option<Fitted> {
        let limits = if in_use { KEEP } else { TAKE_UP };
        let trial = Trial::new(self.chain(None)?, evidence);
        let (kind, has_comb, heavy_tailed) = match self {
            Self::OnOff(spells) => (Family::OnOff, spells.has_comb(), false),
            Self::BirthDeath(spells) => (Family::BirthDeath, spells.has_comb(), false),
            Self::SemiMarkov(periods) => (Family::SemiMarkov, false, periods.is_heavy_tailed()),
        };
        // Dwelling at evenly spaced rates is strong evidence in itself.
        let most_error = limits.error * if has_comb { 2.0 } else { 1.0 };
        // A model proven on much traffic may say that the replay was lucky at the target.
        let is_proven = self.looks() >= PROVEN_LOOKS && trial.agrees_where_sure();
        let most_ratio = match (evidence.target_is_visible, is_proven) {
            (false, _) => f64::INFINITY,
            (true, true) => limits.most_ratio.max(PROVEN_RATIO),
            (true, false) => limits.most_ratio,
        };
        let explains_traffic = self.has_shape(in_use)
            && trial.surprise(evidence) <= limits.surprise
            && trial.own_error(evidence) <= limits.own_error
            && trial.is_close_where_surest(most_error)
            && (limits.least_ratio..=most_ratio).contains(&trial.ratio_at(evidence.target));
        let mut fitted = Fitted::new(kind, trial);
        fitted.heavy_tailed = heavy_tailed;
        if explains_traffic {
            fitted.scatter = scatter.or_else(|| self.jackknife(&fitted, evidence));
        }
        Some(fitted)
    }

    /// The standard error of the logarithm of the need, from fitting without each spell in turn.
    fn jackknife(&self, fitted: &Fitted, evidence: &Evidence<'_>) -> Option<f64> {
        let mut sizing = fitted.sizing_from_probes(evidence);
        // Just below the need the loss is positive even where the need is the peak rate.
        let need = sizing.rough_need(evidence.target);
        let step = 0.02 * (need - 0.9 * evidence.mean_rate);
        let (near, nearer) = (need - 3.0 * step, need - step);
        let slope = (sizing.loss(near) / sizing.loss(nearer)).ln() / (nearer / near).ln();
        let centre = sizing.loss(nearer);
        let queue = Fifo { capacity: nearer, ..evidence.queue };
        let shift = |spell: usize| {
            Some(((loss_in(&self.chain(Some(spell))?, queue) / centre).ln() / slope).max(-0.1))
        };
        let shifts: Vec<f64> = (0..SPELLS).map(shift).collect::<Option<_>>()?;
        let (count, sum) = (SPELLS as f64, shifts.iter().sum::<f64>());
        let squares: f64 = shifts.iter().map(|shift| (shift - sum / count).powi(2)).sum();
        Some((squares * (count - 1.0) / count).sqrt()).filter(|scatter| *scatter < 1.0)
    }
}
