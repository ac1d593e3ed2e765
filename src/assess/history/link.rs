//! A link's history: all of its traffic and, while some of it backs off, the two parts of that.

use std::slice;

use super::{History, HistoryLength, Summary};
use crate::assess::closed_loop::congestion_loss::MAX_EXPECTED_LOSS;
use crate::link::Link;
use crate::measure::{Record, TrafficMix, replay_links, replayed_need};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SplitHistory {
    /// One for each window, oldest first, less the bytes that were sent again.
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
        let probed = mix.probed.as_ref().filter(|_| !link.queue.is_fifo());
        let replayed = probed.map_or(whole.dropped_bytes, |probed| probed.dropped_bytes);
        let lost = whole.kernel.map_or(replayed, |counts| counts.lost_bytes);
        // Cap the retransmission estimate: further drops may be unresponsive traffic, or only simulated.
        let in_proportion = (lost / mix.bytes().max(1.0)).min(MAX_EXPECTED_LOSS);
        let surely = whole.kernel.map_or(0.0, |_| lost - mix.unresponsive_bytes);
        let resent = surely.max(in_proportion * mix.responsive_bytes);
        let responsive_bytes = mix.responsive_bytes - resent.min(mix.responsive_bytes / 2.0);
        self.mixes.push(TrafficMix { responsive_bytes, ..mix });
        if let HistoryLength::Windows(count) = length {
            self.mixes.drain(..self.mixes.len().saturating_sub(count));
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

    /// Whether any window that is remembered had senders that back off.
    pub(crate) fn is_current(&self) -> bool {
        self.mixes.iter().any(TrafficMix::backs_off)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.open_loop.is_sound() && self.mixes.iter().all(TrafficMix::is_sound)
    }
}
