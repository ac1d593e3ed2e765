//! Every link of a file, of the daemon's store or of Prometheus, handed to the planner.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::args::Args;
use super::planner::Planner;
use crate::cli::output::usage;
use crate::cli::progress;
use crate::config;
use crate::outlook::Past;
use crate::past::prometheus::{self, Client, Port, Search};
use crate::past::{Subject, files};
use crate::store::history;
use crate::trace::{Direction, Progress, ReadOptions};

/// Where the packaged service keeps its state when its settings name no place.
const SERVICE_STATE_FILE: &str = "/var/lib/fluidmon/state";
/// Ports that are asked for at once, and so held in memory. Prometheus takes twenty queries at once.
const READERS: usize = 4;
/// After so many ports in a row have failed, the fault is the server's.
const MAX_FAILURES: usize = 8;
const REDRAW: Duration = Duration::from_millis(200);

pub(super) fn read_files(args: &Args, planner: &Planner) -> Result<()> {
    let options =
        ReadOptions { line_rate: planner.capacity, is_history: true, ..args.read.clone() };
    let progress = Progress::of(&args.files);
    let bytes = progress::of_bytes(progress.total_bytes())?;
    std::thread::scope(|scope| {
        // A table is read whole before its first port comes. Dropping `reading` ends the thread.
        let (reading, is_read) = mpsc::channel::<()>();
        let (bytes, progress) = (&bytes, &progress);
        scope.spawn(move || {
            while is_read.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
                bytes.set_position(progress.bytes_read());
            }
            bytes.finish_and_clear();
        });
        let (mut reading, ports) = (Some(reading), progress::of_ports(0)?);
        files::read(&args.files, &options, planner.link, progress, |port| {
            reading.take();
            planner.add(port.subject, port.past, port.file_end, planner.target);
            ports.set_length(port.count as u64);
            ports.inc(1);
        })
    })
}

pub(super) fn read_store(settings: &Path, planner: &Planner, now: f64) -> Result<()> {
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
    let discovered = history::discovered(state_file);
    for link in &config.links {
        let configured = link.queue.link(None).ok().map(|queue| queue.bottleneck().capacity);
        let is_its = |name: &&String| link.keeps_discovered_history && link.may_discover(name);
        let found = discovered.iter().filter(is_its).map(|name| (name, None, None));
        for (name, configured, stated) in
            [(&link.name, configured, link.queue.capacity)].into_iter().chain(found)
        {
            let read = history::read(&history::path(state_file, name), name, now);
            let (subject, past) = read
                .unwrap_or_else(|error| (Subject::named(name).unreadable(&error), Past::default()));
            let capacity = configured.or(subject.capacity).or(stated);
            planner.add(Subject { capacity, ..subject }, past, Some(now), link.queue.target);
        }
    }
    Ok(())
}

/// Reads a few ports at a time. One that fails is listed as unknown, unless all do.
fn read_ports(
    client: &Client,
    ports: &[(&Port, Direction)],
    planner: &Planner,
    now: f64,
) -> Result<()> {
    let read_port = |&(port, direction): &(&Port, Direction)| {
        let (subject, past, error) = match prometheus::read(client, (port, direction), now) {
            Ok((subject, past)) => (subject, past, None),
            Err(error) => (Subject::default().unreadable(&error), Past::default(), Some(error)),
        };
        let (name, labels, direction) = (port.name.clone(), port.labels.clone(), Some(direction));
        planner.add(
            Subject { name, labels, direction, ..subject },
            past,
            Some(now),
            planner.target,
        );
        error
    };
    let (bar, taken) = (progress::of_ports(ports.len())?, AtomicUsize::new(0));
    bar.tick();
    std::thread::scope(|scope| {
        let (sender, errors) = mpsc::channel();
        for sender in vec![sender; READERS] {
            let untaken = std::iter::from_fn(|| ports.get(taken.fetch_add(1, Ordering::Relaxed)));
            scope.spawn(move || untaken.map(read_port).try_for_each(|it| sender.send(it).ok()));
        }
        let mut failures = 0;
        for error in errors {
            failures = if error.is_some() { failures + 1 } else { 0 };
            if let Some(error) = error.filter(|_| failures == MAX_FAILURES.min(ports.len())) {
                return Err(error);
            }
            bar.inc(1);
        }
        Ok(())
    })
}

/// Returns the warnings that are about no one port.
pub(super) fn read_prometheus(
    url: &str,
    args: &Args,
    planner: &Planner,
    now: f64,
) -> Result<Vec<String>> {
    let direction = args.read.direction;
    if args.read != (ReadOptions { direction, ..ReadOptions::default() }) {
        return Err(
            usage("of the flags for reading a file, --prometheus takes only --direction").into()
        );
    }
    let directions = match args.both.0 {
        true => vec![Direction::Out, Direction::In],
        false => vec![direction.unwrap_or(Direction::Out)],
    };
    let (exporters, client) =
        (args.metrics.exporters().map_err(usage)?, Client::new(url, &args.access)?);
    let mut search = Search { client: &client, directions: &directions, now, warnings: Vec::new() };
    let spinner = indicatif::ProgressBar::new_spinner().with_message("finding the ports");
    spinner.enable_steady_tick(REDRAW);
    let ports = search.ports(&exporters, args.matchers.as_deref());
    spinner.finish_and_clear();
    let (ports, mut warnings) = (ports?, search.warnings);
    if !warnings.is_empty() {
        warnings.push("The list of ports may be incomplete.".to_owned());
    }
    planner.check_groups(ports.iter().map(|port| &port.labels))?;
    let each_way = ports.iter().flat_map(|port| directions.iter().map(move |way| (port, *way)));
    let counted: Vec<_> = each_way.filter(|(port, way)| port.has(*way)).collect();
    read_ports(&client, &counted, planner, now).map(|()| warnings)
}
