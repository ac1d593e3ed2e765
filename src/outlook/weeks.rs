//! The past as whole weeks counted back from its end, so that the weekly rhythm cancels.

use std::ops::Range;

use super::day::{Day, need};
use super::past::{Hour, Past, REMEMBERED_HOURS};
use super::sample::WEEK;
use crate::numeric::median;

pub(super) const WEEK_HOURS: i64 = 7 * 24;
/// A week of which less was watched has probably missed its busiest hours.
const MIN_WATCHED: f64 = 0.5;
/// A rise is a spike if one day makes this much more of the week's need than usual, in logarithm.
pub(super) const SPIKE: f64 = 0.3;
/// Caveats and gaps are those of so many weeks.
pub(crate) const RECENT_WEEKS: usize = 4;
/// Less than this much of a time is too little to say what it needed.
pub(crate) const WELL_WATCHED: f64 = 0.8;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Week {
    pub is_watched: bool,
    /// `None` if it was idle, or not watched.
    pub need: Option<f64>,
    /// Whether its need comes from one day, after which the traffic fell back.
    pub has_spike: bool,
}

#[derive(Debug)]
pub(super) struct Weeks {
    /// Oldest first, as are the days: seven for each.
    pub each: Vec<Week>,
    days: Vec<Day>,
    target: f64,
}

/// The busiest of a week's days, and the logarithm of how much it raises the week's need.
fn busiest_day(days: &[Day], whole: f64, target: f64) -> Option<(usize, f64)> {
    let without = |left_out: usize| {
        let rest = need(days[..left_out].iter().chain(&days[left_out + 1..]), target)?;
        Some((left_out, (whole / rest).ln()))
    };
    (0..days.len()).filter_map(without).max_by(|one, other| one.1.total_cmp(&other.1))
}

/// Whether the day from the hour `start` on has one peak of an hour or two, and has fallen back since.
fn has_passing_peak(past: &Past, start: i64) -> bool {
    let highest = |hour: &Hour| hour.levels.iter().fold(0.0, |top, level| level.rate.max(top));
    let peaks: Vec<f64> = past.hours(start..start + 24).map(|(_, hour)| highest(hour)).collect();
    let near_top = peaks.iter().copied().fold(0.0, f64::max) / SPIKE.exp();
    peaks.iter().filter(|peak| **peak > near_top).count() <= 2
        && peaks.len() > 12
        && peaks.last().is_some_and(|last| *last <= near_top)
}

impl Weeks {
    /// `end` is in hours since 1970.
    pub(super) fn of(past: &Past, end: i64, target: f64) -> Self {
        let first = past.hours(end - REMEMBERED_HOURS..end).next().map_or(end, |hour| hour.0);
        let start = end - (end - first + WEEK_HOURS - 1) / WEEK_HOURS * WEEK_HOURS;
        let days: Vec<Day> = (start..end).step_by(24).map(|start| past.day(start)).collect();
        let mut earlier_raises = Vec::new();
        let week = |(days, first_hour): (&[Day], i64)| {
            let is_watched = watched_share(days) >= MIN_WATCHED;
            let need = need(days.iter(), target).filter(|_| is_watched);
            let busiest = need.and_then(|whole| busiest_day(days, whole, target));
            let usual = median(&earlier_raises);
            earlier_raises.extend(busiest.map(|(_, raise)| raise));
            let fell_back = |day| day < 6 || has_passing_peak(past, first_hour + 6 * 24);
            let has_spike = busiest
                .zip(usual)
                .is_some_and(|((day, raise), usual)| raise > usual + SPIKE && fell_back(day));
            Week { is_watched, need, has_spike }
        };
        let each = days.chunks(7).zip((start..).step_by(WEEK_HOURS as usize)).map(week).collect();
        Self { each, days, target }
    }

    fn days(&self, weeks: Range<usize>) -> &[Day] {
        &self.days[7 * weeks.start..7 * weeks.end]
    }

    /// The capacity that meets the target over the whole of these weeks.
    pub(super) fn need(&self, weeks: Range<usize>) -> Option<f64> {
        need(self.days(weeks).iter(), self.target)
    }

    pub(super) fn watched_share(&self, weeks: Range<usize>) -> f64 {
        watched_share(self.days(weeks))
    }
}

fn watched_share(days: &[Day]) -> f64 {
    let seconds: f64 = days.iter().map(|day| day.watched_seconds).sum();
    seconds / (WEEK * (days.len() / 7).max(1) as f64)
}
