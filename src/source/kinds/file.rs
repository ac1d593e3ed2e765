//! A file or standard input, replayed at a chosen speed. The times are the file's at any speed.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::time::{Duration, Instant};

use crate::caveat::Caveat;
use crate::measure::{Arrival, HostPacket, Nanos, nanos, seconds};
use crate::source::collectors::{Collectors, Probe, Source};
use crate::source::context::Context;
use crate::source::event::{Event, Links, ObservationPoint, Sink, SourceError};
use crate::source::linux::overhead::Offloads;
use crate::source::reader::TICK;
use crate::source::settings::Replay;
use crate::trace::{Aside, ReadOptions, Reader, Summary};

/// How far the reading thread may run ahead of the replay.
const BATCHES_AHEAD: usize = 4;
/// Arrivals that are due within this time of each other are sent together.
const MIN_PAUSE: Duration = Duration::from_millis(10);
/// The most arrivals in one poll, which bounds the windows that it ends and other links' wait.
const MAX_ARRIVALS: usize = 512;

enum Read {
    Opened { resolution: f64 },
    Arrivals(Vec<Arrival>),
    Hosts(Vec<HostPacket>),
    Caveat(Caveat),
    Ended(Summary),
    Failed(anyhow::Error),
}

fn refusal(error: anyhow::Error) -> SourceError {
    SourceError::Refused(format!("{error:#}"))
}

