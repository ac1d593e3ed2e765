//! A rate at which the traffic stands for hours on most days: the line rate's, or a policer's.
//!
//! Counters show only what got through. Free traffic thins out towards its peak, or at most lingers
//! there as a sine does. Traffic that is held back piles up just under its limit.

use super::past::{Past, SLOT_SECONDS};
use super::sample::HOUR;
use super::weeks::WEEK_HOURS;

/// The least that a day must spend at the ceiling, in seconds and in readings.
const MIN_FLAT_SECONDS: f64 = 2.0 * HOUR;
const MIN_FLAT_READINGS: f64 = 3.0;
/// Of the last seven. One of them must be among the last three, which may hold a weekend.
const MIN_FLAT_DAYS: usize = 4;
/// How far under the ceiling a rate may lie, as a share of it. The narrowest that fits counts.
const WIDTHS: [f64; 5] = [0.005, 0.01, 0.02, 0.04, 0.08];
/// A policer holds the rate within this width. Only the line rate explains a wider top.
const SHARP: f64 = 0.02;
/// The top band holds so many times the time of the four bands under it. A sine's holds 0.8 times.
const PILE_UP: f64 = 2.5;
/// Late polls make a few rates that lie above any limit.
const MAX_SHARE_ABOVE: f64 = 0.005;
/// Framing and the gaps between frames take up to the rest of the line rate.
const LINE_RATE_SHARE: f64 = 0.85;
/// 1 Mbit/s. Even traffic below it is a device's own chatter.
const MIN_POLICED_RATE: f64 = 125_000.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Ceiling {
    /// In bytes per second.
    pub rate: f64,
    /// The mean over the days that reach it.
    pub seconds_a_day: f64,
    /// Whether it is flat enough for a policer's, and not the rate of a stream that never pauses.
    may_be_policed: bool,
}

/// The mean rate of five minutes.
struct Reading {
    days_back: usize,
    rate: f64,
    /// The share of one of the monitor's readings that it stands for.
    weight: f64,
}

fn last_week(past: &Past, end: i64) -> Vec<Reading> {
    let of_hours = past.hours(end - WEEK_HOURS..end).flat_map(|(index, hour)| {
        let days_back = ((end - 1 - index) / 24) as usize;
        let weight = SLOT_SECONDS / hour.resolution.max(SLOT_SECONDS);
        let rates = hour.slots.iter().filter_map(|slot| slot.mean_rate());
        rates.map(move |rate| Reading { days_back, rate, weight })
    });
    of_hours.collect()
}

/// The seconds that each flat day spends within `width` of `top`, if the traffic piles up there.
fn flat_seconds(week: &[Reading], top: f64, width: f64) -> Option<f64> {
    let between = |low: f64, high: f64| {
        week.iter().filter(move |it| (low * top..high * top).contains(&it.rate))
    };
    let at_top = between(1.0 - width, 1.0 + width);
    let under = between(1.0 - 5.0 * width, 1.0 - width).count();
    let above = between(1.05 + width, f64::INFINITY).count();
    let mut days = [(0.0, 0.0); 7];
    for reading in at_top.clone() {
        let (seconds, readings) = &mut days[reading.days_back];
        (*seconds, *readings) = (*seconds + SLOT_SECONDS, *readings + reading.weight);
    }
    let is_flat = |(seconds, readings): &&(f64, f64)| {
        *seconds >= MIN_FLAT_SECONDS && readings.round() >= MIN_FLAT_READINGS
    };
    let flat: Vec<f64> = days.iter().filter(is_flat).map(|(seconds, _)| *seconds).collect();
    let piles_up = at_top.count() as f64 >= PILE_UP * under as f64
        && above as f64 <= MAX_SHARE_ABOVE * week.len() as f64;
    (piles_up && flat.len() >= MIN_FLAT_DAYS && days[..3].iter().any(|day| is_flat(&day)))
        .then(|| flat.iter().sum::<f64>() / flat.len() as f64)
}

impl Ceiling {
    /// In the week before the hour `end`.
    pub(super) fn find(past: &Past, end: i64) -> Option<Self> {
        let mut week = last_week(past, end);
        // Four flat days put over a twentieth of the week at the ceiling, so this rate is among them.
        let rank = week.len().checked_sub(1)? * 98 / 100;
        let rate = week.select_nth_unstable_by(rank, |a, b| a.rate.total_cmp(&b.rate)).1.rate;
        let (width, seconds_a_day) =
            WIDTHS.into_iter().find_map(|it| Some((it, flat_seconds(&week, rate, it)?)))?;
        let pauses = week.iter().filter(|it| it.rate < 0.8 * rate).count() * 10 >= week.len();
        let may_be_policed = width <= SHARP && pauses && rate >= MIN_POLICED_RATE;
        Some(Self { rate, seconds_a_day, may_be_policed })
    }

    pub(crate) fn is_line_rate(&self, capacity: f64) -> bool {
        (LINE_RATE_SHARE..1.05).contains(&(self.rate / capacity))
    }

    /// Whether it holds back a link of this `capacity`. Only averages leave room for a policer: a
    /// daemon sees what is offered.
    pub(super) fn limits(&self, capacity: Option<f64>, is_of_averages: bool) -> bool {
        capacity.is_some_and(|capacity| self.is_line_rate(capacity))
            || self.may_be_policed && is_of_averages
    }
}
