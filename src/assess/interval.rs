//! How far an estimate could be off.

use serde::Serialize;

/// A 90% confidence interval. It is about the fit; the papers' bounds are about the model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// The truth is below this one time in twenty.
    pub low: f64,
    /// The truth is above this one time in twenty.
    pub high: f64,
}

impl Interval {
    /// Widened to hold `estimate`, and cut off at `most`.
    pub(super) fn around(self, estimate: f64, most: f64) -> Self {
        Self { low: self.low.min(estimate), high: self.high.max(estimate).min(most) }
    }
}