fn point(settings: &Replay, resolution: f64) -> ObservationPoint {
    let path = &settings.path;
    let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
    let pace = match settings.speed() {
        f64::INFINITY => "as fast as it can be read".to_owned(),
        1.0 => "in real time".to_owned(),
        speed => format!("at {speed} times real time"),
    };
    ObservationPoint {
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

/// Runs on a thread of its own, since a silent pipe blocks it for any length of time.
fn read(path: &Path, options: &ReadOptions, out: &SyncSender<Read>) -> anyhow::Result<Read> {
    let reader = Reader::open(&[path.to_owned()], options)?;
    let pass_on = |read| match out.send(read) {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    };
    let _ = pass_on(Read::Opened { resolution: reader.resolution() });
    let mut on_aside = |aside: Aside<'_>| {
        let _ = pass_on(match aside {
            Aside::Hosts(packets) => Read::Hosts(packets.to_vec()),
            Aside::Caveat(caveat) => Read::Caveat(caveat),
            Aside::Datagram(..) => return,
        });
    };
    let mut on_arrivals = |arrivals: &[Arrival]| pass_on(Read::Arrivals(arrivals.to_vec()));
    reader.read_with_asides(&mut on_arrivals, &mut on_aside).map(Read::Ended)
}

pub(super) struct Player {
    settings: Replay,
    context: Context,
    point: ObservationPoint,
    reads: Option<Receiver<Read>>,
    /// When the last came. A reader that has just delivered will soon do so again.
    last_read: Instant,
    /// What has been read, and how much of it was sent.
    pending: (Vec<Arrival>, usize),
    pace: Pace,
}

impl Player {
    pub(crate) fn new(settings: Replay, context: Context) -> Self {
        let (pace, last_read) = (Pace { speed: settings.speed(), anchor: None }, Instant::now());
        let point = ObservationPoint::default();
        Self { settings, context, point, reads: None, last_read, pending: (Vec::new(), 0), pace }
    }

    fn start(&self) -> Result<Receiver<Read>, SourceError> {
        check_speed(&self.settings)?;
        let (sender, reads) = mpsc::sync_channel(BATCHES_AHEAD);
        let (path, options) =
            (self.settings.path.clone(), self.settings.read_options(&self.context));
        let reading =
            move || drop(sender.send(read(&path, &options, &sender).unwrap_or_else(Read::Failed)));
        let thread = std::thread::Builder::new().name("replay".into()).spawn(reading);
        thread.map_err(|error| SourceError::Refused(format!("cannot start a thread: {error}")))?;
        Ok(reads)
    }

    /// Takes the next from the reading thread, and says how long to pause, or `None` at the end.
    fn fetch(&mut self, sink: &mut dyn Sink) -> Result<Option<Duration>, SourceError> {
        let reads = self.reads.take().map_or_else(|| self.start(), Ok)?;
        match self.reads.insert(reads).try_recv() {
            Ok(Read::Opened { resolution }) => {
                self.point = point(&self.settings, resolution);
                sink.send(Event::Up(self.point.clone()));
            }
            Ok(Read::Caveat(caveat)) => {
                self.point.caveats.push(caveat);
                sink.send(Event::Up(self.point.clone()));
            }
            Ok(Read::Arrivals(mut arrivals)) => {
                self.context.framing.overhead().apply(&mut arrivals, Offloads::default());
                self.pending = (arrivals, 0);
            }
            Ok(Read::Hosts(mut packets)) => {
                self.context.framing.overhead().apply_to_hosts(&mut packets, Offloads::default());
                sink.send(Event::Hosts(&packets));
            }
            Ok(Read::Ended(summary)) => {
                summary.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                if summary.capture_drops > 0 {
                    sink.send(Event::CaptureDrops(summary.capture_drops));
                }
                return Ok(None);
            }
            Ok(Read::Failed(error)) => return Err(refusal(error)),
            Err(TryRecvError::Empty) => return Ok(Some((self.last_read.elapsed() / 2).min(TICK))),
            Err(TryRecvError::Disconnected) => {
                return Err(SourceError::Refused("reading stopped on an internal error".into()));
            }
        }
        self.last_read = Instant::now();
        Ok(Some(Duration::ZERO))
    }
}

impl Source for Player {
    fn probe(&self, _: &mut Collectors) -> Result<Probe, SourceError> {
        let Self { settings, context, .. } = self;
        check_speed(settings)?;
        let path = &settings.path;
        // What is read from a pipe is gone, so its content is judged when the replay starts.
        if path == "-" || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            return Ok((point(settings, 0.0), None));
        }
        let reader = Reader::open(std::slice::from_ref(path), &settings.read_options(context));
        Ok((point(settings, reader.map_err(refusal)?.resolution()), None))
    }

    fn poll(
        &mut self,
        _: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<Option<Instant>, SourceError> {
        let sink = links.configured();
        let (arrivals, sent) = &mut self.pending;
        let pause = match &arrivals[*sent..] {
            [] => self.fetch(sink)?,
            _ if self.pace.speed > 1.0 && sink.is_behind() => Some(MIN_PAUSE),
            rest => {
                let (count, pause) = self.pace.send(&rest[..rest.len().min(MAX_ARRIVALS)], sink);
                *sent += count;
                Some(pause)
            }
        };
        Ok(pause.map(|pause| Instant::now() + pause))
    }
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
    /// Sends those of `arrivals` that are due. Says how many, and how long the next must wait.
    fn send(&mut self, arrivals: &[Arrival], sink: &mut dyn Sink) -> (usize, Duration) {
        let due = match arrivals.first().and_then(extent) {
            _ if self.speed.is_infinite() => arrivals.len(),
            None => {
                self.anchor = None;
                1
            }
            Some((start, end)) => {
                let (origin, began) = *self.anchor.get_or_insert_with(|| (start, Instant::now()));
                let now = origin.saturating_add(nanos(began.elapsed().as_secs_f64() * self.speed));
                if end > now {
                    sink.send(Event::Arrivals(&[Arrival::Quiet { until: now.min(start) }]));
                    let wait = (seconds(end - now) / self.speed).min(TICK.as_secs_f64());
                    return (0, Duration::from_secs_f64(wait).max(MIN_PAUSE));
                }
                let is_due = |one: &&Arrival| extent(one).is_some_and(|(_, end)| end <= now);
                arrivals.iter().take_while(is_due).count()
            }
        };
        sink.send(Event::Arrivals(&arrivals[..due]));
        (due, Duration::ZERO)
    }
}
