//! The rate that a carrier bills: the 95th percentile of a month's five-minute averages.

use serde::Serialize;

use super::past::{Past, SLOT_SECONDS};
use super::sample::{DAY, QUARTER_SECONDS};
use crate::numeric::median;

const MONTH_HOURS: i64 = 30 * 24;
/// Two whole weeks stand for a month, and fit in Prometheus's default retention.
const MIN_SECONDS: f64 = 14.0 * DAY;
/// Longer averages would understate the bill. A poller's jitter is allowed for.
const MAX_RESOLUTION: f64 = 1.1 * QUARTER_SECONDS;
const MAX_COARSE_SHARE: f64 = 0.1;

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Billing {
    pub percentile_95: f64,
    /// How much of the 30 days was watched.
    pub duration_seconds: f64,
    /// The length of the averages.
    pub resolution_seconds: f64,
}

impl Billing {
    /// Of the 30 days before the hour `end`. `None` if too little of them is fine enough.
    pub(super) fn of(past: &Past, end: i64) -> Option<Self> {
        let month = end - MONTH_HOURS..end;
        let resolutions: Vec<f64> =
            past.hours(month.clone()).map(|(_, hour)| hour.resolution.max(SLOT_SECONDS)).collect();
        let coarse = resolutions.iter().filter(|seconds| **seconds > MAX_RESOLUTION).count();
        let mut rates: Vec<f64> = past.slots(month).flat_map(|it| it.1.mean_rate()).collect();
        let duration_seconds = rates.len() as f64 * SLOT_SECONDS;
        if duration_seconds < MIN_SECONDS
            || coarse as f64 > MAX_COARSE_SHARE * resolutions.len() as f64
        {
            return None;
        }
        // The highest rate that is left once the top twentieth has been discarded.
        let rank = rates.len() - 1 - rates.len() / 20;
        let percentile_95 = *rates.select_nth_unstable_by(rank, f64::total_cmp).1;
        let resolution_seconds = median(&resolutions)?.round();
        Some(Self { percentile_95, duration_seconds, resolution_seconds })
    }
}
