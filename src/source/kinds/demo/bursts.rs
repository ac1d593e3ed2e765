//! On-off senders that ignore the link.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use super::traffic::{CAPACITY, Traffic, load_at};
use crate::measure::{Arrival, Nanos, nanos, seconds};
use crate::source::event::Discovered;
use crate::units::FULL_PACKET_BYTES;

pub(super) const QUEUE: Discovered = Discovered::fifo(CAPACITY, 200_000.0);

const SENDERS: u32 = 20;
const SENDER_RATE: f64 = CAPACITY / 5.0;
const MEAN_BURST_SECONDS: f64 = 0.06;
/// The link loses 1e-4 of its bytes at a load of about 0.6.
pub(super) const LOADS: (f64, f64) = (0.3, 0.9);

/// The number of senders that are on, as a birth-death chain.
pub(super) struct Senders {
    random: Pcg64Mcg,
    step: Nanos,
    on: u32,
    time: Nanos,
    next_change: Nanos,
    on_after_change: u32,
    /// Bytes short of a whole packet, so that packet counts add up.
    leftover: f64,
}

impl Senders {
    pub(super) fn new(seed: u64, step: Nanos) -> Self {
        Self {
            step,
            random: Pcg64Mcg::seed_from_u64(seed),
            on: 0,
            time: 0,
            next_change: 0,
            on_after_change: (LOADS.0 * CAPACITY / SENDER_RATE) as u32,
            leftover: 0.0,
        }
    }

    fn change(&mut self) {
        self.on = self.on_after_change;
        let share_on = load_at(self.time, LOADS) * CAPACITY / (f64::from(SENDERS) * SENDER_RATE);
        let stops = f64::from(self.on) / MEAN_BURST_SECONDS;
        let starts =
            f64::from(SENDERS - self.on) / MEAN_BURST_SECONDS * share_on / (1.0 - share_on);
        self.next_change += nanos(self.random.sample::<f64, _>(Exp1) / (starts + stops));
        let starting = self.random.random_bool(starts / (starts + stops));
        self.on_after_change = if starting { self.on + 1 } else { self.on - 1 };
    }

    fn next_span(&mut self) -> Arrival {
        let (start, end) = (self.time, self.time + self.step);
        let mut bytes = 0.0;
        while self.time < end {
            let until = self.next_change.min(end);
            bytes += f64::from(self.on) * SENDER_RATE * seconds(until - self.time);
            self.time = until;
            if until == self.next_change {
                self.change();
            }
        }
        let bytes = bytes.round();
        let packets = ((self.leftover + bytes) / FULL_PACKET_BYTES) as u32;
        self.leftover += bytes - f64::from(packets) * FULL_PACKET_BYTES;
        Arrival::Span { start, end, bytes, packets }
    }
}

impl Traffic for Senders {
    fn until(&mut self, end: Nanos) -> Vec<Arrival> {
        (0..(end - self.time) / self.step).map(|_| self.next_span()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::kinds::demo::traffic::DRIFT_PERIOD_SECONDS;

    /// The share of bytes that the demo's link loses in each third of the first rise.
    fn losses_while_rising(seed: u64) -> [f64; 3] {
        let (step, mut backlog) = (0.005, 0.0_f64);
        let mut senders = Senders::new(seed, nanos(step));
        [0; 3].map(|_| {
            let (mut offered, mut lost) = (0.0, 0.0);
            for _ in 0..(DRIFT_PERIOD_SECONDS / 6.0 / step) as usize {
                let Arrival::Span { bytes, .. } = senders.next_span() else { panic!() };
                offered += bytes;
                backlog = (backlog + bytes - CAPACITY * step).max(0.0);
                lost += (backlog - QUEUE.buffer.unwrap()).max(0.0);
                backlog = backlog.min(QUEUE.buffer.unwrap());
            }
            lost / offered
        })
    }

    #[test]
    fn the_load_drifts_across_the_default_target() {
        let runs: Vec<_> = (0..10).map(losses_while_rising).collect();
        let mean = |third: usize| runs.iter().map(|run| run[third]).sum::<f64>() / 10.0;
        assert!(mean(0) < 2e-5 && mean(2) > 1e-3, "{runs:?}");
        assert!(runs[0][0] < 1e-4 && runs[0][2] > 1e-4, "the default seed: {:?}", runs[0]);
    }

    #[test]
    fn the_seed_decides_the_traffic() {
        assert_eq!(losses_while_rising(1), losses_while_rising(1));
        assert_ne!(losses_while_rising(1), losses_while_rising(2));
    }
}
