//! The command line: one file for each subcommand, and a line in `program`.

mod analyze;
mod check;
mod generate;
mod interfaces;
mod manuals;
mod outlook;
mod output;
mod program;
mod progress;
mod relay;
mod run;
mod solve;

pub use program::main;
