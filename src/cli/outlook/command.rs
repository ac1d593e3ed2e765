//! From the flags to the answer.

use std::io::Write;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Result};

use super::args::Args;
use super::planner::Planner;
use super::sources;
use crate::cli::output::{print, spare_inputs, usage};
use crate::export::{outlook as answer, page};

pub(in crate::cli) fn run(args: Args) -> Result<()> {
    let inputs: Vec<PathBuf> = args.files.iter().chain(&args.config).cloned().collect();
    spare_inputs("--html", args.html.as_deref(), &inputs)?;
    if args.both.0 && args.prometheus.is_none() {
        let remedy = "--direction both is for --prometheus: each direction of a table is a link of its own, and a capture is read one direction at a time";
        return Err(usage(remedy).into());
    }
    let planner = Planner::new(&args)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let warnings = match (&args.prometheus, &args.config) {
        (Some(url), _) => sources::read_prometheus(url, &args, &planner, now)?,
        (None, Some(settings)) => sources::read_store(settings, &planner, now).map(|()| vec![])?,
        (None, None) => sources::read_files(&args, &planner).map(|()| vec![])?,
    };
    let ranking = planner.into_ranking(warnings)?;
    if args.csv {
        // The table has no place for them.
        for warning in &ranking.warnings {
            let _ = writeln!(std::io::stderr(), "warning: {warning}");
        }
    }
    print(&match (args.json, args.csv) {
        (true, _) => answer::json(&ranking)?,
        (_, true) => answer::csv(&ranking)?,
        _ => answer::text(&ranking),
    })?;
    let Some(path) = &args.html else { return Ok(()) };
    std::fs::write(path, page::of_outlook(&ranking))
        .with_context(|| format!("cannot write the report to {}", path.display()))
}
