//! Follows the queue of an interface: its size, its drops, and changes made with tc.

use std::time::{Duration, Instant};

use super::charge::Charge;
use super::netlink::{Discipline, Interface, Netlink, Place, ROOT, Statistics};
use super::settings::ClassId;
use super::shaper::{Shaper, Tree};
use super::{Context, Discovered, SourceError, interface};
use crate::caveat::Caveat;
use crate::units::{FULL_PACKET_BYTES, Rate};

/// With more qdiscs or classes than this, listing them all is too dear for every poll.
const SHORT_LISTING: usize = 24;
/// The slot is chosen for packets of this length, so that it does not change with the traffic.
const TYPICAL_PACKET_BYTES: f64 = 500.0;

/// What an open source relies on. When it changes, the source is opened anew.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Layout {
    incarnation: (u32, u32, u32, bool),
    /// Where the queue's statistics are, if there is a queue.
    pub place: Option<Place>,
    /// What the queue charges for a packet, and the part of that which its statistics leave out.
    pub charge: Charge,
    pub charge_after_statistics: Charge,
}

/// One look at the interface.
struct Survey {
    interface: Interface,
    layout: Layout,
    shaper: Shaper,
    statistics: Statistics,
    listing_is_short: bool,
}

impl Survey {
    fn take(
        netlink: &mut Netlink,
        name: &str,
        class: Option<ClassId>,
        framing: Charge,
    ) -> Result<Self, SourceError> {
        let interface = interface::usable(name, interface::find(netlink, name)?)?;
        let mut qdiscs = netlink.qdiscs(interface.index)?;
        let all_qdiscs = qdiscs.len();
        qdiscs.retain(|qdisc| qdisc.interface == interface.index);
        let has_htb = qdiscs.iter().any(|qdisc| qdisc.kind == "htb");
        let classes = if has_htb { netlink.classes(interface.index)? } else { Vec::new() };
        let tree = Tree { interface: &interface, qdiscs: &qdiscs, classes: &classes };
        let shaper = tree.shaper(class).map_err(SourceError::Unavailable)?;

        let place = shaper.class.unwrap_or(Place::Under(ROOT));
        let (nodes, listed) = match place {
            Place::Under(_) => (&qdiscs, all_qdiscs),
            Place::Class(_) => (&classes, classes.len()),
        };
        let node =
            nodes.iter().find(|node| place.holds(node) && node.discipline != Discipline::NoQueue);
        let size_table =
            qdiscs.iter().find(|qdisc| qdisc.parent == ROOT).and_then(|root| root.size_table);
        let charge = if shaper.charge.is_free() { framing } else { shaper.charge };
        let layout = Layout {
            incarnation: interface.incarnation(),
            place: node.map(|_| place),
            charge: size_table.unwrap_or(charge),
            charge_after_statistics: if size_table.is_some() { Charge::default() } else { charge },
        };
        let statistics = node.map(|node| node.statistics).unwrap_or_default();
        Ok(Self {
            interface,
            layout,
            shaper,
            statistics,
            listing_is_short: listed <= SHORT_LISTING,
        })
    }
}

/// The mean length of the packets in a queue, which turns a limit in packets into bytes.
struct PacketLength {
    mean: f64,
    since: Statistics,
    next_look: Option<Instant>,
}

impl PacketLength {
    const ENOUGH_PACKETS: u32 = 1000;
    const PERIOD: Duration = Duration::from_secs(10);
    /// A smaller move is not worth a change to the link.
    const NOTABLE_SHARE: f64 = 0.15;

    fn new() -> Self {
        Self { mean: FULL_PACKET_BYTES, since: Statistics::default(), next_look: None }
    }

    fn follow(&mut self, statistics: Statistics, now: Instant) {
        let (Some(bytes), Some(packets)) = (
            statistics.bytes.checked_sub(self.since.bytes),
            statistics.packets.checked_sub(self.since.packets),
        ) else {
            self.since = statistics;
            return;
        };
        if packets < Self::ENOUGH_PACKETS.into() || self.next_look.is_some_and(|due| now < due) {
            return;
        }
        let mean = bytes as f64 / packets as f64;
        // An older kernel's count of packets may have wrapped before the first look.
        if mean <= f64::from(u16::MAX) && (mean / self.mean - 1.0).abs() > Self::NOTABLE_SHARE {
            self.mean = mean;
        }
        (self.since, self.next_look) = (statistics, Some(now + Self::PERIOD));
    }
}

pub(super) struct Watch {
    netlink: Netlink,
    class: Option<ClassId>,
    context: Context,
    survey: Survey,
    speed: Option<f64>,
    packet_length: PacketLength,
    slot_at_open: f64,
}

