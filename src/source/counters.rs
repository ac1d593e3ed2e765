//! An interface's byte counters, polled. It needs no privilege and changes nothing on the host.

use super::charge::Charge;
use super::live::Live;
use super::netlink::{Interface, Netlink};
use super::poller::Poller;
use super::settings::{self, Direction};
use super::watch::Watch;
use super::{Context, Event, Sink, SourceError, Vantage, interface};
use crate::measure::counter::{Counter, Faults, Reading, Width};
use crate::measure::{Arrival, Nanos};
use crate::units::Time;

/// Some drivers fetch the counters from the hardware only every 1 to 3 s.
const LONGEST_REFRESH: Nanos = 3_500_000_000;
/// The estimate of that period wavers, and a new resolution costs the link its history.
const NOTABLE_SHARE: f64 = 0.25;

pub(super) struct Counters {
    netlink: Netlink,
    interface: Interface,
    direction: Direction,
    charge: Charge,
    poller: Poller,
    counter: Counter,
    resolution: f64,
    told_faults: Faults,
}

/// Where `unsigned long` has 32 bits, many drivers' counters do too.
fn width(bytes: u64) -> Width {
    if usize::BITS == 32 && bytes <= u32::MAX.into() { Width::Bits32 } else { Width::Bits64 }
}

/// The kernel itself counts for a virtual interface, and is never behind.
fn longest_refresh(interface: &Interface) -> Nanos {
    let counted_by_kernel = ["veth", "tun", "ifb", "wireguard", "ppp", "bridge", "vlan", "macvlan"];
    let kind = interface.kind.as_deref().unwrap_or_default();
    if interface.is_loopback() || counted_by_kernel.contains(&kind) { 0 } else { LONGEST_REFRESH }
}

impl Counters {
    pub(super) fn open(
        settings: &settings::Counters,
        context: &Context,
    ) -> Result<Self, SourceError> {
        if settings.direction == Direction::Both {
            return Err(SourceError::Refused(
                "each direction has a counter and a queue of its own: make one link with \
                 direction = \"in\" and one with \"out\""
                    .into(),
            ));
        }
        let name = &settings.interface;
        let interface = interface::usable(name, interface::find(&mut Netlink::open()?, name)?)?;
        Self::new(
            interface,
            settings.direction,
            context.framing.charge(),
            context.wanted_slot(None),
        )
    }

    /// What leaves the watched queue.
    pub(super) fn of_queue(watch: &Watch) -> Result<Self, SourceError> {
        Self::new(
            watch.interface().clone(),
            Direction::Out,
            watch.layout().charge,
            watch.wanted_slot(),
        )
    }

    fn new(
        interface: Interface,
        direction: Direction,
        charge: Charge,
        wanted_slot: f64,
    ) -> Result<Self, SourceError> {
        let mut netlink = Netlink::open()?;
        let first = direction.count(netlink.traffic(&interface)?);
        let poller = Poller::new(wanted_slot);
        Ok(Self {
            counter: Counter::new(width(first.bytes), longest_refresh(&interface)),
            resolution: poller.step_seconds(),
            told_faults: Faults::default(),
            netlink,
            interface,
            direction,
            charge,
            poller,
        })
    }

    fn send(&self, mut arrivals: Vec<Arrival>, sink: &mut dyn Sink) {
        self.charge.apply(&mut arrivals);
        sink.send(Event::Arrivals(&arrivals));
    }

    fn log_faults(&mut self) {
        let (now, name) = (self.counter.faults(), &self.interface.name);
        let before = std::mem::replace(&mut self.told_faults, now);
        if now.resets > before.resets {
            tracing::warn!(
                "the byte counter of {name} was reset ({} times so far); that poll is left out",
                now.resets
            );
        }
        if now.unsure_wraps > 0 && before.unsure_wraps == 0 {
            tracing::warn!(
                "the 32-bit counter of {name} may wrap twice between polls; set a shorter `slot`"
            );
        }
    }
}

impl Live for Counters {
    fn vantage(&self) -> Vantage {
        let slow = self.resolution > self.poller.step_seconds();
        let pace = if slow { "which its driver updates only" } else { "read" };
        Vantage {
            kind: "counters",
            description: format!(
                "bytes {} on {}, from its counter, {pace} every {}",
                self.direction.verb(),
                self.interface.name,
                Time(self.resolution)
            ),
            resolution: self.resolution,
            caveats: self.direction.caveats(),
        }
    }

    fn read(&mut self, sink: &mut dyn Sink) -> Result<(), SourceError> {
        let mut arrivals = Vec::new();
        for (time, traffic) in self.poller.batch(sink, || self.netlink.traffic(&self.interface))? {
            let count = self.direction.count(traffic);
            self.counter
                .read(Reading { time, bytes: count.bytes, packets: count.packets }, &mut arrivals);
        }
        self.send(arrivals, sink);
        Ok(())
    }

    fn look(&mut self, _sink: &mut dyn Sink) -> Result<bool, SourceError> {
        self.log_faults();
        let resolution =
            self.counter.refresh_seconds().unwrap_or(0.0).max(self.poller.step_seconds());
        if (resolution / self.resolution - 1.0).abs() > NOTABLE_SHARE {
            self.resolution = resolution;
        }
        let name = &self.interface.name;
        let now = interface::usable(name, self.netlink.interface(name)?)?;
        Ok(now.incarnation() == self.interface.incarnation())
    }

    fn close(&mut self, sink: &mut dyn Sink) {
        let mut arrivals = Vec::new();
        self.counter.finish(&mut arrivals);
        self.send(arrivals, sink);
    }
}
