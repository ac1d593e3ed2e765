//! A link's source thread: events in, windows out to the pool.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::pool::Pool;
use super::preflight::describe;
use super::watch::Watch;
use crate::assess::Caveat;
use crate::config::LinkConfig;
use crate::export::snapshot::Steps;
use crate::link::Link;
use crate::measure::{Arrival, Meter, Totals, Window};
use crate::source::{self, Discovered, Event, Sink, SourceError, Vantage};

const RESTART_AFTER_PANIC: Duration = Duration::from_secs(5);
const NAP: Duration = Duration::from_millis(100);

pub(super) struct Feed {
    watch: Arc<Watch>,
    pool: Pool,
    /// `None` while the source is closed.
    vantage: Option<Vantage>,
    discovered: Option<Discovered>,
    /// The link or why it is unknown, once the source has been open.
    link: Option<Result<Link, String>>,
    /// With the resolution that it was made for.
    meter: Option<(Meter, f64)>,
    /// What earlier meters counted, since a counter must never fall.
    earlier: Totals,
}

impl Feed {
    pub(super) fn new(watch: Arc<Watch>, pool: Pool) -> Self {
        let earlier = Totals::default();
        Self { watch, pool, vantage: None, discovered: None, link: None, meter: None, earlier }
    }

    /// Runs the link's source from `delay` on, until the link is stopped or its file ends.
    pub(super) fn run(mut self, mut delay: Duration) {
        let (config, span) = (Arc::clone(&self.watch.config), self.watch.span.clone());
        let _named = span.enter();
        let context = config.source_context();
        while self.pause(delay) && !self.attend(|sink| source::run(&config.source, &context, sink))
        {
            delay = RESTART_AFTER_PANIC;
        }
        self.watch.set_heartbeat(None);
    }

    /// Sleeps, and says whether to carry on.
    fn pause(&self, length: Duration) -> bool {
        let started = Instant::now();
        while !self.stopping() && started.elapsed() < length {
            std::thread::sleep(length.saturating_sub(started.elapsed()).min(NAP));
        }
        !self.stopping()
    }

    /// Takes `source`'s events, and says whether it ended rather than panicked.
    fn attend(&mut self, source: impl FnOnce(&mut dyn Sink) -> Result<(), SourceError>) -> bool {
        let Ok(outcome) = catch_unwind(AssertUnwindSafe(|| source(self))) else {
            self.watch.status().counts.failures += 1;
            self.retire_meter();
            self.close("it failed, which is a bug, and will be opened again".into());
            return false;
        };
        if !self.stopping() {
            if let Some(window) = self.meter.as_mut().and_then(|(meter, _)| meter.finish())
                && let Some(Ok(link)) = self.link
            {
                self.watch.submit(window, link, &self.pool);
            }
            self.close(outcome.map_or_else(|error| error.to_string(), |()| "it has ended".into()));
        }
        true
    }

    fn open(&mut self, vantage: Vantage) {
        if self.vantage.as_ref() != Some(&vantage) {
            info!("{}: {}", vantage.kind, vantage.description);
        }
        self.vantage = Some(vantage);
        self.follow_queue();
    }

    fn close(&mut self, cause: String) {
        self.measure(&[Arrival::Gap]);
        self.vantage = None;
        let mut status = self.watch.status();
        status.set_measuring(false, Instant::now());
        let before = std::mem::replace(&mut status.source, Err(cause.clone()));
        drop(status);
        if before.as_ref().err() != Some(&cause) {
            warn!("the source is closed: {cause}");
        }
    }

    /// Brings the meter and the status in line with the source and the queue as they now are.
    fn follow_queue(&mut self) {
        let Some(vantage) = self.vantage.clone() else { return };
        let link = self.watch.config.link(self.discovered);
        if self.link.as_ref() != Some(&link) {
            match &link {
                Ok(link) => info!("{}", describe(link)),
                Err(cause) => warn!("nothing can be predicted: {cause}"),
            }
        }
        match (&link, &mut self.meter) {
            (Ok(link), Some((meter, made_for))) if *made_for == vantage.resolution => {
                meter.set_link(*link);
            }
            _ => {
                self.retire_meter();
                let LinkConfig { timing, plan, .. } = &*self.watch.config;
                let meter = |&link| {
                    Meter::new(link, *timing, vantage.resolution).with_classes(plan.classes.len())
                };
                self.meter = link.as_ref().ok().map(|link| (meter(link), vantage.resolution));
            }
        }
        let meter = self.meter.as_ref().map(|(meter, _)| meter);
        let mut status = self.watch.status();
        status.source = Ok(vantage);
        status.link = link.as_ref().ok().copied();
        status.steps =
            meter.map(|meter| Steps { slot: meter.slot_seconds(), window: meter.window_seconds() });
        status.counts.totals = self.totals();
        status.set_measuring(meter.is_some(), Instant::now());
        self.link = Some(link);
    }

