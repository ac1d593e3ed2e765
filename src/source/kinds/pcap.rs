//! Live capture on one or more interfaces, merged in time order.

use std::time::Duration;

use caps::{CapSet, Capability};

use super::tap::{self, BLOCK_MILLISECONDS, Tap};
use super::wall_clock::{WallClock, steady_now};
use crate::caveat::Caveat;
use crate::measure::{Arrival, HostPacket, KernelCounts, Nanos};
use crate::source::collectors::Collectors;
use crate::source::context::Context;
use crate::source::event::{ObservationPoint, SourceError};
use crate::source::linux::interface;
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::{Count, Interface};
use crate::source::reader::{Batch, Reader};
use crate::source::settings::{self, Direction};

/// Shared among a link's interfaces, unless that leaves one less than the least.
const RING_BYTES: usize = 16 << 20;
const MIN_DEFAULT_RING_BYTES: usize = 4 << 20;
const RING_RANGE: std::ops::RangeInclusive<f64> = 524_288.0..=1_073_741_824.0;
/// Every packet this old has left the kernel, even from a block that never filled.
const HOLD_BACK: Nanos = BLOCK_MILLISECONDS as Nanos * 2_500_000;
/// Packets stamped on different CPUs can reach one ring out of order by this much.
const DISORDER: Nanos = 10_000_000;
/// Waking costs as much as hundreds of packets, so there is a rest between reads. It would take
/// over two million packets a second to fill the default ring meanwhile.
const REST: Duration = Duration::from_millis(45);
/// The rest is this many times shorter after a read that found that share of the ring in use.
const BUSY_SHARE: u32 = 8;
const RING_BYTES_PER_PACKET: usize = 224;
/// Beyond this many, packets are not held for an interface that lags.
const MAX_HELD: usize = 1 << 20;
/// A filter is in doubt once it has let none of this many packets through.
const UNMATCHED_PACKETS: u64 = 100;

fn refused<T>(message: String) -> Result<T, SourceError> {
    Err(SourceError::Refused(message))
}

fn time_of(packet: &Arrival) -> Nanos {
    if let Arrival::Packet { time, .. } = packet { *time } else { Nanos::MIN }
}

/// A packet on a bridge's port, or under a VLAN, shows on the bridge or the VLAN too.
fn check_disjoint(interfaces: &[&Interface]) -> Result<(), SourceError> {
    for (position, one) in interfaces.iter().enumerate() {
        if interfaces[..position].iter().any(|other| other.index == one.index) {
            return refused(format!(
                "{} is named twice, so each packet would count twice",
                one.name
            ));
        }
        let stacked = |other: &&&Interface| {
            other.index != one.index && [one.master, one.lower].contains(&Some(other.index))
        };
        if let Some(other) = interfaces.iter().find(stacked) {
            return refused(format!(
                "{} and {} carry the same packets, so each would count twice. Name only one of them",
                one.name, other.name
            ));
        }
    }
    Ok(())
}

/// What passed the interfaces, by their own counters. Loopback receives all that it sends.
fn counted(interfaces: &[Option<Interface>], direction: Direction) -> Count {
    interfaces.iter().flatten().fold(Count::default(), |sum, interface| {
        let direction = if interface.is_loopback() { Direction::In } else { direction };
        let Count { packets, bytes } = direction.count(interface.traffic);
        Count { packets: sum.packets.wrapping_add(packets), bytes: sum.bytes.wrapping_add(bytes) }
    })
}

/// Whether a filter has ever matched, and how much it had the chance to.
struct FilterCheck {
    packets_at_open: u64,
    /// At the first such look a match may still be in the kernel, so only the second can judge.
    looks_with_enough: u32,
}

pub(crate) struct Capture {
    settings: settings::Capture,
    /// One for each name in the settings.
    found: Vec<Option<Interface>>,
    /// Each with the time up to which it has given all its packets.
    taps: Vec<(Tap, Nanos)>,
    ring_bytes: usize,
    is_busy: bool,
    whole_packets: Count,
    /// What the interfaces have counted, where that is all that the capture should have seen.
    counted: Option<(Count, Option<KernelCounts>)>,
    /// What a mirror added, and has yet to be taken off that count.
    owed_bytes: f64,
    clock: WallClock,
    held: Vec<Arrival>,
    held_hosts: Vec<HostPacket>,
    released_until: Nanos,
    /// Gone once a packet has matched.
    filter_check: Option<FilterCheck>,
}

