//! `fluidmon manuals`: man pages and shell completions, from the definition that gives `--help`.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The folder to write to; it is made if need be
    folder: PathBuf,
}

pub(super) fn run(Args { folder }: Args) -> anyhow::Result<()> {
    let write = || -> std::io::Result<()> {
        fs::create_dir_all(&folder)?;
        clap_mangen::generate_to(Cli::command(), &folder)?;
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut Cli::command(), "fluidmon", &folder)?;
        }
        Ok(())
    };
    write().with_context(|| format!("cannot write to {}", folder.display()))
}
