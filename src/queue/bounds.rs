//! Exponential bounds for any mix of independent sources, without their joint chain.
//!
//! Theorem 6 of Gautam, Kulkarni, Palmowski and Rolski: the prefactor is a product over the
//! sources, taken at its extremes over the joint states that exceed the capacity. For slotted
//! sources this gives the simple bounds (2.15) and (2.26) of Liu, Nain and Towsley, and their
//! sharper Proposition 2.6 is used where it can be evaluated.

use super::slotted;
use super::tail::Envelope;
use crate::model::{Input, Source, Weight};
use crate::numeric::knapsack::greatest_gain;

/// The bounds at the decay rate `theta`. At a smaller `theta` the upper one still holds.
pub(super) fn envelope(input: &Input, capacity: f64, theta: f64) -> Envelope {
    slotted::envelope(input, capacity, theta)
        .unwrap_or_else(|| product(input, capacity, theta, |_, _| {}))
}

/// The upper bound on slotted sources in every slot after an empty queue (Liu, Nain and Towsley,
/// Proposition 2.2 with (2.16)), where some start in a given state.
pub(super) fn from_empty(input: &Input, capacity: f64, theta: f64) -> Envelope {
    product(input, capacity, theta, |source, weights| {
        let excesses = source.slotted().map(|source| source.greatest_excess()).unwrap_or_default();
        weights.iter_mut().zip(excesses).for_each(|(weight, excess)| weight.high += excess.ln());
    })
}

fn product(
    input: &Input,
    capacity: f64,
    theta: f64,
    adjust: impl Fn(&Source, &mut [Weight]),
) -> Envelope {
    let unknown = Weight { rate: f64::INFINITY, low: f64::NEG_INFINITY, high: f64::INFINITY };
    let groups: Vec<(usize, Vec<Weight>)> = (input.groups.iter().map(|group| group.merged()))
        .map(|group| {
            let mut weights =
                group.source.tilt(theta, capacity).map_or(vec![unknown], |tilt| tilt.weights);
            adjust(&group.source, &mut weights);
            (group.count, weights)
        })
        .collect();
    let greatest = |gain: fn(&Weight) -> f64| {
        let choices =
            |weights: &[Weight]| weights.iter().map(|weight| (weight.rate, gain(weight))).collect();
        let groups: Vec<_> =
            groups.iter().map(|(count, weights)| (*count, choices(weights))).collect();
        Some(greatest_gain(&groups, capacity * (1.0 + 1e-13)))
            .filter(|gain| gain.is_finite())
            .unwrap_or(f64::INFINITY)
    };
    Envelope {
        decay_rate: theta,
        log_lower: -greatest(|weight| -weight.low),
        log_upper: greatest(|weight| weight.high),
    }
}