impl Capture {
    /// What can be refused before any interface is there.
    pub(crate) fn check(
        settings: &settings::Capture,
        kernel: &mut Kernel,
    ) -> Result<(), SourceError> {
        if settings.interfaces.is_empty() {
            return refused("`interfaces` is empty: name at least one".into());
        }
        if settings.direction == Direction::Both && settings.interfaces.len() > 1 {
            return refused(
                "with direction = \"both\", a packet forwarded from one of these interfaces to \
                 another would count twice. Use \"in\""
                    .into(),
            );
        }
        if settings.class.is_some() && settings.shaper.is_none() {
            return refused("`class` needs `shaper`, the interface that has the class".into());
        }
        if settings.ring.is_some_and(|ring| !RING_RANGE.contains(&ring.0)) {
            return refused("`ring` must lie between 512KiB and 1GiB".into());
        }
        if let Some(filter) = &settings.filter {
            // The link type is not known yet, so only what is wrong for any is refused here.
            let compiled = pcap::Capture::dead(pcap::Linktype::ETHERNET)
                .and_then(|dead| dead.compile(filter, true));
            if let Some(error) = compiled.err().filter(|error| error.to_string().contains("syntax"))
            {
                return Err(tap::bad_filter(filter, error));
            }
        }
        let found = Self::find_all(kernel, settings)?;
        check_disjoint(&found.iter().flatten().collect::<Vec<_>>())?;
        let permitted = caps::has_cap(None, CapSet::Effective, Capability::CAP_NET_RAW);
        if permitted.unwrap_or(true) { Ok(()) } else { Err(tap::no_permission()) }
    }

    fn find_all(
        kernel: &mut Kernel,
        settings: &settings::Capture,
    ) -> Result<Vec<Option<Interface>>, SourceError> {
        settings.interfaces.iter().map(|name| kernel.interface(name)).collect()
    }

    /// Opens the interfaces that are up. One that is not carries no traffic, so the sum is right.
    pub(crate) fn open(
        settings: &settings::Capture,
        context: &Context,
        shaper: Option<&Interface>,
        host: &mut Collectors,
    ) -> Result<Self, SourceError> {
        let found = Self::find_all(&mut host.kernel, settings)?;
        let promiscuous = settings.promiscuous && !host.is_dry_run;
        let settings = &settings::Capture { promiscuous, ..settings.clone() };
        let share = (RING_BYTES / found.len().max(1)).max(MIN_DEFAULT_RING_BYTES);
        let ring_bytes = settings.ring.map_or(share, |ring| ring.0 as usize);
        let released_until = steady_now();
        let taps = (found.iter().flatten())
            .filter(|interface| interface.fault().is_none())
            .map(|interface| Tap::open(interface, settings, context, ring_bytes, shaper))
            .map(|tap| tap.map(|tap| (tap, released_until)))
            .collect::<Result<Vec<_>, _>>()?;
        let so_far = counted(&found, settings.direction);
        let sees_all = settings.filter.is_none() && shaper.is_none();
        let filter_check = FilterCheck { packets_at_open: so_far.packets, looks_with_enough: 0 };
        let capture = Self {
            settings: settings.clone(),
            found,
            taps,
            ring_bytes,
            is_busy: false,
            whole_packets: Count::default(),
            counted: sees_all.then_some((so_far, None)),
            owed_bytes: 0.0,
            clock: WallClock::new(),
            held: Vec::new(),
            held_hosts: Vec::new(),
            released_until,
            filter_check: settings.filter.is_some().then_some(filter_check),
        };
        if capture.taps.is_empty() {
            return Err(SourceError::Unavailable(capture.faults().join("; ")));
        }
        Ok(capture)
    }

    fn faults(&self) -> Vec<String> {
        let named = self.settings.interfaces.iter().zip(&self.found);
        let faults = named.filter_map(|(name, found)| interface::usable(name, found.clone()).err());
        faults.map(|fault| fault.to_string()).collect()
    }

    /// Takes what the kernel has, and returns the time up to which that is everything.
    fn collect(&mut self) -> Result<Nanos, SourceError> {
        let surely_out = steady_now() - HOLD_BACK;
        let (mut complete_until, mut outcome) = (Nanos::MAX, Ok(()));
        for (tap, seen_until) in &mut self.taps {
            let (first, first_host) = (self.held.len(), self.held_hosts.len());
            let emptied =
                tap.drain((&mut self.held, &mut self.held_hosts), &mut self.whole_packets);
            self.clock.look(self.released_until);
            let now = steady_now();
            for packet in &mut self.held[first..] {
                if let Arrival::Packet { time, .. } = packet {
                    *time = self.clock.steady(*time, self.released_until, now);
                }
            }
            for (packet, arrival) in
                self.held_hosts[first_host..].iter_mut().zip(&self.held[first..])
            {
                packet.time = time_of(arrival);
            }
            if let Some(last) = self.held[first..].last() {
                *seen_until = (time_of(last) - DISORDER).max(*seen_until);
            }
            if emptied != Ok(false) || self.held.len() > MAX_HELD {
                *seen_until = surely_out.max(*seen_until);
            }
            complete_until = complete_until.min(*seen_until);
            outcome = outcome.and(emptied.map(drop));
        }
        self.filter_check.take_if(|_| !self.held.is_empty());
        outcome.map(|()| complete_until)
    }

