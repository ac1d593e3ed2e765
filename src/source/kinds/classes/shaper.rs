//! Follows a shaper's classes as they come and go, and reads them all at one pace.

use std::collections::{HashMap, HashSet};
use std::time::Instant;

use super::class::{Class, Round};
use super::contention::starved;
use crate::measure::{Nanos, seconds};
use crate::source::collectors::Collectors;
use crate::source::context::Context;
use crate::source::event::{ObservationPoint, Sink, SourceError};
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::Interface;
use crate::source::linux::sampler::{STEP_SECONDS, Sample, Subject, Subscription};
use crate::source::linux::survey::Survey;
use crate::source::linux::tc::{self, Layout, Leaf, LeafId};
use crate::source::linux::watch::TYPICAL_PACKET_BYTES;
use crate::source::reader::TICK;
use crate::units::Time;

/// Each takes memory and a dozen series. `benches/classes.py` goes to 10,000.
const MAX_CLASSES: usize = 16_384;
/// Listing the qdiscs takes about one part in this many of a core, and of the time of the kernel's
/// configuration lock. Where there are many, that and not the buffers sets the pace.
const LISTING_SHARE: f64 = 40.0;
/// The pace is chosen anew once the host has this many times as many qdiscs, or as few.
const RECOUNT_RATIO: f64 = 1.5;
/// Whether a parent is full is judged over this long, which is many packets on any link.
const CONTENTION_PERIOD: Nanos = 100_000_000;

/// The links of the classes, each known by its name in tc.
pub(crate) trait ClassSinks {
    /// Makes it if it is new.
    fn of(&mut self, class: &str) -> &mut dyn Sink;
    fn keep_only(&mut self, classes: &HashSet<&str>);
}

/// The readings of one port, and what they were set up for.
struct Readings {
    samples: Subscription,
    subject: Subject,
    listed: usize,
    latest: Nanos,
    period_start: Nanos,
}

pub(crate) struct ShaperClasses {
    name: String,
    context: Context,
    port: Interface,
    layout: Layout,
    /// In the order of the layout's leaves.
    classes: Vec<Class>,
    positions: HashMap<LeafId, usize>,
    readings: Option<Readings>,
    looked: Option<Instant>,
}

impl ShaperClasses {
    pub(crate) fn new(interface: &str, context: Context) -> Self {
        Self {
            name: interface.to_owned(),
            context,
            port: Interface::default(),
            layout: Layout::default(),
            classes: Vec::new(),
            positions: HashMap::new(),
            readings: None,
            looked: None,
        }
    }

    /// How many there are now. It opens nothing.
    pub(crate) fn count(&self, collectors: &mut Collectors) -> Result<usize, SourceError> {
        Ok(self.find(&mut collectors.kernel)?.1.leaves.len())
    }

    fn find(&self, kernel: &mut Kernel) -> Result<(Interface, Layout), SourceError> {
        let survey = Survey::take(kernel, &self.name, None, &self.context)?;
        let (port, name) = (survey.port(), &self.name);
        let rate = survey.speed.into_iter().chain(self.context.capacity).reduce(f64::min);
        let layout =
            tc::layout(port, &kernel.qdiscs(port.index)?, &kernel.classes(port.index)?, rate);
        match layout.leaves.len() {
            count if count > MAX_CLASSES => Err(SourceError::Refused(format!(
                "{name} has {count} classes, and at most {MAX_CLASSES} can be watched. Watch the \
                 interface alone, and the classes that matter most as links with `class`"
            ))),
            _ => Ok((port.clone(), layout)),
        }
    }

    /// Sends what has been read, and says when it is next due. After an error it starts anew.
    pub(crate) fn poll(
        &mut self,
        collectors: &mut Collectors,
        sinks: &mut dyn ClassSinks,
    ) -> (Instant, Result<(), SourceError>) {
        let last_look = collectors.kernel.last_look();
        let mut outcome = self.read(&mut collectors.kernel, sinks);
        if outcome.is_ok() && self.looked.replace(last_look) != Some(last_look) {
            outcome = self.look(collectors, sinks);
        }
        if outcome.is_err() {
            self.readings = None;
        }
        (collectors.kernel.next(TICK), outcome)
    }

