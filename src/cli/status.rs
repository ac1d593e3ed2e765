//! `fluidmon status`: the running daemon's links, the worst first.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde::Deserialize;

use super::client::{Daemon, table};
use super::output::print;
use crate::daemon::log::one_line;
use crate::export::clock::recent_time;
use crate::export::report::paragraph;
use crate::units::Rate;

/// A shaper may have thousands of classes. `--json` has them all.
const LISTED_DISCOVERED: usize = 20;
/// Nagios's words, by exit status.
const PLUGIN_STATES: [&str; 4] = ["OK", "WARNING", "CRITICAL", "UNKNOWN"];
const UNKNOWN: u8 = 3;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Only this link, in full
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Answer in JSON, in bytes and seconds
    #[arg(long)]
    json: bool,
    /// Answer as a Nagios plugin, and exit with 0 (ok), 1 (lower_bound), 2 (over_target) or 3 (unknown)
    #[arg(long, conflicts_with_all = ["json", "save_model"])]
    check: bool,
    /// Also write the link's fitted model to this file, for `solve`
    #[arg(long, value_name = "FILE")]
    save_model: Option<PathBuf>,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(Deserialize)]
struct Answer {
    links: Vec<Link>,
    warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Link {
    name: String,
    parent: Option<String>,
    class: Option<String>,
    status: String,
    time: f64,
    since: Option<f64>,
    capacity: Option<f64>,
    overall_required_capacity: Option<f64>,
    mean_rate: Option<f64>,
    summary: String,
    targets: Vec<String>,
    caveats: Vec<String>,
    warnings: Vec<String>,
    incident_open: bool,
}

const HEADINGS: [&str; 8] =
    ["Link", "Status", "Since", "Mean rate", "Required", "Capacity", "Binding target", "Caveats"];

impl Link {
    fn cells(&self) -> Vec<String> {
        let known = |text: Option<String>| {
            text.filter(|it| !it.is_empty()).unwrap_or_else(|| "-".to_owned())
        };
        let rate = |rate: Option<f64>| known(rate.map(|rate| Rate(rate).to_string()));
        vec![
            self.name.clone(),
            format!("{}{}", self.status, if self.incident_open { ", incident" } else { "" }),
            known(self.since.map(|since| recent_time(since, self.time))),
            rate(self.mean_rate),
            rate(self.overall_required_capacity),
            rate(self.capacity),
            known(self.targets.first().cloned()),
            known(Some(self.caveats.join(" "))),
        ]
    }

    fn plugin_state(&self) -> u8 {
        match self.status.as_str() {
            "ok" => 0,
            "lower_bound" => 1,
            "over_target" => 2,
            _ => UNKNOWN,
        }
    }
}

fn text(Answer { links, warnings }: &Answer) -> String {
    let (configured, discovered): (Vec<_>, Vec<_>) =
        links.iter().partition(|link| link.parent.is_none());
    let shown =
        configured.iter().chain(discovered.iter().take(LISTED_DISCOVERED)).map(|link| link.cells());
    let mut out =
        table(&[HEADINGS.map(str::to_owned).to_vec()].into_iter().chain(shown).collect::<Vec<_>>());
    if discovered.len() > LISTED_DISCOVERED {
        out += &format!(
            "and {} more; give --link NAME or --json\n",
            discovered.len() - LISTED_DISCOVERED
        );
    }
    if let [only] = &links[..] {
        out.push('\n');
        paragraph(&mut out, "", &only.summary);
        only.warnings.iter().for_each(|warning| paragraph(&mut out, "Warning", warning));
    }
    warnings.iter().for_each(|warning| paragraph(&mut out, "Warning", warning));
    out
}

/// The exit status and the plugin's line. A shaper class counts only if it is asked for, since a
/// subscriber at its own ceiling pages nobody.
fn as_plugin(answer: &Answer, is_one_asked: bool) -> (u8, String) {
    let links: Vec<_> =
        answer.links.iter().filter(|link| is_one_asked || link.class.is_none()).collect();
    let severity =
        |link: &&&Link| [0, 1, UNKNOWN, 2].iter().position(|&state| state == link.plugin_state());
    let Some(worst) = links.iter().rev().max_by_key(severity) else {
        return (UNKNOWN, "no link is watched".to_owned());
    };
    let not_ok = links.iter().filter(|link| link.plugin_state() != 0).count();
    let line = match (worst.plugin_state(), answer.warnings.first(), links.len()) {
        (0, Some(warning), _) => return (1, warning.replace('|', "/")),
        (0, _, count @ 2..) => format!("all {count} links meet their targets"),
        (_, _, 1) => format!("{} is {}. {}", worst.name, worst.status, worst.summary),
        (_, _, count) => format!(
            "{not_ok} of {count} links are not ok. {} is {}. {}",
            worst.name, worst.status, worst.summary
        ),
    };
    let loads = links.iter().take(LISTED_DISCOVERED).filter_map(|link| {
        let percent = 100.0 * link.overall_required_capacity? / link.capacity?;
        Some(format!(
            " '{} required'={percent:.1}%;;100;0",
            link.name.replace(['\'', '=', '|'], "_")
        ))
    });
    let loads: String = loads.collect();
    (
        worst.plugin_state(),
        format!("{}{}{loads}", line.replace('|', "/"), if loads.is_empty() { "" } else { " |" }),
    )
}

pub(super) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (daemon, link) = (&args.daemon, [("link", args.link.clone())]);
    let answer =
        daemon.ask("links", &link).and_then(|body| Ok((daemon.parse::<Answer>(&body)?, body)));
    if args.check {
        let (state, line) = answer.map_or_else(
            |error| (UNKNOWN, format!("{error:#}")),
            |(it, _)| as_plugin(&it, args.link.is_some()),
        );
        print(&format!("FLUIDMON {} - {}\n", PLUGIN_STATES[usize::from(state)], one_line(&line)))?;
        return Ok(ExitCode::from(state));
    }
    let (answer, body) = answer?;
    print(&if args.json { body } else { text(&answer) })?;
    if let Some(path) = &args.save_model {
        let saved = daemon.ask("model", &link).and_then(|model| Ok(std::fs::write(path, model)?));
        saved.with_context(|| format!("cannot save the model to {}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}
