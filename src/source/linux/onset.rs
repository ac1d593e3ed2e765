//! The traffic that ends an idle spell. One slow reading holds it, so its timing is unknown.
//!
//! Spread over that reading, a burst would pass for a light load. What follows it tells whether
//! it was a burst, or the start of traffic that is now read at the full step.

use std::time::Duration;

use super::pace::{Interval, Volume};
use crate::link::Fifo;

/// Traffic has continued if this many times the slow reading's bytes follow within the time below.
/// At most a fifth of it is then untimed, which is the share that late readings may have too.
const FOLLOWING_RATIO: f64 = 4.0;
const FOLLOWED_FOR: Duration = Duration::from_secs(1);

/// What is made of the slow reading.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Placement {
    /// Its bytes are taken to have come within this time, up to the reading. `None` leaves them spread.
    pub within: Option<Duration>,
    /// Whether it may hide a burst that matters to the buffer.
    pub is_coarse: bool,
}

#[derive(Debug)]
pub(super) struct Onset {
    slow: Interval,
    queue: Fifo,
    following: Interval,
}

impl Onset {
    /// `None` for a trickle, whose timing does not matter.
    pub(super) fn new(slow: Interval, queue: Fifo) -> Option<Self> {
        let following = Interval::default();
        (slow.volume(queue) != Volume::Trickle).then_some(Self { slow, queue, following })
    }

    fn has_continued(&self) -> bool {
        self.following.accepted_bytes > FOLLOWING_RATIO * self.slow.accepted_bytes
    }

    /// Takes in a later reading, and says whether enough is known for the placement.
    pub(super) fn follow(&mut self, later: Interval) -> bool {
        self.following.extend(later);
        self.has_continued() || self.following.length >= FOLLOWED_FOR
    }

    pub(super) fn placement(&self, full_step: Duration) -> Placement {
        let Self { slow, queue, .. } = *self;
        let (is_burst, is_large) = (!self.has_continued(), slow.volume(queue) == Volume::Large);
        let seconds = if slow.has_drops {
            // The queue was full, so this is how long it was sending. The replay then loses as much.
            Some((slow.accepted_bytes - queue.buffer) / queue.capacity)
        } else {
            // All at once is the worst case, and a small burst still fits the buffer.
            (is_burst && !is_large).then_some(0.0)
        };
        let within = seconds
            .map(|seconds| seconds.max(full_step.as_secs_f64()))
            .filter(|&seconds| seconds < slow.length.as_secs_f64())
            .map(Duration::from_secs_f64);
        Placement { within, is_coarse: is_burst && is_large }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUEUE: Fifo = Fifo { capacity: 1e6, buffer: 30_000.0 };

    /// The milliseconds and the coarseness for a slow reading, with `rate` bytes a second after it.
    fn placed(accepted_bytes: f64, has_drops: bool, rate: f64) -> Option<(u128, bool)> {
        let slow = Interval { length: Duration::from_millis(50), accepted_bytes, has_drops };
        let length = Duration::from_millis(1);
        let mut onset = Onset::new(slow, QUEUE)?;
        while !onset.follow(Interval { length, accepted_bytes: rate / 1e3, has_drops: false }) {}
        let Placement { within, is_coarse } = onset.placement(length);
        Some((within.unwrap_or(slow.length).as_millis(), is_coarse))
    }

    #[test]
    fn a_trickle_and_the_start_of_lasting_traffic_stay_spread() {
        assert_eq!(placed(1500.0, false, 0.0), None);
        assert_eq!(placed(10_000.0, false, 2e5), Some((50, false)));
        assert_eq!(placed(40_000.0, false, 8e5), Some((50, false)));
    }

    #[test]
    fn a_lone_burst_comes_at_once_if_small_and_is_coarse_if_large() {
        assert_eq!(placed(10_000.0, false, 1e3), Some((1, false)));
        assert_eq!(placed(25_000.0, false, 1e3), Some((50, true)));
    }

    #[test]
    fn a_burst_with_drops_is_short_enough_to_overflow_the_buffer() {
        assert_eq!(placed(40_000.0, true, 0.0), Some((10, true)));
        assert_eq!(placed(40_000.0, true, 1e6), Some((10, false)));
    }
}
