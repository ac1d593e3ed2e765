//! Peaks that keep coming back, such as a month's end, as a floor under the odds.
//!
//! To the trend, a peak far out of proportion is a freak, which no plan allows for. One that has come
//! before is no freak: it is expected again, as often as it has been repeated.

use super::futures::Odds;
use super::weeks::{SPIKE, Week};
use crate::numeric::median;

/// A peak stands out from so many weeks before it, and as many after.
const NEIGHBOURS: usize = 3;
/// A peak follows the link's usual need, but grows with it by no more than this factor.
const MAX_SCALE: f64 = 2.0;

#[derive(Debug)]
pub(super) struct Recurrence {
    /// The needs of the weeks that stood out, at today's level, the highest first.
    peaks: Vec<f64>,
    weeks: usize,
}

impl Recurrence {
    pub(super) fn of(weeks: &[Week]) -> Self {
        let needs: Vec<f64> = weeks.iter().filter_map(|week| week.need).collect();
        let today = median(&needs[needs.len().saturating_sub(2 * NEIGHBOURS - 1)..]).unwrap_or(0.0);
        let peak = |(at, need): (usize, &f64)| {
            let before = &needs[at.saturating_sub(NEIGHBOURS)..at];
            let after = &needs[at + 1..needs.len().min(at + 1 + NEIGHBOURS)];
            let usual = [before, after].into_iter().filter_map(median).reduce(f64::max)?;
            ((need / usual).ln() > SPIKE).then(|| need * (today / usual).min(MAX_SCALE))
        };
        let mut peaks: Vec<f64> = needs.iter().enumerate().filter_map(peak).collect();
        peaks.sort_by(|one, other| other.total_cmp(one));
        Self { peaks, weeks: needs.len() }
    }

    /// `odds`, but at least what the peaks give for the busiest of so many `weeks`, times `factor`.
    pub(super) fn raise(&self, odds: Odds, weeks: usize, factor: f64) -> Odds {
        let reached_with = |chance: f64| {
            let weekly = 1.0 - (1.0 - chance).powf(1.0 / weeks as f64);
            // The peak at this index has been repeated so many times. The highest never has.
            let repeats = (weekly * self.weeks as f64).ceil().max(1.0) as usize;
            self.peaks.get(repeats).map_or(0.0, |peak| factor * peak)
        };
        odds.at_least(Odds {
            low: reached_with(0.9),
            likely: reached_with(0.5),
            high: reached_with(0.1),
        })
    }
}
