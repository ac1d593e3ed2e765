//! Readings that are only repeated. Taken as they stand, they would be silence and then a burst.

use super::sample::{Sample, percentile, usual_step};
use crate::measure::{Nanos, seconds};
use crate::trace::summary::Output;
use crate::units::Time;

/// Faster beats are the traffic's own, such as a film's frames. Slower ones are no poller's.
const BEATS: std::ops::RangeInclusive<Nanos> = 200_000_000..=960_000_000_000;
/// Prometheus repeats the last reading of a target that is down for five minutes.
const MAX_STALE: usize = 40;
/// Between faster polls, a busy link may well be silent.
const MIN_STALE_POLL: Nanos = 1_000_000_000;

#[derive(Default)]
pub(super) struct Repeats {
    poll: Nanos,
    is_counter: bool,
    /// The time between a counter's own updates, where it is read more often than that.
    pub beat: Option<Nanos>,
    /// The last row that each rule has kept.
    before_twin: Option<Sample>,
    on_beat: Option<Sample>,
    fresh: Option<Sample>,
    /// Repeats of `fresh`, until the next change shows what they are.
    undecided: Vec<Sample>,
    /// The counter's recent gain in a poll, and for how many polls it has kept changing.
    gain: f64,
    streak: usize,
    left_out: u64,
}

/// The usual number of rows from one of `rows` to the next, if that is steady and more than one.
fn steady_distance(rows: &[usize], min_percent: usize) -> Option<usize> {
    // Most of these rows are neighbours.
    if 2 * (rows.last()? - rows[0]) < 3 * (rows.len() - 1) {
        return None;
    }
    let distances = || rows.windows(2).map(|pair| pair[1] - pair[0]);
    let usual = percentile(distances(), 25)?;
    let steady = distances().filter(|distance| distance.abs_diff(usual) <= 1).count();
    let is_steady =
        steady == rows.len() - 1 || rows.len() > 16 && steady * 100 >= rows.len() * min_percent;
    (is_steady && steady >= 3 && percentile(distances(), 5)? > 1).then_some(usual)
}

impl Repeats {
    /// Takes its measure from the `first` part of a series, in order.
    pub(super) fn new(first: &[Sample], is_counter: bool) -> Self {
        let mut repeats =
            Self { poll: usual_step(first).unwrap_or(0), is_counter, ..Self::default() };
        let rows = (1..first.len()).filter(|_| is_counter);
        let (changes, same): (Vec<usize>, Vec<usize>) =
            rows.partition(|&at| first[at].amount != first[at - 1].amount);
        // Read less than twice in a beat, it is the repeats that come steadily.
        let usual = steady_distance(&changes, 50)
            .or(steady_distance(&same, 90).filter(|&it| it <= 16 && same.len() >= 8).map(|_| 1));
        let beats = changes
            .windows(2)
            .filter(|pair| usual.is_some_and(|it| it.abs_diff(pair[1] - pair[0]) <= 1));
        let beats: Vec<f64> =
            beats.map(|pair| (first[pair[1]].time - first[pair[0]].time) as f64).collect();
        let limit = 2.5 * percentile(beats.iter().copied(), 50).unwrap_or(0.0);
        let (sum, count) = beats
            .iter()
            .filter(|it| **it <= limit)
            .fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
        repeats.beat =
            Some((sum / f64::max(count, 1.0)) as Nanos).filter(|beat| BEATS.contains(beat));
        // The first reading was new a beat before the second, though that be before the first row.
        let start = repeats
            .beat
            .map(|beat| first[changes[0]].time - beat)
            .filter(|start| *start < first[0].time);
        repeats.on_beat = start.map(|time| Sample { time, ..first[0] });
        repeats
    }

    pub(super) fn remove(&mut self, samples: &mut Vec<Sample>, has_more: bool) {
        let is_first = self.before_twin.is_none();
        samples.retain(|sample| !self.is_twin(sample));
        if let Some(beat) = self.beat {
            let start = self.on_beat.filter(|_| is_first);
            samples.retain_mut(|sample| self.put_on_beat(sample, beat));
            samples.splice(..0, start);
        }
        if self.is_counter && self.beat.unwrap_or(self.poll) >= MIN_STALE_POLL {
            for sample in std::mem::replace(samples, Vec::with_capacity(samples.len())) {
                self.pass_unless_stale(sample, samples);
            }
            if !has_more {
                samples.append(&mut self.undecided);
            }
        }
    }

    /// Whether `sample` is the row before, written again a moment later.
    fn is_twin(&mut self, sample: &Sample) -> bool {
        let is_twin = self.before_twin.is_some_and(|before| {
            let is_soon = sample.time - before.time < self.poll / 4;
            is_soon && before.amount == sample.amount && sample.length == 0
        });
        self.left_out += u64::from(is_twin);
        self.before_twin = if is_twin { self.before_twin } else { Some(*sample) };
        is_twin
    }

    /// Moves `sample` to when the counter was updated. False if it only waits for that.
    fn put_on_beat(&mut self, sample: &mut Sample, beat: Nanos) -> bool {
        if let Some(last) = self.on_beat {
            let (due, is_same) = (last.time + beat, last.amount == sample.amount);
            if is_same && sample.time < due.saturating_add(self.poll.min(beat)) {
                return false;
            }
            let earliest = sample.time - self.poll.min(beat) * if is_same { 2 } else { 1 };
            sample.time = due.max(earliest).min(sample.time);
        }
        self.on_beat = Some(*sample);
        true
    }

    /// A busy counter that stands still and then makes up for it was not being updated.
    fn pass_unless_stale(&mut self, sample: Sample, out: &mut Vec<Sample>) {
        let gain = self
            .fresh
            .replace(sample)
            .map_or(0.0, |last| sample.amount.rounded() as f64 - last.amount.rounded() as f64);
        if gain == 0.0 && self.streak >= 3 && self.undecided.len() < MAX_STALE {
            return self.undecided.push(sample);
        }
        let polls = (self.undecided.len() + 1) as f64;
        if polls > 1.0 && ((0.5 * polls).max(1.4)..=2.0 * polls).contains(&(gain / self.gain)) {
            self.left_out += self.undecided.drain(..).count() as u64;
        } else if gain > 0.0 && polls == 1.0 {
            self.streak += 1;
            self.gain += (gain - self.gain) / self.streak.min(8) as f64;
        } else {
            self.streak = 0;
        }
        out.append(&mut self.undecided);
        out.push(sample);
    }

    pub(super) fn warn(&self, output: &mut Output) {
        if let Some(beat) = self.beat.filter(|beat| beat - self.poll > self.poll / 20) {
            let (poll, beat) = (Time(seconds(self.poll)), Time(seconds(beat)));
            output.warn(format!("The counter is read every {poll} but changes only every {beat}, so that is the resolution."));
        }
        output.warn_of(self.left_out, "row", |rows| {
            format!("Left out {rows} in which the reading before is only repeated.")
        });
    }
}
