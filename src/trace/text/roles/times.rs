//! Each row's time, and how long it lasts where the table says.

use anyhow::{Result, ensure};

use super::clock::Clock;
use crate::measure::Nanos;
use crate::trace::bounds::MAX_TIME;
use crate::trace::text::cell::date::{DAY, HOUR};
use crate::trace::text::cell::kind::range;
use crate::trace::text::series::sample::Timing;
use crate::trace::text::table::{Row, Table};

/// Where a table's times are, and how far they have been read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Times {
    /// Without one, each row starts where the one before it ends.
    pub column: Option<(usize, Clock)>,
    /// Beside a column that has only dates.
    pub time_of_day: Option<usize>,
    /// Or else columns of whole hours and minutes, each with the nanoseconds in one.
    pub day_parts: Vec<(usize, Nanos)>,
    pub end: Option<usize>,
    pub duration: Option<(usize, Clock)>,
    interval: Nanos,
    elapsed: Nanos,
    pub timing: Timing,
}

impl Times {
    /// For rows that are `interval` apart, or 0 if that is not known.
    pub(super) fn every(interval: Nanos) -> Self {
        Self { interval, ..Self::default() }
    }

    /// Whether the rows can be given times at all.
    pub(super) fn exist(&self) -> bool {
        self.column.is_some() || self.duration.is_some() || self.interval > 0
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        let clocked = [&self.column, &self.duration].map(|it| it.as_ref().map(|(at, _)| *at));
        let day_parts = self.day_parts.iter().map(|(at, _)| *at);
        clocked.into_iter().chain([self.time_of_day, self.end]).flatten().chain(day_parts)
    }

    /// The time of `row` and its length, which is 0 if unknown. `None` if it has no time.
    pub(crate) fn read(&mut self, row: &Row) -> Result<Option<(Nanos, Nanos)>> {
        let stated =
            self.duration.as_mut().map(|(at, clock)| clock.read(row.get(*at), None)).transpose()?;
        let length = stated.flatten().unwrap_or(0).max(0);
        let Some((column, clock)) = &mut self.column else {
            self.elapsed = self.elapsed.saturating_add(length.max(self.interval));
            ensure!(self.elapsed <= MAX_TIME, "it lasts more than a century: check --interval");
            return Ok((length.max(self.interval) > 0).then_some((self.elapsed, length)));
        };
        let (cell, time_of_day) = (row.get(*column), self.time_of_day.map(|at| row.get(at)));
        let (start, end) = range(cell)
            .map_or((cell, self.end.map(|at| row.get(at))), |(start, end)| (start, Some(end)));
        let Some(mut time) = clock.read(start, time_of_day)? else { return Ok(None) };
        for (at, unit) in &self.day_parts {
            let Ok(count) = row.get(*at).parse::<u8>() else { return Ok(None) };
            time = (time + Nanos::from(count) * unit).min(MAX_TIME);
        }
        let Some(end) = end else { return Ok(Some((time, length))) };
        // tshark's last interval ends at "Dur", and is taken to be like the one before.
        let length = clock.until(time_of_day.unwrap_or(start), time, end)?.unwrap_or(self.elapsed);
        // A range across a change of summer time is an hour longer or shorter than it reads.
        let is_shifted = self.timing.is_local
            && time.rem_euclid(DAY) < 4 * HOUR
            && (1..=HOUR).contains(&self.elapsed)
            && [HOUR, DAY - HOUR].contains(&(length - self.elapsed).rem_euclid(DAY));
        let length = if is_shifted { self.elapsed } else { length };
        self.elapsed = length;
        Ok((length >= 0).then(|| (time.saturating_add(length).min(MAX_TIME), length)))
    }

    /// To follow the name of the series.
    pub(crate) fn describe(&self, table: &Table) -> String {
        let timed = self
            .column
            .as_ref()
            .map(|(at, clock)| format!(", timed by {} in {:?}", clock.describe(), table.name(*at)));
        let parts = self.day_parts.iter().map(|(at, _)| format!(" and {:?}", table.name(*at)));
        let timed = timed.map(|timed| timed + &parts.collect::<String>());
        let end = self.end.map(|at| format!(", up to {:?}", table.name(at)));
        let duration = self
            .duration
            .as_ref()
            .map(|(at, _)| format!(", with durations in {:?}", table.name(*at)));
        [timed, end, duration].into_iter().flatten().collect()
    }
}
