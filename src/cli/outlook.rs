//! `fluidmon outlook`: the coming weeks of each link in a file, the daemon's store or Prometheus.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

use super::output::{UsageError, print, spare_inputs, usage};
use super::progress;
use crate::config;
use crate::export::outlook::{self as answer, LinkOutlook, Ranking};
use crate::export::page;
use crate::link::{DEFAULT_TARGET, Link};
use crate::outlook::{DAY, Forecast, MAX_WEEKS, Outlook, Past, USUAL_HORIZONS, WEEK};
use crate::past::prometheus::{self, Access, Client, Port};
use crate::past::{Subject, files};
use crate::store::history;
use crate::trace::{Direction, Progress, ReadOptions};
use crate::units::{Buffer, Rate, Ratio, Time};

/// Where the packaged service keeps its state when its settings name no place.
const SERVICE_STATE_FILE: &str = "/var/lib/fluidmon/state";
/// Ports that are asked for at once, and so held in memory. Prometheus takes twenty queries at once.
const READERS: usize = 4;
/// After so many ports in a row have failed, the fault is the server's.
const MAX_FAILURES: usize = 8;

#[derive(Debug, clap::Args)]
#[command(group(clap::ArgGroup::new("source").required(true).args(["files", "prometheus", "config"])))]
pub(super) struct Args {
    /// What analyze reads, or - for standard input. Every port in it is taken
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Every port that this server knows from fluidmon, snmp_exporter or node_exporter
    #[arg(long, value_name = "URL")]
    prometheus: Option<String>,
    /// The links of the daemon with these settings, from the history that it keeps
    #[arg(long, value_name = "FILE", conflicts_with_all = ["buffer", "target", "ReadOptions"])]
    config: Option<PathBuf>,
    /// How far to look, in whole weeks. The longest decides the status [default: 1w,4w,13w]
    #[arg(long, value_name = "TIME", value_delimiter = ',', value_parser = parse_weeks)]
    horizon: Vec<usize>,
    /// The rate of every link, such as 1Gbit [default: the port's speed, or the daemon's]
    #[arg(long, value_name = "RATE")]
    capacity: Option<Rate>,
    /// The buffer, such as 64KiB or 20ms. It matters only to a file that is fine enough to show bursts
    #[arg(long, value_name = "SIZE")]
    buffer: Option<Buffer>,
    /// The share of bytes that may be lost, such as 1e-4 or 0.01% [default: 1e-4]
    #[arg(long, value_name = "RATIO")]
    target: Option<Ratio>,
    /// Answer in JSON, in bytes and seconds
    #[arg(long)]
    json: bool,
    /// Answer in CSV, in bits per second
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also write a report with charts to this file, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    access: Access,
    /// Only the ports with these labels, as PromQL has them: 'job="snmp",ifName=~"Te.*"'
    #[arg(long = "match", value_name = "LABELS", conflicts_with_all = ["files", "config"])]
    matchers: Option<String>,
    #[command(flatten)]
    read: ReadOptions,
}

fn parse_weeks(text: &str) -> Result<usize, String> {
    let weeks = |Time(seconds)| (seconds >= DAY).then(|| (seconds / WEEK).ceil() as usize);
    (text.parse().ok().and_then(weeks).filter(|weeks| *weeks <= MAX_WEEKS))
        .ok_or_else(|| format!("write weeks or days, such as 4w or 90d, up to {MAX_WEEKS}w"))
}

/// What is asked of every link.
struct Question {
    horizons: Vec<usize>,
    capacity: Option<f64>,
    target: f64,
    /// The queue, if the flags give all of it.
    link: Option<Link>,
}

impl Question {
    fn of(args: &Args) -> Result<Self, UsageError> {
        let mut horizons =
            if args.horizon.is_empty() { USUAL_HORIZONS.into() } else { args.horizon.clone() };
        horizons.sort_unstable();
        horizons.dedup();
        let capacity = args.capacity.map(|rate| rate.0);
        let target = args.target.map_or(DEFAULT_TARGET, |ratio| ratio.0);
        // Harmless values stand in for those not given, so that the others are checked.
        let rate = capacity.unwrap_or(1e9);
        let link =
            Link::new(rate, args.buffer.map_or(1.0, |it| it.bytes(rate)), target).map_err(usage)?;
        let is_whole = capacity.is_some() && args.buffer.is_some();
        Ok(Self { horizons, capacity, target, link: is_whole.then_some(link) })
    }

    fn answer(&self, subject: Subject, past: &Past, now: Option<f64>, target: f64) -> LinkOutlook {
        let forecast = Arc::new(Forecast::of(past, now, target, &self.horizons));
        let outlook = Outlook::of(forecast, self.capacity.or(subject.capacity), &subject.caveats);
        LinkOutlook { subject, target, outlook }
    }
}

