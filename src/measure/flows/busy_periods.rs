//! The bytes that came in short periods in which the link was full, or far more than full.

use crate::link::Fifo;
use crate::measure::arrival::{Nanos, nanos, seconds};
use crate::units::FULL_PACKET_BYTES;

/// Senders that back off keep a shaper about this busy when they want more than it gives.
pub(crate) const FULL_LOAD: f64 = 0.9;
/// Acknowledgements pace TCP, so that even slow start sends no more than twice the capacity for
/// long. In the lab no tenth of a second had more, at round trips of 20 ms.
const MAX_PACED_LOAD: f64 = 2.0;
/// A period is long beside an initial window and a full buffer, which may come at any rate.
const MIN_PERIOD_SECONDS: f64 = 0.1;
const MIN_PERIOD_PACKETS: f64 = 50.0;

/// Over one window.
#[derive(Debug, Default)]
pub(super) struct BusyPeriods {
    pub full_bytes: f64,
    /// Those that came too fast for senders that back off.
    pub unpaced_bytes: f64,
    /// When the present period began, and the window's bytes by then.
    start: Nanos,
    bytes_before: f64,
}

impl BusyPeriods {
    /// When the present period may end.
    pub(super) fn due(&self, queue: Fifo) -> Nanos {
        let packets = MIN_PERIOD_PACKETS * FULL_PACKET_BYTES / queue.capacity;
        self.start + nanos(MIN_PERIOD_SECONDS.max(packets).max(queue.drain_time()).min(1e6))
    }

    /// Ends the period, given the window's `bytes` up to `now`.
    pub(super) fn end_period(&mut self, now: Nanos, bytes: f64, capacity: f64) {
        let in_period = bytes - std::mem::replace(&mut self.bytes_before, bytes);
        let load = in_period / (capacity * seconds(now - std::mem::replace(&mut self.start, now)));
        self.full_bytes += if load >= FULL_LOAD { in_period } else { 0.0 };
        self.unpaced_bytes += if load > MAX_PACED_LOAD { in_period } else { 0.0 };
    }

    /// Ends the window, and starts the next at `now`.
    pub(super) fn take(&mut self, now: Nanos) -> Self {
        std::mem::replace(self, Self { start: now, ..Self::default() })
    }
}
