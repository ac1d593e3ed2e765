//! The command line, one file per subcommand.

use std::process::ExitCode;

use clap::Parser;

/// Predicts how much a link is about to lose, and how much capacity it needs.
#[derive(Debug, Parser)]
#[command(name = "fluidmon", version, arg_required_else_help = true)]
struct Cli {}

/// Runs the `fluidmon` program on the process's arguments.
pub fn main() -> ExitCode {
    Cli::parse();
    ExitCode::SUCCESS
}
