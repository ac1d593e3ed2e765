//! One reading of the kernel's counters, and what was offered since the reading before.

use std::time::Instant;

use super::netlink::{Count, Statistics, narrow_rise};
use super::pace::Interval;
use super::tc;

#[derive(Debug, Clone)]
pub(crate) enum Sample {
    Leaves(Vec<(tc::LeafId, tc::Counters)>),
    Queue(Statistics),
    Interface(Count),
}

/// The counters of one reading that say how much was offered.
#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    time: Instant,
    statistics: Statistics,
}

impl Checkpoint {
    pub(super) fn new(time: Instant, sample: &Sample) -> Self {
        let statistics = match *sample {
            Sample::Queue(statistics) => statistics,
            Sample::Interface(count) => Statistics { bytes: count.bytes, ..Statistics::default() },
            // Leaves have no one queue size, so they are never taken for idle.
            Sample::Leaves(_) => Statistics::default(),
        };
        Self { time, statistics }
    }

    pub(super) fn since(self, earlier: Option<Self>) -> Interval {
        let Self { time, statistics: before } = earlier.unwrap_or(self);
        let now = self.statistics;
        // A fall is a wrap at 32 bits, or else a reset, whose reading is left out.
        let wrapped =
            || narrow_rise(now.bytes as u32, before.bytes.try_into().ok()?).map(u64::from);
        let sent = now.bytes.checked_sub(before.bytes).or_else(wrapped).unwrap_or(0);
        Interval {
            length: self.time - time,
            accepted_bytes: sent as f64 + f64::from(now.backlog) - f64::from(before.backlog),
            has_drops: now.drops != before.drops,
        }
    }
}
