//! Models of few parameters, and whether the traffic could have come from one.
//!
//! Such a model reaches further into the tail than any table of rates seen, but only if it is true.
//! So it must pass every test that the data allows: the shadow queues, the variance over longer
//! times, and enough independent traffic for those tests to have caught a wrong model.

use super::evidence::Evidence;
use super::fitted::{Fitted, Trial};
use super::moments::{Moments, SPELLS, Spells};
use super::{Family, birth_death, on_off};

struct Limits {
    /// In standard deviations.
    surprise: f64,
    /// Of the need, where the shadow queues are surest.
    error: f64,
    /// The least share of the replayed need that the model's may be.
    least_ratio: f64,
    /// The most that it may be, where the traffic can show the target.
    most_ratio: f64,
    correlation_times: f64,
}

/// A model in use is given more room than a new one, so that the family does not flap.
const TAKE_UP: Limits = Limits {
    surprise: 4.0,
    most_ratio: 1.08,
    error: 0.06,
    least_ratio: 0.93,
    correlation_times: 150.0,
};
const KEEP: Limits = Limits {
    surprise: 5.5,
    most_ratio: 1.25,
    error: 0.12,
    least_ratio: 0.8,
    correlation_times: 75.0,
};

/// The model of `family`, or for `auto` the simpler that fits. `in_use` is the last window's, if
/// that was parametric. `grid` is the shortest slot worth looking at.
pub(super) fn fit(
    family: Family,
    in_use: Option<Family>,
    evidence: &Evidence<'_>,
    grid: f64,
) -> Option<Fitted> {
    let spells = Spells::new(evidence.records, grid)?;
    let sources = |moments: &Moments| match family {
        Family::OnOff => on_off::fit(moments),
        _ => birth_death::fit(moments),
    };
    let moments = spells.moments(None);
    let limits = if in_use.is_some() { KEEP } else { TAKE_UP };
    let has_shape = spells.surprise() <= limits.surprise
        && moments.correlation_times >= limits.correlation_times;
    if family == Family::Auto && !has_shape {
        return None;
    }
    let fitted = sources(&moments);
    let kind = match (family, in_use) {
        (Family::Auto, None | Some(Family::OnOff)) if fitted.count == 1.0 => Family::OnOff,
        (Family::Auto, _) => Family::BirthDeath,
        _ => family,
    };
    let trial = Trial::new(fitted.chain()?, evidence);
    // Dwelling at evenly spaced rates is strong evidence in itself.
    let most_error = limits.error * if moments.spacing.is_some() { 2.0 } else { 1.0 };
    let most_ratio = if evidence.target_is_visible { limits.most_ratio } else { f64::INFINITY };
    let explains_traffic = has_shape
        && trial.surprise(evidence) <= limits.surprise
        && trial.surest_error().is_some_and(|error| error.abs() <= most_error)
        && (limits.least_ratio..=most_ratio).contains(&trial.ratio_at(evidence.target));
    let mut fitted = Fitted::new(kind, trial);
    if explains_traffic {
        fitted
            .refits
            .extend((0..SPELLS).filter_map(|spell| sources(&spells.moments(Some(spell))).chain()));
    }
    Some(fitted)
}
