//! How often a link's counters are read: at the full step while it has traffic, seldom while idle.

use std::time::Duration;

use crate::link::Fifo;
use crate::units::FULL_PACKET_BYTES;

/// The time between readings of an idle link, and the period over which traffic is weighed.
pub(super) const IDLE_STEP: Duration = Duration::from_millis(50);
/// What the link sends in this many seconds builds no queue that the finest step could show.
const TRICKLE_SECONDS: f64 = 1e-3;
/// How long the full step lasts after the source opens, and after a small amount of traffic.
const HOLD_AT_START: Duration = Duration::from_secs(5);
const HOLD_AFTER_SMALL: Duration = Duration::from_secs(1);
/// After a large amount it lasts this many times the gap that the link last woke from, within the
/// bounds below. Bursts that recur are then read at the full step.
const GAPS_HELD: u32 = 4;
const SHORTEST_HOLD: Duration = Duration::from_secs(30);
const LONGEST_HOLD: Duration = Duration::from_secs(600);

/// What a queue was offered between two readings.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Interval {
    pub length: Duration,
    /// Sent or newly waiting. It can be negative, as the counters are not read at one instant.
    pub accepted_bytes: f64,
    pub has_drops: bool,
}

/// What an interval's traffic would mean to the buffer if it all came at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Volume {
    Trickle,
    /// At most half the buffer.
    Small,
    Large,
}

impl Interval {
    pub(super) fn extend(&mut self, later: Self) {
        self.length += later.length;
        self.accepted_bytes += later.accepted_bytes;
        self.has_drops |= later.has_drops;
    }

    pub(super) fn volume(self, queue: Fifo) -> Volume {
        let trickle = (queue.capacity * TRICKLE_SECONDS).max(FULL_PACKET_BYTES);
        match self.accepted_bytes {
            _ if self.has_drops => Volume::Large,
            bytes if bytes <= trickle => Volume::Trickle,
            bytes if bytes <= queue.buffer / 2.0 => Volume::Small,
            _ => Volume::Large,
        }
    }
}

#[derive(Debug)]
pub(super) struct Pace {
    /// The readings since traffic was last weighed.
    period: Interval,
    /// How much longer the full step lasts if only a trickle comes.
    full_step_left: Duration,
    hold_after_large: Duration,
    since_large: Option<Duration>,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self {
            period: Interval::default(),
            full_step_left: HOLD_AT_START,
            hold_after_large: SHORTEST_HOLD,
            since_large: None,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.full_step_left.is_zero()
    }

    pub(super) fn record(&mut self, interval: Interval, queue: Fifo) {
        self.period.extend(interval);
        let was_idle = self.is_idle();
        if !was_idle && self.period.length < IDLE_STEP {
            return;
        }
        let period = std::mem::take(&mut self.period);
        self.since_large = self.since_large.map(|gap| gap + period.length);
        let hold = match period.volume(queue) {
            Volume::Trickle => Duration::ZERO,
            Volume::Small => HOLD_AFTER_SMALL,
            Volume::Large => {
                if let Some(gap) = self.since_large.replace(Duration::ZERO).filter(|_| was_idle) {
                    self.hold_after_large = (gap * GAPS_HELD).clamp(SHORTEST_HOLD, LONGEST_HOLD);
                }
                self.hold_after_large
            }
        };
        self.full_step_left = self.full_step_left.saturating_sub(period.length).max(hold);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUEUE: Fifo = Fifo { capacity: 2.5e6, buffer: 33_000.0 };

    fn record(pace: &mut Pace, accepted_bytes: f64, has_drops: bool) -> Duration {
        let length = if pace.is_idle() { IDLE_STEP } else { Duration::from_millis(1) };
        pace.record(Interval { length, accepted_bytes, has_drops }, QUEUE);
        length
    }

    /// The seconds, out of `seconds` at `rate` bytes a second, that are read at the full step.
    fn seconds_awake(pace: &mut Pace, seconds: u64, rate: f64) -> f64 {
        let (mut passed, mut awake) = (Duration::ZERO, Duration::ZERO);
        while passed.as_secs() < seconds {
            let is_idle = pace.is_idle();
            let step = if is_idle { IDLE_STEP.as_secs_f64() } else { 1e-3 };
            let length = record(pace, rate * step, false);
            passed += length;
            awake += if is_idle { Duration::ZERO } else { length };
        }
        awake.as_secs_f64().round()
    }

    fn idle() -> Pace {
        Pace { full_step_left: Duration::ZERO, ..Pace::new() }
    }

    #[test]
    fn a_trickle_is_idle_and_a_light_load_is_not() {
        assert_eq!(seconds_awake(&mut Pace::new(), 60, 0.01 * QUEUE.capacity), 5.0);
        assert_eq!(seconds_awake(&mut Pace::new(), 60, 0.03 * QUEUE.capacity), 60.0);
    }

    #[test]
    fn one_reading_of_traffic_or_of_drops_brings_back_the_full_step() {
        for (bytes, has_drops, held) in [(3e3, false, 1.0), (2e4, false, 30.0), (0.0, true, 30.0)] {
            let mut pace = idle();
            record(&mut pace, bytes, has_drops);
            assert_eq!(seconds_awake(&mut pace, 60, 0.0), held, "{bytes} bytes");
        }
    }

    #[test]
    fn bursts_that_recur_soon_find_the_full_step() {
        for (gap, expected) in [(20, 1), (100, 2), (500, 2)] {
            let mut pace = idle();
            let found_idle = (0..5).filter(|_| {
                let was_idle = pace.is_idle();
                record(&mut pace, 1e5, false);
                seconds_awake(&mut pace, gap, 0.0);
                was_idle
            });
            assert_eq!(found_idle.count(), expected, "gaps of {gap} s");
        }
    }
}
