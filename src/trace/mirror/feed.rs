//! One capture's packets, with what a mirror has added taken out again.

use super::duplicates::Duplicates;
use super::sides::{Ends, Side, Sides, TwoSides};
use super::wrapping::mirrored_frame;
use crate::measure::Nanos;
use crate::trace::direction::Direction;
use crate::trace::frame::{self, ETHERNET_LINK, LinkType};

/// What a live capture's filter must let pass for the frames inside to be judged.
#[cfg(feature = "pcap")]
pub(in crate::trace) fn wrapped_filter() -> String {
    format!("proto 47 or udp dst port {}", super::wrapping::TZSP_PORT)
}

/// Whether that filter may be why the frame has passed.
#[cfg(feature = "pcap")]
pub(in crate::trace) fn may_be_wrapped(frame: Frame<'_>) -> bool {
    use crate::trace::headers::{GRE, Transport};
    let is_tzsp = |ports: [u16; 2]| ports[1] == super::wrapping::TZSP_PORT;
    let transport = frame.link.ip_packet(frame.bytes).and_then(Transport::parse);
    transport.is_some_and(|it| it.protocol == GRE || it.ports().is_some_and(is_tzsp))
}

/// A stream that cannot be read twice says that it holds both directions only after so many packets.
const MIN_TWO_SIDED_PACKETS: u64 = 500;

/// What is done with a capture that holds both directions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum SideChoice {
    /// They are summed, to be read again one by one.
    #[default]
    Sum,
    /// Only the direction that has been the larger so far counts.
    Larger,
    Only(Side),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub link: LinkType,
    /// As far as it was captured.
    pub bytes: &'a [u8],
    /// On the link.
    pub length: u32,
}

#[derive(Debug, Default)]
pub(crate) struct MirrorFeed {
    choice: SideChoice,
    /// The bytes of wrapped packets less those of the others. A link that merely carries a mirror's
    /// packets among its own is no feed.
    wrapped_lead: i64,
    wrapping: Option<&'static str>,
    duplicates: Duplicates,
    sides: Sides,
    packets: u64,
    copies: u64,
}

impl MirrorFeed {
    pub(crate) fn new(choice: SideChoice) -> Self {
        Self { choice, ..Self::default() }
    }

    /// The mirrored frame in `outer`, if this is a remote mirror's feed.
    #[inline]
    pub(crate) fn unwrap<'a>(&mut self, outer: Frame<'a>) -> Option<Frame<'a>> {
        let found = outer.link.ip_packet(outer.bytes).and_then(mirrored_frame);
        self.wrapped_lead += i64::from(outer.length) * if found.is_some() { 1 } else { -1 };
        let (name, bytes) = found.filter(|_| self.wrapped_lead > 0)?;
        let length = outer.length.checked_sub((outer.bytes.len() - bytes.len()) as u32)?;
        self.wrapping = Some(name);
        Some(Frame { link: ETHERNET_LINK, bytes, length: length.max(1) })
    }

    /// Whether the packet is neither a copy nor of a direction that is left out.
    #[inline]
    pub(crate) fn counts(
        &mut self,
        frame: Frame<'_>,
        time: Nanos,
        direction: Option<Direction>,
    ) -> bool {
        let ip = frame.link.ip_packet(frame.bytes);
        // A cooked capture shows a routed packet in and out, which are two directions.
        if direction.is_none() && ip.is_some_and(|ip| self.duplicates.is_copy(ip, time)) {
            self.copies += 1;
            return false;
        }
        self.packets += 1;
        let ends = Ends {
            hosts: ip.and_then(frame::hosts),
            stations: frame.link.stations(frame.bytes),
            direction,
        };
        self.sides.add(&ends, frame.length.into());
        match self.choice {
            SideChoice::Sum => true,
            SideChoice::Larger => self.sides.two_sides().is_none_or(|both| both.larger.has(&ends)),
            SideChoice::Only(side) => side.has(&ends),
        }
    }

    /// Whether every packet so far could have been counted without a look at it.
    pub(crate) fn is_plain(&self) -> bool {
        self.wrapping.is_none()
            && !self.duplicates.has_copies()
            && !self.sides.has_replies
            && self.sides.two_sides().is_none()
            && !matches!(self.choice, SideChoice::Only(_))
    }

    pub(crate) fn has_replies(&self) -> bool {
        self.sides.has_replies
    }

    pub(crate) fn two_sides(&self) -> Option<TwoSides> {
        self.sides.two_sides()
    }

    /// The one direction that a stream has settled on, if it holds both.
    pub(crate) fn followed_side(&self) -> Option<Side> {
        let is_settled = self.choice == SideChoice::Larger && self.packets >= MIN_TWO_SIDED_PACKETS;
        self.two_sides().filter(|_| is_settled).map(|both| both.larger)
    }

    /// The name of the wrapping that has been taken off, if any.
    pub(crate) fn wrapping(&self) -> Option<&'static str> {
        self.wrapping
    }

    /// How many packets were left out as copies.
    pub(crate) fn copies(&self) -> u64 {
        self.copies
    }
}
