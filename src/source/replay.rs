//! A file or standard input, replayed at a chosen speed. The times are the file's at any speed.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use super::settings::Replay;
use super::{Context, Event, Sink, SourceError, TICK, Vantage};
use crate::measure::{Arrival, Nanos, nanos, seconds};
use crate::trace::{ReadOptions, Reader, Summary};

/// How far the reading thread may run ahead of the replay.
const BATCHES_AHEAD: usize = 4;
/// Arrivals that are due within this time of each other are sent together.
const LEAST_SLEEP: Duration = Duration::from_millis(10);

enum Read {
    Opened { resolution: f64 },
    Arrivals(Vec<Arrival>),
    Ended(Summary),
    Failed(anyhow::Error),
}

fn refusal(error: anyhow::Error) -> SourceError {
    SourceError::Refused(format!("{error:#}"))
}

fn vantage(settings: &Replay, resolution: f64) -> Vantage {
    let path = &settings.path;
    let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
    let pace = match settings.speed() {
        f64::INFINITY => "as fast as it can be read".to_owned(),
        1.0 => "in real time".to_owned(),
        speed => format!("at {speed} times real time"),
    };
    Vantage {
        kind: "file",
        description: format!("{name}, replayed {pace}"),
        resolution,
        caveats: Vec::new(),
    }
}

fn check_speed(settings: &Replay) -> Result<(), SourceError> {
    if settings.speed() >= 1e-6 {
        return Ok(());
    }
    Err(SourceError::Refused(
        "`speed` must be above 0: 1 is real time, and inf is as fast as possible".into(),
    ))
}

pub(super) fn probe(settings: &Replay, context: &Context) -> Result<Vantage, SourceError> {
    check_speed(settings)?;
    let path = &settings.path;
    // What is read from a pipe is gone, so its content is judged when the replay starts.
    if path == "-" || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        return Ok(vantage(settings, 0.0));
    }
    let reader = Reader::open(std::slice::from_ref(path), &settings.read_options(context));
    Ok(vantage(settings, reader.map_err(refusal)?.resolution()))
}

/// Runs on a thread of its own, since a silent pipe blocks it for any length of time.
fn read(path: &Path, options: &ReadOptions, out: &SyncSender<Read>) -> anyhow::Result<Read> {
    let reader = Reader::open(&[path.to_owned()], options)?;
    let pass_on = |read| match out.send(read) {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    };
    let _ = pass_on(Read::Opened { resolution: reader.resolution() });
    reader.read(&mut |arrivals| pass_on(Read::Arrivals(arrivals.to_vec()))).map(Read::Ended)
}

pub(super) fn run(
    settings: &Replay,
    context: &Context,
    sink: &mut dyn Sink,
) -> Result<(), SourceError> {
    check_speed(settings)?;
    let (sender, reads) = mpsc::sync_channel(BATCHES_AHEAD);
    let (path, options) = (settings.path.clone(), settings.read_options(context));
    let reading = move || sender.send(read(&path, &options, &sender).unwrap_or_else(Read::Failed));
    let thread = std::thread::Builder::new().name("replay".into()).spawn(reading);
    thread.map_err(|error| SourceError::Refused(format!("cannot start a thread: {error}")))?;

    let mut pace = Pace { speed: settings.speed(), anchor: None };
    while !sink.stopping() {
        match reads.recv_timeout(TICK) {
            Ok(Read::Opened { resolution }) => sink.send(Event::Up(vantage(settings, resolution))),
            Ok(Read::Arrivals(mut arrivals)) => {
                context.framing.charge().apply(&mut arrivals);
                pace.send(&arrivals, sink);
            }
            Ok(Read::Ended(summary)) => {
                summary.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                if summary.capture_drops > 0 {
                    sink.send(Event::CaptureDrops(summary.capture_drops));
                }
                break;
            }
            Ok(Read::Failed(error)) => return Err(refusal(error)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(SourceError::Refused("reading stopped on an internal error".into()));
            }
        }
    }
    Ok(())
}

/// When an arrival starts and when it is complete.
fn extent(arrival: &Arrival) -> Option<(Nanos, Nanos)> {
    match *arrival {
        Arrival::Packet { time, .. } | Arrival::Quiet { until: time } => Some((time, time)),
        Arrival::Span { start, end, .. } => Some((start, end)),
        Arrival::Gap => None,
    }
}

struct Pace {
    speed: f64,
    /// A time in the file, and when it was replayed. A gap takes no time to replay.
    anchor: Option<(Nanos, Instant)>,
}

impl Pace {
    fn send(&mut self, mut arrivals: &[Arrival], sink: &mut dyn Sink) {
        if self.speed.is_infinite() {
            return sink.send(Event::Arrivals(arrivals));
        }
        while let Some(next) = arrivals.first().filter(|_| !sink.stopping()) {
            let Some((start, end)) = extent(next) else {
                self.anchor = None;
                sink.send(Event::Arrivals(&[Arrival::Gap]));
                arrivals = &arrivals[1..];
                continue;
            };
            let (origin, began) = *self.anchor.get_or_insert_with(|| (start, Instant::now()));
            let now = origin.saturating_add(nanos(began.elapsed().as_secs_f64() * self.speed));
            let due =
                arrivals.iter().take_while(|one| extent(one).is_some_and(|(_, end)| end <= now));
            let (due, later) = arrivals.split_at(due.count());
            if due.is_empty() {
                sink.send(Event::Arrivals(&[Arrival::Quiet { until: now.min(start) }]));
                let wait = (seconds(end - now) / self.speed).min(TICK.as_secs_f64());
                std::thread::sleep(Duration::from_secs_f64(wait).max(LEAST_SLEEP));
            } else {
                sink.send(Event::Arrivals(due));
            }
            arrivals = later;
        }
    }
}
