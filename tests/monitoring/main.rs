//! What an operator sees: alerts, dashboards and the page, with the real programs on loopback.

#[path = "../common/mod.rs"]
pub mod common;

mod alerts;
mod browser;
mod dashboards;
mod fleet;
mod incidents;
mod manual;
mod page;
mod servers;
mod traffic;

use std::path::{Path, PathBuf};

/// A file of this repository.
fn shipped(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read_shipped(path: &str) -> String {
    std::fs::read_to_string(shipped(path)).unwrap()
}

/// Runs `command`, expects success, and returns its standard output.
fn output(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    let [out, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}:\n{out}\n{errors}");
    out.into_owned()
}

fn main() -> std::process::ExitCode {
    common::main()
}
