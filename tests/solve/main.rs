//! `fluidmon solve` and `fluidmon generate`, through the real program.

#[path = "../common/mod.rs"]
pub mod common;
mod files;
mod generate;
mod properties;
mod reference;

use std::io::Write;
use std::process::{Output, Stdio};

use serde_json::Value;

/// Runs the program with `model` on its standard input.
fn run(arguments: &[&str], model: impl AsRef<[u8]>) -> Output {
    let mut command = common::fluidmon();
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // A wrong flag ends the program before it reads.
    let _ = child.stdin.take().unwrap().write_all(model.as_ref());
    child.wait_with_output().unwrap()
}

fn succeed(arguments: &[&str], model: impl AsRef<[u8]>) -> Vec<u8> {
    let Output { status, stdout, stderr } = run(arguments, &model);
    let [model, stderr] = [model.as_ref(), &stderr].map(String::from_utf8_lossy);
    assert!(status.success(), "{stderr}\n{model:.2000}");
    stdout
}

fn solve(model: impl AsRef<[u8]>) -> Value {
    serde_json::from_slice(&succeed(&["solve", "-", "--json"], model)).unwrap()
}

/// The value at a path such as `tail.0.exact`, or null.
fn lookup<'a>(answer: &'a Value, path: &str) -> &'a Value {
    answer.pointer(&format!("/{}", path.replace('.', "/"))).unwrap_or(&Value::Null)
}

#[track_caller]
fn number(answer: &Value, path: &str) -> f64 {
    lookup(answer, path).as_f64().unwrap_or_else(|| panic!("no {path} in {answer}"))
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64, what: &str) {
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found:e} is not {expected:e}: {what}"
    );
}

/// One source of each kind and law, all with a mean rate near one.
const SOURCES: [&str; 12] = [
    "kind='on-off'\ncount=3\npeak=1\nbase=0.1\non=1\noff=3",
    "kind='on-off'\npeak=3\non={dist='erlang',mean=1,shape=3}\noff={dist='hyperexponential',means=[1,4],weights=[0.7,0.3]}",
    "kind='birth-death'\nrates=[0,3,1,4]\nbirths=[1,1,1]\ndeaths=[3,2,2]",
    "kind='markov-fluid'\ncount=2\nrates=[0,2,0.5]\ngenerator=[[-1,1,0],[0,-3,3],[2,0,-2]]",
    "kind='semi-markov'\nrates=[0,1.5,4]\ntransitions=[[0.2,0.5,0.3],[1,0,0],[0.5,0.5,0]]\nsojourns=[[1,{dist='erlang',mean=2,shape=2},1],[1,0,0],[0.5,1,'']]",
    "kind='poisson-flows'\ncount=2\narrival_rate=1\nmean_duration=0.5\nflow_rate=1",
    "kind='queue-driven'\nbirth=1\ndeath=4\nidle_rate=0.2\nbusy_rate=3",
    "kind='queue-driven'\nbirth=3\ndeath=4\nidle_rate=3\nbusy_rate=0.3",
    "kind='mmpp'\ncount=2\ngenerator=[[-1,1],[2,-2]]\nintensities=[0.5,2]\nsizes=[0.4,{dist='erlang',mean=0.5,shape=2}]",
    "kind='slotted'\ncount=3\ntransitions=[[0.8,0.2],[0.5,0.5]]\narrivals=[0,{dist='discrete',values=[0.5,2],weights=[0.6,0.4]}]",
    "kind='slotted'\ntransitions=[[0.7,0.3],[0.6,0.4]]\narrivals=[{dist='poisson',mean=0.5},{dist='poisson',mean=2}]",
    "kind='slotted'\ntransitions=[[0.7,0.3],[0.6,0.4]]\narrivals=[0.5,{dist='erlang',mean=2,shape=2}]",
];
