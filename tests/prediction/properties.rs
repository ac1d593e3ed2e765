//! What holds of every verdict, whatever the traffic and the link.

use std::time::Duration;

use fluidmon::Link;
use fluidmon::assess::{Assessment, Standing};
use fluidmon::fit::Family;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};

fn any_family() -> impl Strategy<Value = Family> {
    use Family::*;
    prop::sample::select(vec![Auto, OnOff, BirthDeath, MultiTimescale, SemiMarkov])
}

/// Runs of one level, from silence to a million times the least.
fn any_series() -> impl Strategy<Value = Vec<u64>> {
    let level = prop_oneof![Just(0), 1..2000_u64, 1..1_000_000_u64];
    let runs = prop::collection::vec((level, 1..40_usize), 1..80);
    runs.prop_map(|runs| runs.into_iter().flat_map(|(bytes, slots)| vec![bytes; slots]).collect())
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn figures_are_finite_and_in_order(
        series in any_series(),
        family in any_family(),
        (capacity, buffer, target) in (3.0..9.0, 2.0..8.0, -12.0..-0.5),
    ) {
        let [capacity, buffer, target] = [capacity, buffer, target].map(|power| 10_f64.powf(power));
        let link = Link::new(capacity, buffer, target).unwrap();
        let verdict = Assessment::of_series(link, family, Duration::from_millis(10), series);
        let text = format!("{:?}", serde_json::to_value(&verdict).unwrap());
        prop_assert!(!format!("{verdict:?}").contains("NaN"), "{text}");
        let Some((_, chain)) = verdict.model() else {
            prop_assert!(verdict.predicted_loss_ratio().is_none() && !verdict.caveats().is_empty());
            return Ok(());
        };
        let rising = |values: &[f64]| values.windows(2).all(|pair| pair[0] <= pair[1] * (1.0 + 1e-9));
        let (loss, losses) = (verdict.predicted_loss_ratio().unwrap(), verdict.predicted_loss_interval().unwrap());
        let (need, needs) = (verdict.required_capacity().unwrap(), verdict.required_capacity_interval().unwrap());
        let overflow = verdict.overflow_probability().unwrap();
        prop_assert!(rising(&[0.0, losses.low, loss, losses.high, 1.0]), "{text}");
        prop_assert!(rising(&[0.0, needs.low, need, needs.high, f64::MAX]), "{text}");
        prop_assert!(rising(&[0.0, overflow.lower, overflow.estimate, overflow.upper, 1.0]), "{text}");
        let bandwidth = verdict.effective_bandwidth().unwrap();
        prop_assert!(rising(&[chain.mean_rate(), bandwidth, chain.peak_rate()]), "{text}");
        prop_assert!(need >= 0.999 * (1.0 - target) * serde_json::to_value(&verdict).unwrap()["mean_rate"].as_f64().unwrap(), "{text}");
        prop_assert!((loss > target) == (need > capacity) || (need / capacity - 1.0).abs() < 0.002, "{text}");
    }
}

/// A minute of packets from a few on-off sources, whose bursts are exponential or heavy-tailed.
fn bursty_packets(seed: u64, sources: usize, is_heavy: bool) -> Vec<(Duration, u32)> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
    let mut packets = Vec::new();
    for _ in 0..sources {
        let mut now = 0.0;
        while now < 60.0 {
            now -= 0.5 * random.random::<f64>().ln();
            let draw: f64 = random.random();
            let count = if is_heavy { 5.0 * draw.powf(-0.7) } else { -15.0 * draw.ln() };
            for _ in 0..count.min(2000.0) as usize {
                now += 1e-3;
                packets.push((Duration::from_secs_f64(now), 1000));
            }
        }
    }
    packets.sort();
    packets
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn more_capacity_or_buffer_never_worsens_the_status(
        (seed, sources, is_heavy) in (any::<u64>(), 1..12_usize, any::<bool>()),
        target in prop::sample::select(vec![1e-2, 1e-3, 1e-4, 1e-6]),
    ) {
        let packets = bursty_packets(seed, sources, is_heavy);
        // The best and the worst that the status may count as. Within twice the required capacity,
        // whether the fit is sure enough for `ok` depends on the buffer that it was made for.
        let risk = |capacity: f64, buffer: f64| {
            let link = Link::new(capacity, buffer, target).unwrap();
            let assessment = Assessment::of_packets(link, Family::Auto, packets.clone());
            let is_near = assessment.required_capacity() > Some(capacity / 2.0);
            match assessment.standing(target) {
                Standing::Clear => (0, 0),
                Standing::Over => (2, 2),
                _ => (u8::from(!is_near), 1),
            }
        };
        let buffers = [1e4, 5e4, 2.5e5, 5e6];
        let grid = [2e5, 5e5, 1.25e6, 3e6, 1e8].map(|capacity| buffers.map(|it| risk(capacity, it)));
        let by_buffer = grid.iter().all(|row| row.is_sorted_by(|less, more| less.1 >= more.0));
        let by_capacity = grid.is_sorted_by(|less, more| less.iter().zip(more).all(|(a, b)| a.1 >= b.1));
        prop_assert!(by_buffer && by_capacity && grid[4] == [(0, 0); 4], "{grid:?}");
    }
}
