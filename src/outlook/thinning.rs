//! Histories that get coarser with age, put on one footing.
//!
//! Longer averages have lower peaks, so a steady link would seem to grow towards the present. The
//! finest days show by how much: averaged like the coarse ones, they need less by some factor. The
//! coarse days are raised by that factor.

use std::collections::BTreeMap;

use super::day::{Day, Level, need};
use super::past::{Past, REMEMBERED_HOURS, SLOT_SECONDS};
use super::sample::{DAY, HOUR};
use crate::numeric::median;

/// Resolutions within this factor of each other are one.
const ALIKE: f64 = 1.5;
/// The factor is the mean of up to so many weeks, the latest of the finest.
const MEASURED_WEEKS: usize = 4;

/// What was done to a past. Resolutions are in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Thinning {
    pub finest: f64,
    pub coarsest: f64,
    /// That of the coarsest days.
    pub factor: f64,
}

#[derive(Clone, Copy)]
struct DayKind {
    /// In hours since 1970.
    start: i64,
    resolution: f64,
    knows_peak: bool,
    is_whole: bool,
}

/// The days with traffic, the latest first.
fn day_kinds(past: &Past, end: i64) -> Vec<DayKind> {
    let kind = |start: i64| {
        let hours = past.hours(start..start + 24).map(|(_, hour)| hour);
        let busy = hours.clone().filter(|hour| hour.bytes > 0.0);
        // The median passes over a few missed polls.
        let resolution = median(&busy.clone().map(|hour| hour.resolution).collect::<Vec<_>>())?;
        let knows_peak = busy.clone().any(|hour| hour.knows_peak);
        let is_whole = hours.map(|hour| hour.seconds).sum::<f64>() >= 0.8 * DAY;
        Some(DayKind { start, resolution, knows_peak, is_whole })
    };
    (1..=REMEMBERED_HOURS / 24).filter_map(|days_back| kind(end - 24 * days_back)).collect()
}

/// The day from the hour `start` on, in averages over so many `slots`.
fn averaged(past: &Past, start: i64, slots: i64) -> Day {
    let mut blocks: BTreeMap<i64, (f64, f64)> = BTreeMap::new();
    for (index, slot) in past.slots(start..start + 24) {
        let place = index - start * (HOUR / SLOT_SECONDS) as i64;
        let (seconds, bytes) = blocks.entry(place / slots).or_default();
        (*seconds, *bytes) = (*seconds + f64::from(slot.seconds), *bytes + f64::from(slot.bytes));
    }
    let busy = blocks.into_values().filter(|(_, bytes)| *bytes > 0.0);
    Day::new(DAY, busy.map(|(seconds, bytes)| Level { rate: bytes / seconds, bytes }).collect())
}

/// How many times more the `fine` days need than their averages over so many `slots` do.
fn measured_factor(past: &Past, fine: &[DayKind], slots: i64, target: f64) -> f64 {
    let of_week = |week: &[DayKind]| {
        let (own, coarse): (Vec<Day>, Vec<Day>) =
            week.iter().map(|day| (past.day(day.start), averaged(past, day.start, slots))).unzip();
        let ratio = need(own.iter(), target)? / need(coarse.iter(), target)?;
        Some((week.len() as f64, ratio.ln().max(0.0)))
    };
    let weeks: Vec<_> = fine.chunks(7).take(MEASURED_WEEKS).filter_map(of_week).collect();
    let days: f64 = weeks.iter().map(|(days, _)| days).sum();
    (weeks.iter().map(|(days, logarithm)| days * logarithm).sum::<f64>() / days.max(1.0)).exp()
}

/// Raises the coarse days of `past`, if it has any that lack their peaks.
pub(crate) fn compare_like_with_like(past: &mut Past, target: f64) -> Option<Thinning> {
    let days = day_kinds(past, (past.end()? / HOUR).ceil() as i64);
    let whole = days.iter().filter(|day| day.is_whole);
    let finest = whole.clone().map(|day| day.resolution).reduce(f64::min)?;
    let is_fine = |resolution: f64| resolution <= ALIKE * finest;
    let coarse: Vec<_> =
        days.iter().filter(|day| !is_fine(day.resolution) && !day.knows_peak).collect();
    let fine: Vec<DayKind> = whole.filter(|day| is_fine(day.resolution)).copied().collect();
    let coarsest = coarse.iter().map(|day| day.resolution).reduce(f64::max)?;

    let mut measured = BTreeMap::new();
    let mut factor_at = |resolution: f64, past: &Past| {
        let slots = (resolution / SLOT_SECONDS).round().max(1.0) as i64;
        let factor =
            *measured.entry(slots).or_insert_with(|| measured_factor(past, &fine, slots, target));
        // Below a slot, the factor is interpolated in logarithms.
        let share = (resolution / finest).ln() / (SLOT_SECONDS / finest).ln();
        if resolution < SLOT_SECONDS { factor.powf(share) } else { factor }
    };
    // An estimate must not pass for a record.
    let fine_hours = fine.iter().flat_map(|day| past.hours(day.start..day.start + 24));
    let highest = fine_hours.flat_map(|(_, hour)| &hour.levels).fold(0.0, |a, it| it.rate.max(a));
    for day in coarse {
        let factor = factor_at(day.resolution, past);
        let raised = |rate: f64| (factor * rate).min(highest).max(rate);
        let hours = past.hours(day.start..day.start + 24).filter(|it| !is_fine(it.1.resolution));
        for index in hours.map(|(index, _)| index).collect::<Vec<_>>() {
            let hour = past.hour_mut(index);
            hour.levels.iter_mut().for_each(|level| level.rate = raised(level.rate));
            hour.slots.iter_mut().for_each(|slot| slot.need = raised(slot.need.into()) as f32);
        }
    }
    Some(Thinning { finest, coarsest, factor: factor_at(coarsest, past) })
}
