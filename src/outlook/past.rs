//! A link's last 400 days, hour by hour, in memory that does not grow with the samples.

use std::collections::VecDeque;
use std::ops::Range;

use super::day::{Day, Level, sort_highest_first};
use super::sample::{HOUR, REMEMBERED, Sample};
use crate::caveat::CaveatSet;

/// An hour with this many levels merges neighbours, all but its highest, which decide a need.
const MAX_LEVELS: usize = 128;
const EXACT_LEVELS: usize = 32;
pub(super) const REMEMBERED_HOURS: i64 = (REMEMBERED / HOUR) as i64;
/// The step at which pollers read ports and carriers bill them.
pub(super) const SLOT_SECONDS: f64 = 300.0;
pub(super) const SLOTS: usize = 12;

/// Five minutes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Slot {
    pub seconds: f32,
    pub bytes: f32,
    /// The highest required capacity, or mean rate, of its samples.
    pub need: f32,
}

impl Slot {
    /// `None` if it was not watched.
    pub(super) fn mean_rate(self) -> Option<f64> {
        (self.seconds > 0.0).then(|| f64::from(self.bytes) / f64::from(self.seconds))
    }

    fn add(&mut self, seconds: f64, level: Level) {
        self.seconds += seconds as f32;
        self.bytes += level.bytes as f32;
        self.need = self.need.max(level.rate as f32);
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Hour {
    pub seconds: f64,
    pub bytes: f64,
    pub levels: Vec<Level>,
    /// The bytes that came under each set of caveats.
    pub doubted: Vec<(CaveatSet, f64)>,
    pub slots: [Slot; SLOTS],
    /// The length in seconds of its longest sample with traffic, or 0.
    pub resolution: f64,
    /// Whether its levels are required capacities or stored peaks, and not mere averages.
    pub knows_peak: bool,
}

impl Hour {
    fn add(&mut self, seconds: f64, level: Level, sample: &Sample) {
        self.seconds += seconds;
        if level.bytes <= 0.0 {
            return;
        }
        self.bytes += level.bytes;
        self.resolution = self.resolution.max(sample.seconds);
        self.knows_peak |= sample.need.is_some();
        match self.doubted.iter_mut().find(|(set, _)| *set == sample.caveats) {
            Some((_, bytes)) => *bytes += level.bytes,
            None => self.doubted.push((sample.caveats, level.bytes)),
        }
        if self.levels.is_empty() {
            self.levels.reserve_exact(SLOTS + 1);
        } else if self.levels.len() >= MAX_LEVELS {
            sort_highest_first(&mut self.levels);
            let lower = self.levels.split_off(EXACT_LEVELS);
            let pairs = lower.chunks(2);
            self.levels.extend(pairs.filter_map(|pair| pair.iter().copied().reduce(Level::merged)));
        }
        self.levels.push(level);
    }
}

/// `f64::floor` is a call into libm on plain x86-64, and each sample needs several.
fn floor(value: f64) -> i64 {
    let whole = value as i64;
    whole - i64::from(value < whole as f64)
}

/// The steps of this `length` since 1970 that the time from `start` to `end` touches, from the step
/// `first` on, each with the seconds that lie in it.
fn overlaps(start: f64, end: f64, length: f64, first: i64) -> impl Iterator<Item = (i64, f64)> {
    let steps = floor(start / length).max(first)..-floor(-end / length);
    steps.map(move |at| (at, end.min((at + 1) as f64 * length) - start.max(at as f64 * length)))
}

/// Samples may be added in any order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Past {
    /// Without holes, up to the hour in which the last sample ends.
    hours: VecDeque<Hour>,
    /// That of the first, in hours since 1970.
    first_hour: i64,
    end: Option<f64>,
}

impl Past {
    /// A sample that cannot be true is left out, like time that was not watched.
    pub(crate) fn add(&mut self, sample: Sample) {
        let Sample { start, seconds, bytes, need, .. } = sample;
        let mean_rate = bytes / seconds;
        let rate = need.filter(|need| *need > 0.0).unwrap_or(mean_rate);
        let is_amount = |value: f64| (0.0..1e30).contains(&value);
        let is_time = |value: f64| value.abs() < 1e12;
        let is_timed = seconds > 0.0 && is_time(start) && is_time(seconds);
        if !(is_timed && is_amount(bytes) && is_amount(rate)) {
            return;
        }
        let end = start + seconds;
        let latest = *self.end.insert(self.end.map_or(end, |latest| latest.max(end)));
        let oldest = -floor(-latest / HOUR) - REMEMBERED_HOURS;
        self.forget_before(oldest);
        let part = |within: f64| Level { rate, bytes: mean_rate * within };
        for (hour, within) in overlaps(start, end, HOUR, oldest) {
            self.hour_mut(hour).add(within, part(within), &sample);
        }
        let oldest = oldest * SLOTS as i64;
        if seconds <= 1.5 * SLOT_SECONDS {
            // Shared between two slots, a poll's rate would be averaged with the next one's.
            let middle = floor((start + 0.5 * seconds) / SLOT_SECONDS);
            if middle >= oldest {
                self.slot_mut(middle).add(seconds, part(seconds));
            }
        } else {
            for (slot, within) in overlaps(start, end, SLOT_SECONDS, oldest) {
                self.slot_mut(slot).add(within, part(within));
            }
        }
    }

