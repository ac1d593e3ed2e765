//! The windows that a link's model remembers.
//!
//! Old windows drop out one by one, so a fall in load is followed within one history. A rise must
//! be followed much sooner: once the latest windows stand clearly above the rest, the rest go.

mod change_point;
pub(super) mod kernel_check;
pub(super) mod model_state;

use crate::caveat::{Caveat, Caveats};
use crate::link::Fifo;
use crate::measure::{KernelCounts, Record, extent};

/// The pieces kept over all windows: 512 KiB.
pub(super) const PIECES: usize = 65_536;
/// A record needs about this many pieces to hold a loss event and some of the calm around it.
pub(super) const MIN_PIECES: usize = 256;
/// A record is shrunk only once it is over its share by one part in this many, as that is costly.
const SLACK_PARTS: usize = 4;
/// Baseline rates are compared with this share of the mean rate added: the chatter between the
/// bursts of a mostly idle link may double without being a rise.
const BASELINE_FLOOR: f64 = 0.25;
/// Later windows that lose this many times the share of the earlier are worse beyond chance, even
/// if none of them needed as much as the worst before.
const WORSE_LOSS_RATIO: f64 = 2.0;
/// A step that is rounded to nanoseconds is not coarser than the time that it was made from.
const ROUNDING: f64 = 1.001;

/// What is remembered of a window beside its traffic.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Summary {
    /// The capacity that the window alone needed.
    pub need: f64,
    pub dropped_bytes: f64,
    /// Packets, or samples with traffic in them.
    pub arrivals: u64,
    /// Seconds between the source's samples, or 0 for packets.
    pub resolution: f64,
    /// The source's caveats, which hold for as long as the window shapes the model.
    pub caveats: Vec<Caveat>,
    pub extremes: Option<Extremes>,
    pub kernel: Option<KernelCounts>,
}

/// A window's highest rate in a slot, and its baseline rate between busy spells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Extremes {
    pub peak: f64,
    pub baseline: f64,
}

///
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct History {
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

        let share = (PIECES / windows).max(MIN_PIECES);
        let mut size: usize = self.records.iter().map(Record::size).sum();
        for record in
            self.records.iter_mut().filter(|record| record.size() > share + share / SLACK_PARTS)
        {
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

    /// Drops the windows that are drawn too roughly for `buffer`.
    pub(super) fn keep_serving(&mut self, buffer: f64) {
        let windows = self.records.drain(..).zip(self.summaries.drain(..));
        let (records, summaries) = windows.filter(|(record, _)| record.serves(buffer)).unzip();
        *self = Self { records, summaries };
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

    /// Each window's peak and baseline rate, where all are known. Busy spells that come and go sway these
    /// far less than the mean rate, so a rise shows in them sooner.
    fn extremes(&self) -> Option<[Vec<f64>; 2]> {
        let extremes: Vec<Extremes> =
            self.summaries.iter().map(|summary| summary.extremes).collect::<Option<_>>()?;
        let floor = BASELINE_FLOOR * self.records.iter().map(Record::mean_rate).sum::<f64>()
            / self.records.len() as f64;
        let baselines = extremes.iter().map(|window| window.baseline + floor).collect();
        Some([extremes.iter().map(|window| window.peak).collect(), baselines])
    }

    /// The factor by which the latest windows stand above the history, if that is hardly chance.
    pub(super) fn likely_rise(&self) -> Option<f64> {
        let by_mean = self.levels().map(|levels| change_point::likely_by_mean(&levels));
        let by_rank =
            self.extremes().into_iter().flatten().map(|l| change_point::likely_by_rank(&l));
        by_mean.into_iter().chain(by_rank).flatten().reduce(f64::max)
    }

    /// Where a lasting rise in the mean rate or in the windows' needs began.
    fn rise(&self) -> Option<usize> {
        let levels = self.levels();
        let clear = levels.iter().flat_map(|levels| change_point::clear_starts(levels));
        let worse = clear.filter(|&(at, _)| self.is_worse_from(at));
        worse.max_by(|a, b| a.1.total_cmp(&b.1)).map(|start| start.0)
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
        after.0 >= before.0 || after.1 > WORSE_LOSS_RATIO * before.1
    }

    /// The source's caveats on any of the windows.
    pub(super) fn caveats(&self) -> Caveats {
        self.summaries.iter().flat_map(|one| one.caveats.clone()).collect()
    }

    /// The longest time between the source's samples, or 0 for packets.
    pub(super) fn resolution(&self) -> f64 {
        self.summaries.iter().fold(0.0, |most, summary| summary.resolution.max(most))
    }

    pub(super) fn is_coarser_than(&self, seconds: f64) -> bool {
        self.resolution() > ROUNDING * seconds
    }

    pub(super) fn busy_windows(&self) -> usize {
        self.records.iter().filter(|record| record.bytes > 0.0).count()
    }

    /// The share of all bytes that the link's own shadow queue dropped.
    pub(super) fn dropped_share(&self) -> f64 {
        let dropped: f64 = self.summaries.iter().map(|summary| summary.dropped_bytes).sum();
        (dropped / extent(&self.records).1.max(1.0)).min(1.0)
    }

    pub(super) fn is_sound(&self) -> bool {
        self.records.len() == self.summaries.len() && self.records.iter().all(Record::is_sound)
    }
}
