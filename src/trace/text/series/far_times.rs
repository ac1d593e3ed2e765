//! Rows that lie far from the rest in time: by a wrong date, or by being too old for an outlook.

use super::sample::{Sample, percentile, usual_step};
use crate::measure::Nanos;
use crate::trace::text::cell::date::DAY;

/// So many rows at either end are misdated if a week, and a hundred steps, part them from the rest.
const MAX_MISDATED_ROWS: usize = 3;
/// Any rows up to this share are, if most of a year does.
const MAX_MISDATED_PERCENT: usize = 5;
const WRONG_YEAR: Nanos = 300 * DAY;
/// What an outlook uses.
const HISTORY: Nanos = 400 * DAY;

/// Removes the few rows whose dates lie far before or after all others. Returns how many.
pub(super) fn remove_misdated(samples: &mut Vec<Sample>) -> u64 {
    let most = samples.len() * MAX_MISDATED_PERCENT / 100;
    if most == 0 || samples.windows(2).all(|pair| (pair[1].time - pair[0].time).abs() < 7 * DAY) {
        return 0;
    }
    let far = usual_step(samples).unwrap_or(0).saturating_mul(100).max(7 * DAY);
    let mut times: Vec<Nanos> = samples.iter().map(|sample| sample.time).collect();
    times.sort_unstable();
    let parts = |rows: usize, gap: Nanos| {
        gap >= if rows <= MAX_MISDATED_ROWS { far } else { far.max(WRONG_YEAR) }
    };
    let last = times.len() - 1;
    let early = (1..=most).rfind(|&rows| parts(rows, times[rows] - times[rows - 1]));
    let late = (1..=most).rfind(|&rows| parts(rows, times[last - rows + 1] - times[last - rows]));
    let sound = times[early.unwrap_or(0)]..=times[last - late.unwrap_or(0)];
    samples.retain(|sample| sound.contains(&sample.time));
    (times.len() - samples.len()) as u64
}

/// Keeps a series that is being read to little more than the 400 days that an outlook uses.
#[derive(Default)]
pub(crate) struct Forgetting {
    /// The rows that were left at the last look.
    kept: usize,
    pub has_forgotten: bool,
}

impl Forgetting {
    /// How many rows may be held before the next look.
    pub(crate) fn limit(&self) -> usize {
        self.kept + (self.kept / 16).max(1024)
    }

    /// Removes old rows, if there are as many as [`Self::limit`] allows.
    pub(crate) fn apply(&mut self, samples: &mut Vec<Sample>) {
        if samples.len() < self.limit() {
            return;
        }
        // Misdated rows are too few to move this.
        let times = samples.iter().step_by(samples.len() / 512).map(|sample| sample.time);
        let late = percentile(times, 100 - MAX_MISDATED_PERCENT).unwrap_or(0);
        let is_old = |sample: &Sample| sample.time < late.saturating_sub(HISTORY);
        // In any order of rows, old ones gather at an end.
        let ends = [&samples[..16], &samples[samples.len() - 16..]];
        if ends.into_iter().flatten().any(is_old) {
            samples.retain(|sample| !is_old(sample));
            self.has_forgotten = true;
        }
        self.kept = samples.len();
    }
}
