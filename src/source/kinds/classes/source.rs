//! The source of a link whose shaper classes are links too.

use std::time::Instant;

use tracing::{info, warn};

use super::shaper::{Readings, Shaper};
use super::uplink::{self, Uplink, usual_ceiling};
use crate::caveat::Caveat;
use crate::measure::Arrival;
use crate::source::collectors::{Collectors, Probe, Source};
use crate::source::context::Context;
use crate::source::event::{Event, LinkKey, Links, Sink, SourceError};
use crate::source::linux::kernel::Kernel;
use crate::source::linux::sampler::{STEP_SECONDS, Subject};
use crate::source::linux::survey::OwnDrops;
use crate::source::linux::tc::{self, Layout, Leaf};
use crate::source::linux::watch::{QueueWatch, TYPICAL_PACKET_BYTES};
use crate::source::reader::TICK;
use crate::source::settings::Settings;

/// Each takes memory and a dozen series. `benches/classes.py` goes to 10,000.
const MAX_CLASSES: usize = 16_384;
/// Listing the qdiscs takes about one part in this many of a core, and of the time of the kernel's
/// configuration lock. Where there are many, that and not the buffers sets the pace.
const LISTING_SHARE: f64 = 40.0;
/// A longer step than this many seconds would hide who waits, so it is kept at up to one part in this many.
const LONG_STEP: (f64, f64) = (0.24, 5.0);
/// The pace is chosen anew once the host has this many times as many qdiscs, or as few.
const RECOUNT_RATIO: f64 = 1.5;

/// Opens the source that the settings name, for the interface as a whole.
type Open = fn(&Settings, Context) -> Box<dyn Source>;

pub(crate) struct ShaperClasses {
    interface: String,
    settings: Settings,
    context: Context,
    open_whole: Open,
    /// The source that the settings name, with the time at which it is due.
    whole: Option<(Box<dyn Source>, Instant)>,
    /// Above subscribers, this feeds the link in its place.
    uplink: Option<Uplink>,
    watch: Option<QueueWatch>,
    shaper: Shaper,
    readings: Option<Readings>,
    looked: Option<Instant>,
    /// What the log last said: the count of classes, or why they cannot be read.
    logged: Option<Result<usize, SourceError>>,
}

fn layout(
    kernel: &mut Kernel,
    watch: &QueueWatch,
    context: &Context,
) -> Result<Layout, SourceError> {
    let port = watch.survey().port();
    let rate = watch.survey().speed.into_iter().chain(context.capacity).reduce(f64::min);
    let layout = tc::layout(port, &kernel.qdiscs(port.index)?, &kernel.classes(port.index)?, rate);
    match layout.leaves.len() {
        count if count > MAX_CLASSES => Err(SourceError::Refused(format!(
            "{} has {count} classes, and at most {MAX_CLASSES} can be watched. Watch the \
             interface alone, and the classes that matter most as links with `class`",
            port.name
        ))),
        _ => Ok(layout),
    }
}

/// How many there are on `interface` now. It opens nothing.
pub(crate) fn count_shaper_classes(
    interface: &str,
    context: &Context,
    collectors: &mut Collectors,
) -> Result<usize, SourceError> {
    let watch = QueueWatch::open(&mut collectors.kernel, interface, None, context)?;
    Ok(layout(&mut collectors.kernel, &watch, context)?.leaves.len())
}

/// Passes on the addresses of a source whose other events are not wanted.
struct HostsOnly<'a>(&'a mut dyn Sink);

impl Sink for HostsOnly<'_> {
    fn send(&mut self, event: Event<'_>) {
        if let Event::Hosts(_) = event {
            self.0.send(event);
        }
    }

    fn is_behind(&self) -> bool {
        self.0.is_behind()
    }
}

