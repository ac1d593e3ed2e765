//! A link's meter: events in, windows out to the pool.

use std::sync::Arc;
use std::time::Instant;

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
use crate::measure::{Arrival, Blame, Headers, Meter, PortPeriod, Totals, Window};
use crate::source::{Event, ObservationPoint, Sink};

pub(super) struct Feed {
    watch: Arc<WatchedLink>,
    pool: Pool<WatchedLink>,
    /// `None` while the source is closed.
    point: Option<ObservationPoint>,
    queues: RateVariation,
    /// The link that is judged or why it is unknown, once the source has been open.
    link: Option<Result<Link, String>>,
    is_varying: bool,
    meter: Option<Meter>,
    attribution: Option<Box<Attribution>>,
    /// What earlier meters counted, since a counter must never fall.
    earlier: Totals,
}

/// Publishes the contributors as a window ends, and returns the blame for that window alone.
fn publish_contributors(attribution: &mut Attribution, watch: &WatchedLink) -> Blame {
    let blame = attribution.take_blame();
    let latest = watch.published().latest();
    let contributors = attribution.end_window(&latest);
    watch.published().contributors = Some(contributors);
    blame
}

impl Feed {
    pub(super) fn new(watch: Arc<WatchedLink>, pool: Pool<WatchedLink>) -> Self {
        Self {
            watch,
            pool,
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

    /// Ends the window under way, as the source has ended.
    pub(super) fn finish(&mut self, cause: &str) {
        if let Some(window) = self.meter.as_mut().and_then(Meter::finish)
            && let Some(Ok(link)) = self.link
        {
            let blame = self.attribution.as_deref_mut().map(Attribution::take_blame);
            self.watch.submit((window, blame), link, &self.pool);
        }
        self.close(cause.to_owned());
    }

    /// Drops the window under way, which a panic may have left in any state.
    pub(super) fn abandon(&mut self, cause: &str) {
        self.retire_meter();
        self.close(cause.to_owned());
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
        if let Some(attribution) = &mut self.attribution {
            attribution.pause();
        }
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
        if config.is_receiver() {
            self.watch.published().source = Ok(point);
            return;
        }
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
                self.attribution = config
                    .names_contributors
                    .then(|| Box::new(Attribution::new(present, *timing, senders)));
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
            let blame = self.attribution.as_mut().map(|it| publish_contributors(it, &self.watch));
            self.watch.submit((window, blame), *link, &self.pool);
        });
        self.watch.published().counts.totals = self.totals();
        // Past rates are forgotten with time, and no event says so.
        if has_ended && self.is_varying {
            self.follow_queue();
        }
    }

    /// A switch port's period is a whole window, which the solver estimates in place of the meter.
    fn submit_period(&mut self, period: PortPeriod) {
        let Some(Ok(link)) = self.link else { return };
        let start = self.earlier.seconds;
        self.earlier.seconds += period.seconds();
        self.earlier.offered_bytes += period.bytes;
        self.earlier.offered_packets =
            self.earlier.offered_packets.saturating_add(period.packets.round() as u64);
        if let Some((host, rest)) = self.attribution.as_mut().and_then(|it| it.push_period(&period))
        {
            self.watch.submit_without(host, Window::of_period(rest, start), link, &self.pool);
        }
        let blame = self.attribution.as_mut().map(|it| publish_contributors(it, &self.watch));
        let mut published = self.watch.published();
        published.counts.totals = self.totals();
        if let Some(more) = period.discards {
            *published.counts.kernel_drops.get_or_insert(0) += more;
        }
        drop(published);
        self.watch.submit((Window::of_period(period, start), blame), link, &self.pool);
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
                // A subscriber's ceiling changes with its plan, and is believed at once.
                if self.watch.config.origin.is_some() {
                    self.queues = RateVariation::default();
                }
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
            Event::Limited(time) => {
                self.watch.published().counts.limited.get_or_insert_default().add(time)
            }
            Event::Period(period) => self.submit_period(period),
            Event::PortName(name) => self.watch.published().port_name = Some(name.into()),
            Event::Datagrams(counts) => self.watch.published().counts.datagrams = Some(counts),
            Event::Unblocked => {
                self.retire_meter();
                self.watch.forget_history();
                self.follow_queue();
            }
        }
    }

    fn is_behind(&self) -> bool {
        self.watch.is_behind()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Discovered;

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
}
