//! The command line, one file per subcommand.

mod analyze;
mod check;
mod generate;
mod manuals;
mod run;
mod solve;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::Flags;

/// Predicts how much a link is about to lose, and how much capacity it needs.
#[derive(Debug, Parser)]
#[command(name = "fluidmon", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Watch links and serve their predictions to Prometheus
    Run(Box<Flags>),
    /// Give the verdict on a capture file or an export
    Analyze(Box<analyze::Args>),
    /// Answer questions about a stated or saved traffic model
    Solve(solve::Args),
    /// Check settings and permissions, and show what each source will see
    Check(Box<Flags>),
    /// Write seeded traffic from a model file
    Generate(generate::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::Args),
}

/// Flags that are each valid but wrong together. Ends the program with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct UsageError(String);

/// Writes to standard output. A reader that has seen enough, as `head` does, is no error.
fn print(text: &str) -> anyhow::Result<()> {
    match std::io::stdout().lock().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write to standard output"))
        }
        _ => Ok(()),
    }
}

/// Runs the `fluidmon` program on the process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(*args),
        Command::Analyze(args) => analyze::run(*args),
        Command::Solve(args) => solve::run(args),
        Command::Check(args) => check::run(*args),
        Command::Generate(args) => generate::run(args),
        Command::Manuals(args) => manuals::run(args),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // With standard error closed too, the exit status is all that is left to say.
    let _ = writeln!(std::io::stderr(), "error: {error:#}");
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}
