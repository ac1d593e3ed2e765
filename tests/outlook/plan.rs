//! The plan for a switch that Telegraf polls: directions, discards, billing, groups and renamed ports.

use std::fmt::Write;

use macro_rules_attribute::apply;
use serde_json::{Value, json};

use crate::common::{has_tool, now, refusal};
use crate::{WEEK, assert_near, daily, each, links, outlook, output, servers, test};

const GIGABIT: f64 = 125e6;
const STEP: u64 = 600;
const PACKET_BYTES: f64 = 1000.0;

/// Each port's name, its peaks out and in as shares of 1 Gbit/s, and the share that it discards.
const PORTS: [(&str, f64, f64, f64); 5] = [
    ("transit", 0.1, 0.99, 0.0),
    ("dropping", 0.2, 0.1, 0.01),
    ("pair-a", 0.56, 0.1, 0.0),
    ("pair-b", 0.56, 0.1, 0.0),
    ("quiet", 0.05, 0.02, 0.0),
];

/// Five weeks, in which `quiet` gets another index and then its name.
fn switch() -> String {
    let (end, mut samples) = (now() - 301, String::new());
    for (index, (name, sent, received, discarded)) in PORTS.into_iter().enumerate() {
        let counters = [
            ("ifHCOutOctets", sent),
            ("ifHCInOctets", received),
            ("ifHCOutUcastPkts", sent / PACKET_BYTES),
            ("ifOutDiscards", sent * discarded / PACKET_BYTES),
            ("ifInDiscards", 0.0),
            ("ifHighSpeed", 0.0),
        ];
        for (metric, share) in counters {
            let mut total = 1000.0;
            for age in (0..=5 * WEEK / STEP).rev().map(|scrape| scrape * STEP) {
                let (name, index) = match (name, age / WEEK) {
                    ("quiet", 3..) => ("spare", 9),
                    ("quiet", 1..) => ("spare", index),
                    _ => (name, index),
                };
                total += STEP as f64 * GIGABIT * share * daily(end - age);
                let labels = format!("agent_host=\"sw\",ifIndex=\"{index}\",ifName=\"{name}\"");
                writeln!(samples, "interface_{metric}{{{labels}}} {total:.0} {}", end - age)
                    .unwrap();
            }
        }
    }
    // Scraped so often that the server must pick the readings. Once it says 0 by mistake.
    let mut total = 1e15;
    for age in (0..=3 * WEEK / 60).rev().map(|scrape| scrape * 60) {
        total += 60.0 * 1e6 * daily(end - age);
        let value = if (WEEK / 2..WEEK / 2 + 300).contains(&age) { 0.0 } else { total };
        writeln!(samples, "wan_sent{{host=\"gw\"}} {value:.0} {}", end - age).unwrap();
    }
    samples + &format!("wan_rate{{host=\"gw\"}} 50 {end}\n")
}

fn check_the_plan(address: &str) {
    let ask = |flags: &str| outlook(&format!("--prometheus http://{address} --horizon 4w {flags}"));
    let flags = "--direction both --group uplinks=ifName=~\"pair-.*\"";
    let plan = links(&mut ask(flags));
    let names = ["sw dropping", "sw transit", "uplinks", "sw pair-a", "sw pair-b", "sw quiet"];
    let mut found = each(&plan, "name");
    found[2..5].sort_by_key(|name| (name.starts_with("sw"), *name));
    assert_eq!(found, names);
    let statuses = ["unknown", "upgrade_due", "lower_bound", "lower_bound", "lower_bound", "ok"];
    assert_eq!(each(&plan, "status"), statuses);
    let [dropping, transit, uplinks, .., quiet]: &[Value; 6] = plan[..].try_into().unwrap();
    assert_eq!([&transit["direction"], &dropping["direction"]], ["in", "out"]);
    // A sine is within 1.2% of its crest for a twentieth of the time.
    assert_near(&transit["billing"]["percentile_95"], 0.99 * GIGABIT * 0.995, 0.002);
    assert_near(&dropping["discarded_ratio"], 0.01, 0.01);
    assert_eq!(uplinks["capacity"], 2.0 * GIGABIT);
    let failover = &uplinks["failover"];
    assert_eq!(json!([failover["capacity"], failover["status"]]), json!([GIGABIT, "upgrade_due"]));
    assert_near(&quiet["input"]["duration_seconds"], 5.0 * WEEK as f64, 0.005);
    assert_eq!(quiet["discarded_ratio"], 0.0);

    let text = output(&mut ask(flags));
    for sentence in
        ["Upgrade sw transit from 1 Gbit/s to at least", "Look into sw dropping", "To survive"]
    {
        assert!(text.contains(sentence), "no {sentence:?} in {text}");
    }

    let named = "--metric out=wan_sent --metric speed=wan_rate";
    let wan = links(&mut ask(&format!("{named} --speed-unit 1Mbit"))).remove(0);
    assert_eq!(wan["capacity"], 6.25e6);
    assert_near(&wan["last_week_required_capacity"], 1e6, 0.01);
    assert!(wan["warnings"].to_string().contains("cannot be true"), "{wan}");
    assert!(refusal(&mut ask(named), 2).contains("--speed-unit"));
    assert!(refusal(&mut ask("--match job=snmp"), 1).contains("check --match"));
}

#[apply(test!)]
fn prometheus_gives_the_whole_plan() {
    if has_tool("prometheus") && has_tool("promtool") {
        let folder = tempfile::tempdir().unwrap();
        check_the_plan(&servers::prometheus(folder.path(), &switch(), &[]).address);
    }
}

#[apply(test!)]
fn victoria_metrics_gives_the_same_plan() {
    if has_tool("victoria-metrics") {
        let folder = tempfile::tempdir().unwrap();
        check_the_plan(&servers::victoria_metrics(folder.path(), &switch()).address);
    }
}
