//! Packet time stamps, which follow the wall clock, put on a clock that never steps.

use nix::time::ClockId;

use crate::measure::Nanos;

/// Reading the two clocks takes less than this unless the thread was interrupted.
const CLOSE_ENOUGH: Nanos = 100_000;
/// A change in their difference that is this large is a step.
const STEP: Nanos = 10 * CLOSE_ENOUGH;

fn read(clock: ClockId) -> Nanos {
    clock.now().map_or(0, |time| std::time::Duration::from(time).as_nanos() as Nanos)
}

/// Nanoseconds on the kernel's steady clock.
pub(super) fn steady_now() -> Nanos {
    read(ClockId::CLOCK_MONOTONIC)
}

/// The steady time, and how far the wall clock is ahead of it.
fn both_clocks() -> (Nanos, Nanos) {
    loop {
        let (before, wall, after) = (steady_now(), read(ClockId::CLOCK_REALTIME), steady_now());
        if after - before < CLOSE_ENOUGH {
            return (after, wall - after);
        }
    }
}

pub(super) struct WallClock {
    lead: Nanos,
    /// The lead before the last step, while packets stamped then may still be unread.
    former: Option<Former>,
}

struct Former {
    lead: Nanos,
    noticed: Nanos,
}

impl WallClock {
    pub(crate) fn new() -> Self {
        Self { lead: both_clocks().1, former: None }
    }

    /// Notices a step. Every packet from before `read_until` has been read.
    pub(crate) fn look(&mut self, read_until: Nanos) {
        let (now, lead) = both_clocks();
        self.set(now, lead, read_until);
    }

    fn set(&mut self, now: Nanos, lead: Nanos, read_until: Nanos) {
        self.former.take_if(|former| former.noticed < read_until);
        if (lead - self.lead).abs() > STEP {
            self.former = Some(Former { lead: self.lead, noticed: now });
            self.lead = lead;
        }
    }

    /// The steady time of a stamp that was made after `earliest` and has been read by `latest`.
    pub(crate) fn steady(&self, stamp: Nanos, earliest: Nanos, latest: Nanos) -> Nanos {
        let misfit = |time: Nanos, latest: Nanos| (earliest - time).max(time - latest).max(0);
        let time = stamp - self.lead;
        let time = match &self.former {
            Some(Former { lead, noticed })
                if misfit(stamp - lead, *noticed) < misfit(time, latest) =>
            {
                stamp - lead
            }
            _ => time,
        };
        time.min(latest).max(earliest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Nanos = 1_000_000_000;

    #[test]
    fn packets_from_either_side_of_a_step_keep_their_spacing() {
        let lead = 1_700_000_000 * SECOND;
        for step in [7200 * SECOND, -7200 * SECOND, 3 * SECOND, -3 * SECOND] {
            let mut clock = WallClock { lead, former: None };
            let (earliest, now) = (100 * SECOND, 101 * SECOND);
            clock.set(now, lead + step, earliest);
            for tenth in 0..10 {
                let time = earliest + tenth * SECOND / 10;
                let stamp = time + if tenth < 4 { lead } else { lead + step };
                assert_eq!(clock.steady(stamp, earliest, now), time, "step {step}");
            }
            clock.set(now + 2 * SECOND, lead + step, now + SECOND);
            assert!(clock.former.is_none());
        }
    }
}
