//! The chance of exceeding a level, and the exponential bounds on it.

/// The stationary chance that an unlimited buffer holds more than some level.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tail {
    /// The exponential lower bound.
    pub lower: f64,
    /// The model's exact value.
    pub exact: f64,
    /// The exponential upper bound, at most one.
    pub upper: f64,
}

impl Tail {
    pub(super) fn certain(chance: f64) -> Self {
        Self { lower: chance, exact: chance, upper: chance }
    }
}

/// Bounds of the form `prefactor * exp(-decay_rate * level)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Envelope {
    pub(crate) decay_rate: f64,
    /// The logarithms of the prefactors, which overflow for many sources.
    pub(crate) log_lower: f64,
    pub(crate) log_upper: f64,
}

impl Envelope {
    /// The lower and upper bound at `level`, clipped to one.
    pub(crate) fn at(&self, level: f64) -> (f64, f64) {
        let bound = |log: f64| (log - self.decay_rate * level).exp().min(1.0);
        (bound(self.log_lower), bound(self.log_upper))
    }
}