impl Watch {
    pub(super) fn open(
        name: &str,
        class: Option<ClassId>,
        context: &Context,
    ) -> Result<Self, SourceError> {
        let mut netlink = Netlink::open()?;
        let survey = Survey::take(&mut netlink, name, class, context.framing.charge())?;
        let mut packet_length = PacketLength::new();
        packet_length.follow(survey.statistics, Instant::now());
        // Read once, before sampling starts. A new speed comes with a loss of carrier.
        let speed = survey.interface.speed();
        let context = context.clone();
        let mut watch =
            Self { netlink, class, context, survey, speed, packet_length, slot_at_open: 0.0 };
        watch.slot_at_open = watch.wanted_slot();
        Ok(watch)
    }

    pub(super) fn interface(&self) -> &Interface {
        &self.survey.interface
    }

    pub(super) fn layout(&self) -> Layout {
        self.survey.layout
    }

    pub(super) fn listing_is_short(&self) -> bool {
        self.survey.listing_is_short
    }

    /// Whether the queue takes only a part of what the interface is given.
    pub(super) fn is_one_class(&self) -> bool {
        self.survey.shaper.class.is_some()
    }

    fn queue_for(&self, packet_bytes: f64) -> Discovered {
        self.survey.shaper.queue(self.speed, self.context.capacity, packet_bytes)
    }

    pub(super) fn queue(&self) -> Discovered {
        self.queue_for(self.survey.layout.charge_after_statistics.of(self.packet_length.mean, 1))
    }

    pub(super) fn wanted_slot(&self) -> f64 {
        self.context.wanted_slot(Some(&self.queue_for(TYPICAL_PACKET_BYTES)))
    }

    pub(super) fn caveats(&self) -> &[Caveat] {
        &self.survey.shaper.caveats
    }

    /// Where the queue's figures come from.
    pub(super) fn description(&self) -> String {
        let Survey { interface, shaper, layout, .. } = &self.survey;
        let rate = match (shaper.rate, self.queue().capacity) {
            (Some(rate), _) => format!("shaped to {}", Rate(rate)),
            (None, Some(speed)) => format!("not shaped, on a port of {}", Rate(speed)),
            (None, None) => "no rate to be read".to_owned(),
        };
        let overhead = (!layout.charge.is_free())
            .then(|| format!("each packet is charged {:+} B", layout.charge.overhead));
        let details: Vec<_> =
            [Some(rate), overhead, shaper.remark.clone()].into_iter().flatten().collect();
        format!("the queue of {} is {} ({})", interface.name, shaper.path, details.join("; "))
    }

    /// Looks again. Returns the packets dropped since the last look, and whether the open source
    /// still suits the queue.
    pub(super) fn refresh(&mut self) -> Result<(u64, bool), SourceError> {
        let (name, framing) = (&self.survey.interface.name, self.context.framing.charge());
        let survey = Survey::take(&mut self.netlink, name, self.class, framing)?;
        let before = std::mem::replace(&mut self.survey, survey);
        if before.layout != self.survey.layout {
            return Ok((0, false));
        }
        self.packet_length.follow(self.survey.statistics, Instant::now());
        let slot_suits = (0.5..=2.0).contains(&(self.wanted_slot() / self.slot_at_open));
        let drops =
            self.survey.statistics.since(before.statistics).unwrap_or(self.survey.statistics).drops;
        Ok((drops.into(), slot_suits))
    }
}

impl Statistics {
    /// The counters' rise, with the present backlog. `None` if the queue was made anew.
    pub(super) fn since(self, before: Self) -> Option<Self> {
        // These two are 32 bits wide and wrap. A rise of over half their range is a fall.
        let rise = |now: u32, then| Some(now.wrapping_sub(then)).filter(|&rise| rise < 1 << 31);
        Some(Self {
            bytes: self.bytes.checked_sub(before.bytes)?,
            packets: rise(self.packets as u32, before.packets as u32)?.into(),
            drops: rise(self.drops, before.drops)?,
            ..self
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(packets: u64, bytes: u64) -> Statistics {
        Statistics { packets, bytes, ..Statistics::default() }
    }

    #[test]
    fn the_packet_length_follows_large_moves_only() {
        let (mut length, start) = (PacketLength::new(), Instant::now());
        let mut after = |seconds, statistics| {
            length.follow(statistics, start + Duration::from_secs(seconds));
            length.mean
        };
        assert_eq!(after(0, sent(10, 700)), FULL_PACKET_BYTES);
        assert_eq!(after(1, sent(2000, 400_000)), 200.0);
        assert_eq!(after(2, sent(3000, 620_000)), 200.0);
        assert_eq!(after(12, sent(4000, 840_000)), 200.0);
        assert_eq!(after(23, sent(5000, 1_840_000)), 1000.0);
        assert_eq!(after(34, sent(5, 500)), 1000.0);
    }

    #[test]
    fn narrow_counters_wrap_and_a_new_queue_is_no_wrap() {
        let before = Statistics { drops: u32::MAX - 1, ..sent(u32::MAX.into(), 1 << 60) };
        let now = Statistics { drops: 3, ..sent(9, (1 << 60) + 1001) };
        assert_eq!(now.since(before), Some(Statistics { drops: 5, ..sent(10, 1001) }));
        assert_eq!(sent(1, 100).since(now), None);
    }
}
