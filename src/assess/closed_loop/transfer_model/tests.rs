use rand::{RngExt, SeedableRng};

use super::*;
use crate::link::QueueKind;
use crate::measure::Transfers;

const CAPACITY: f64 = 1e6;

/// An hour of transfers that arrive at random, with sizes that vary a hundredfold. Each is on one of
/// `lines` in turn, and 0 is no line.
fn random_transfers(load: f64, lines: &[f64], round_trip: f64) -> TrafficMix {
    let (mut random, mut sample) = (rand_pcg::Pcg64::seed_from_u64(1), Vec::new());
    let (seconds, mean_size) = (3600.0, 99.0 * 1e4 / 100_f64.ln());
    let mut start = -seconds;
    while start < 0.0 {
        let (bytes, peak_rate) =
            (1e4 * 100_f64.powf(random.random()), lines[sample.len() % lines.len()]);
        let (is_held, handshakes) = (peak_rate > 0.0, 1);
        let peak_rate = if is_held { peak_rate } else { CAPACITY };
        let (stage, weight) = (Stage::Finished, 1.0);
        sample.push(Transfer {
            stage,
            start,
            seconds: 1.0,
            bytes,
            weight,
            peak_rate,
            is_held,
            round_trip,
            handshakes,
        });
        start -= random.random::<f64>().ln() * mean_size / (load * CAPACITY);
    }
    let finite_bytes = sample.iter().map(|transfer| transfer.bytes).sum();
    let transfers =
        Some(Transfers { sample, is_complete: true, finite_bytes, ..Transfers::default() });
    TrafficMix { seconds, responsive_bytes: finite_bytes, transfers, ..TrafficMix::default() }
}

fn fitted(mix: TrafficMix) -> TransferModel {
    let link = Link { queue: QueueKind::FqCodel, ..Link::new(CAPACITY, 5e3, 1e-4).unwrap() };
    TransferModel::fit(&[mix], &link)
}

#[test]
fn the_replay_and_the_formula_agree_with_queueing_theory_and_with_each_other() {
    // Processor sharing gives 1 / (1 - 0.6), and Erlang's C formula 1 + 0.3153 / (5 * 0.35).
    for (load, lines, round_trip, exact) in [
        (0.6, &[0.0][..], 0.0, Some(2.5)),
        (0.65, &[2e5], 0.0, Some(1.18)),
        (0.75, &[5e4], 0.03, None),
        (0.7, &[1e5, 0.0, 0.0, 0.0], 0.02, None),
        (0.5, &[0.0], 0.1, None),
    ] {
        let model = fitted(random_transfers(load, lines, round_trip));
        let replayed = model.slowdown(CAPACITY, 0.0);
        let by_formula = model.scaled(1.0).slowdown(CAPACITY, 0.0);
        let tolerance = if exact.is_some() { 0.06 } else { 0.15 };
        for value in [by_formula, exact.unwrap_or(replayed)] {
            assert!((value / replayed - 1.0).abs() < tolerance, "{lines:?}: {value} {replayed}");
        }
    }
}

#[test]
fn a_thinned_sample_gives_the_slowdown_of_all_the_transfers() {
    let mut mix = random_transfers(0.8, &[5e4, 2e5, 0.0], 0.03);
    let of_all = fitted(mix.clone()).slowdown(CAPACITY, 0.0);
    mix.transfers.as_mut().unwrap().thin(400);
    let of_sample = fitted(mix).slowdown(CAPACITY, 0.0);
    assert!((of_sample / of_all - 1.0).abs() < 0.15, "{of_sample} {of_all}");
}

#[test]
fn more_capacity_never_slows_transfers_and_none_below_their_rate_is_enough() {
    let model = fitted(random_transfers(0.7, &[2e4], 0.03));
    let ladder = [0.5, 0.7, 0.72, 0.75, 0.8, 1.0, 3.0].map(|it| model.slowdown(it * CAPACITY, 0.0));
    assert!(ladder.is_sorted_by(|less, more| *less >= more - 1e-9), "{ladder:?}");
    assert!(ladder[1] > 20.0 && ladder[4] < 1.1, "{ladder:?}");
}
