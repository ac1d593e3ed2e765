//! Packets that no Markov chain generated, against a replay written out here in full.

use std::time::Duration;

use fluidmon::Link;
use fluidmon::assess::{Assessment, Caveat, Standing};
use fluidmon::fit::Family;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::tolerance::{FITTED_CAPACITY, FITTED_LOSS, SIMULATED_CAPACITY, assert_ratio};

type Packets = Vec<(f64, u32)>;

fn loss(packets: &Packets, capacity: f64, buffer: f64) -> f64 {
    let (mut backlog, mut last, mut lost, mut offered) = (0.0_f64, 0.0, 0.0, 0.0);
    for &(time, bytes) in packets {
        let bytes = f64::from(bytes);
        backlog = (backlog - capacity * (time - last)).max(0.0);
        *if backlog + bytes > buffer { &mut lost } else { &mut backlog } += bytes;
        (last, offered) = (time, offered + bytes);
    }
    lost / offered
}

fn assess(packets: &Packets, link: Link, family: Family) -> Assessment {
    let timed = packets.iter().map(|&(time, bytes)| (Duration::from_secs_f64(time), bytes));
    Assessment::of_packets(link, family, timed)
}

/// On a link where the packets lose just the target, the verdict must say the same.
fn assert_sized_right(mut packets: Packets, buffer: f64, target: f64) {
    packets.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut low, mut need) = (1e3_f64, 1e10_f64);
    while need > 1.001 * low {
        let middle = (low * need).sqrt();
        *if loss(&packets, middle, buffer) > target { &mut low } else { &mut need } = middle;
    }
    let verdict = assess(&packets, Link::new(need, buffer, target).unwrap(), Family::Auto);
    let replayed = verdict.replayed_loss_ratio().unwrap();
    assert!((replayed - loss(&packets, need, buffer)).abs() < 0.02 * target, "{replayed}");
    assert_ratio(verdict.replayed_required_capacity().unwrap(), need, SIMULATED_CAPACITY);
    assert_ratio(verdict.required_capacity().unwrap(), need, FITTED_CAPACITY);
    assert_ratio(verdict.predicted_loss_ratio().unwrap(), target, FITTED_LOSS);
}

fn train(start: f64, count: usize, gap: f64) -> impl Iterator<Item = (f64, u32)> {
    (0..count).map(move |k| (start + k as f64 * gap, 1500))
}

fn pareto(rng: &mut Pcg64, least: f64, index: f64) -> f64 {
    least * rng.random::<f64>().powf(-1.0 / index)
}

#[test]
fn rare_bursts_at_line_rate_that_are_shorter_than_a_slot() {
    let rng = &mut Pcg64::seed_from_u64(1);
    let bursts = (0..300)
        .flat_map(|_| train(rng.random_range(0.0..900.0), rng.random_range(50..200), 1.2e-6));
    assert_sized_right(bursts.collect(), 350e3, 1e-3);
}

#[test]
fn periodic_video() {
    let rng = &mut Pcg64::seed_from_u64(2);
    let frames = (0..9000).flat_map(|frame| {
        let packets =
            if frame % 30 == 0 { rng.random_range(50..80) } else { rng.random_range(4..10) };
        train(f64::from(frame) / 30.0, packets, 1e-4)
    });
    assert_sized_right(frames.collect(), 80e3, 1e-3);
}

#[test]
fn a_single_large_event() {
    let rng = &mut Pcg64::seed_from_u64(3);
    let calm = (0..50_000).map(|_| (rng.random_range(0.0..300.0), 700));
    assert_sized_right(calm.chain(train(150.0, 4000, 1e-4)).collect(), 500e3, 1e-3);
}

#[test]
fn more_packets_than_are_kept() {
    let rng = &mut Pcg64::seed_from_u64(4);
    let flows = (0..40_000).flat_map(|_| {
        let packets = pareto(rng, 12.0, 1.4).min(20_000.0) as usize;
        train(rng.random_range(0.0..200.0), packets, rng.random_range(2e-4..4e-3))
    });
    let packets: Packets = flows.collect();
    assert!(packets.len() > 1_300_000);
    assert_sized_right(packets, 25e3, 1e-4);
}

#[test]
fn heavy_tailed_bursts_keep_their_bounds_with_a_caveat() {
    let (rng, mut now, mut packets) = (&mut Pcg64::seed_from_u64(5), 0.0, Packets::new());
    for _ in 0..3000 {
        let count = pareto(rng, 40.0, 1.4) as usize;
        packets.extend(train(now, count, 1e-3));
        now += count as f64 * 1e-3 + rng.random_range(0.1..0.5);
    }
    let verdict = assess(&packets, Link::new(1.2e6, 100e3, 1e-4).unwrap(), Family::Auto);
    assert!(verdict.caveats().contains(&Caveat::HeavyTails), "{verdict:?}");
    let overflow = verdict.overflow_probability().unwrap();
    assert!(overflow.estimate <= overflow.upper && overflow.upper < 1.0, "{overflow:?}");
    assert!(verdict.effective_bandwidth().is_some());
}

#[test]
fn overload_a_low_peak_and_a_tiny_buffer_each_get_a_sensible_answer() {
    let steady: Packets = train(0.0, 60_000, 1e-3).collect();
    let on = |capacity, buffer| {
        assess(&steady, Link::new(capacity, buffer, 1e-4).unwrap(), Family::Auto)
    };

    let over = on(1e6, 50e3);
    assert!((over.predicted_loss_ratio().unwrap() - 1.0 / 3.0).abs() < 0.01);
    assert!((over.required_capacity().unwrap() / 1.5e6 - 1.0).abs() < 0.01);
    assert_eq!(
        (over.required_buffer(), over.overflow_probability().unwrap().estimate),
        (None, 1.0)
    );
    assert!(over.caveats().contains(&Caveat::Overloaded));

    let ample = on(5e6, 50e3);
    assert_eq!((ample.predicted_loss_ratio(), ample.standing(1e-4)), (Some(0.0), Standing::Clear));
    assert!(ample.required_buffer().unwrap() >= 1500.0);

    assert!(on(1.5e6, 50e3).caveats().contains(&Caveat::Saturated));

    let tiny = on(5e6, 1000.0);
    assert_eq!((tiny.required_capacity(), tiny.replayed_loss_ratio()), (None, Some(1.0)));
    assert!(
        tiny.caveats().contains(&Caveat::BufferTooSmall) && tiny.standing(1e-4) != Standing::Clear
    );
}
