//! A series put in time order, with one row for each time.
//!
//! Where times go back, either the clock did and what follows is later traffic, or the rows are
//! there again, as in two exports that overlap.

use anyhow::{Result, ensure};

use super::far_times::remove_misdated;
use super::sample::{Amount, Sample, Timing, usual_step};
use crate::measure::{Nanos, seconds};
use crate::trace::bounds::MAX_TIME;
use crate::trace::summary::Output;
use crate::trace::text::cell::date::HOUR;
use crate::units::Time;

/// SNMP's uptime has 32 bits of hundredths.
const UPTIME_WRAP: Nanos = (1 << 32) * 10_000_000;
/// So many rows after a step back are compared with those that had their times before.
const COMPARED: usize = 32;
/// In fewer rows, the usual step may be that between rows out of order.
const MIN_GRID: usize = 16;
/// Two exports of a rate may round or average it a little differently.
const TOLERANCE: f64 = 0.02;

#[derive(Default)]
pub(super) struct Order {
    timing: Timing,
    is_counter: bool,
    given_interval: Option<Nanos>,
    step: Option<Nanos>,
    /// Whether the times have lost their seconds, so that only `--interval` counts.
    is_respaced: bool,
    /// Added to every time, for the clock's steps so far.
    shift: Nanos,
    /// The end of the parts before.
    last: Option<Sample>,
    duplicates: u64,
    conflicts: u64,
    steps_back: u64,
    misdated: u64,
}

/// The index of the sample in `run` that is within half a `step` of `time`.
fn near(run: &[Sample], time: Nanos, step: Nanos) -> Option<usize> {
    let index = run.partition_point(|sample| sample.time < time.saturating_sub(step / 2));
    run.get(index).filter(|sample| sample.time - time <= step / 2).map(|_| index)
}

/// Whether clocks are set back around this local time.
fn is_night(time: Nanos) -> bool {
    time.saturating_add(HOUR).rem_euclid(24 * HOUR) < 5 * HOUR
}

/// Sorted by local time, a counter's readings of the repeated hour take turns. This puts them in the
/// order in which they were read, so that the clock is seen to step back once.
fn untangle_repeated_hour(samples: &mut [Sample]) {
    let hours = samples.chunk_by_mut(|one, next| one.time / HOUR == next.time / HOUR);
    for hour in hours.filter(|hour| is_night(hour[0].time)) {
        let falls = hour.windows(2).filter(|it| it[1].amount.real() < it[0].amount.real()).count();
        // A reset or a wrap is one fall.
        if falls * 4 >= hour.len() && hour.is_sorted_by_key(|sample| sample.time) {
            let mut as_read = hour.to_vec();
            as_read.sort_by_key(|sample| sample.amount.rounded());
            let steps_back = as_read.windows(2).filter(|pair| pair[1].time < pair[0].time);
            let lengths: Vec<Nanos> = steps_back.map(|pair| pair[0].time - pair[1].time).collect();
            if matches!(lengths[..], [back] if back >= HOUR / 2) {
                hour.copy_from_slice(&as_read);
            }
        }
    }
}

impl Order {
    pub(super) fn new(timing: Timing, is_counter: bool, given_interval: Option<Nanos>) -> Self {
        Self { timing, is_counter, given_interval, ..Self::default() }
    }

    fn differ(&self, a: Amount, b: Amount) -> bool {
        a != b && (self.is_counter || (a.real() - b.real()).abs() > TOLERANCE * a.real().abs())
    }

    pub(super) fn arrange(&mut self, samples: &mut Vec<Sample>) -> Result<()> {
        if !self.timing.is_uptime {
            self.misdated += remove_misdated(samples);
        }
        if self.is_counter && self.timing.is_local {
            untangle_repeated_hour(samples);
        }
        let (rows, is_first) = (samples.len(), self.last.is_none());
        self.step = self.step.or_else(|| usual_step(samples));
        let shared = samples
            .windows(2)
            .filter(|it| it[0].time == it[1].time && it[0].amount != it[1].amount);
        self.is_respaced |= is_first && shared.count() * 4 > rows;
        if let Some(interval) = self.given_interval.filter(|_| self.is_respaced) {
            return self.respace(samples, interval);
        }
        self.unfold(samples);
        samples.sort_by_key(|sample| sample.time);
        samples.retain(|sample| self.last.is_none_or(|last| sample.time > last.time));
        let mut conflicts = 0;
        samples.dedup_by(|next, kept| {
            let is_same_time = next.time == kept.time;
            conflicts += usize::from(is_same_time && self.differ(kept.amount, next.amount));
            // The larger gives no false all-clear: the other is of an interval that was unfinished.
            if is_same_time && next.amount.real() > kept.amount.real() {
                *kept = *next;
            }
            is_same_time
        });
        ensure!(
            !is_first || conflicts * 4 <= rows,
            "many rows have the same time and different values. If they are packets, give --values packet-sizes; if the times have lost their seconds, give --interval; if they are several series, export one, or add a column that names them; if they are flow records, export the bytes of each interval"
        );
        self.conflicts += conflicts as u64;
        self.duplicates += (rows - samples.len() - conflicts) as u64;
        self.last = samples.last().copied().or(self.last);
        Ok(())
    }