impl Links for HostsOnly<'_> {
    fn configured(&mut self) -> &mut dyn Sink {
        self
    }

    fn discovered(&mut self, _: &LinkKey) -> Option<&mut dyn Sink> {
        None
    }

    fn remove(&mut self, _: &LinkKey) {}
}

impl ShaperClasses {
    pub(crate) fn new(
        interface: &str,
        settings: &Settings,
        context: Context,
        open_whole: Open,
    ) -> Self {
        Self {
            interface: interface.to_owned(),
            settings: settings.clone(),
            context,
            open_whole,
            whole: None,
            uplink: None,
            watch: None,
            shaper: Shaper::default(),
            readings: None,
            looked: None,
            logged: None,
        }
    }

    /// The seconds between readings: what the class with the shortest queue would like, if that is cheap.
    fn step(&self, layout: &Layout, kernel: &mut Kernel) -> Result<f64, SourceError> {
        let context = Context { slot: self.context.slot, ..Context::default() };
        let slot = |leaf: &Leaf| {
            context.wanted_slot(Some(&leaf.queue.sizes(None, None, TYPICAL_PACKET_BYTES)))
        };
        let wanted =
            layout.leaves.iter().map(slot).fold(STEP_SECONDS.1, f64::min).max(STEP_SECONDS.0);
        let cost = kernel.listing_cost()?;
        Ok(wanted.max((LISTING_SHARE * cost).min(LONG_STEP.0)).max(LONG_STEP.1 * cost))
    }

    /// Reads the shaper's settings again, and passes on the counts of the interface beneath an uplink.
    fn refresh(
        &mut self,
        kernel: &mut Kernel,
        links: &mut dyn Links,
    ) -> Result<(QueueWatch, Layout), SourceError> {
        let mut kept = None;
        if let Some(mut watch) = self.watch.take()
            && let Some(counts) = watch.refresh(kernel, OwnDrops::LeftOut)?
        {
            if self.uplink.is_some() {
                let vanished =
                    watch.has_vanished_bytes().then_some(Event::Caveat(Caveat::UnexplainedDrops));
                let events = [
                    Some(Event::Kernel(counts)),
                    watch.survey().state().map(Event::State),
                    vanished,
                ];
                events.into_iter().flatten().for_each(|event| links.configured().send(event));
            }
            kept = Some(watch);
        }
        let watch = kept
            .map_or_else(|| QueueWatch::open(kernel, &self.interface, None, &self.context), Ok)?;
        let layout = layout(kernel, &watch, &self.context)?;
        Ok((watch, layout))
    }

