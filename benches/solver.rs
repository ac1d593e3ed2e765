//! Times the fluid queue solver on dense chains, in CPU time: `cargo bench --bench solver`.
//!
//! With `--json` it prints each chain with its answers and times, for `benches/butools.py`.

use std::hint::black_box;
use std::time::Duration;

use fluidmon::model::FluidChain;
use fluidmon::queue::FluidQueue;
use nix::time::{ClockId, clock_gettime};
use rand::{RngExt, SeedableRng};
use serde_json::json;

fn cpu_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).expect("Linux has this clock").into()
}

/// Seconds per call, in the quickest of five rounds.
fn seconds<T>(mut work: impl FnMut() -> T) -> f64 {
    let mut round = || {
        let (start, mut calls) = (cpu_time(), 0.0);
        while cpu_time() - start < Duration::from_millis(40) {
            (0..8).for_each(|_| drop(black_box(work())));
            calls += 8.0;
        }
        (cpu_time() - start).as_secs_f64() / calls
    };
    (0..5).map(|_| round()).fold(f64::INFINITY, f64::min)
}

/// A generator whose rates are spread over `decades` orders of magnitude.
fn generator(states: usize, decades: f64) -> Vec<Vec<f64>> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(states as u64);
    let mut rate = || 10f64.powf(-decades * random.random::<f64>()) / states as f64;
    let row = |i: usize| {
        let mut row: Vec<f64> = (0..states).map(|j| if i == j { 0.0 } else { rate() }).collect();
        row[i] = -row.iter().sum::<f64>();
        row
    };
    (0..states).map(row).collect()
}

fn main() {
    let as_json = std::env::args().any(|argument| argument == "--json");
    if !as_json {
        println!("states  decades  microseconds: loss  further buffer  tail with bounds");
    }
    for (states, decades) in [(2, 1.0), (16, 1.0), (32, 1.0), (32, 10.0), (48, 10.0), (64, 1.0)] {
        let generator = generator(states, decades);
        let rates: Vec<f64> = (0..states).map(|i| i as f64 / (states - 1) as f64).collect();
        let build = || FluidChain::new(rates.clone(), generator.clone()).expect("a valid chain");
        let chain = build();
        let capacity = 0.8 * chain.mean_rate() + 0.2 * chain.peak_rate();
        let queue = FluidQueue::new(&chain, capacity);
        let level = 14.0 / queue.decay_rate().expect("the capacity is above the mean");
        let tail = seconds(|| FluidQueue::new(&build(), capacity).tail(level));
        if as_json {
            let exact = queue.tail(level).exact;
            let case = json!({"rates": rates, "generator": generator, "decades": decades,
                "capacity": capacity, "level": level, "tail": exact, "seconds": tail});
            println!("{case}");
            continue;
        }
        let loss = seconds(|| FluidQueue::new(&chain, capacity).loss_ratio(level)) * 1e6;
        let further = seconds(|| queue.loss_ratio(black_box(0.7 * level))) * 1e6;
        println!("{states:6}  {decades:7}  {loss:18.1}  {further:14.1}  {:16.1}", tail * 1e6);
    }
}
