//! How the outlooks from each earlier week fared.

use super::futures::Odds;
use crate::numeric::median;

/// The chance that `high` is exceeded.
const RISK: f64 = 0.1;
/// Chance gives misses this many deviations above that on about one link in a hundred.
const SURPRISE: f64 = 3.0;

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub(crate) struct Backtest {
    pub trials: usize,
    /// Those in which the need stayed within `high`.
    pub held: usize,
    /// The median of how far `likely` was off, as a share of the need.
    pub median_error_ratio: Option<f64>,
}

impl Backtest {
    /// Of pairs of an outlook and the need that came.
    pub(super) fn of(trials: &[(Odds, f64)]) -> Self {
        let error = |(odds, need): &(Odds, f64)| (odds.likely / need - 1.0).abs();
        Self {
            trials: trials.len(),
            held: trials.iter().filter(|(odds, need)| *need <= odds.high).count(),
            median_error_ratio: median(&trials.iter().map(error).collect::<Vec<_>>()),
        }
    }

    /// Whether outlooks for so many `weeks` failed far more often than they should. They overlap,
    /// so one event fails as many of them as they have weeks, and counts once.
    pub(super) fn is_poor(self, weeks: usize) -> bool {
        let [trials, misses] =
            [self.trials, self.trials - self.held].map(|count| count as f64 / weeks as f64);
        let expected = RISK * trials;
        let allowed = expected + SURPRISE * (expected * (1.0 - RISK)).sqrt();
        misses > allowed.max(2.0) || weeks > 1 && misses > (0.5 * trials).max(1.0)
    }
}
