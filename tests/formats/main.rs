//! Files as operators have them, read through `fluidmon analyze`.

#[path = "../common/mod.rs"]
pub mod common;

mod captures;
mod exports;
mod limits;
mod mirrors;
mod nested;
mod pipes;
mod ports;
mod readings;
mod saving;
mod times;
mod units;

use std::fmt::Display;
use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

const EPOCH: u64 = 1_700_000_000;
const LINK: [&str; 7] =
    ["--capacity", "100Mbit", "--buffer", "20ms", "--model", "on-off", "--json"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/formats/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Rows of `time,value`, ten seconds apart.
fn series(heading: &str, values: impl IntoIterator<Item = impl Display>) -> String {
    table(
        &format!("time,{heading}"),
        (0..).zip(values).map(|(row, value)| (EPOCH + row * 10, value)),
    )
}

fn table(headings: &str, rows: impl IntoIterator<Item = (impl Display, impl Display)>) -> String {
    let rows = rows.into_iter().map(|(time, value)| format!("{time},{value}\n"));
    format!("{headings}\n{}", rows.collect::<String>())
}

/// Uneven bytes for each interval, of which any five in a row add up to five million.
fn amount(row: u64) -> u64 {
    [600_000, 1_400_000, 800_000, 1_200_000, 1_000_000][row as usize % 5]
}

/// What a counter of those bytes reads after `rows` intervals.
fn reading(rows: u64) -> u64 {
    5_000_000_000_000 + (0..rows).map(amount).sum::<u64>()
}

/// How `analyze` ended.
struct Outcome(Output);

/// Runs `command` with `input` on a pipe.
fn feed(command: &mut Command, input: &[u8]) -> Outcome {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        // A refusal may come before the end of the input.
        scope.spawn(move || stdin.write_all(input).ok());
        Outcome(child.wait_with_output().unwrap())
    })
}

fn analyze(input: impl AsRef<[u8]>, flags: &[&str]) -> Outcome {
    feed(common::fluidmon().args(["analyze", "-"]).args(LINK).args(flags), input.as_ref())
}

impl Outcome {
    #[track_caller]
    fn answer(&self) -> Value {
        assert!(self.0.status.success(), "{}", String::from_utf8_lossy(&self.0.stderr));
        serde_json::from_slice(&self.0.stdout).unwrap()
    }

    /// Asserts a value of the `input` object, to one part in ten thousand.
    #[track_caller]
    fn has(&self, key: &str, expected: f64) -> &Self {
        let answer = self.answer();
        let found = answer["input"][key].as_f64().unwrap();
        assert!(
            (found - expected).abs() <= 1e-4 * expected,
            "{key} is {found}, not {expected}: {answer}"
        );
        self
    }

    /// Asserts that the answer says `words`: in a warning, or in how the input was read.
    #[track_caller]
    fn says(&self, words: &str) -> &Self {
        let answer = self.answer().to_string();
        assert!(answer.contains(words), "{words:?} is not in {answer}");
        self
    }

    #[track_caller]
    fn is_refused(&self, words: &[&str]) {
        let message = String::from_utf8_lossy(&self.0.stderr);
        assert_eq!(
            self.0.status.code(),
            Some(1),
            "{message}{}",
            String::from_utf8_lossy(&self.0.stdout)
        );
        assert!(
            words.iter().all(|words| message.contains(words)),
            "{words:?} are not all in {message}"
        );
    }
}
