//! What every source of history hands to the outlook.

use crate::caveat::{Caveat, CaveatSet};

/// The step of the daemon's stored history.
pub(crate) const QUARTER_SECONDS: f64 = 900.0;
pub(crate) const HOUR: f64 = 3600.0;
pub(crate) const DAY: f64 = 24.0 * HOUR;
pub(crate) const WEEK: f64 = 7.0 * DAY;
/// A year, and enough to see the same month again.
pub(crate) const REMEMBERED: f64 = 400.0 * DAY;
/// The longest horizon: a year, rounded up.
pub(crate) const MAX_WEEKS: usize = 53;

/// A stretch of a link's traffic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Sample {
    /// In seconds since 1970, or on the input's own clock.
    pub start: f64,
    pub seconds: f64,
    pub bytes: f64,
    /// The required capacity. Where it is not known, the mean rate stands for it.
    pub need: Option<f64>,
    pub caveats: CaveatSet,
}

impl Sample {
    pub(crate) fn average(start: f64, seconds: f64, bytes: f64) -> Self {
        Self { start, seconds, bytes, need: None, caveats: CaveatSet::default() }
    }

    /// With the `need` that an assessment gave it. If that gave none, its mean rate proves nothing.
    pub(crate) fn sized(self, need: Option<f64>, caveats: CaveatSet) -> Self {
        let missing = CaveatSet::of(need.is_none().then_some(Caveat::Unsized).as_slice());
        Self { need, caveats: caveats.and(missing), ..self }
    }
}
