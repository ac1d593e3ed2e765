//! The windows that a link's model remembers.
//!
//! Old windows drop out one by one, so a fall in load is followed within one history. A rise must
//! be followed much sooner: once the latest windows stand clearly above the rest, the rest go.

mod change_point;
pub(super) mod kernel_check;
pub(super) mod link;

use crate::caveat::{Caveat, Caveats};
use crate::link::{Fifo, Link};
use crate::measure::{KernelCounts, Record, extent, replay, replay_links, replayed_need};

/// Ten minutes of the usual windows.
pub(crate) const DEFAULT_HISTORY: usize = 60;
/// With fewer arrivals there is no prediction, unless they came in three windows or more: the
/// mean rate alone would be unsure by a fifth.
const MIN_ARRIVALS: u64 = 30;
const MIN_WINDOWS: usize = 3;
/// A prediction is no longer warming up after this many arrivals and drain times of the buffer.
/// They trade a quick first answer against a lucky one: the mean is then known to 7%, and the buffer
/// has had thirty chances to fill.
const WARM_ARRIVALS: u64 = 200;
const WARM_DRAINS: f64 = 30.0;
/// A window's replayed loss moves by less than this when only its record has been drawn anew.
const SAME_LOSS_RATIO: f64 = 2.0;
/// A capacity or a buffer that grows by this factor has been raised. A limit in packets drifts by less.
const RAISED: f64 = 1.1;
/// The pieces kept over all windows: 512 KiB.
const PIECES: usize = 65_536;
/// A record needs about this many pieces to hold a loss event and some of the calm around it.
const MIN_PIECES: usize = 256;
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
    pub shadow: ShadowCounts,
}

/// What the link's shadow queue saw of a window, while that still had all its detail. Not stored.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct ShadowCounts {
    /// The bytes that waited longer than the delay target, and all that were not dropped.
    pub late_bytes: f64,
    pub accepted_bytes: f64,
    pub peak_backlog: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum HistoryLength {
    /// One window is all the traffic there is.
    Whole,
    /// This many of the latest windows are remembered.
    Windows(usize),
}

/// A window's highest rate in a slot, and its baseline rate between busy spells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Extremes {
    pub peak: f64,
    pub baseline: f64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct History {
    /// Oldest first, one of each per window.
    pub records: Vec<Record>,
    pub summaries: Vec<Summary>,
    /// How many windows have had traffic, remembered or not. `usize::MAX` for a whole file.
    windows_seen: usize,
}

impl History {
    pub(crate) fn new(records: Vec<Record>, summaries: Vec<Summary>) -> Self {
        let windows_seen = records.iter().filter(|record| record.bytes > 0.0).count();
        Self { records, summaries, windows_seen }
    }

    pub(super) fn pieces_per_window(windows: usize) -> usize {
        (PIECES / windows).max(MIN_PIECES)
    }

    pub(super) fn add(
        &mut self,
        record: Record,
        summary: Summary,
        length: HistoryLength,
        queue: Fifo,
    ) {
        let HistoryLength::Windows(windows) = length else {
            *self =
                Self { records: vec![record], summaries: vec![summary], windows_seen: usize::MAX };
            return;
        };
        self.windows_seen += usize::from(record.bytes > 0.0);
        self.records.push(record);
        self.summaries.push(summary);
        self.forget(self.records.len().saturating_sub(windows));
        // The quiet before traffic starts says nothing about that traffic.
        let latest = self.records.len() - 1;
        if self.records[..latest].iter().all(|record| record.bytes == 0.0) {
            self.forget(latest);
        }
        self.forget(self.rise().unwrap_or(0));

        let share = Self::pieces_per_window(windows);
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
        if let Some(latest) = self.records.last_mut() {
            latest.compact();
        }
    }

