//! A link's source and meter: events in, windows out to the pool.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::attribution::Attribution;
use super::pool::Pool;
use super::preflight::describe;
use super::rate_variation::RateVariation;
use super::watch::WatchedLink;
use crate::caveat::Caveat;
use crate::config::LinkConfig;
use crate::export::snapshot::Steps;
use crate::link::Link;
use crate::measure::{Arrival, Headers, Meter, Totals, Window};
use crate::source::{self, Collectors, Event, ObservationPoint, Sink, Source};

pub(super) const RESTART_AFTER_PANIC: Duration = Duration::from_secs(5);

pub(super) struct Feed {
    watch: Arc<WatchedLink>,
    pool: Pool<WatchedLink>,
    /// `None` before the first poll, and after a panic.
    source: Option<Box<dyn Source>>,
    /// `None` while the source is closed.
    point: Option<ObservationPoint>,
    queues: RateVariation,
    /// The link that is judged or why it is unknown, once the source has been open.
    link: Option<Result<Link, String>>,
    is_varying: bool,
    meter: Option<Meter>,
    attribution: Option<Attribution>,
    /// What earlier meters counted, since a counter must never fall.
    earlier: Totals,
}

impl Feed {
    pub(super) fn new(watch: Arc<WatchedLink>, pool: Pool<WatchedLink>) -> Self {
        Self {
            watch,
            pool,
            source: None,
            point: None,
            queues: RateVariation::default(),
            link: None,
            is_varying: false,
            meter: None,
            attribution: None,
            earlier: Totals::default(),
        }
    }

    pub(super) fn watch(&self) -> &Arc<WatchedLink> {
        &self.watch
    }

