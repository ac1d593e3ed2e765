//! The windows that a link's model remembers.
//!
//! Old windows drop out one by one, so a fall in load is followed within one history. A rise must
//! be followed much sooner: once the latest windows stand clearly above the rest, the rest go.

use serde::{Deserialize, Serialize};

use super::Caveat;
use crate::link::Fifo;
use crate::measure::Record;

/// The pieces kept over all windows: 512 KiB.
pub(super) const PIECES: usize = 65_536;
/// A record needs about this many pieces to hold an episode of loss and some of the calm around it.
pub(super) const LEAST_PIECES: usize = 256;
/// A rise is at least this many windows long, this many standard errors high, and this large.
const RISE_WINDOWS: usize = 2;
const RISE_SCORE: f64 = 4.5;
const RISE_RATIO: f64 = 1.08;
/// With this score in so many of the latest windows, a rise is likely but not yet acted on.
const LIKELY_SCORE: f64 = 2.5;
const LIKELY_WINDOWS: usize = 6;

/// What is remembered of a window beside its traffic. Part of the stored state.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Summary {
    /// The capacity that the window alone needed.
    pub need: f64,
    pub dropped_bytes: f64,
    /// Packets, or samples with traffic in them.
    pub arrivals: u64,
    /// Seconds between the source's samples, or 0 for packets.
    pub resolution: f64,
    /// The source's caveats, which hold for as long as the window shapes the model.
    pub caveats: Vec<Caveat>,
}

/// Part of the stored state.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct History {
    /// Oldest first, one of each per window.
    pub records: Vec<Record>,
    pub summaries: Vec<Summary>,
}

impl History {
    pub(super) fn push(&mut self, record: Record, summary: Summary, windows: usize, queue: Fifo) {
        self.records.push(record);
        self.summaries.push(summary);
        self.forget(self.records.len().saturating_sub(windows));
        // The quiet before traffic starts says nothing about that traffic.
        let latest = self.records.len() - 1;
        if self.records[..latest].iter().all(|record| record.bytes == 0.0) {
            self.forget(latest);
        }
        self.forget(self.rise().unwrap_or(0));

        let share = (PIECES / windows).max(LEAST_PIECES);
        let mut size: usize = self.records.iter().map(Record::size).sum();
        for record in self.records.iter_mut().filter(|record| record.size() > share + share / 4) {
            if size <= PIECES {
                break;
            }
            // Until the history fills, a window keeps more than its share.
            let keep = record.size().saturating_sub(size - PIECES) / 2;
            size -= record.size();
            record.shrink(keep.max(share), queue);
            size += record.size();
        }
        self.records.last_mut().into_iter().for_each(Record::compact);
    }

    fn forget(&mut self, windows: usize) {
        self.records.drain(..windows);
        self.summaries.drain(..windows);
    }

    /// Each window's mean rate, and what it needed.
    fn levels(&self) -> [Vec<f64>; 2] {
        let needs = self.summaries.iter().map(|summary| summary.need).collect();
        [self.records.iter().map(Record::mean_rate).collect(), needs]
    }

    /// The factor by which the latest windows stand above the history, if that is hardly chance.
    pub(super) fn likely_rise(&self) -> Option<f64> {
        let windows = self.records.len();
        let splits =
            windows.saturating_sub(LIKELY_WINDOWS).max(2)..=windows.checked_sub(RISE_WINDOWS)?;
        let factor = |values: &Vec<f64>| {
            let likely = splits.clone().filter(|&at| rise_score(values, at) > LIKELY_SCORE);
            likely.map(|at| mean(&values[at..]) / mean(values)).reduce(f64::max)
        };
        self.levels().iter().filter_map(factor).reduce(f64::max)
    }

    /// Where a lasting rise in the mean rate or in the windows' needs began.
    fn rise(&self) -> Option<usize> {
        let [rates, needs] = self.levels();
        let splits = 2..=rates.len().checked_sub(RISE_WINDOWS)?;
        let scored = splits.map(|at| (at, rise_score(&rates, at).max(rise_score(&needs, at))));
        let clear = scored.filter(|&(at, score)| score > RISE_SCORE && self.is_worse_from(at));
        clear.max_by(|a, b| a.1.total_cmp(&b.1)).map(|split| split.0)
    }

    /// Forgetting must not make the link look better than it did.
    fn is_worse_from(&self, at: usize) -> bool {
        let look = |windows: std::ops::Range<usize>| {
            let bytes: f64 = self.records[windows.clone()].iter().map(|record| record.bytes).sum();
            let summaries = self.summaries[windows].iter();
            let dropped: f64 = summaries.clone().map(|summary| summary.dropped_bytes).sum();
            (summaries.fold(0.0, |most, summary| summary.need.max(most)), dropped / bytes.max(1.0))
        };
        let (before, after) = (look(0..at), look(at..self.records.len()));
        after.0 >= before.0 || after.1 > 2.0 * before.1
    }

    pub(super) fn is_sound(&self) -> bool {
        self.records.len() == self.summaries.len() && self.records.iter().all(Record::is_sound)
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Student's statistic for a rise at index `at`, marked down where there are few values to tell
/// their spread from. 0 unless the rise is large and still under way.
fn rise_score(values: &[f64], at: usize) -> f64 {
    let (before, after) = values.split_at(at);
    let (low, high) = (mean(before), mean(after));
    let latest = &values[values.len() - RISE_WINDOWS..];
    if high <= RISE_RATIO * low || latest.iter().any(|&value| value < low.midpoint(high)) {
        return 0.0;
    }
    // Spread grows with the level, so the later values' is scaled back to the earlier level.
    let squares = |part: &[f64], mean: f64| part.iter().map(|v| (v - mean).powi(2)).sum::<f64>();
    let freedom = (values.len() - 2) as f64;
    let variance = (squares(before, low) + squares(after, high) * (low / high).powi(2)) / freedom;
    let error = (variance * (1.0 / before.len() as f64 + 1.0 / after.len() as f64)).sqrt();
    (high - low) / error.max(1e-9 * high) / (1.0 + 6.0 / freedom)
}
