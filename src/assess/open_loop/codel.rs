//! Open-loop traffic replayed through CoDel, which lets through short bursts that a FIFO drops.

use crate::assess::history::History;
use crate::link::{Link, SizingParameter};
use crate::measure::{Record, codel_loss, extent};

/// Only so many of the worst windows are replayed, since CoDel is expensive to simulate.
const WORST_WINDOWS: usize = 3;

pub(super) struct CodelReplay<'a> {
    history: &'a History,
    worst: Vec<&'a Record>,
    link: Link,
}

impl<'a> CodelReplay<'a> {
    pub(super) fn new(history: &'a History, link: &Link) -> Self {
        let mut windows: Vec<_> = history.summaries.iter().zip(&history.records).collect();
        windows.sort_by(|one, other| other.0.dropped_bytes.total_cmp(&one.0.dropped_bytes));
        let worst = windows.into_iter().take(WORST_WINDOWS).map(|window| window.1).collect();
        Self { history, worst, link: *link }
    }

    /// The share of bytes lost at `capacity`, with the same delay target.
    pub(super) fn loss(&self, capacity: f64) -> f64 {
        let buffer = self.link.adjustable_buffer() * capacity / self.link.bottleneck().capacity;
        let link = self.link.with(SizingParameter::Capacity, capacity);
        let link = link.with(SizingParameter::Buffer, buffer);
        let lost = self.worst.iter().fold(0.0, |sum, record| sum + codel_loss(record, &link));
        let overload = 1.0 - capacity / self.history.mean_rate();
        (lost / extent(&self.history.records).1).max(overload).min(1.0)
    }
}