    /// Takes what the source has, and says when to come back, or `None` once it has ended.
    pub(super) fn poll(&mut self, collectors: &mut Collectors) -> Option<Instant> {
        let watch = Arc::clone(&self.watch);
        let _named = watch.span.enter();
        watch.set_heartbeat(Some(Instant::now()));
        let open = || source::open(&watch.config.source, watch.config.source_context());
        let mut source = self.source.take().unwrap_or_else(open);
        let end = match catch_unwind(AssertUnwindSafe(|| source.poll(collectors, self))) {
            Ok(Ok(Some(due))) => {
                self.source = Some(source);
                return Some(due);
            }
            Ok(Ok(None)) => "it has ended".to_owned(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => {
                watch.published().counts.failures += 1;
                self.retire_meter();
                self.close("it failed, which is a bug, and will be opened again".into());
                return Some(Instant::now() + RESTART_AFTER_PANIC);
            }
        };
        if let Some(window) = self.meter.as_mut().and_then(Meter::finish)
            && let Some(Ok(link)) = self.link
        {
            watch.submit(window, link, &self.pool);
        }
        self.close(end);
        watch.set_heartbeat(None);
        None
    }

    fn open(&mut self, point: ObservationPoint) {
        // The description has the shaper's rate, so it would follow every swing.
        let is_news = |known: &ObservationPoint| {
            *known != point
                && (known.kind != point.kind || self.queues.slowest(Instant::now()).is_none())
        };
        if self.watch.config.is_logged() && self.point.as_ref().is_none_or(is_news) {
            info!("{}: {}", point.kind, point.description);
        }
        self.point = Some(point);
        self.follow_queue();
    }

    fn close(&mut self, cause: String) {
        self.measure(&[Arrival::Gap], None);
        self.attribution.iter_mut().for_each(Attribution::pause);
        self.point = None;
        let mut published = self.watch.published();
        published.set_measuring(false, Instant::now());
        let before = std::mem::replace(&mut published.source, Err(cause.clone()));
        drop(published);
        if self.watch.config.is_logged() && before.as_ref().err() != Some(&cause) {
            warn!("the source is closed: {cause}");
        }
    }

    /// Brings the meter and the status in line with the source and the queue as they now are.
    fn follow_queue(&mut self) {
        let Some(point) = self.point.clone() else { return };
        let config = Arc::clone(&self.watch.config);
        let slowest =
            self.queues.slowest(Instant::now()).filter(|_| config.queue.capacity.is_none());
        let present = config.queue.link(self.queues.present);
        let link = if slowest.is_some() { config.queue.link(slowest) } else { present.clone() };
        if !std::mem::replace(&mut self.is_varying, slowest.is_some())
            && self.is_varying
            && self.watch.config.is_logged()
        {
            info!("{}", Caveat::VaryingCapacity.explanation());
        }
        if self.watch.config.is_logged() && self.link.as_ref() != Some(&link) {
            match &link {
                Ok(link) => info!("{}", describe(link)),
                Err(cause) => warn!("nothing can be predicted: {cause}"),
            }
        }
        match (present, &mut self.meter) {
            (Ok(present), Some(meter)) => {
                meter.follow(present, point.resolution);
                self.attribution.iter_mut().for_each(|attribution| attribution.follow(present));
            }
            (Ok(present), None) => {
                let LinkConfig { timing, plan, .. } = &*config;
                let senders = plan.senders;
                self.attribution =
                    config.names_contributors.then(|| Attribution::new(present, *timing, senders));
                let meter = Meter::new(present, *timing, point.resolution);
                self.meter = Some(meter.with_classes(plan.classes.len()).with_senders(senders));
            }
            (Err(_), _) => self.retire_meter(),
        }
        let meter = self.meter.as_ref();
        let mut published = self.watch.published();
        published.source = Ok(point);
        published.link = link.as_ref().ok().copied();
        published.is_varying = self.is_varying;
        published.steps =
            meter.map(|meter| Steps { slot: meter.slot_seconds(), window: meter.window_seconds() });
        published.counts.totals = self.totals();
        published.set_measuring(meter.is_some(), Instant::now());
        self.link = Some(link);
    }

    fn totals(&self) -> Option<Totals> {
        let (now, earlier) = (self.meter.as_ref()?.totals(), self.earlier);
        Some(Totals {
            offered_bytes: earlier.offered_bytes + now.offered_bytes,
            offered_packets: earlier.offered_packets + now.offered_packets,
            replayed_dropped_bytes: earlier.replayed_dropped_bytes + now.replayed_dropped_bytes,
            seconds: earlier.seconds + now.seconds,
        })
    }

    fn retire_meter(&mut self) {
        self.earlier = self.totals().unwrap_or(self.earlier);
        (self.meter, self.attribution) = (None, None);
    }

    fn measure(&mut self, arrivals: &[Arrival], headers: Option<&Headers>) {
        let (Some(meter), Some(Ok(link)), Some(point)) = (&mut self.meter, &self.link, &self.point)
        else {
            return;
        };
        let mut has_ended = false;
        meter.push_with(arrivals, headers, &mut |mut window: Window| {
            has_ended = true;
            window.caveats.retain(|caveat| !point.caveats.contains(caveat));
            window.caveats.extend(&point.caveats);
            if let Some(attribution) = &mut self.attribution {
                let latest = self.watch.published().latest();
                let contributors = attribution.end_window(&latest);
                self.watch.published().contributors = Some(contributors);
            }
            self.watch.submit(window, *link, &self.pool);
        });
        self.watch.published().counts.totals = self.totals();
        // Past rates are forgotten with time, and no event says so.
        if has_ended && self.is_varying {
            self.follow_queue();
        }
    }

    fn note(&mut self, caveat: Caveat) {
        if let Some(meter) = &mut self.meter {
            meter.note(caveat);
        }
    }
}

impl Sink for Feed {
    fn send(&mut self, event: Event<'_>) {
        match event {
            Event::Up(point) => self.open(point),
            Event::Down(cause) => self.close(cause),
            Event::Arrivals(arrivals) => self.measure(arrivals, None),
            Event::Read(arrivals, headers) => self.measure(arrivals, Some(headers)),
            Event::Hosts(packets) => {
                if let (Some(attribution), Some(Ok(link))) = (&mut self.attribution, &self.link) {
                    attribution.push(packets, |host, window| {
                        self.watch.submit_without(host, window, *link, &self.pool)
                    });
                }
            }
            Event::State(state) => self.watch.published().counts.queue_state = Some(state),
            Event::Queue(queue) => {
                self.queues.change(queue, Instant::now());
                self.follow_queue();
            }
            Event::Kernel(counts) => {
                if let Some(more) = counts.queue_drops {
                    let totals = &mut self.watch.published().counts;
                    *totals.kernel_drops.get_or_insert(0) += more;
                    *totals.kernel_marks.get_or_insert(0) += counts.ecn_marks;
                }
                self.meter.iter_mut().for_each(|meter| meter.add_kernel_counts(counts));
            }
            Event::CaptureDrops(more) => {
                *self.watch.published().counts.capture_drops.get_or_insert(0) += more;
                if more > 0 {
                    self.note(Caveat::CaptureDrops);
                }
            }
            Event::Caveat(caveat) => self.note(caveat),
        }
    }

