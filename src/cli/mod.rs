//! The command line: one file for each subcommand, and a line in `program`.

mod analyze;
mod analyze_sflow;
mod check;
mod client;
mod generate;
mod incidents;
mod interfaces;
mod manuals;
mod outlook;
mod output;
mod program;
mod progress;
mod relay;
mod run;
mod solve;
mod status;

pub use program::main;
