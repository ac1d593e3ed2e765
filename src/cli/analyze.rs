//! `fluidmon analyze`: the pipeline over a file.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;

use super::analyze_sflow::{PortJob, list_ports};
use super::output::{UsageError, print, spare_inputs, usage};
use super::progress;
use super::relay::relay;
use crate::assess::{Analysis, Assessment, Caveat, Contributors, Options};
use crate::config::{EgressFlags, Questions, QueueSettings};
use crate::export::api::model_file;
use crate::export::page::{self, Sketch, Traffic};
use crate::export::report::Report;
use crate::fit::Family;
use crate::link::{DEFAULT_TARGET, Link, QueueKind};
use crate::measure::{Arrival, HeavyHitters, Host, Timing};
use crate::trace::{Aside, ReadOptions, Reader, SideChoice};
use crate::units::{Buffer, Rate, Ratio, Time};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A capture, an export, or - for standard input. Several captures are read as one trace
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The link's rate, such as 20Mbit
    #[arg(long, value_name = "RATE", required_unless_present = "sflow")]
    capacity: Option<Rate>,
    /// Its buffer, such as 64KiB, 20ms or 100p
    #[arg(long, value_name = "SIZE", required_unless_present = "sflow")]
    buffer: Option<Buffer>,
    /// Read the sFlow datagrams in a capture: assess the port that --column names, or list the ports
    #[arg(long, conflicts_with_all = ["classes", "slot", "mtu"])]
    sflow: bool,
    /// Its kind of queue
    #[arg(long, value_name = "KIND", default_value = "fifo")]
    queue: QueueKind,
    /// The share of bytes that may be lost, such as 1e-4 or 0.01% [default: 1e-4]
    #[arg(long, value_name = "RATIO")]
    target: Option<Ratio>,
    /// The family of traffic models
    #[arg(long, value_name = "KIND", default_value = "auto")]
    model: Family,
    /// Also list what the daemon would have said after each window of this length
    #[arg(long, value_name = "TIME")]
    window: Option<Time>,
    /// How many windows the model remembers [default: 60]
    #[arg(long, value_name = "COUNT", requires = "window", value_parser = clap::value_parser!(u16).range(3..=10_000))]
    history: Option<u16>,
    /// The step for peak rates and bursts [default: 1/16 of the buffer's drain time]
    #[arg(long, value_name = "TIME")]
    slot: Option<Time>,
    /// Write the fitted model and the link to this file, for `fluidmon solve`
    #[arg(long, value_name = "FILE")]
    save_model: Option<PathBuf>,
    /// Rank the addresses that cause the loss, and give the required capacity without the first
    #[arg(long)]
    contributors: bool,
    /// Answer in JSON, in bytes and seconds
    #[arg(long)]
    json: bool,
    /// Also write the assessment with charts to this file, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Planning")]
    egress: EgressFlags,
    #[command(flatten)]
    questions: Questions,
    #[command(flatten)]
    read: ReadOptions,
}

/// A file may hold a second or a decade, so the limits are wider than the daemon's.
fn duration(flag: &str, time: Option<Time>, shortest: f64) -> Result<Option<Duration>, UsageError> {
    let allowed = shortest..=365.0 * 86_400.0;
    match time {
        Some(Time(seconds)) if !allowed.contains(&seconds) => {
            Err(usage(format!("{flag} must lie between {} and a year", Time(shortest))))
        }
        _ => Ok(time.map(|time| Duration::from_secs_f64(time.0))),
    }
}

fn settings(args: &Args) -> Result<(QueueSettings, Timing, Options), UsageError> {
    let queue = QueueSettings {
        target: args.target.map_or(DEFAULT_TARGET, |ratio| ratio.0),
        capacity: args.capacity.map(|rate| rate.0),
        buffer: args.buffer,
        egress: args.egress.egress(),
        kind: Some(args.queue),
    };
    let plan = args.questions.plan(args.target).map_err(usage)?;
    let timing = Timing {
        window: duration("--window", args.window, 1e-3)?,
        slot: duration("--slot", args.slot, 1e-6)?,
        history: args.history.map(usize::from),
    };
    let options =
        Options { family: args.model, history: timing.history, plan, ..Options::default() };
    Ok((queue, timing, options))
}

fn analyze(args: &Args) -> anyhow::Result<(Report, Option<Traffic>)> {
    let (queue, timing, options) = settings(args)?;
    if args.sflow {
        let (wants_hosts, wants_traffic) = (args.contributors, args.html.is_some());
        let job = PortJob { queue, timing, options, wants_hosts, wants_traffic };
        return job.run(&args.files, &args.read);
    }
    let link = queue.link(None).map_err(usage)?;
    let side = if can_read_again(&args.files) { SideChoice::Sum } else { SideChoice::Larger };
    let read = ReadOptions { line_rate: Some(link.capacity), side, ..args.read.clone() };
    let job = Job { args, link, timing, options };
    let whole = job.read(&read, &[])?;
    let Some(both) = whole.0.summary.sides.filter(|_| side == SideChoice::Sum) else {
        return Ok(whole);
    };

    let of_side = |side, caveats| {
        job.read(&ReadOptions { side: SideChoice::Only(side), ..read.clone() }, caveats)
    };
    let doubt: &[Caveat] = if both.are_clear { &[] } else { &[Caveat::BothDirections] };
    let (mut report, mut traffic) = of_side(both.larger, doubt)?;
    let mut warning = format!("Only the larger direction counts: {}.", both.larger.flag());
    if both.are_clear {
        let (mut sides, mut other) =
            ([both.larger, both.larger.other()], of_side(both.larger.other(), &[])?);
        let risk = |it: &Report| {
            (it.assessment.judgement.status, it.assessment.overall_required_capacity())
        };
        if risk(&other.0) > risk(&report) {
            sides.reverse();
            (other, (report, traffic)) = ((report, traffic), other);
        }
        let (status, need) = risk(&other.0);
        warning = format!(
            "The capture holds both directions, and each has a queue of its own. This is the worse one: {}. The other ({}) is {}{}.",
            sides[0].flag(),
            sides[1].flag(),
            status.name(),
            need.map(|need| format!(" and needs {}", Rate(need))).unwrap_or_default()
        );
    }
    report.summary = whole.0.summary;
    report.summary.warnings.push(warning);
    Ok((report, traffic))
}

