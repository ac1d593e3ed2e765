//! A whole scrape against a golden file. `UPDATE_GOLDEN=1 cargo test golden` rewrites the file.

use std::path::Path;
use std::sync::Arc;

use super::render;
use crate::assess::{Assessment, Caveat, Interval, ModelSummary, Overflow};
use crate::config::LinkConfig;
use crate::export::snapshot::{Counts, LinkSnapshot, Peaks, Process, Snapshot, Steps};
use crate::fit::Family;
use crate::link::Link;
use crate::measure::{Distributions, Quantiles, Totals};
use crate::source::Vantage;

fn quantiles(unit: f64) -> Option<Quantiles> {
    let [p50, p90, p99, p999, max] = [1.0, 2.0, 4.0, 8.0, 16.0].map(|factor| factor * unit);
    Some(Quantiles { p50, p90, p99, p999, max })
}

fn verdict() -> Assessment {
    Assessment {
        model: Some(ModelSummary { kind: Family::BirthDeath, states: 9 }),
        predicted_loss_ratio: Some(2e-5),
        predicted_loss_interval: Some(Interval { low: 1e-6, high: 3e-4 }),
        replayed_loss_ratio: Some(0.0),
        overflow_probability: Some(Overflow { lower: 4e-5, estimate: 5e-5, upper: 6e-5 }),
        effective_bandwidth: Some(2.4e6),
        decay_rate: Some(2.5e-4),
        required_capacity: Some(2.3e6),
        required_capacity_interval: Some(Interval { low: 2.1e6, high: 2.6e6 }),
        replayed_required_capacity: Some(2.2e6),
        required_buffer: Some(28_000.0),
        capacity_forecast: Some(2.45e6),
        forecast_coverage: Some(0.91),
        model_error_ratio: Some(1.02),
        mean_rate: Some(1.2e6),
        distributions: Distributions {
            slot_rate: quantiles(3e5),
            burst_size: quantiles(1500.0),
            queueing_delay: quantiles(5e-4),
        },
        ..Assessment::default()
    }
}

fn down(name: &str) -> LinkSnapshot {
    LinkSnapshot {
        config: Arc::new(LinkConfig::demo(name)),
        source: Err("there is no such interface".into()),
        link: None,
        steps: None,
        counts: Counts::default(),
        assessment: None,
        caveats: vec![Caveat::SourceDown],
        peaks: Peaks::default(),
    }
}

fn assessed(name: &str) -> LinkSnapshot {
    let totals = Totals {
        offered_bytes: 72e6,
        offered_packets: 60_000,
        replayed_dropped_bytes: 2400.0,
        seconds: 60.0,
    };
    let description = String::new();
    LinkSnapshot {
        source: Ok(Vantage { kind: "ebpf", description, resolution: 0.001, caveats: Vec::new() }),
        link: Link::new(2.5e6, 33_000.0, 1e-4).ok(),
        steps: Some(Steps { slot: 0.002, window: 10.0 }),
        counts: Counts {
            totals: Some(totals),
            kernel_drops: Some(3),
            capture_drops: Some(4),
            windows: 6,
            late_windows: 1,
            failures: 2,
        },
        assessment: Some(Arc::new(verdict())),
        caveats: Vec::new(),
        peaks: Peaks { slot_rate: Some(5e6), burst_size: Some(4e4), queueing_delay: Some(0.013) },
        ..down(name)
    }
}

fn scrape(links: Vec<LinkSnapshot>) -> String {
    let process = Process {
        cpu_seconds: Some(1.5),
        resident_bytes: Some(12e6),
        open_files: Some(11.0),
        start_time: 1.7e9,
    };
    let snapshot = Snapshot { links, reload_succeeded: true, save_succeeded: Some(false), process };
    render(&snapshot).unwrap().replace(&format!("\"{}\"", env!("CARGO_PKG_VERSION")), "\"VERSION\"")
}

#[test]
fn a_scrape_matches_the_golden_file() {
    let text = scrape(vec![assessed("wan"), down("Zürich \"b\" \\ <i>")]);
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/scrape.txt");
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert_eq!(text, std::fs::read_to_string(path).unwrap());
}

#[test]
fn the_manual_lists_every_metric_and_caveat() {
    let manual = include_str!("../../../docs/metrics.md");
    let text = scrape(vec![assessed("wan"), down("lte")]);
    let names = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let names = names.map(|name| name.trim_start_matches("fluidmon_"));
    for name in names.chain(Caveat::ALL.iter().map(|caveat| caveat.reason())) {
        let listed = ['`', '{'].iter().any(|end| manual.contains(&format!("`{name}{end}")));
        assert!(listed, "docs/metrics.md lacks {name}");
    }
}

#[test]
fn a_value_that_is_no_number_is_absent() {
    let odd =
        Assessment { decay_rate: Some(f64::INFINITY), mean_rate: Some(f64::NAN), ..verdict() };
    let text = scrape(vec![LinkSnapshot { assessment: Some(Arc::new(odd)), ..assessed("wan") }]);
    assert!(!text.contains("decay_rate") && !text.contains("mean_rate"), "{text}");
}

#[test]
fn only_a_prediction_that_hides_no_loss_is_trusted() {
    let with = |caveat| LinkSnapshot { caveats: vec![caveat], ..assessed("wan") };
    assert!(with(Caveat::Overloaded).is_trusted());
    assert!(!with(Caveat::CarriedOnly).is_trusted());
    assert!(!LinkSnapshot { assessment: Some(Arc::default()), ..assessed("wan") }.is_trusted());
}
