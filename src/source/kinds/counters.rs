//! An interface's byte counters, polled. It needs no privilege and changes nothing on the host.

use crate::caveat::Caveat;
use crate::link::Fifo;
use crate::measure::Nanos;
use crate::measure::counter::{Counter, Faults, Reading, Width};
use crate::source::collectors::Collectors;
use crate::source::context::Context;
use crate::source::event::{ObservationPoint, SourceError};
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::Interface;
use crate::source::linux::sample::Sample;
use crate::source::linux::sampler::Subject;
use crate::source::linux::subscription::Subscription;
use crate::source::linux::watch::QueueWatch;
use crate::source::reader::{Batch, Reader};
use crate::source::settings::{self, Direction};
use crate::units::Time;

/// Some drivers fetch the counters from the hardware only every 1 to 3 s.
const MAX_REFRESH: Nanos = 3_500_000_000;
/// The estimate of that period wavers, and is exported.
const NOTABLE_SHARE: f64 = 0.25;

pub(crate) struct Counters {
    interface: Interface,
    direction: Direction,
    samples: Subscription,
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
    if interface.is_loopback() || counted_by_kernel.contains(&kind) { 0 } else { MAX_REFRESH }
}

impl Counters {
    pub(crate) fn open(
        settings: &settings::Counters,
        context: &Context,
        host: &mut Collectors,
    ) -> Result<Self, SourceError> {
        if settings.direction == Direction::Both {
            return Err(SourceError::Refused(
                "each direction has a counter and a queue of its own: make one link with \
                 direction = \"in\" and one with \"out\""
                    .into(),
            ));
        }
        let interface = host.kernel.usable(&settings.interface)?;
        let counters = Self::new(interface, settings.direction, context.wanted_slot(None), host)?;
        counters.set_queue_size(context.queue_size(None));
        Ok(counters)
    }

    /// What leaves the watched queue.
    pub(super) fn of_queue(watch: &QueueWatch, host: &mut Collectors) -> Result<Self, SourceError> {
        Self::new(watch.survey().port().clone(), Direction::Out, watch.wanted_slot(), host)
    }

    fn new(
        interface: Interface,
        direction: Direction,
        wanted_slot: f64,
        host: &mut Collectors,
    ) -> Result<Self, SourceError> {
        let samples =
            host.sampler.subscribe(Subject::Interface(interface.index, direction), wanted_slot)?;
        let so_far = direction.count(interface.traffic).bytes;
        Ok(Self {
            counter: Counter::new(width(so_far), longest_refresh(&interface)),
            resolution: samples.step_seconds(),
            told_faults: Faults::default(),
            interface,
            direction,
            samples,
        })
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

impl Reader for Counters {
    fn point(&self) -> ObservationPoint {
        let slow = self.resolution > self.samples.step_seconds();
        let pace = if slow { "which its driver updates only" } else { "read" };
        ObservationPoint {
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

    fn read(&mut self) -> Result<Batch, SourceError> {
        let (samples, is_coarse) = self.samples.take(&self.interface.name)?;
        let mut arrivals = Vec::new();
        for (time, sample) in samples {
            let Sample::Interface(count) = sample else { continue };
            self.counter
                .read(Reading { time, bytes: count.bytes, packets: count.packets }, &mut arrivals);
        }
        let caveats = Vec::from_iter(is_coarse.then_some(Caveat::CoarseData));
        Ok(Batch { arrivals, caveats, ..Batch::default() })
    }

    fn set_queue_size(&self, size: Option<Fifo>) {
        self.samples.set_queue_size(size);
    }

    fn suits(&mut self, kernel: &mut Kernel) -> Result<bool, SourceError> {
        self.log_faults();
        let resolution =
            self.counter.refresh_seconds().unwrap_or(0.0).max(self.samples.step_seconds());
        if (resolution / self.resolution - 1.0).abs() > NOTABLE_SHARE {
            self.resolution = resolution;
        }
        Ok(kernel.usable(&self.interface.name)?.incarnation() == self.interface.incarnation())
    }

    fn close(&mut self) -> Batch {
        self.samples.flush();
        let mut rest = self.read().unwrap_or_default();
        self.counter.finish(&mut rest.arrivals);
        rest
    }
}
