//! A link's last 400 days, hour by hour, in memory that does not grow with the samples.

use std::collections::BTreeMap;
use std::ops::Range;

use super::day::{Level, sort_highest_first};
use super::sample::{HOUR, REMEMBERED, Sample};
use crate::caveat::CaveatSet;

/// An hour with this many levels merges neighbours, all but its highest, which decide a need.
const MAX_LEVELS: usize = 128;
const EXACT_LEVELS: usize = 32;
pub(super) const REMEMBERED_HOURS: i64 = (REMEMBERED / HOUR) as i64;

#[derive(Debug, Clone, Default)]
pub(super) struct Hour {
    pub seconds: f64,
    pub bytes: f64,
    pub levels: Vec<Level>,
    /// The bytes that came under each set of caveats.
    pub doubted: Vec<(CaveatSet, f64)>,
}

impl Hour {
    fn add(&mut self, seconds: f64, level: Level, caveats: CaveatSet) {
        self.seconds += seconds;
        if level.bytes <= 0.0 {
            return;
        }
        self.bytes += level.bytes;
        match self.doubted.iter_mut().find(|(set, _)| *set == caveats) {
            Some((_, bytes)) => *bytes += level.bytes,
            None => self.doubted.push((caveats, level.bytes)),
        }
        if self.levels.len() == MAX_LEVELS {
            sort_highest_first(&mut self.levels);
            let lower = self.levels.split_off(EXACT_LEVELS);
            let pairs = lower.chunks(2);
            self.levels.extend(pairs.filter_map(|pair| pair.iter().copied().reduce(Level::merged)));
        }
        self.levels.push(level);
    }
}

/// Samples may be added in any order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Past {
    /// By the hours since 1970.
    hours: BTreeMap<i64, Hour>,
    end: Option<f64>,
}

impl Past {
    /// A sample that cannot be true is left out, like time that was not watched.
    pub(crate) fn add(&mut self, sample: Sample) {
        let Sample { start, seconds, bytes, need, caveats } = sample;
        let rate = need.filter(|need| *need > 0.0).unwrap_or(bytes / seconds);
        let is_amount = |value: f64| (0.0..1e30).contains(&value);
        if !(seconds > 0.0 && [start.abs(), seconds, bytes, rate].into_iter().all(is_amount)) {
            return;
        }
        let end = start + seconds;
        let latest = *self.end.insert(self.end.map_or(end, |latest| latest.max(end)));
        let oldest = ((latest / HOUR).ceil() as i64).saturating_sub(REMEMBERED_HOURS);
        for hour in ((start / HOUR).floor() as i64).max(oldest)..(end / HOUR).ceil() as i64 {
            let within = end.min((hour + 1) as f64 * HOUR) - start.max(hour as f64 * HOUR);
            let level = Level { rate, bytes: bytes * within / seconds };
            self.hours.entry(hour).or_default().add(within, level, caveats);
        }
        while let Some(hour) = self.hours.first_entry().filter(|hour| *hour.key() < oldest) {
            hour.remove();
        }
    }

    /// When the last sample ends.
    pub(crate) fn end(&self) -> Option<f64> {
        self.end
    }

    /// The seconds watched, and the bytes in them.
    pub(crate) fn extent(&self) -> (f64, f64) {
        self.hours.values().fold((0.0, 0.0), |sum, hour| (sum.0 + hour.seconds, sum.1 + hour.bytes))
    }

    pub(super) fn hours(&self, range: Range<i64>) -> impl Iterator<Item = (i64, &Hour)> {
        self.hours.range(range).map(|(index, hour)| (*index, hour))
    }
}

impl FromIterator<Sample> for Past {
    fn from_iter<I: IntoIterator<Item = Sample>>(samples: I) -> Self {
        let mut past = Self::default();
        samples.into_iter().for_each(|sample| past.add(sample));
        past
    }
}
