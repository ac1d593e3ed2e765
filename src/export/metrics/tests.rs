//! A whole scrape against a golden file. `UPDATE_GOLDEN=1 cargo test golden` rewrites the file.

use std::path::Path;
use std::sync::Arc;

use super::render;
use crate::assess::{
    Admission, Advice, Assessment, Call, CallQuality, Cause, Caveat, Check, ClosedLoopFigures,
    CongestionLoss, Estimate, Figures, Interval, Measured, ModelFigures, ModelSummary, Overflow,
    Scenario, Target, TrafficClass, TypicalOverflow, WhatIf, WindowForecast,
};
use crate::config::LinkConfig;
use crate::export::snapshot::{Counts, LinkSnapshot, Peaks, Process, Snapshot, Steps};
use crate::fit::Family;
use crate::link::{Egress, Link, Tandem, TokenBucket};
use crate::measure::{Distributions, Quantiles, Sampling, Totals};
use crate::source::{LimitedTime, LinkKey, ObservationPoint, QueueState, Settings, Sflow};
use crate::trace::sflow::PortKey;

fn quantiles(unit: f64) -> Option<Quantiles> {
    let [p50, p90, p99, p999, max] = [1.0, 2.0, 4.0, 8.0, 16.0].map(|factor| factor * unit);
    Some(Quantiles { p50, p90, p99, p999, max })
}

fn figures() -> Figures {
    let model = ModelFigures {
        model: Some(ModelSummary { kind: Family::BirthDeath, states: 9 }),
        overflow_probability: Some(Overflow { lower: 4e-5, estimate: 5e-5, upper: 6e-5 }),
        effective_bandwidth: Some(2.4e6),
        bandwidth_curve: Some(Box::new(std::array::from_fn(|point| 1e6 + 1e5 * point as f64))),
        decay_rate: Some(2.5e-4),
        required_buffer: Some(28_000.0),
        model_error_ratio: Some(1.02),
        ..ModelFigures::default()
    };
    let measured = Measured {
        sampling: None,
        replayed_loss_ratio: Some(0.0),
        replayed_required_capacity: Some(2.2e6),
        mean_rate: Some(1.2e6),
        replayed_late_ratio: None,
        distributions: Distributions {
            slot_rate: quantiles(3e5),
            burst_size: quantiles(1500.0),
            queueing_delay: quantiles(5e-4),
        },
    };
    let forecast =
        WindowForecast { capacity_forecast: Some(2.45e6), forecast_coverage: Some(0.91) };
    let estimate =
        |value, low, high| Ok(Estimate { value, interval: Some(Interval { low, high }) });
    let loss =
        Check::new(Target::Loss, 1e-4, estimate(2e-5, 1e-6, 3e-4), estimate(2.3e6, 2.1e6, 2.6e6));
    Figures { checks: vec![loss], model, measured, forecast, ..Figures::default() }
}

fn down(name: &str) -> LinkSnapshot {
    LinkSnapshot {
        config: Arc::new(LinkConfig::demo(name)),
        source: Err("there is no such interface".into()),
        link: None,
        steps: None,
        counts: Counts::default(),
        port_name: None,
        assessment: Assessment::default().under(&[Caveat::SourceDown]),
        peaks: Peaks::default(),
        contributors: None,
        age_seconds: None,
        present: Default::default(),
        discovered: Vec::new(),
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
        source: Ok(ObservationPoint {
            kind: "ebpf",
            description,
            resolution: 0.001,
            caveats: Vec::new(),
        }),
        link: Link::new(2.5e6, 33_000.0, 1e-4).ok(),
        steps: Some(Steps { slot: 0.002, window: 10.0 }),
        counts: Counts {
            datagrams: None,
            totals: Some(totals),
            kernel_drops: Some(3),
            limited: None,
            kernel_marks: Some(5),
            queue_state: Some(QueueState {
                backlog_bytes: 3028,
                delay_micros: Some(1500),
                peak_delay_micros: Some(9000),
                flows: [Some(2), Some(1), Some(0)],
            }),
            capture_drops: Some(4),
            windows: 6,
            late_windows: 1,
            failures: 2,
        },
        assessment: Assessment::new(figures()),
        peaks: Peaks { slot_rate: Some(5e6), burst_size: Some(4e4), queueing_delay: Some(0.013) },
        ..down(name)
    }
}

