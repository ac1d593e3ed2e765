//! A port's byte counter over 400 days, at about one reading in five minutes.
//!
//! The server is never asked for a `rate`. That would make a burst of a counter that reads 0 once,
//! and its relatives disagree on which scrapes it covers.

use std::collections::HashMap;

use anyhow::Result;

use super::answer::Point;
use super::inquiry::{Inquiry, PART, Steps};
use super::ports::{Identity, Port, is_reserved};
use crate::outlook::{HOUR, REMEMBERED};
use crate::trace::CounterReading;

/// Counters are read at this step, whatever the scrape interval, so that ports compare.
pub(super) const STEP: f64 = 300.0;
/// Up to so many scrapes in a part are fetched as they are. Of more, the server picks one a step.
const MAX_RAW: f64 = 2.5 * PART / STEP;
/// Scrapes that are a little early still end a step.
const MIN_STEP: f64 = 0.9 * STEP;
/// The resolutions at which Thanos keeps what it no longer has raw.
const DOWNSAMPLED: [f64; 2] = [STEP, HOUR];

/// One of the counters that a port has had.
struct Counter<'a, 'b> {
    inquiry: &'a mut Inquiry<'b>,
    identity: &'a Identity,
    metric: &'a str,
}

impl Counter<'_, '_> {
    /// How many scrapes there are in so many `seconds` up to `end`.
    fn count(&mut self, end: f64, seconds: f64) -> Result<f64> {
        let query = format!("count_over_time({}[{seconds}s])", self.identity.select(self.metric));
        Ok(self.inquiry.at(self.identity, end, &query)?.iter().map(|count| count.value).sum())
    }

    /// The last scrape of each step, at its own time.
    fn picked(&mut self, end: f64) -> Result<Vec<Point>> {
        let (steps, selector) = (Steps::up_to(end, PART, STEP), self.identity.select(self.metric));
        let mut own = |query: &str| -> Result<Vec<_>> {
            let mut series = self.inquiry.series_over(steps, query)?;
            series.retain(|series| self.identity.owns(&series.metric));
            series.iter_mut().for_each(|series| series.metric.retain(|it, _| !is_reserved(it)));
            Ok(series)
        };
        let (mut values, times) = (own(&selector)?, own(&format!("timestamp({selector})"))?);
        let mut scrapes = Vec::new();
        for times in times {
            let Some(twin) = values.iter().position(|it| it.metric == times.metric) else {
                continue;
            };
            let by_step: HashMap<i64, f64> = values
                .swap_remove(twin)
                .points()
                .iter()
                .map(|it| (it.time as i64, it.value))
                .collect();
            let scrape = |Point { time: step, value: time }| {
                Some(Point { time, value: *by_step.get(&(step as i64))? })
            };
            scrapes
                .extend(times.points().into_iter().filter_map(scrape).filter(|it| it.time <= end));
        }
        scrapes.sort_by(|one, other| one.time.total_cmp(&other.time));
        Ok(scrapes)
    }

    /// The scrapes of the part up to `end`, or enough of them.
    fn scrapes(&mut self, end: f64) -> Result<Vec<Point>> {
        match self.count(end, PART)? {
            0.0 => Ok(Vec::new()),
            MAX_RAW.. => self.picked(end),
            _ => {
                let query = format!("{}[{PART}s]", self.identity.select(self.metric));
                let mut scrapes = self.inquiry.at(self.identity, end, &query)?;
                scrapes.dedup_by(|next, kept| next.time - kept.time < MIN_STEP);
                Ok(scrapes)
            }
        }
    }

    /// What Thanos has in coarser blocks, after `start` and before `end`, the finest first.
    fn downsampled(&mut self, start: f64, mut end: f64) -> Result<[Vec<Point>; 2]> {
        let mut found = [Vec::new(), Vec::new()];
        self.inquiry.resolution = HOUR;
        if end - start > HOUR
            && self.count((end - STEP).floor(), (end - STEP - start).floor())? > 0.0
        {
            for (points, step) in found.iter_mut().zip(DOWNSAMPLED) {
                let steps = Steps { after: start, end: ((end - 1.0) / step).floor() * step, step };
                if steps.end > start {
                    self.inquiry.resolution = step;
                    // A bare counter would give the mean of each window, and the highest is its last.
                    *points = self.inquiry.each_step(
                        self.identity,
                        steps,
                        ("max_over_time", self.metric),
                    )?;
                    // Coarser windows need a query of their own.
                    end = points.first().map_or(end, |first| first.time - step);
                }
            }
        }
        self.inquiry.resolution = 0.0;
        Ok(found)
    }
}

/// The ends of the parts that cover the 400 days up to `end`, the oldest first.
pub(super) fn part_ends(end: f64) -> impl Iterator<Item = f64> {
    (0..(REMEMBERED / PART).ceil() as u32).rev().map(move |back| end - f64::from(back) * PART)
}

/// The readings of `metric` under each of the port's identities, in order of time.
pub(super) fn read(
    inquiry: &mut Inquiry,
    port: &Port,
    metric: &str,
    end: f64,
) -> Result<Vec<CounterReading>> {
    let mut readings = Vec::new();
    for (number, identity) in port.identities().enumerate() {
        let mut counter = Counter { inquiry, identity, metric };
        for end in part_ends(end) {
            let raw = counter.scrapes(end)?;
            let [fine, coarse] = counter
                .downsampled(end - PART, raw.first().map_or(end + STEP, |first| first.time))?;
            // A downsampled reading's time is only that of its window, so none is compared with a finer one.
            for (tier, points) in [coarse, fine, raw].into_iter().enumerate() {
                let counter = 3 * number + tier;
                let reading =
                    |Point { time, value }| CounterReading { time, bytes: value, counter };
                readings.extend(points.into_iter().map(reading));
            }
        }
    }
    if !readings.is_sorted_by_key(|reading| reading.time) {
        readings.sort_by(|one, other| one.time.total_cmp(&other.time));
    }
    readings.dedup_by(|next, kept| next.time - kept.time < 0.25 * STEP);
    Ok(readings)
}