    fn totals(&self) -> Option<Totals> {
        let (now, earlier) = (self.meter.as_ref()?.0.totals(), self.earlier);
        Some(Totals {
            offered_bytes: earlier.offered_bytes + now.offered_bytes,
            offered_packets: earlier.offered_packets + now.offered_packets,
            replayed_dropped_bytes: earlier.replayed_dropped_bytes + now.replayed_dropped_bytes,
            seconds: earlier.seconds + now.seconds,
        })
    }

    fn retire_meter(&mut self) {
        self.earlier = self.totals().unwrap_or(self.earlier);
        self.meter = None;
    }

    fn measure(&mut self, arrivals: &[Arrival]) {
        let (Some((meter, _)), Some(Ok(link)), Some(vantage)) =
            (&mut self.meter, &self.link, &self.vantage)
        else {
            return;
        };
        meter.push(arrivals, &mut |mut window: Window| {
            window.caveats.retain(|caveat| !vantage.caveats.contains(caveat));
            window.caveats.extend(&vantage.caveats);
            self.watch.submit(window, *link, &self.pool);
        });
        self.watch.status().counts.totals = self.totals();
    }

    fn note(&mut self, caveat: Caveat) {
        if let Some((meter, _)) = &mut self.meter {
            meter.note(caveat);
        }
    }
}

impl Sink for Feed {
    fn send(&mut self, event: Event<'_>) {
        match event {
            Event::Up(vantage) => self.open(vantage),
            Event::Down(cause) => self.close(cause),
            Event::Arrivals(arrivals) => self.measure(arrivals),
            Event::Queue(queue) => {
                self.discovered = Some(queue);
                self.follow_queue();
            }
            Event::KernelDrops(more) => {
                *self.watch.status().counts.kernel_drops.get_or_insert(0) += more;
            }
            Event::CaptureDrops(more) => {
                *self.watch.status().counts.capture_drops.get_or_insert(0) += more;
                if more > 0 {
                    self.note(Caveat::CaptureDrops);
                }
            }
            Event::Caveat(caveat) => self.note(caveat),
        }
    }

    fn stopping(&self) -> bool {
        self.watch.set_heartbeat(Some(Instant::now()));
        self.watch.is_stopping()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Egress;

    fn feed() -> Feed {
        Feed::new(Arc::new(Watch::new(LinkConfig::demo("wan"), None)), Pool::start().unwrap())
    }

    fn up(resolution: f64) -> Event<'static> {
        Event::Up(Vantage { kind: "test", description: String::new(), resolution, caveats: vec![] })
    }

    fn queue(capacity: Option<f64>) -> Event<'static> {
        Event::Queue(Discovered { capacity, buffer: Some(1e4), egress: Egress::Direct })
    }

    const PACKET: Event =
        Event::Arrivals(&[Arrival::Packet { time: 0, bytes: 100, segments: 1, class: 0 }]);

    #[test]
    fn the_queue_is_followed_and_the_counters_never_fall() {
        let mut feed = feed();
        let mut after = |events: &[Event]| {
            events.iter().for_each(|event| feed.send(event.clone()));
            let seen = feed.watch.snapshot();
            let bytes = seen.counts.totals.map(|totals| totals.offered_bytes);
            let unknown = seen.caveats.contains(&Caveat::UnknownQueue);
            (seen.link.map(|link| link.capacity), bytes, unknown)
        };
        assert_eq!(after(&[queue(Some(1e6)), up(0.0), PACKET]), (Some(1e6), Some(100.0), false));
        assert_eq!(after(&[queue(Some(2e6)), PACKET]), (Some(2e6), Some(200.0), false));
        assert_eq!(after(&[up(1.0), PACKET]), (Some(2e6), Some(300.0), false));
        assert_eq!(after(&[queue(None)]), (None, None, true));
        assert_eq!(after(&[queue(Some(3e6)), PACKET]), (Some(3e6), Some(400.0), false));
    }

    #[test]
    fn a_source_that_panics_is_reported_down_and_asks_for_another_try() {
        let mut feed = feed();
        let ended = feed.attend(|sink| {
            [queue(Some(1e6)), up(0.0), PACKET].into_iter().for_each(|event| sink.send(event));
            panic!("a bug, on purpose")
        });
        let seen = feed.watch.snapshot();
        assert!(!ended && seen.caveats.contains(&Caveat::SourceDown));
        assert_eq!((seen.counts.failures, seen.counts.totals.unwrap().offered_packets), (1, 1));
    }
}
