//! Heavy tails are told of whatever family is fitted, and light ones are not.

use fluidmon::assess::Caveat;
use fluidmon::fit::Family;

use crate::common::fluidmon;
use crate::traffic::{Queue, Traffic, is_parametric, pareto_series};

const QUEUE: Queue = Queue { capacity: 1e6, buffer: 100e3, target: 1e-4 };

fn is_heavy(series: Vec<u64>) -> bool {
    QUEUE.assess(Family::Auto, series).caveats().contains(&Caveat::HeavyTails)
}

#[test]
fn every_family_tells_of_pareto_bursts_and_keeps_its_effective_bandwidth() {
    use Family::*;
    for family in [Auto, OnOff, BirthDeath, MultiTimescale, SemiMarkov] {
        let verdict = QUEUE.assess(family, pareto_series(1, 1.4, 3000.0, 2));
        assert!(verdict.caveats().contains(&Caveat::HeavyTails), "{family:?}");
        assert!(verdict.effective_bandwidth().is_some(), "{family:?}");
    }
}

#[test]
fn a_saved_model_carries_its_caveats_to_solve() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.toml");
    QUEUE.analyze(&pareto_series(1, 1.4, 600.0, 1), &["--save-model", path.to_str().unwrap()]);
    let solved = fluidmon().arg("solve").arg(&path).arg("--json").output().unwrap();
    let solved: serde_json::Value = serde_json::from_slice(&solved.stdout).unwrap();
    assert!(solved["caveats"].to_string().contains("heavy_tails"), "{solved}");
}

#[test]
fn pareto_bursts_are_found_in_ten_minutes_alone_or_together() {
    // A few samples in a hundred have a light tail by chance, and more of those of many sources.
    for (count, index, least) in [(1, 1.2, 8), (1, 1.4, 8), (1, 1.8, 8), (10, 1.4, 7)] {
        let found = (0..10).filter(|&seed| is_heavy(pareto_series(count, index, 600.0, seed)));
        assert!(found.count() >= least, "{count} of index {index}");
    }
}

#[test]
fn heavy_tails_are_followed_from_window_to_window() {
    let windows = QUEUE.windows(&pareto_series(1, 1.4, 600.0, 1), &[]);
    for window in &windows[40..] {
        assert!(window["caveats"].to_string().contains("heavy_tails"), "{window}");
        assert!(!is_parametric(window));
    }
}

#[test]
fn exponential_bursts_are_not_heavy_even_with_one_large_event() {
    let kinds = [
        Traffic::sources(1, 0.1, 0.4),
        Traffic::sources(60, 0.1, 0.4),
        Traffic::regular(4, 0.2, 0.6),
        Traffic::two_scales(),
        Traffic::unlike_sources(),
    ];
    for (kind, traffic) in kinds.iter().enumerate() {
        for (seed, seconds) in (0..).zip([60.0, 200.0, 600.0, 1200.0]) {
            assert!(!is_heavy(traffic.series(seconds, seed, |_| 1.0)), "{kind}, {seconds} s");
        }
    }
    let event = |time| if (300.0..305.0).contains(&time) { 3.0 } else { 1.0 };
    assert!(!is_heavy(Traffic::sources(12, 0.1, 0.4).series(600.0, 1, event)));
}