    fn is_behind(&self) -> bool {
        self.watch.is_behind()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::{Discovered, Probe, SourceError};

    fn feed() -> Feed {
        Feed::new(
            Arc::new(WatchedLink::new(LinkConfig::demo("wan"), None)),
            Pool::start(WatchedLink::assess_next).unwrap(),
        )
    }

    fn up(resolution: f64) -> Event<'static> {
        Event::Up(ObservationPoint {
            kind: "test",
            description: String::new(),
            resolution,
            caveats: vec![],
        })
    }

    fn queue(capacity: Option<f64>) -> Event<'static> {
        Event::Queue(Discovered { capacity, ..Discovered::fifo(0.0, 1e4) })
    }

    const PACKET: Event = Event::Arrivals(&[Arrival::packet(0, 100)]);

    #[test]
    fn the_queue_is_followed_and_the_counters_never_fall() {
        let mut feed = feed();
        let mut after = |events: &[Event]| {
            events.iter().for_each(|event| feed.send(event.clone()));
            let seen = feed.watch.snapshot();
            let bytes = seen.counts.totals.map(|totals| totals.offered_bytes);
            let unknown = seen.assessment.caveats().contains(&Caveat::UnknownQueue);
            (seen.link.map(|link| link.capacity), bytes, unknown)
        };
        assert_eq!(after(&[queue(Some(1e6)), up(0.0), PACKET]), (Some(1e6), Some(100.0), false));
        assert_eq!(after(&[queue(Some(2e6)), PACKET]), (Some(2e6), Some(200.0), false));
        assert_eq!(after(&[up(1.0), PACKET]), (Some(2e6), Some(300.0), false));
        assert_eq!(after(&[queue(None)]), (None, None, true));
        assert_eq!(after(&[queue(Some(3e6)), PACKET]), (Some(3e6), Some(400.0), false));
    }

    #[test]
    fn a_rate_that_swings_is_judged_at_its_slowest_and_ends_every_window() {
        let mut feed = feed();
        for second in 0..=40 {
            let (rate, resolution) = if second % 2 == 0 { (4e6, 1e-3) } else { (1e6, 4e-3) };
            let quiet = [Arrival::Quiet { until: second * 1_000_000_000 }];
            for event in [queue(Some(rate)), up(resolution), Event::Arrivals(&quiet)] {
                feed.send(event);
            }
        }
        let seen = feed.watch.snapshot();
        assert_eq!(seen.link.map(|link| link.capacity), Some(1e6));
        assert!(seen.assessment.caveats().contains(&Caveat::VaryingCapacity));
        assert_eq!(feed.meter.and_then(|mut meter| meter.finish()), None, "the fourth has ended");
    }

    struct Buggy;

    impl Source for Buggy {
        fn probe(&self, _: &mut Collectors) -> Result<Probe, SourceError> {
            Ok((ObservationPoint::default(), None))
        }

        fn poll(
            &mut self,
            _: &mut Collectors,
            sink: &mut dyn Sink,
        ) -> Result<Option<Instant>, SourceError> {
            [queue(Some(1e6)), up(0.0), PACKET].into_iter().for_each(|event| sink.send(event));
            panic!("a bug, on purpose")
        }
    }

    #[test]
    fn a_source_that_panics_is_reported_down_and_asks_for_another_try() {
        let mut feed = Feed { source: Some(Box::new(Buggy)), ..feed() };
        let due = feed.poll(&mut Collectors::default());
        let seen = feed.watch.snapshot();
        assert!(due.is_some() && seen.assessment.caveats().contains(&Caveat::SourceDown));
        assert_eq!((seen.counts.failures, seen.counts.totals.unwrap().offered_packets), (1, 1));
    }
}
