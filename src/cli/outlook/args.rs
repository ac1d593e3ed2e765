//! The flags of `outlook`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgMatches, Command};

use super::groups::Group;
use crate::outlook::{DAY, MAX_WEEKS, WEEK};
use crate::past::prometheus::{Access, MetricNames};
use crate::trace::{Direction, ReadOptions};
use crate::units::{Buffer, Rate, Ratio, Time};

#[derive(Debug, clap::Args)]
#[command(group(clap::ArgGroup::new("source").required(true).args(["files", "prometheus", "config"])))]
#[command(mut_arg("direction", allow_both))]
pub(in crate::cli) struct Args {
    /// What analyze reads, or - for standard input. Every port in it is taken
    #[arg(value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// Every port that this server knows from fluidmon, snmp_exporter, Telegraf or node_exporter
    #[arg(long, value_name = "URL")]
    pub(super) prometheus: Option<String>,
    /// The links of the daemon with these settings, from the history that it keeps
    #[arg(long, value_name = "FILE", conflicts_with_all = ["buffer", "target", "ReadOptions"])]
    pub(super) config: Option<PathBuf>,
    /// How far to look, in whole weeks. The longest decides the status [default: 1w,4w,13w]
    #[arg(long, value_name = "TIME", value_delimiter = ',', value_parser = parse_weeks)]
    pub(super) horizon: Vec<usize>,
    /// The rate of every link, such as 1Gbit [default: the port's speed, or the daemon's]
    #[arg(long, value_name = "RATE")]
    pub(super) capacity: Option<Rate>,
    /// The buffer, such as 64KiB or 20ms. It matters only to a file that is fine enough to show bursts
    #[arg(long, value_name = "SIZE")]
    pub(super) buffer: Option<Buffer>,
    /// The share of bytes that may be lost, such as 1e-4 or 0.01% [default: 1e-4]
    #[arg(long, value_name = "RATIO")]
    pub(super) target: Option<Ratio>,
    /// One more link that sums the ports with these labels, also judged without its largest: 'uplinks=ifName=~"Te.*"'
    #[arg(long = "group", value_name = "NAME=LABELS")]
    pub(super) groups: Vec<Group>,
    /// Answer in JSON, in bytes and seconds
    #[arg(long)]
    pub(super) json: bool,
    /// Answer in CSV, in bits per second
    #[arg(long, conflicts_with = "json")]
    pub(super) csv: bool,
    /// Also write a report with charts to this file, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    pub(super) html: Option<PathBuf>,
    #[command(flatten)]
    pub(super) access: Access,
    /// Only the ports with these labels, as PromQL has them: 'job="snmp",ifName=~"Te.*"'
    #[arg(long = "match", value_name = "LABELS", conflicts_with_all = ["files", "config"])]
    pub(super) matchers: Option<String>,
    #[command(flatten)]
    pub(super) metrics: MetricNames,
    // Before `read`, which takes the flag's value away.
    #[command(flatten)]
    pub(super) both: BothDirections,
    #[command(flatten)]
    pub(super) read: ReadOptions,
}

fn parse_weeks(text: &str) -> Result<usize, String> {
    let weeks = |Time(seconds)| (seconds >= DAY).then(|| (seconds / WEEK).ceil() as usize);
    (text.parse().ok().and_then(weeks).filter(|weeks| *weeks <= MAX_WEEKS))
        .ok_or_else(|| format!("write weeks or days, such as 4w or 90d, up to {MAX_WEEKS}w"))
}

/// `--direction` is among the flags for reading, where it has no `both`.
fn allow_both(flag: Arg) -> Arg {
    let direction = |way: String| if way == "in" { Direction::In } else { Direction::Out };
    flag.value_parser(PossibleValuesParser::new(["in", "out", "both"]).map(direction))
        .help("What the ports of --prometheus receive, send (the default), or the worse of both. Or one direction of a capture")
}

/// Whether `--direction` is `both`.
#[derive(Debug)]
pub(super) struct BothDirections(pub bool);

impl clap::FromArgMatches for BothDirections {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.get_raw("direction").into_iter().flatten().any(|way| way == "both")))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|read| *self = read)
    }
}

impl clap::Args for BothDirections {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}