    fn look(
        &mut self,
        collectors: &mut Collectors,
        sinks: &mut dyn ClassSinks,
    ) -> Result<(), SourceError> {
        let (port, layout) = collectors.kernel.look(|kernel| self.find(kernel))?;
        if layout != self.layout {
            self.follow(layout, sinks);
        }
        let by_tin = self.layout.leaves.iter().any(|leaf| leaf.id.tin.is_some());
        let subject = Subject::Leaves { interface: port.index, by_tin };
        let listed = collectors.kernel.qdisc_count();
        let suits = |readings: &Readings| {
            let ratio = listed as f64 / readings.listed as f64;
            readings.subject == subject && ratio.max(ratio.recip()) < RECOUNT_RATIO
        };
        if self.classes.is_empty() {
            self.readings = None;
            return Ok(());
        }
        let readings = match self.readings.take().filter(suits) {
            Some(readings) => readings,
            None => {
                self.classes.iter_mut().for_each(Class::restart);
                let step =
                    self.wanted_slot().max(LISTING_SHARE * collectors.kernel.listing_cost()?);
                let samples = collectors.sampler.subscribe_at(subject, step)?;
                self.port = port;
                Readings { samples, subject, listed, latest: 0, period_start: 0 }
            }
        };
        let resolution = self.readings.insert(readings).samples.step_seconds();
        let origin =
            format!("on {}, from queue statistics every {}", self.port.name, Time(resolution));
        for (leaf, class) in self.layout.leaves.iter().zip(&mut self.classes) {
            let description = format!("traffic offered to {} {origin}", leaf.queue.path);
            let caveats = leaf.queue.caveats.clone();
            let point = ObservationPoint { kind: "qdisc", description, resolution, caveats };
            class.describe(leaf, point, sinks.of(&leaf.name));
        }
        Ok(())
    }

    /// What the class with the shortest queue would like.
    fn wanted_slot(&self) -> f64 {
        let context = Context { slot: self.context.slot, ..Context::default() };
        let slot = |leaf: &Leaf| {
            context.wanted_slot(Some(&leaf.queue.sizes(None, None, TYPICAL_PACKET_BYTES)))
        };
        self.layout.leaves.iter().map(slot).fold(STEP_SECONDS.1, f64::min).max(STEP_SECONDS.0)
    }

    /// A class that keeps its name and its place carries on.
    fn follow(&mut self, layout: Layout, sinks: &mut dyn ClassSinks) {
        sinks.keep_only(&layout.leaves.iter().map(|leaf| leaf.name.as_str()).collect());
        let key = |leaf: &Leaf| (leaf.id, leaf.name.clone());
        let mut known: HashMap<_, _> =
            self.layout.leaves.iter().map(key).zip(self.classes.drain(..)).collect();
        let fresh = || {
            let mut class = Class::new();
            class.restart();
            class
        };
        self.classes = layout
            .leaves
            .iter()
            .map(|leaf| known.remove(&key(leaf)).unwrap_or_else(fresh))
            .collect();
        self.positions = layout.leaves.iter().map(|leaf| leaf.id).zip(0..).collect();
        self.layout = layout;
    }

    fn read(&mut self, kernel: &mut Kernel, sinks: &mut dyn ClassSinks) -> Result<(), SourceError> {
        let Some(readings) = &mut self.readings else { return Ok(()) };
        let ((samples, is_coarse), since) = (readings.samples.take(&self.name)?, readings.latest);
        for (time, sample) in samples {
            let Sample::Leaves(counted) = sample else { continue };
            for (id, counters) in counted {
                if let Some(&at) = self.positions.get(&id) {
                    self.classes[at].read(&self.layout.leaves[at], time, counters);
                }
            }
            readings.latest = time;
            if time - readings.period_start >= CONTENTION_PERIOD {
                let length = seconds(time - std::mem::replace(&mut readings.period_start, time));
                let usage: Vec<_> = self.classes.iter().map(|class| class.usage).collect();
                let each = self.classes.iter_mut().zip(starved(&self.layout, &usage, length));
                each.for_each(|(class, has_starved)| class.end_period(length, has_starved));
            }
        }
        if readings.latest == since {
            return Ok(());
        }
        let port = kernel.usable(&self.port.name)?;
        let replies =
            port.traffic.received.packets.saturating_sub(self.port.traffic.received.packets);
        let bytes: f64 = self.classes.iter().map(Class::bytes).sum();
        let round = Round {
            until: readings.latest,
            seconds: seconds(readings.latest - since),
            // Loopback receives what it sends.
            replies_per_byte: if port.is_loopback() {
                0.0
            } else {
                replies as f64 / bytes.max(1.0)
            },
            is_coarse,
        };
        self.port = port;
        for (leaf, class) in self.layout.leaves.iter().zip(&mut self.classes) {
            class.tell(leaf, round, sinks.of(&leaf.name));
        }
        Ok(())
    }
}
