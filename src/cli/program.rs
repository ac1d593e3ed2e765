//! The subcommands, and the exit status.

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use super::output::UsageError;
use super::{analyze, check, generate, incidents, manuals, outlook, run, solve, status};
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
    /// Show the status of the running daemon's links
    Status(status::Args),
    /// List the times at which the running daemon's links really missed a target
    Incidents(incidents::Args),
    /// Assess a link from a capture file or a monitoring tool's export
    Analyze(Box<analyze::Args>),
    /// Forecast links' required capacity for the coming weeks, and when they will miss their target
    Outlook(Box<outlook::Args>),
    /// Answer questions about a stated or saved traffic model
    Solve(solve::Args),
    /// Check settings and permissions, and show what each source will see; alone, list the interfaces
    #[command(mut_group("Subject", |group| group.required(false)))]
    Check(Box<Flags>),
    /// Write seeded traffic from a model file
    Generate(generate::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::Args),
}

/// Runs the `fluidmon` program on the process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(*args),
        Command::Status(args) => match status::run(args) {
            Ok(status) => return status,
            Err(error) => Err(error),
        },
        Command::Incidents(args) => incidents::run(args),
        Command::Analyze(args) => analyze::run(*args),
        Command::Outlook(args) => outlook::run(*args),
        Command::Solve(args) => solve::run(args),
        Command::Check(args) => check::run(*args),
        Command::Generate(args) => generate::run(args),
        Command::Manuals(args) => manuals::run(args, Cli::command),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // With standard error closed too, the exit status is all that is left to say.
    let _ = writeln!(std::io::stderr(), "error: {error:#}");
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}