    fn follow_shaper(
        &mut self,
        collectors: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<(), SourceError> {
        let (watch, layout) = collectors.kernel.look(|kernel| self.refresh(kernel, links))?;
        let ceiling = watch.capacity().and_then(|capacity| usual_ceiling(&layout, capacity));
        if ceiling.is_some() != self.uplink.is_some() {
            (self.whole, self.uplink) = (None, ceiling.map(|_| Uplink::default()));
            links.configured().send(Event::Arrivals(&[Arrival::Gap]));
        }
        let is_raised = layout != self.shaper.layout && self.shaper.follow(layout, links);
        if is_raised && self.uplink.is_some() {
            links.configured().send(Event::Unblocked);
        }
        self.subscribe(&watch, collectors)?;
        if let Some(readings) = &self.readings {
            self.shaper.describe(readings, links);
            if let Some((link, ceiling)) = self.uplink.as_mut().zip(ceiling) {
                link.describe(
                    uplink::probe(&watch, ceiling, readings.step_seconds()),
                    links.configured(),
                );
            }
        }
        self.watch = Some(watch);
        Ok(())
    }

    /// Keeps the readings while they suit the shaper, and otherwise starts new ones.
    fn subscribe(
        &mut self,
        watch: &QueueWatch,
        collectors: &mut Collectors,
    ) -> Result<(), SourceError> {
        let (leaves, port) = (&self.shaper.layout.leaves, watch.survey().port());
        let by_tin = leaves.iter().any(|leaf| leaf.id.tin.is_some());
        let subject = Subject::Leaves { interface: port.index, by_tin };
        let listed = collectors.kernel.qdisc_count();
        self.readings.take_if(|readings| {
            let ratio = listed as f64 / readings.listed as f64;
            leaves.is_empty()
                || readings.subject != subject
                || ratio.max(ratio.recip()) >= RECOUNT_RATIO
        });
        if self.readings.is_none() && !leaves.is_empty() {
            let step = self.step(&self.shaper.layout, &mut collectors.kernel)?;
            let samples = collectors.sampler.subscribe_at(subject, step)?;
            self.readings = Some(Readings::new(samples, subject, listed, port.clone()));
            self.shaper.restart();
            self.uplink = self.uplink.take().map(|_| Uplink::default());
        }
        Ok(())
    }

    fn poll_classes(
        &mut self,
        collectors: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<(), SourceError> {
        if let Some(readings) = &mut self.readings
            && let Some((round, holds_back)) =
                self.shaper.read((readings, &mut collectors.kernel), self.uplink.as_mut(), links)?
            && let Some((uplink, watch)) = self.uplink.as_mut().zip(self.watch.as_ref())
        {
            uplink.end_round(watch, round, holds_back, links.configured());
        }
        let last_look = collectors.kernel.last_look();
        if self.looked.replace(last_look) != Some(last_look) {
            self.follow_shaper(collectors, links)?;
            self.log(Ok(self.shaper.layout.leaves.len()));
        }
        Ok(())
    }

    /// Logs the state of the classes if it has changed, and says whether it has.
    fn log(&mut self, state: Result<usize, SourceError>) -> bool {
        let is_news = self.logged.as_ref() != Some(&state);
        match self.logged.insert(state) {
            _ if !is_news => {}
            Ok(0) => {
                warn!("{} has no classes of htb, hfsc, drr, cake or mq so far", self.interface)
            }
            Ok(count) => info!("watching {count} classes"),
            Err(cause) => warn!("the classes cannot be read: {cause}"),
        }
        is_news
    }
}

impl Source for ShaperClasses {
    fn probe(&self, collectors: &mut Collectors) -> Result<Probe, SourceError> {
        let kernel = &mut collectors.kernel;
        let watch = QueueWatch::open(kernel, &self.interface, None, &self.context)?;
        let layout = layout(kernel, &watch, &self.context)?;
        let whole = (self.open_whole)(&self.settings, self.context.clone()).probe(collectors)?;
        Ok(match watch.capacity().and_then(|capacity| usual_ceiling(&layout, capacity)) {
            Some(ceiling) => {
                uplink::probe(&watch, ceiling, self.step(&layout, &mut collectors.kernel)?)
            }
            None => whole,
        })
    }

    fn poll(
        &mut self,
        collectors: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<Option<Instant>, SourceError> {
        if let Err(error) = self.poll_classes(collectors, links) {
            (self.readings, self.watch) = (None, None);
            // The link's own source says what is wrong with the interface.
            if self.uplink.take().is_some() {
                self.whole = None;
                links.configured().send(Event::Down(error.to_string()));
            }
            if self.log(Err(error.clone())) {
                self.shaper.close(&error.to_string(), links);
            }
        }
        let next_round = collectors.kernel.next(TICK);
        if self.uplink.is_some() && !self.context.wants_hosts {
            return Ok(Some(next_round));
        }
        let open = || ((self.open_whole)(&self.settings, self.context.clone()), Instant::now());
        let (whole, due) = self.whole.get_or_insert_with(open);
        if *due <= Instant::now() {
            let next = match self.uplink {
                Some(_) => whole.poll(collectors, &mut HostsOnly(links.configured()))?,
                None => whole.poll(collectors, links)?,
            };
            *due = next.unwrap_or(next_round);
        }
        Ok(Some(next_round.min(*due)))
    }
}