    /// Moves what follows a step of the clock to later, and rows that are there again to their twins.
    fn unfold(&mut self, samples: &mut [Sample]) {
        let Some(step) = self.step else { return };
        let shifted = |time: Nanos, shift: Nanos| time.saturating_add(shift).min(MAX_TIME);
        // A counter's readings are true whenever they were taken.
        let has_grid = !self.is_counter && samples.len() >= MIN_GRID;
        let has_descents = self.last.is_some() || !samples.is_sorted_by_key(|sample| sample.time);
        let (mut run, mut was_ahead): (Vec<Sample>, _) = (self.last.into_iter().collect(), true);
        for index in (0..samples.len()).filter(|_| has_descents) {
            if was_ahead
                && run
                    .last()
                    .is_some_and(|last| shifted(samples[index].time, self.shift) < last.time)
            {
                let again = samples[index..].iter().take(COMPARED);
                let again: Vec<_> =
                    again.map(|it| Sample { time: shifted(it.time, self.shift), ..*it }).collect();
                self.shift =
                    self.shift.saturating_add(self.clock_step(&run, &again, step).unwrap_or(0));
            }
            let sample = &mut samples[index];
            sample.time = shifted(sample.time, self.shift);
            let is_ahead = |time: Nanos| run.last().is_none_or(|last| time > last.time);
            let twin = near(&run, sample.time, step)
                .filter(|_| has_grid && !(was_ahead && is_ahead(sample.time)));
            sample.time = twin.map_or(sample.time, |twin| run[twin].time);
            was_ahead =
                is_ahead(sample.time) || was_ahead && sample.time == run[run.len() - 1].time;
            run.extend(was_ahead.then_some(*sample));
        }
    }

    /// By how much the clock went back between `run` and `again`, if it did.
    fn clock_step(&mut self, run: &[Sample], again: &[Sample], step: Nanos) -> Option<Nanos> {
        let (last, next) = (run.last()?, again[0]);
        let back = (last.time - next.time).saturating_add(step);
        // The last row of an export may be unfinished.
        let twins = again
            .iter()
            .filter_map(|new| Some((near(&run[..run.len() - 1], new.time, step)?, new)));
        let differences: Vec<bool> =
            twins.map(|(old, new)| self.differ(run[old].amount, new.amount)).collect();
        let (differs, is_unmatched) = (differences.contains(&true), differences.is_empty());
        // Of the parts before, only the last row is there to compare with.
        let is_new = differs || is_unmatched && self.last.is_some();
        let at_night = is_night(next.time.saturating_sub(self.shift));
        let is_hour = self.timing.is_local && at_night && (back - HOUR).abs() < step.min(HOUR) / 2;
        let counts_on = next.amount.real() >= last.amount.real();
        let is_other_series =
            self.last.is_none() && next.time <= run[0].time.saturating_add(step / 2);
        // A step of unknown length leaves a hole.
        let unknown = back.saturating_add(step.saturating_mul(100));
        if self.timing.is_uptime
            && (back - UPTIME_WRAP).abs() <= step.saturating_mul(10)
            && (counts_on || !self.is_counter || last.amount.real() < 2f64.powi(32))
        {
            return Some(UPTIME_WRAP);
        }
        let shift = if self.timing.is_uptime {
            (differs || is_unmatched && back > step.saturating_mul(3)).then_some(unknown)
        } else if is_hour {
            (is_new && (counts_on || !self.is_counter)).then_some(HOUR)
        } else if self.is_counter {
            (is_new && counts_on && !is_other_series).then_some(unknown)
        } else {
            (is_unmatched && is_new && back > HOUR).then_some(unknown)
        };
        self.steps_back += u64::from(shift.is_some());
        shift
    }

    fn respace(&mut self, samples: &mut [Sample], interval: Nanos) -> Result<()> {
        let (Some(first), Some(last)) = (samples.first(), samples.last()) else { return Ok(()) };
        let (written, step) = (seconds(last.time - first.time), seconds(self.step.unwrap_or(0)));
        let implied = seconds(interval) * samples.len() as f64;
        ensure!(
            step == 0.0 || (implied - written).abs() <= step + 0.05 * written,
            "its times span {}, but its rows at this --interval would span {}: check the interval, and that it holds one series",
            Time(written.abs()),
            Time(implied)
        );
        for sample in samples {
            sample.time =
                self.last.map_or(0, |last| last.time.saturating_add(interval).min(MAX_TIME));
            self.last = Some(*sample);
        }
        Ok(())
    }

    pub(super) fn warn(&self, output: &mut Output) {
        output.warn_of(self.duplicates, "row", |rows| {
            format!("Left out {rows} that the file has twice.")
        });
        output.warn_of(self.conflicts, "row", |rows| {
            format!("Left out {rows} with the time of another, keeping the larger value.")
        });
        output.warn_of(self.misdated, "row", |rows| {
            format!("Left out {rows} dated far from all the others. Check the year and the month.")
        });
        let cause = if self.timing.is_uptime { "at a reboot" } else { "at the end of summer time" };
        output.warn_of(self.steps_back, "time", |times| {
            format!(
                "The clock is set back {times}, as {cause}. What follows is read as later traffic."
            )
        });
    }
}