    fn release(&mut self, until: Nanos) -> Batch {
        let drops = self.taps.iter_mut().map(|(tap, _)| tap.new_drops().map(u64::from));
        // A tap that cannot tell has failed, which reading it shows.
        let missed = drops.flatten().sum();
        if !self.held.is_sorted_by_key(time_of) {
            self.held.sort_by_key(time_of);
            self.held_hosts.sort_by_key(|packet| packet.time);
        }
        self.released_until = self.released_until.max(until);
        let due = self.held.partition_point(|packet| time_of(packet) <= self.released_until);
        let quiet = Arrival::Quiet { until: self.released_until };
        Batch {
            arrivals: self.held.drain(..due).chain([quiet]).collect(),
            hosts: self.held_hosts.drain(..due.min(self.held_hosts.len())).collect(),
            whole_packets: std::mem::take(&mut self.whole_packets),
            missed: Some(missed),
            kernel: self.counted.as_mut().and_then(|(_, unsent)| unsent.take()),
            ..Batch::default()
        }
    }
}

impl Reader for Capture {
    fn point(&self) -> ObservationPoint {
        let settings::Capture { interfaces, direction, filter, .. } = &self.settings;
        let matching =
            filter.as_ref().map_or(String::new(), |filter| format!(" that match {filter:?}"));
        let mut parts =
            vec![format!("packets {} on {}{matching}", direction.verb(), interfaces.join(", "))];
        parts.extend(self.faults());
        let mut caveats = direction.caveats();
        for mirror in self.taps.iter().filter_map(|(tap, _)| tap.mirror.as_ref()) {
            parts.extend(mirror.wrapping().map(|name| format!("unwrapped from {name}")));
            parts
                .extend((mirror.copies() > 0).then(|| "packets that come twice count once".into()));
            if let Some(side) = mirror.followed_side() {
                parts.push(format!("only the larger direction counts, as with {}", side.flag()));
                caveats.push(Caveat::BothDirections);
            }
        }
        if self.found.contains(&None) {
            caveats.push(Caveat::MissingInterface);
        }
        if self.filter_check.as_ref().is_some_and(|check| check.looks_with_enough > 1) {
            parts.push("so far none does".into());
            caveats.push(Caveat::FilterMatchesNothing);
        }
        ObservationPoint { kind: "pcap", description: parts.join("; "), resolution: 0.0, caveats }
    }

    fn read(&mut self) -> Result<Batch, SourceError> {
        let held_before = self.held.len();
        let complete_until = self.collect()?;
        let taken_bytes = (self.held.len() - held_before) * RING_BYTES_PER_PACKET;
        self.is_busy = taken_bytes >= self.ring_bytes / BUSY_SHARE as usize;
        // A release moves all that stays held, which is much while another interface is idle.
        if complete_until - self.released_until > (steady_now() - complete_until) / 4 {
            return Ok(self.release(complete_until));
        }
        Ok(Batch::default())
    }

    fn pace(&self) -> Duration {
        let rest = REST.mul_f64((self.ring_bytes as f64 / RING_BYTES as f64).min(1.0));
        if self.is_busy { rest / BUSY_SHARE } else { rest }
    }

    fn suits(&mut self, kernel: &mut Kernel) -> Result<bool, SourceError> {
        let incarnations = |found: &[Option<Interface>]| -> Vec<_> {
            found
                .iter()
                .map(|one| one.as_ref().map(|one| (one.incarnation(), one.master)))
                .collect()
        };
        let found = Self::find_all(kernel, &self.settings)?;
        if incarnations(&found) != incarnations(&self.found) {
            return Ok(false);
        }
        let now = counted(&found, self.settings.direction);
        if let Some((before, unsent)) = &mut self.counted {
            let more = now.least_cost_since(std::mem::replace(before, now), 0);
            let uncounted =
                self.taps.iter_mut().map(|(tap, _)| std::mem::take(&mut tap.uncounted_bytes));
            self.owed_bytes += uncounted.sum::<u64>() as f64;
            let owed = self.owed_bytes.min(more);
            self.owed_bytes -= owed;
            unsent.get_or_insert_default().sent_bytes += more - owed;
        }
        if let Some(FilterCheck { packets_at_open, looks_with_enough: looks @ 0..2 }) =
            self.filter_check
            && now.packets.wrapping_sub(packets_at_open) >= UNMATCHED_PACKETS
        {
            self.filter_check = Some(FilterCheck { packets_at_open, looks_with_enough: looks + 1 });
        }
        Ok(true)
    }

    fn close(&mut self) -> Batch {
        // The last block leaves the kernel only when it is old enough. Closing is rare.
        std::thread::sleep(Duration::from_millis(BLOCK_MILLISECONDS as u64) + REST / 2);
        // The fault that closes the source has been reported, and may well show again here.
        let _ = self.collect();
        self.release(steady_now())
    }
}