    /// Follows a change from the `former` link, which is `None` after a restart. The traffic holds for
    /// any capacity, and for any buffer that is large beside the detail that was kept of it. Drops
    /// and saturation belong to the link as it was.
    pub(crate) fn adapt(&mut self, former: Option<&Link>, link: &Link, has_same_needs: bool) {
        let (now, before) = (link.bottleneck(), former.unwrap_or(link).bottleneck());
        let is_raised =
            now.capacity > RAISED * before.capacity || now.buffer > RAISED * before.buffer;
        let windows = self.records.drain(..).zip(self.summaries.drain(..));
        let (records, summaries) = windows.filter(|(record, _)| record.serves(now.buffer)).unzip();
        *self = Self::new(records, summaries);
        for (record, summary) in self.records.iter().zip(&mut self.summaries) {
            let records = std::slice::from_ref(record);
            let dropped = replay_links(records, &[*link])[0].bytes;
            let earlier = std::mem::replace(&mut summary.dropped_bytes, dropped);
            let fares_otherwise = dropped.max(earlier) > SAME_LOSS_RATIO * dropped.min(earlier);
            summary.kernel.take_if(|_| is_raised || fares_otherwise);
            let still_holds = now.capacity >= before.capacity && earlier == 0.0;
            let peak_backlog = summary.shadow.peak_backlog.filter(|_| still_holds);
            summary.shadow = ShadowCounts { peak_backlog, ..ShadowCounts::default() };
            if !has_same_needs {
                summary.need = replayed_need(records, link).unwrap_or(summary.need);
            }
            // The next windows show whether the senders take what they have been given.
            if now.capacity > RAISED * before.capacity
                && summary.caveats.contains(&Caveat::Saturated)
            {
                summary.caveats.retain(|&caveat| caveat != Caveat::Saturated);
                self.windows_seen = 0;
            }
        }
    }

    /// Leaves a small sample, from which the model can be fitted again.
    pub(crate) fn shrink_for_saving(&mut self, queue: Fifo) {
        let share = (DEFAULT_HISTORY * MIN_PIECES / self.records.len().max(1)).max(MIN_PIECES);
        self.records.iter_mut().for_each(|record| record.shrink(share, queue));
    }

    fn arrivals(&self) -> u64 {
        self.summaries.iter().map(|summary| summary.arrivals).fold(0, u64::saturating_add)
    }

    pub(super) fn arrival_rate(&self) -> f64 {
        self.arrivals() as f64 / extent(&self.records).0.max(f64::MIN_POSITIVE)
    }

    /// Whether there is enough traffic to fit a model to, or else why not.
    pub(crate) fn can_be_fitted(&self) -> Result<(), Caveat> {
        let (seconds, bytes) = extent(&self.records);
        let is_spread = (MIN_WINDOWS..usize::MAX).contains(&self.windows_seen);
        match bytes {
            0.0 => Err(Caveat::Idle),
            _ if seconds > 0.0 && (self.arrivals() >= MIN_ARRIVALS || is_spread) => Ok(()),
            _ => Err(Caveat::WarmingUp),
        }
    }

    pub(crate) fn is_warming_up(&self, link: &Link) -> bool {
        let (queue, (seconds, bytes)) = (link.bottleneck(), extent(&self.records));
        // A buffer that has had too few chances to fill is no worry if a smaller one is enough.
        let tested = Fifo { buffer: queue.capacity * seconds / WARM_DRAINS, ..queue };
        self.windows_seen < MIN_WINDOWS
            || self.arrivals() < WARM_ARRIVALS
            || tested.buffer < queue.buffer
                && replay(&self.records, &[tested])[0].bytes > link.target * bytes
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

    /// Whether the traffic was estimated from a switch's samples.
    pub(super) fn is_sampled(&self) -> bool {
        self.summaries.iter().any(|summary| summary.caveats.contains(&Caveat::Sampled))
    }

    /// The longest time between the source's samples, or 0 for packets.
    pub(super) fn resolution(&self) -> f64 {
        self.summaries.iter().fold(0.0, |most, summary| summary.resolution.max(most))
    }

    pub(super) fn is_coarser_than(&self, seconds: f64) -> bool {
        self.resolution() > ROUNDING * seconds
    }

    pub(super) fn mean_rate(&self) -> f64 {
        let (seconds, bytes) = extent(&self.records);
        if seconds > 0.0 { bytes / seconds } else { 0.0 }
    }

    /// The most that the link's shadow queue has held, if that is known and it dropped nothing.
    pub(super) fn peak_backlog(&self) -> Option<f64> {
        let peak =
            |window: &Summary| window.shadow.peak_backlog.filter(|_| window.dropped_bytes == 0.0);
        self.summaries.iter().try_fold(0.0, |most, window| Some(peak(window)?.max(most)))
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
