//! How much room the link has had for a transfer to go faster.

use crate::link::Link;
use crate::measure::arrival::{Nanos, seconds};

/// Active flows are counted over spans of this length.
const EPOCH: Nanos = 250_000_000;
/// CoDel lets a queue grow to about this many seconds before senders have reacted.
const MANAGED_QUEUE_SECONDS: f64 = 0.025;
/// It may drop from this share of that on.
const STANDING_SHARE: f64 = 0.25;

/// Running totals in bytes. Their rise over some time is what a transfer could have had in it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Room {
    /// Capacity that nobody used.
    pub idle: f64,
    /// One active flow's even share of what was carried. 0 unless the queue shares evenly.
    pub fair_share: f64,
}

/// The link as one queue of fluid.
#[derive(Debug)]
pub(super) struct LinkUsage {
    pub capacity: f64,
    pub room: Room,
    /// When the present count of active flows began.
    pub epoch_start: Nanos,
    depth: f64,
    is_fair: bool,
    now: Nanos,
    backlog: f64,
    counted_flows: f64,
    /// Those of the last epoch, and those that have begun since.
    active_flows: f64,
}

impl LinkUsage {
    pub(super) fn new(link: &Link) -> Self {
        let queue = link.bottleneck();
        let least_depth = if link.queue.is_fifo() { 0.0 } else { MANAGED_QUEUE_SECONDS };
        Self {
            capacity: queue.capacity,
            room: Room::default(),
            epoch_start: 0,
            depth: queue.buffer.max(least_depth * queue.capacity),
            is_fair: link.queue.is_fair(),
            now: 0,
            backlog: 0.0,
            counted_flows: 0.0,
            active_flows: 0.0,
        }
    }

    pub(super) fn follow(&mut self, link: &Link) {
        let Self { capacity, depth, is_fair, .. } = Self::new(link);
        (self.capacity, self.depth, self.is_fair) = (capacity, depth, is_fair);
    }

    /// Moves on to `time`, with `bytes` arriving evenly on the way.
    #[inline]
    pub(super) fn advance(&mut self, time: Nanos, bytes: f64) {
        let sendable = (time - self.now) as f64 * 1e-9 * self.capacity;
        let carried = sendable.min(self.backlog + bytes);
        self.room.idle += sendable - carried;
        if self.is_fair {
            self.room.fair_share += carried / self.active_flows.max(1.0);
        }
        (self.now, self.backlog) = (time, (self.backlog + bytes - carried).min(self.depth));
        if time - self.epoch_start >= EPOCH {
            self.active_flows = std::mem::take(&mut self.counted_flows);
            self.epoch_start = time;
        }
    }

    /// Takes bytes that arrive at once.
    #[inline]
    pub(super) fn add(&mut self, bytes: f64) {
        self.backlog += bytes;
    }

    /// Counts flows that are active in this epoch. New ones lower the fair share at once.
    pub(super) fn count_flows(&mut self, flows: f64, are_new: bool) {
        self.counted_flows += flows;
        self.active_flows += if are_new { flows } else { 0.0 };
    }

    /// The seconds for which the first packet of a flow would now be queued.
    pub(super) fn wait(&self) -> f64 {
        if self.is_fair { 0.0 } else { self.backlog / self.capacity }
    }

    /// The share of the capacity that has been idle since `time`, when `idle` was the total.
    pub(super) fn idle_share_since(&self, time: Nanos, idle: f64) -> f64 {
        (self.room.idle - idle) / (self.capacity * seconds((self.now - time).max(1)))
    }

    /// Whether the queue is long enough to be dropping packets.
    pub(super) fn has_standing_queue(&self) -> bool {
        self.backlog > STANDING_SHARE * self.depth
    }
}