fn of_files(args: &Args, question: &Question) -> Result<Vec<LinkOutlook>> {
    let options = ReadOptions { line_rate: question.capacity, ..args.read.clone() };
    let progress = Progress::of(&args.files);
    let bar = progress::of_bytes(progress.total_bytes())?;
    let (show, mut links) = (|| bar.set_position(progress.bytes_read()), Vec::new());
    files::read(&args.files, &options, question.link, (&progress, show), |subject, past| {
        links.push(question.answer(subject, past, None, question.target));
    })?;
    Ok(links)
}

fn of_store(settings: &Path, question: &Question, now: f64) -> Result<Vec<LinkOutlook>> {
    let config = config::load(settings)?;
    let state_file = config.state_file.as_deref().unwrap_or(Path::new(SERVICE_STATE_FILE));
    let folder = history::folder(state_file);
    let is_kept = folder.try_exists().with_context(|| {
        format!("cannot read {}, which is the daemon's own: use sudo", folder.display())
    })?;
    ensure!(
        is_kept,
        "there is no history in {}: the daemon writes it every `save_interval`, if it has a `state_file` or runs as the service",
        folder.display()
    );
    let of_link = |link: &config::LinkConfig| {
        let read = history::read(&history::path(state_file, &link.name), &link.name, now);
        let (subject, past) = read.unwrap_or_else(|error| {
            (Subject::named(&link.name).unreadable(&error), Past::default())
        });
        let configured = link.queue.link(None).ok().map(|queue| queue.bottleneck().capacity);
        let subject = Subject {
            capacity: configured.or(subject.capacity).or(link.queue.capacity),
            ..subject
        };
        question.answer(subject, &past, Some(now), link.queue.target)
    };
    Ok(config.links.iter().map(of_link).collect())
}

/// Reads a few ports at a time. One that fails is listed as unknown, unless all do.
fn of_ports(
    client: &Client,
    ports: &[(String, Port)],
    question: &Question,
    now: f64,
) -> Result<Vec<LinkOutlook>> {
    let of_port = |(name, port): &(String, Port)| {
        let (subject, past, error) = match prometheus::read(client, port, now) {
            Ok((subject, past)) => (subject, past, None),
            Err(error) => (Subject::default().unreadable(&error), Past::default(), Some(error)),
        };
        let subject = Subject { name: name.clone(), labels: port.labels.clone(), ..subject };
        (question.answer(subject, &past, Some(now), question.target), error)
    };
    let (bar, taken) = (progress::of_ports(ports.len())?, AtomicUsize::new(0));
    bar.tick();
    std::thread::scope(|scope| {
        let (sender, answers) = mpsc::channel();
        for sender in vec![sender; READERS] {
            let untaken = std::iter::from_fn(|| ports.get(taken.fetch_add(1, Ordering::Relaxed)));
            scope.spawn(move || untaken.map(of_port).try_for_each(|it| sender.send(it).ok()));
        }
        let (mut links, mut failures) = (Vec::new(), 0);
        for (link, error) in answers {
            failures = if error.is_some() { failures + 1 } else { 0 };
            if let Some(error) = error.filter(|_| failures == MAX_FAILURES.min(ports.len())) {
                return Err(error);
            }
            links.push(link);
            bar.inc(1);
        }
        Ok(links)
    })
}

fn of_prometheus(url: &str, args: &Args, question: &Question, now: f64) -> Result<Ranking> {
    let direction = args.read.direction;
    if args.read != (ReadOptions { direction, ..ReadOptions::default() }) {
        return Err(
            usage("of the flags for reading a file, --prometheus takes only --direction").into()
        );
    }
    let (client, mut warnings) = (Client::new(url, &args.access)?, Vec::new());
    let direction = direction.unwrap_or(Direction::Out);
    let ports = prometheus::find(&client, args.matchers.as_deref(), direction, now, &mut warnings)?;
    if !warnings.is_empty() {
        warnings.push("The list of ports may be incomplete.".to_owned());
    }
    Ok(Ranking::of(of_ports(&client, &ports, question, now)?, question.horizons.clone(), warnings))
}

pub(super) fn run(args: Args) -> Result<()> {
    let inputs: Vec<PathBuf> = args.files.iter().chain(&args.config).cloned().collect();
    spare_inputs("--html", args.html.as_deref(), &inputs)?;
    let question = Question::of(&args)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let ranked = |links| Ranking::of(links, question.horizons.clone(), Vec::new());
    let ranking = match (&args.prometheus, &args.config) {
        (Some(url), _) => of_prometheus(url, &args, &question, now)?,
        (None, Some(settings)) => ranked(of_store(settings, &question, now)?),
        (None, None) => ranked(of_files(&args, &question)?),
    };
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