/// A link with every planning question asked and answered.
fn planned(name: &str, egress: Egress) -> LinkSnapshot {
    let config = LinkConfig::demo_with(name, "admit = ['voice']\ndelay_target = '5ms'");
    let overflow = TypicalOverflow {
        rate: 4e6,
        duration_seconds: 0.03,
        lost_bytes: 4e3,
        interval_seconds: 170.0,
    };
    let model = ModelFigures {
        required_bucket: Some(9000.0),
        advice: Some(Advice {
            cause: Cause::FastBursts,
            more_buffer_helps: true,
            longest_wait: 1.0,
            matters: true,
            doubled_buffer_loss_ratio: 1e-8,
            typical_overflow: Some(overflow),
        }),
        ..ModelFigures::default()
    };
    let answers = Figures {
        checks: vec![Check::new(Target::Delay, 0.01, Ok(0.004.into()), Ok(2.1e6.into()))],
        measured: Measured { replayed_late_ratio: Some(0.003), ..Measured::default() },
        admission: vec![Admission {
            flows: Some(12),
            ..Admission::unknown(&config.plan.profiles[0])
        }],
        what_if: vec![WhatIf {
            predicted_loss_ratio: Some(0.02),
            predicted_late_ratio: Some(0.3),
            predicted_slowdown_ratio: Some(2.1),
            required_capacity: Some(3.6e6),
            required_buffer: Some(2e5),
            required_bucket: Some(1.8e5),
            ..WhatIf::unknown(Scenario::Growth(1.5), &[])
        }],
        ..Figures::default()
    };
    let classes = vec![TrafficClass {
        name: "other".into(),
        mean_rate: Some(1e6),
        effective_bandwidth: Some(2e6),
        required_capacity: Some(1.9e6),
        ..TrafficClass::default()
    }];
    let figures = Figures { model, classes, sharing_gain: Some(1.2), ..answers };
    let link = Link::new(2.5e6, 33_000.0, 1e-4).and_then(|link| link.with_egress(egress)).ok();
    LinkSnapshot {
        config: Arc::new(config),
        link,
        assessment: Assessment::new(figures).under(&[Caveat::SourceDown]),
        ..down(name)
    }
}

fn responsive(name: &str) -> LinkSnapshot {
    let congestion =
        CongestionLoss { total: 0.02.into(), total_limit: 0.0201, ..CongestionLoss::default() };
    let closed_loop = Some(ClosedLoopFigures {
        congestion,
        responsive_traffic_ratio: 0.97,
        round_trip_seconds: Some(0.02),
        call: Some(Call {
            own: CallQuality { loss_ratio: 0.004, delay_seconds: 0.09 },
            with_fair_queue: Some(CallQuality { loss_ratio: 0.0, delay_seconds: 0.001 }),
        }),
    });
    let checks = vec![
        Check::new(Target::Loss, 1e-4, Ok(0.0.into()), Ok(0.0.into())),
        Check::new(Target::Slowdown, 1.5, Ok(1.8.into()), Ok(3e6.into())),
    ];
    let figures = Figures { checks, closed_loop, ..Figures::default() };
    LinkSnapshot { assessment: Assessment::new(figures), ..down(name) }
}

fn shaper(name: &str) -> LinkSnapshot {
    let config = LinkConfig { shaper_classes: Some(Arc::default()), ..LinkConfig::demo(name) };
    let mut class = assessed(name);
    class.config = Arc::new(config.discovered(&LinkKey::ShaperClass("1:10".into())));
    let limited = LimitedTime { by_ceiling: 12.5, by_parent: 0.25, watched: 60.0 };
    class.counts.limited.get_or_insert_default().add(limited);
    LinkSnapshot { config: Arc::new(config), discovered: vec![class], ..down(name) }
}