/// Whether none of the files is a pipe.
fn can_read_again(files: &[PathBuf]) -> bool {
    files.iter().all(|file| file != "-" && file.is_file())
}

/// What stays the same each time that the files are read.
struct Job<'a> {
    args: &'a Args,
    link: Link,
    timing: Timing,
    options: Options,
}

impl Job<'_> {
    /// Reads the files and assesses them, with `caveats` beside the reader's.
    fn read(
        &self,
        read: &ReadOptions,
        caveats: &[Caveat],
    ) -> anyhow::Result<(Report, Option<Traffic>)> {
        let Self { args, link, timing, ref options } = *self;
        let (classes, wants_hosts) = (options.plan.classes.clone(), args.contributors);
        let reader =
            Reader::open(&args.files, &ReadOptions { classes, wants_hosts, ..read.clone() })?;
        let (resolution, progress) = (reader.resolution(), reader.progress());
        if args.window.is_some_and(|window| window.0 < resolution) {
            let samples = Time(resolution);
            return Err(usage(format!(
                "--window is shorter than the input's samples, which are {samples} apart; lengthen it"
            ))
            .into());
        }
        let mut analysis = Analysis::new(link, options.clone(), timing, resolution);
        let mut blame = HeavyHitters::new(link);
        let mut sketch = args.html.as_ref().map(|_| Sketch::new(link, timing, resolution));
        let bar = progress::of_bytes(progress.total_bytes())?;
        let read_all = |pass_on: &mut dyn FnMut(&[Arrival])| {
            let mut on_arrivals = |arrivals: &[Arrival]| {
                pass_on(arrivals);
                bar.set_position(progress.bytes_read());
                ControlFlow::Continue(())
            };
            reader.read_with_asides(&mut on_arrivals, &mut |aside| {
                if let Aside::Hosts(packets) = aside {
                    blame.push(packets);
                }
            })
        };
        let summary = relay(read_all, |arrivals| {
            analysis.push(arrivals);
            if let Some(sketch) = &mut sketch {
                sketch.push(arrivals);
            }
        })?;
        let (assessment, windows) = analysis.finish(&[caveats, &summary.caveats].concat());
        let traffic = sketch.map(|sketch| sketch.finish(assessment.overall_required_capacity()));
        let mut contributors = wants_hosts.then(|| Contributors::of(&blame, &assessment, &[]));
        if let Some(top) = contributors.as_ref().and_then(|all| all.without_top) {
            let rest = assess_without(top.host, &args.files, read.clone(), link, options)?;
            contributors = contributors.map(|all| match &rest {
                Some(rest) => all.beside(top.host, rest, &assessment),
                None => all,
            });
        }
        let windows = args.window.map(|_| windows);
        Ok((Report { link, summary, assessment, contributors, windows }, traffic))
    }
}

/// Reads the captures again, less one host's packets. `None` for a pipe, which is spent.
fn assess_without(
    host: Host,
    files: &[PathBuf],
    read: ReadOptions,
    link: Link,
    options: &Options,
) -> anyhow::Result<Option<Assessment>> {
    if !can_read_again(files) {
        return Ok(None);
    }
    let mut analysis = Analysis::new(link, options.for_need_alone(), Timing::default(), 0.0);
    Reader::open(files, &ReadOptions { without: Some(host), ..read })?.read(&mut |arrivals| {
        analysis.push(arrivals);
        ControlFlow::Continue(())
    })?;
    Ok(Some(analysis.finish(&[]).0))
}

fn save_model(report: &Report, path: &Path) -> anyhow::Result<()> {
    let text = model_file(&report.assessment, &report.link)
        .context("none was fitted; the warnings say why")?;
    Ok(std::fs::write(path, text)?)
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    spare_inputs("--html", args.html.as_deref(), &args.files)?;
    spare_inputs("--save-model", args.save_model.as_deref(), &args.files)?;
    if args.sflow && args.read.column.is_none() {
        return print(&list_ports(&args.files, &args.read, args.json)?);
    }
    let (report, traffic) = analyze(&args)?;
    print(&if args.json { report.json()? } else { report.text() })?;
    if let Some((path, traffic)) = args.html.zip(traffic) {
        let page = page::of_report(&args.files, &report, &traffic);
        std::fs::write(&path, page)
            .with_context(|| format!("cannot write the page to {}", path.display()))?;
    }
    let Some(path) = args.save_model else { return Ok(()) };
    save_model(&report, &path)
        .with_context(|| format!("cannot save the model to {}", path.display()))
}
