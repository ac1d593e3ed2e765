//! Noticing senders that fill the link and back off.
//!
//! Traffic that ignores the link crosses its capacity by chance. Traffic that reacts to it, as bulk
//! TCP does, stays pinned there: period after period its rate is the capacity, plus a few drops.

use std::ops::RangeInclusive;

use super::{Nanos, nanos, seconds};
use crate::link::Fifo;

const PINNED: RangeInclusive<f64> = 0.95..=1.12;
const PERIODS: u32 = 8;
/// How far the load may stray from that of the first period.
const STEADY: f64 = 0.06;

#[derive(Debug)]
pub(super) struct Saturation {
    capacity: f64,
    period: Nanos,
    start: Nanos,
    bytes_before: f64,
    pinned_periods: u32,
    first_load: f64,
}

impl Saturation {
    pub(super) fn new(queue: Fifo, start: Nanos, bytes_before: f64) -> Self {
        // Long enough that a swing of the whole buffer stays inside the band.
        let period = nanos((12.0 * queue.buffer / queue.capacity).clamp(0.5, 1e6));
        Self {
            capacity: queue.capacity,
            period,
            start,
            bytes_before,
            pinned_periods: 0,
            first_load: 0.0,
        }
    }

    /// When [`Self::is_saturated`] is next worth calling.
    pub(super) fn due(&self) -> Nanos {
        self.start + self.period
    }

    /// Whether the link is saturated, given all the bytes offered up to `now`.
    pub(super) fn is_saturated(&mut self, now: Nanos, offered: f64) -> bool {
        if now < self.due() {
            return false;
        }
        let load = (offered - self.bytes_before) / seconds(now - self.start) / self.capacity;
        if self.pinned_periods == 0 || (load - self.first_load).abs() > STEADY {
            (self.pinned_periods, self.first_load) = (0, load);
        }
        self.pinned_periods = if PINNED.contains(&load) { self.pinned_periods + 1 } else { 0 };
        (self.start, self.bytes_before) = (now, offered);
        self.pinned_periods >= PERIODS
    }
}