fn switches(name: &str) -> LinkSnapshot {
    let source = Settings::Sflow(Sflow::on("0.0.0.0".parse().unwrap()));
    let config = LinkConfig { source, ..LinkConfig::demo(name) };
    let mut figures = figures();
    figures.measured.sampling = Some(Sampling {
        one_in: Some(1000),
        required_one_in: Some(128),
        samples_per_second: 40.0,
        ..Sampling::default()
    });
    let key = LinkKey::SwitchPort(PortKey { agent: [192, 0, 2, 1].into(), index: 7 });
    let (config, assessment) = (Arc::new(config), Assessment::new(figures));
    let port =
        LinkSnapshot { config: Arc::new(config.discovered(&key)), assessment, ..assessed(name) };
    LinkSnapshot { config, discovered: vec![port], ..down(name) }
}

const BUCKET: Egress = Egress::TokenBucket(TokenBucket { bucket: 1e4, peak: Some(5e6) });

fn scrape(links: Vec<LinkSnapshot>) -> String {
    let process = Process {
        cpu_seconds: Some(1.5),
        resident_bytes: Some(12e6),
        open_files: Some(11.0),
        start_time: 1.7e9,
    };
    let outlooks = vec![super::outlook::example()];
    let snapshot = Snapshot {
        links,
        outlooks,
        time: 1.8e9,
        reload_error: None,
        save_succeeded: Some(false),
        process,
    };
    render(&snapshot).replace(&format!("\"{}\"", env!("CARGO_PKG_VERSION")), "\"VERSION\"")
}

#[test]
fn a_scrape_matches_the_golden_file() {
    let text = scrape(vec![
        assessed("wan"),
        planned("transit", BUCKET),
        responsive("home"),
        shaper("isp"),
        switches("sflow"),
        down("Zürich \"b\" \\ <i>"),
    ]);
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/scrape.txt");
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert_eq!(text, std::fs::read_to_string(path).unwrap());
}

/// A scrape with every metric. The only shaper class is `isp/1:10`, and the only port `192.0.2.1/7`.
pub(super) fn full_scrape() -> String {
    let figures = Arc::unwrap_or_clone(responsive("home").assessment.figures);
    let with_slowdown = |mut parent: LinkSnapshot| {
        let found = &mut parent.discovered[0];
        let measured = found.assessment.figures.measured;
        found.assessment =
            Assessment::new(Figures { measured, ..figures.clone() }).under(&[Caveat::BacksOff]);
        parent
    };
    scrape(vec![
        assessed("wan"),
        with_slowdown(shaper("isp")),
        with_slowdown(switches("sflow")),
        responsive("home"),
        planned("a", BUCKET),
        planned("b", Egress::SecondHop(Tandem { capacity: 1e6, buffer: 1e4 })),
    ])
}

#[test]
fn a_value_that_is_no_number_is_absent() {
    let mut odd = figures();
    (odd.model.decay_rate, odd.measured.mean_rate) = (Some(f64::INFINITY), Some(f64::NAN));
    let text = scrape(vec![LinkSnapshot { assessment: Assessment::new(odd), ..assessed("wan") }]);
    assert!(!text.contains("decay_rate") && !text.contains("mean_rate"), "{text}");
}

#[test]
fn only_a_prediction_that_hides_no_loss_is_trusted() {
    let is_trusted = |caveat| Assessment::new(figures()).under(&[caveat]).judgement.is_trusted;
    assert!(is_trusted(Caveat::Overloaded) && !is_trusted(Caveat::CarriedOnly));
    assert!(!Assessment::default().judgement.is_trusted);
}

#[test]
fn admission_is_not_trusted_under_a_caveat_of_the_daemon_or_without_a_verdict() {
    let answer = |link: LinkSnapshot| link.admission().map(|one| (one.flows, one.trusted)).next();
    let planned = planned("wan", BUCKET);
    let link = |caveats: Vec<_>| LinkSnapshot {
        assessment: planned.assessment.under(&caveats),
        ..planned.clone()
    };
    assert_eq!(answer(link(vec![])), Some((Some(12), true)));
    assert_eq!(answer(link(vec![Caveat::CarriedOnly])), Some((Some(12), false)));
    assert_eq!(
        answer(LinkSnapshot { assessment: Assessment::default(), ..link(vec![]) }),
        Some((None, false))
    );
}
