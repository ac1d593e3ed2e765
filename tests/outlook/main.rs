//! `fluidmon outlook` and the daemon's history, end to end.

#[path = "../monitoring/browser.rs"]
mod browser;
mod client;
#[path = "../common/mod.rs"]
pub mod common;
mod files;
mod history;
mod kept;
mod outputs;
mod plan;
mod prometheus;
mod relatives;
mod servers;

use std::f64::consts::TAU;
use std::process::Command;

use serde_json::Value;

const WEEK: u64 = 604_800;

/// Runs `command`, expects success, and returns its standard output.
fn output(command: &mut Command) -> String {
    let ended = command.output().unwrap();
    assert!(ended.status.success(), "{command:?}:\n{}", String::from_utf8_lossy(&ended.stderr));
    String::from_utf8(ended.stdout).unwrap()
}

/// `fluidmon outlook` with these flags.
fn outlook(flags: &str) -> Command {
    let mut command = common::fluidmon();
    command.arg("outlook").args(flags.split_whitespace());
    command
}

fn links(command: &mut Command) -> Vec<Value> {
    let mut answer: Value = serde_json::from_str(&output(command.arg("--json"))).unwrap();
    serde_json::from_value(answer["links"].take()).unwrap()
}

/// One key of every link.
fn each<'a>(links: &'a [Value], key: &str) -> Vec<&'a str> {
    links.iter().map(|link| link[key].as_str().unwrap()).collect()
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let ratio = value.as_f64().unwrap_or(f64::NAN) / expected;
    assert!((ratio - 1.0).abs() <= tolerance, "{value} is not near {expected}");
}

/// A share of the peak rate, which comes at 06:00 UTC. Its mean is 0.6.
fn daily(time: u64) -> f64 {
    0.6 + 0.4 * (TAU * (time % 86_400) as f64 / 86_400.0).sin()
}

fn main() -> std::process::ExitCode {
    common::main()
}
