//! Follows a shaper's classes as they come and go, and reads them all at one pace.

use std::collections::HashMap;

use super::class::{Class, Round};
use super::contention::SharedLoads;
use super::uplink::Uplink;
use crate::measure::{KernelCounts, Nanos, seconds};
use crate::source::event::{Event, Links, SourceError};
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::{Interface, ROOT};
use crate::source::linux::sample::Sample;
use crate::source::linux::sampler::Subject;
use crate::source::linux::subscription::Subscription;
use crate::source::linux::tc::{Counters, Layout, Leaf, LeafId};

/// Whether a parent is full is judged over this long.
const CONTENTION_PERIOD: Nanos = 100_000_000;
/// A shared rate that grows by this factor has been raised.
const RAISED: f64 = 1.1;

/// The readings of one port, and what they were set up for.
pub(super) struct Readings {
    samples: Subscription,
    pub subject: Subject,
    /// How many qdiscs the host had.
    pub listed: usize,
    port: Interface,
    latest: Nanos,
    period_start: Nanos,
}

impl Readings {
    pub(super) fn new(
        samples: Subscription,
        subject: Subject,
        listed: usize,
        port: Interface,
    ) -> Self {
        Self { samples, subject, listed, port, latest: 0, period_start: 0 }
    }

    pub(super) fn step_seconds(&self) -> f64 {
        self.samples.step_seconds()
    }
}

#[derive(Default)]
pub(super) struct Shaper {
    pub layout: Layout,
    /// In the order of the layout's leaves.
    classes: Vec<Class>,
    positions: HashMap<LeafId, usize>,
    loads: SharedLoads,
}

/// The rates that `leaf` shares, the nearest first.
fn shared_rates(layout: &Layout, leaf: &Leaf) -> Vec<f64> {
    layout.ancestors(leaf.parent).map(|index| layout.shared[index].0).collect()
}

impl Shaper {
    /// A class that keeps its name and its place carries on. Says whether a shared rate was raised.
    pub(super) fn follow(&mut self, layout: Layout, links: &mut dyn Links) -> bool {
        let key = |leaf: &Leaf| (leaf.id, leaf.name.clone());
        let before = std::mem::replace(&mut self.layout, layout);
        let mut known: HashMap<_, _> = before
            .leaves
            .iter()
            .zip(self.classes.drain(..))
            .map(|both| (key(both.0), both))
            .collect();
        let mut is_any_raised = false;
        for leaf in &self.layout.leaves {
            let Some((earlier, mut class)) = known.remove(&key(leaf)) else {
                self.classes.push(Class::new(leaf));
                continue;
            };
            let (then, now) = (shared_rates(&before, earlier), shared_rates(&self.layout, leaf));
            let is_raised = now.len() < then.len()
                || now.iter().zip(then).any(|(now, then)| *now > RAISED * then);
            if is_raised && let Some(sink) = links.discovered(&class.key) {
                class.unblock(sink);
            }
            is_any_raised |= is_raised;
            self.classes.push(class);
        }
        known.values().for_each(|(_, gone)| links.remove(&gone.key));
        self.positions = self.layout.leaves.iter().map(|leaf| leaf.id).zip(0..).collect();
        self.loads = SharedLoads::default();
        is_any_raised
    }

    pub(super) fn restart(&mut self) {
        self.classes.iter_mut().for_each(Class::restart);
    }

    pub(super) fn describe(&mut self, readings: &Readings, links: &mut dyn Links) {
        for (leaf, class) in self.layout.leaves.iter().zip(&mut self.classes) {
            if let Some(sink) = links.discovered(&class.key) {
                class.describe(leaf, (&readings.port.name, readings.step_seconds()), sink);
            }
        }
    }

    pub(super) fn close(&self, cause: &str, links: &mut dyn Links) {
        for class in &self.classes {
            if let Some(sink) = links.discovered(&class.key) {
                sink.send(Event::Down(cause.to_owned()));
            }
        }
    }

    fn add_reading(
        &mut self,
        time: Nanos,
        counted: Vec<(LeafId, Counters)>,
        uplink: Option<&mut Uplink>,
    ) {
        let (mut of_classes, mut root) = (KernelCounts::default(), None);
        for (id, counters) in counted {
            if let Some(&at) = self.positions.get(&id) {
                of_classes =
                    of_classes + self.classes[at].read(&self.layout.leaves[at], time, counters);
            } else if id.under == ROOT {
                root = Some(counters.statistics);
            }
        }
        if let Some((uplink, root)) = uplink.zip(root) {
            uplink.read(time, root, of_classes);
        }
    }

    fn end_period(&mut self, seconds: f64) {
        let sent = self.classes.iter().map(|class| class.contention.sent);
        let full = self.loads.end_period(&self.layout, sent, seconds);
        for (leaf, class) in self.layout.leaves.iter().zip(&mut self.classes) {
            class.end_period(leaf, seconds, leaf.parent.is_some_and(|index| full[index]));
        }
    }

    /// Sends the classes' links what has been read. If anything was, returns the round and whether a
    /// parent held a class back in it.
    pub(super) fn read(
        &mut self,
        (readings, kernel): (&mut Readings, &mut Kernel),
        mut uplink: Option<&mut Uplink>,
        links: &mut dyn Links,
    ) -> Result<Option<(Round, bool)>, SourceError> {
        let ((samples, is_coarse), since) =
            (readings.samples.take(&readings.port.name)?, readings.latest);
        for (time, sample) in samples {
            let Sample::Leaves(counted) = sample else { continue };
            self.add_reading(time, counted, uplink.as_deref_mut());
            readings.latest = time;
            if time - readings.period_start >= CONTENTION_PERIOD {
                self.end_period(seconds(
                    time - std::mem::replace(&mut readings.period_start, time),
                ));
            }
        }
        if readings.latest == since {
            return Ok(None);
        }
        let port = kernel.usable(&readings.port.name)?;
        let received = |port: &Interface| port.traffic.received.packets;
        // Loopback receives what it sends.
        let replies = if port.is_loopback() {
            0
        } else {
            received(&port).saturating_sub(received(&readings.port))
        };
        readings.port = port;
        let bytes: f64 = self.classes.iter().map(Class::bytes).sum();
        let round = Round {
            until: readings.latest,
            seconds: seconds(readings.latest - since),
            replies_per_byte: replies as f64 / bytes.max(1.0),
            is_coarse,
        };
        let holds_back = self.classes.iter().any(Class::is_held_back);
        for (leaf, class) in self.layout.leaves.iter().zip(&mut self.classes) {
            let sink = links.discovered(&class.key);
            class.end_round(leaf, round, sink);
        }
        Ok(Some((round, holds_back)))
    }
}
