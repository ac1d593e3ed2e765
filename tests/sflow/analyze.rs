//! `analyze --sflow` on a simulated switch.

use std::process::Command;

use macro_rules_attribute::apply;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::common::{fluidmon, refusal};
use crate::encode::{Flow, SPEED};
use crate::switch::{BUFFER, Switch, TARGET};
use crate::test;

const TCP: Flow = Flow { protocol: 6, ..Flow::TO_PORT_2 };

fn command(capture: &NamedTempFile, flags: &str) -> Command {
    let mut command = fluidmon();
    command.arg("analyze").arg(capture.path()).arg("--sflow").args(flags.split_whitespace());
    command
}

fn printed(capture: &NamedTempFile, flags: &str) -> String {
    let output = command(capture, flags).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

fn judge(switch: Switch, flags: &str) -> Value {
    let flags = format!("--json --column 192.0.2.1/2 --buffer {BUFFER}B --target {TARGET} {flags}");
    serde_json::from_str(&printed(&switch.capture(), &flags)).unwrap()
}

#[track_caller]
fn assert_near(found: &Value, truth: f64, tolerance: f64) {
    let ratio = found.as_f64().unwrap() / truth;
    assert!((ratio - 1.0).abs() <= tolerance, "{found} is {ratio} times {truth}");
}

#[track_caller]
fn assert_status(answer: &Value, status: &str, caveat: &str) {
    let has_caveat = answer["caveats"].as_array().unwrap().contains(&json!(caveat));
    assert!(answer["status"] == status && has_caveat, "{} {}", answer["status"], answer["caveats"]);
}

#[apply(test!)]
fn enough_samples_give_the_required_capacity_at_once_and_window_by_window() {
    let lossy = Switch { lost_share: 0.1, ..Switch::BURSTY };
    for (switch, status) in
        [(Switch::CALM, "ok"), (Switch::BURSTY, "over_target"), (lossy, "over_target")]
    {
        let whole = judge(switch, "--window 10s");
        assert_near(&whole["input"]["mean_rate"], switch.mean_rate(), 0.01);
        for answer in [&whole, &whole["windows"][4]] {
            assert_status(answer, status, "sampled");
            assert_near(&answer["required_capacity"], switch.required_capacity(), 0.15);
        }
    }
}

#[apply(test!)]
fn sparse_samples_give_a_lower_bound_and_a_rate_that_gives_an_all_clear() {
    let with_rate = |one_in| Switch { flow: Flow { one_in, ..Flow::TO_PORT_2 }, ..Switch::CALM };
    let sparse = judge(with_rate(4096), "");
    assert_status(&sparse, "lower_bound", "sparse_samples");
    assert_near(&sparse["required_capacity"], Switch::CALM.required_capacity(), 0.05);
    let advised = sparse["sampling"]["required_one_in"].as_u64().unwrap() as u32;
    assert_status(&judge(with_rate(advised), ""), "ok", "sampled");
    let text = printed(&with_rate(4096).capture(), "--column eth2 --buffer 20ms");
    assert!(
        text.contains(&format!("1 packet in 4096, and an all-clear takes 1 in {advised}.")),
        "{text}"
    );
}

#[apply(test!)]
fn samples_that_cannot_be_trusted_give_no_all_clear_and_invent_no_bursts() {
    let with_flow = |flow| Switch { flow, ..Switch::CALM };
    for (switch, caveat) in [
        (with_flow(Flow { source: 2, ..Flow::TO_PORT_2 }), "carried_only"),
        (with_flow(Flow { output: 0, ..Flow::TO_PORT_2 }), "missing_samples"),
        (Switch { hold: Some(0.25), ..Switch::CALM }, "missing_samples"),
        (Switch { lost_share: 0.5, ..Switch::CALM }, "missing_samples"),
        (Switch { load: 0.94, ..Switch::CALM }, "possible_bursts"),
    ] {
        let answer = judge(switch, "");
        assert_status(&answer, "lower_bound", caveat);
        assert_near(&answer["required_capacity"], switch.required_capacity(), 0.1);
    }
}

#[apply(test!)]
fn discards_count_though_the_samples_show_no_bursts() {
    let answer = judge(Switch { more_discards: 0.01, ..Switch::CALM }, "");
    assert_status(&answer, "over_target", "discards");
    assert_near(&answer["predicted_loss_ratio"], 0.01, 0.05);
    assert_eq!(answer["required_capacity"], Value::Null);
}

#[apply(test!)]
fn bursts_of_tcp_miss_a_target_only_if_the_port_discards() {
    let tcp = Switch { load: 0.05, burst: (1.5, 60), flow: TCP, ..Switch::CALM };
    for flags in ["", "--count-all-loss=false"] {
        let deep = judge(Switch { is_deep: true, ..tcp }, flags);
        assert!(deep["predicted_slowdown_ratio"].as_f64() > Some(1.5));
        assert!(
            deep["status"] == "unknown" || deep["status"] == "lower_bound",
            "{}",
            deep["status"]
        );
        assert_status(&judge(tcp, flags), "over_target", "discards");
    }
    let uncounted = Switch { flow: TCP, counts_overflow: false, ..Switch::BURSTY };
    assert_status(&judge(uncounted, "--count-all-loss=false"), "lower_bound", "possible_bursts");
    assert_status(&judge(Switch { load: 0.25, flow: TCP, ..Switch::CALM }, ""), "ok", "backs_off");
}

#[apply(test!)]
fn the_sampled_headers_name_the_host_that_bursts() {
    let contributors = &judge(Switch::BURSTY, "--contributors")["contributors"];
    assert_eq!(contributors["sources"][0]["address"], "198.18.0.2");
    assert_near(
        &contributors["without_top"]["required_capacity"],
        Switch::BURSTY.load * SPEED,
        0.15,
    );
}

#[apply(test!)]
fn the_ports_are_listed_and_a_wrong_choice_names_the_remedy() {
    let capture = Switch::CALM.capture();
    assert!(printed(&capture, "").contains("192.0.2.1/2 eth2 1 Gbit/s 400 Mbit/s 100 "));
    let listed: Value = serde_json::from_str(&printed(&capture, "--json")).unwrap();
    assert_eq!(listed["ports"][0]["capacity"], SPEED);
    assert!(refusal(&mut command(&capture, "--column eth2"), 2).contains("add --buffer"));
    let unknown = refusal(&mut command(&capture, "--column eth3 --buffer 20ms"), 1);
    assert!(unknown.contains("leave out --column"), "{unknown}");
    let length = 24 + 16 + 42;
    let mut cut = std::fs::read(&capture).unwrap()[..length].to_vec();
    cut[32..36].copy_from_slice(&42_u32.to_le_bytes());
    std::fs::write(&capture, cut).unwrap();
    assert!(refusal(&mut command(&capture, ""), 1).contains("tcpdump -s 0"));
}
