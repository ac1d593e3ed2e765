//! A link's history: all of its traffic and, while some of it backs off, the two parts of that.

use std::slice;

use super::{History, HistoryLength, Summary};
use crate::link::Link;
use crate::measure::{Record, Stage, TrafficMix, replay_links, replayed_need};

/// The latest windows keep every transfer while they have no more than this many together. A
/// search for the required capacity replays them about ten times.
const REPLAYED_TRANSFERS: usize = 2048;
/// The other windows share a sample of this many, with at least the second number each.
const SAMPLED_TRANSFERS: usize = 4096;
const MIN_SAMPLE: usize = 4;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SplitHistory {
    /// One for each window, oldest first.
    pub mixes: Vec<TrafficMix>,
    /// The traffic that does not back off.
    pub open_loop: History,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct LinkHistory {
    pub all: History,
    /// While any window that is remembered had senders that back off.
    pub split: Option<SplitHistory>,
}

impl LinkHistory {
    pub(crate) fn open_loop(&self) -> &History {
        self.split.as_ref().map_or(&self.all, |split| &split.open_loop)
    }

    /// Adds a window's two parts. `open_loop` is `None` if that is all of `record`.
    pub(crate) fn add_parts(
        &mut self,
        (record, summary): (&Record, &Summary),
        (mix, open_loop): (TrafficMix, Option<Record>),
        length: HistoryLength,
        link: &Link,
    ) {
        if mix.backs_off() && self.split.is_none() {
            let mixes = self.all.records.iter().map(TrafficMix::unresponsive).collect();
            self.split = Some(SplitHistory { mixes, open_loop: self.all.clone() });
        }
        if let Some(split) = &mut self.split {
            split.add(mix, open_loop.unwrap_or_else(|| record.clone()), summary, length, link);
        }
        self.split.take_if(|split| !split.is_current());
    }

    /// Each history of the link.
    pub(crate) fn parts(&mut self) -> impl Iterator<Item = &mut History> {
        [&mut self.all].into_iter().chain(self.split.as_mut().map(|split| &mut split.open_loop))
    }
}

impl SplitHistory {
    fn add(
        &mut self,
        mix: TrafficMix,
        open_loop: Record,
        whole: &Summary,
        length: HistoryLength,
        link: &Link,
    ) {
        // The new window has those transfers again.
        if let Some(transfers) = self.mixes.last_mut().and_then(|last| last.transfers.as_mut()) {
            transfers.sample.retain(|transfer| transfer.stage != Stage::Running);
        }
        self.mixes.push(mix);
        if let HistoryLength::Windows(count) = length {
            self.mixes.drain(..self.mixes.len().saturating_sub(count));
            self.thin_transfers((SAMPLED_TRANSFERS / count).max(MIN_SAMPLE));
        }
        let records = slice::from_ref(&open_loop);
        let summary = Summary {
            need: replayed_need(records, link).unwrap_or(link.capacity),
            dropped_bytes: replay_links(records, &[*link])[0].bytes,
            extremes: None,
            caveats: Vec::new(),
            ..whole.clone()
        };
        self.open_loop.add(open_loop, summary, length, link.bottleneck());
    }

    fn thin_transfers(&mut self, per_window: usize) {
        let mut kept = 0;
        for transfers in self.mixes.iter_mut().rev().filter_map(|mix| mix.transfers.as_mut()) {
            kept += transfers.sample.len();
            if kept > REPLAYED_TRANSFERS {
                transfers.thin(per_window);
                transfers.is_complete = false;
            }
        }
    }

    /// Whether any window that is remembered had senders that back off.
    pub(crate) fn is_current(&self) -> bool {
        self.mixes.iter().any(TrafficMix::backs_off)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.open_loop.is_sound() && self.mixes.iter().all(TrafficMix::is_sound)
    }
}
