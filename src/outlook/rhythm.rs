//! The usual week: the mean rate in each of its hours.

use super::past::Past;
use super::weeks::WEEK_HOURS;
use crate::numeric::median;

/// Enough for a median to pass over a holiday, and few enough to follow growth.
const WEEKS: i64 = 5;
/// 1970 began on a Thursday.
const HOURS_AFTER_MONDAY: i64 = 3 * 24;

/// Bytes per second from Monday 00:00 UTC on. `None` for an hour that was never watched.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Rhythm(pub Vec<Option<f64>>);

impl Rhythm {
    /// `end` is in hours since 1970.
    pub(super) fn of(past: &Past, end: i64) -> Self {
        let mut rates = vec![Vec::new(); WEEK_HOURS as usize];
        for (index, hour) in past.hours(end - WEEKS * WEEK_HOURS..end) {
            let of_week = (index + HOURS_AFTER_MONDAY).rem_euclid(WEEK_HOURS);
            rates[of_week as usize].push(hour.bytes / hour.seconds);
        }
        Self(rates.iter().map(|rates| median(rates)).collect())
    }

    /// The hour of the week with the highest rate, and that rate. `None` until half have been seen.
    pub(crate) fn busy_hour(&self) -> Option<(usize, f64)> {
        if 2 * self.0.iter().flatten().count() < self.0.len() {
            return None;
        }
        let known = self.0.iter().enumerate().filter_map(|(hour, rate)| Some((hour, (*rate)?)));
        known.filter(|(_, rate)| *rate > 0.0).rev().max_by(|one, other| one.1.total_cmp(&other.1))
    }
}
