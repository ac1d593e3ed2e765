//! A shaper whose rate goes up and down, as on LTE and satellite links.
//!
//! One change is followed at once. While the rate swings, a verdict at the present one would be an
//! all-clear for a moment only, so the link is judged at the slowest of its recent rates.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::source::Discovered;

/// Several of a satellite link's 15 s cycles, and as long as the loss alert waits.
const MEMORY: Duration = Duration::from_secs(120);
/// Down and back up is an operator's trial, or a restart of the shaper.
const MIN_REVERSALS: usize = 2;

#[derive(Debug, Default)]
pub(super) struct RateVariation {
    pub present: Option<Discovered>,
    /// Earlier queues that had a rate, each with the time at which it ended. Oldest first.
    earlier: VecDeque<(Discovered, Instant)>,
}

impl RateVariation {
    pub(super) fn change(&mut self, queue: Discovered, now: Instant) {
        let ended = self.present.replace(queue);
        let ended = ended.filter(|old| old.capacity.is_some() && old.capacity != queue.capacity);
        self.earlier.retain(|(_, until)| now.duration_since(*until) <= MEMORY);
        self.earlier.extend(ended.map(|old| (old, now)));
    }

    /// The slowest recent queue, if the rate swings.
    pub(super) fn slowest(&self, now: Instant) -> Option<Discovered> {
        let present = self.present.filter(|queue| queue.capacity.is_some())?;
        let recent = self.earlier.iter().filter(|(_, until)| now.duration_since(*until) <= MEMORY);
        let mut queues: Vec<_> = recent.map(|(queue, _)| *queue).chain([present]).collect();
        queues.dedup_by_key(|queue| queue.capacity);
        let rises: Vec<_> =
            queues.windows(2).map(|pair| pair[1].capacity > pair[0].capacity).collect();
        let reversals = rises.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let slower = |one: Discovered, later: Discovered| {
            if one.capacity < later.capacity { one } else { later }
        };
        queues.into_iter().reduce(slower).filter(|_| reversals >= MIN_REVERSALS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The slowest rate, `later` seconds after these rates have followed each other every 2 s.
    fn slowest(rates: &[f64], later: u64) -> Option<f64> {
        let (mut swings, mut now) = (RateVariation::default(), Instant::now());
        for &rate in rates {
            now += Duration::from_secs(2);
            swings.change(Discovered::fifo(rate, 1.0), now);
        }
        swings.slowest(now + Duration::from_secs(later))?.capacity
    }

    #[test]
    fn only_a_rate_that_keeps_turning_is_judged_at_its_slowest() {
        assert_eq!(slowest(&[1.0, 2.0, 3.0, 4.0], 0), None);
        assert_eq!(slowest(&[4.0, 1.0, 4.0], 0), None);
        assert_eq!(slowest(&[3.0, 4.0, 1.0, 5.0], 0), Some(1.0));
        assert_eq!(slowest(&[3.0, 4.0, 1.0, 5.0], 121), None);
    }
}
