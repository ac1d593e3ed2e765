//! Generated traffic: on-off senders whose load drifts to and fro across the loss target.

use std::f64::consts::TAU;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use super::settings::Demo;
use super::{Context, Discovered, Event, Sink, TICK, Vantage, sleep_until};
use crate::link::Egress;
use crate::measure::{Arrival, Nanos, nanos, seconds};
use crate::units::{FULL_PACKET_BYTES, Rate};

const CAPACITY: f64 = 2.5e6;
pub(super) const QUEUE: Discovered =
    Discovered { capacity: Some(CAPACITY), buffer: Some(200_000.0), egress: Egress::Direct };

const SENDERS: u32 = 20;
const SENDER_RATE: f64 = CAPACITY / 5.0;
const MEAN_BURST_SECONDS: f64 = 0.06;
/// The link loses 1e-4 of its bytes at a load of about 0.6.
const LOADS: (f64, f64) = (0.3, 0.9);
const DRIFT_PERIOD_SECONDS: f64 = 140.0;
/// After a longer pause than this, as in a suspended laptop, the missed traffic is not made up.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(30);

fn load_at(time: f64) -> f64 {
    let rise = (1.0 - (TAU * time / DRIFT_PERIOD_SECONDS).cos()) / 2.0;
    LOADS.0 + (LOADS.1 - LOADS.0) * rise
}

/// The number of senders that are on, as a birth-death chain.
struct Senders {
    random: Pcg64Mcg,
    on: u32,
    time: Nanos,
    next_change: Nanos,
    on_after_change: u32,
    /// Bytes short of a whole packet, so that packet counts add up.
    leftover: f64,
}

impl Senders {
    fn new(seed: u64) -> Self {
        Self {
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
        let share_on = load_at(seconds(self.time)) * CAPACITY / (f64::from(SENDERS) * SENDER_RATE);
        let stops = f64::from(self.on) / MEAN_BURST_SECONDS;
        let starts =
            f64::from(SENDERS - self.on) / MEAN_BURST_SECONDS * share_on / (1.0 - share_on);
        self.next_change += nanos(self.random.sample::<f64, _>(Exp1) / (starts + stops));
        let starting = self.random.random_bool(starts / (starts + stops));
        self.on_after_change = if starting { self.on + 1 } else { self.on - 1 };
    }

    fn next_span(&mut self, step: Nanos) -> Arrival {
        let (start, end) = (self.time, self.time + step);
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

fn step(context: &Context) -> f64 {
    context.wanted_slot(Some(&QUEUE)).clamp(1e-4, 0.1)
}

pub(super) fn vantage(settings: &Demo, context: &Context) -> Vantage {
    Vantage {
        kind: "demo",
        description: format!(
            "generated traffic (seed {}) that drifts between {} and {}",
            settings.seed,
            Rate(LOADS.0 * CAPACITY),
            Rate(LOADS.1 * CAPACITY)
        ),
        resolution: step(context),
        caveats: Vec::new(),
    }
}

pub(super) fn run(settings: &Demo, context: &Context, sink: &mut dyn Sink) {
    sink.send(Event::Queue(QUEUE));
    sink.send(Event::Up(vantage(settings, context)));
    let step = nanos(step(context));
    let mut senders = Senders::new(settings.seed);
    let mut batch = Vec::new();
    let (mut last_tick, mut due) = (Instant::now(), 0);
    while sleep_until(last_tick + TICK, sink) {
        let passed = last_tick.elapsed();
        last_tick += passed;
        if passed <= LONGEST_CATCH_UP {
            due += nanos(passed.as_secs_f64());
        }
        batch.clear();
        while senders.time + step <= due {
            batch.push(senders.next_span(step));
        }
        sink.send(Event::Arrivals(&batch));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of bytes that the demo's link loses in each third of the first rise.
    fn losses_while_rising(seed: u64) -> [f64; 3] {
        let mut senders = Senders::new(seed);
        let (step, mut backlog) = (0.005, 0.0_f64);
        [0; 3].map(|_| {
            let (mut offered, mut lost) = (0.0, 0.0);
            for _ in 0..(DRIFT_PERIOD_SECONDS / 6.0 / step) as usize {
                let Arrival::Span { bytes, .. } = senders.next_span(nanos(step)) else { panic!() };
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