    /// Adds the highest rate that a monitor stored beside the average of `time`, once that has
    /// been added. It is taken to have lasted one poll.
    pub(crate) fn add_peak(&mut self, time: Range<f64>, rate: f64) {
        let seconds = SLOT_SECONDS.min((time.end - time.start) / 5.0);
        let mut is_placed = false;
        for (index, _) in overlaps(time.start, time.end, HOUR, self.first_hour) {
            let Some(hour) = self.hours.get_mut((index - self.first_hour) as usize) else { return };
            hour.knows_peak = true;
            let bytes = (rate * seconds).min(0.9 * hour.bytes);
            if !is_placed && bytes > 0.0 && rate < 1e30 {
                is_placed = true;
                let left = 1.0 - bytes / hour.bytes;
                hour.levels.iter_mut().for_each(|level| level.bytes *= left);
                hour.levels.push(Level { rate, bytes });
                if let Some(slot) = hour.slots.iter_mut().rfind(|slot| slot.seconds > 0.0) {
                    slot.need = slot.need.max(rate as f32);
                }
            }
        }
    }

    fn forget_before(&mut self, oldest: i64) {
        if self.first_hour < oldest {
            self.hours.drain(..self.hours.len().min((oldest - self.first_hour) as usize));
            self.first_hour = oldest;
        }
    }

    pub(super) fn hour_mut(&mut self, index: i64) -> &mut Hour {
        if self.hours.is_empty() {
            self.first_hour = index;
        }
        while index < self.first_hour {
            self.hours.push_front(Hour::default());
            self.first_hour -= 1;
        }
        let place = (index - self.first_hour) as usize;
        if place >= self.hours.len() {
            self.hours.resize_with(place + 1, Hour::default);
        }
        &mut self.hours[place]
    }

    fn slot_mut(&mut self, index: i64) -> &mut Slot {
        let count = SLOTS as i64;
        &mut self.hour_mut(index.div_euclid(count)).slots[index.rem_euclid(count) as usize]
    }

    /// When the last sample ends.
    pub(crate) fn end(&self) -> Option<f64> {
        self.end
    }

    /// The seconds watched, and the bytes in them.
    pub(crate) fn extent(&self) -> (f64, f64) {
        self.extent_since(f64::NEG_INFINITY)
    }

    /// The same, from the hour of `start` on.
    pub(crate) fn extent_since(&self, start: f64) -> (f64, f64) {
        let hours = self.hours((start / HOUR).floor() as i64..i64::MAX).map(|(_, hour)| hour);
        hours.fold((0.0, 0.0), |sum, hour| (sum.0 + hour.seconds, sum.1 + hour.bytes))
    }

    /// The highest mean rate in any five minutes from `start` on.
    pub(crate) fn highest_rate_since(&self, start: f64) -> Option<f64> {
        let first = (start / SLOT_SECONDS).round() as i64;
        let slots = self.slots(first.div_euclid(SLOTS as i64)..i64::MAX);
        slots.filter(|(index, _)| *index >= first).flat_map(|it| it.1.mean_rate()).reduce(f64::max)
    }

    /// The hours of `range` in which something was watched, by the hours since 1970.
    pub(super) fn hours(&self, range: Range<i64>) -> impl Iterator<Item = (i64, &Hour)> + Clone {
        let place = |index: i64| {
            index.saturating_sub(self.first_hour).clamp(0, self.hours.len() as i64) as usize
        };
        let (first, end) = (place(range.start), place(range.end.max(range.start)));
        let indexes = self.first_hour + first as i64..;
        indexes.zip(self.hours.range(first..end)).filter(|(_, hour)| hour.seconds > 0.0)
    }

    /// The slots of those hours, by the five minutes since 1970.
    pub(super) fn slots(&self, hours: Range<i64>) -> impl Iterator<Item = (i64, Slot)> {
        self.hours(hours).flat_map(|(index, hour)| (index * SLOTS as i64..).zip(hour.slots))
    }

    /// The 24 hours from the hour `start` on.
    pub(super) fn day(&self, start: i64) -> Day {
        let hours = self.hours(start..start + 24).map(|(_, hour)| hour);
        let mut levels = Vec::with_capacity(hours.clone().map(|hour| hour.levels.len()).sum());
        hours.clone().for_each(|hour| levels.extend_from_slice(&hour.levels));
        Day::new(hours.map(|hour| hour.seconds.min(HOUR)).sum(), levels)
    }
}

impl FromIterator<Sample> for Past {
    fn from_iter<I: IntoIterator<Item = Sample>>(samples: I) -> Self {
        let mut past = Self::default();
        samples.into_iter().for_each(|sample| past.add(sample));
        past
    }
}
