//! A source under the exponential change of measure that makes overflow typical.
//!
//! The bounds of Gautam, Kulkarni, Palmowski and Rolski (Theorems 1 and 6) and of Liu, Nain and
//! Towsley ((2.15) and (2.26)) have one form: the prefactor is a product with a factor for each
//! source, which depends on the state in which that source is when the level is crossed.

use crate::numeric::{dot, normalized};

/// The range of a source's factor in one state, as logarithms.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Weight {
    /// The most that the source emits there, per unit of time.
    pub(crate) rate: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tilt {
    /// The mean rate under the new measure.
    pub(crate) mean_rate: f64,
    /// The share of time in each state under the new measure.
    pub(crate) law: Vec<f64>,
    pub(crate) weights: Vec<Weight>,
}

impl Tilt {
    /// From a Markov chain's stationary law, its Perron vectors, and its mean rates once tilted.
    pub(super) fn markov(stationary: &[f64], left: &[f64], right: &[f64], rates: &[f64]) -> Self {
        let law = normalized(left.iter().zip(right).map(|(left, right)| left * right).collect());
        let weight = |i: usize| {
            let factor = stationary[i].ln() - left[i].ln();
            Weight { rate: rates[i], low: factor, high: factor }
        };
        Self { mean_rate: dot(&law, rates), weights: (0..rates.len()).map(weight).collect(), law }
    }
}
