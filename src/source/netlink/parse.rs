//! Routing netlink replies, decoded as a pure function of bytes.
//!
//! Numbers and layouts are those of the kernel's `rtnetlink.h`, `if_link.h`, `gen_stats.h` and
//! `pkt_sched.h`. What is truncated or unknown is skipped, since kernels add attributes.

use super::discipline::{self, Discipline};
use crate::source::charge::Charge;

pub(super) const HEADER_BYTES: usize = 16;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const RTM_NEWSTATS: u16 = 92;
/// The top two bits of an attribute's type are flags.
const TYPE_MASK: u16 = 0x3fff;
const TCA_CHAIN: u16 = 11;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_STATS_PKT64: u16 = 8;
pub(super) const IFLA_STATS_LINK_64: u16 = 1;

/// Bytes from the kernel, in the host's byte order.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    fn array<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    pub(super) fn u16(self, at: usize) -> Option<u16> {
        self.array(at).map(u16::from_ne_bytes)
    }

    pub(super) fn u32(self, at: usize) -> Option<u32> {
        self.array(at).map(u32::from_ne_bytes)
    }

    pub(super) fn i32(self, at: usize) -> Option<i32> {
        self.array(at).map(i32::from_ne_bytes)
    }

    pub(super) fn u64(self, at: usize) -> Option<u64> {
        self.array(at).map(u64::from_ne_bytes)
    }

    pub(super) fn after(self, at: usize) -> Self {
        Self(self.0.get(at..).unwrap_or_default())
    }

    fn text(self) -> String {
        String::from_utf8_lossy(self.0.split(|&byte| byte == 0).next().unwrap_or_default()).into()
    }

    /// The payload of the first attribute of type `wanted`.
    pub(super) fn attribute(mut self, wanted: u16) -> Option<Self> {
        loop {
            let length = usize::from(self.u16(0)?);
            let payload = self.0.get(4..length)?;
            if self.u16(2)? & TYPE_MASK == wanted {
                return Some(Self(payload));
            }
            self = self.after(length.next_multiple_of(4));
        }
    }

    pub(super) fn number(self, attribute: u16) -> Option<u32> {
        self.attribute(attribute)?.u32(0)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Interface {
    pub index: u32,
    pub name: String,
    pub flags: u32,
    pub is_ethernet: bool,
    pub mtu: u32,
    pub queue_packets: u32,
    /// The bridge or bond that this is a port of.
    pub master: Option<u32>,
    /// The device that a VLAN or the like is stacked on.
    pub lower: Option<u32>,
    /// `veth`, `bridge` and so on. Physical ports have none.
    pub kind: Option<String>,
    pub carrier_changes: u32,
}

/// An interface's counters in one direction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Count {
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Traffic {
    pub received: Count,
    pub sent: Count,
}

/// `bytes` and `packets` count at dequeue. A super-packet is its segments in `packets`, but one in
/// `drops` and in `queued`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Statistics {
    pub bytes: u64,
    pub packets: u64,
    pub drops: u32,
    pub backlog: u32,
    pub queued: u32,
}

/// A qdisc or a class.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Node {
    pub interface: u32,
    pub handle: u32,
    pub parent: u32,
    pub kind: String,
    pub discipline: Discipline,
    /// What `stab` adds to each packet's length.
    pub size_table: Option<Charge>,
    pub statistics: Statistics,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Message {
    Interface(Interface),
    Traffic(Traffic),
    Node(Node),
    Filter {
        chain: u32,
    },
    /// The end of a reply, with 0 or an `errno`.
    End(i32),
}

/// The messages in one datagram, each with its sequence number.
pub(crate) fn messages(datagram: &[u8]) -> impl Iterator<Item = (u32, Message)> {
    let mut rest = Bytes(datagram);
    let frames = std::iter::from_fn(move || {
        let length = rest.u32(0)? as usize;
        let frame = (rest.u32(8)?, rest.u16(4)?, Bytes(rest.0.get(HEADER_BYTES..length)?));
        rest = rest.after(length.next_multiple_of(4));
        Some(frame)
    });
    frames.filter_map(|(sequence, kind, body)| Some((sequence, message(kind, body)?)))
}

fn message(kind: u16, body: Bytes<'_>) -> Option<Message> {
    Some(match kind {
        NLMSG_ERROR | NLMSG_DONE => Message::End(body.i32(0).unwrap_or(0).saturating_neg()),
        libc::RTM_NEWLINK => Message::Interface(interface(body)?),
        RTM_NEWSTATS => Message::Traffic(traffic(body.after(12).attribute(IFLA_STATS_LINK_64)?)?),
        libc::RTM_NEWQDISC | libc::RTM_NEWTCLASS => Message::Node(node(body)?),
        libc::RTM_NEWTFILTER => {
            Message::Filter { chain: body.after(20).number(TCA_CHAIN).unwrap_or(0) }
        }
        _ => return None,
    })
}

fn interface(body: Bytes<'_>) -> Option<Interface> {
    let attributes = body.after(16);
    let info = attributes.attribute(libc::IFLA_LINKINFO).unwrap_or_default();
    let kind = info.attribute(libc::IFLA_INFO_KIND).map(Bytes::text);
    // A veth's link is its peer, and an index in another namespace means nothing here.
    let stacked =
        kind.as_deref() != Some("veth") && attributes.attribute(libc::IFLA_LINK_NETNSID).is_none();
    Some(Interface {
        index: body.u32(4)?,
        name: attributes.attribute(libc::IFLA_IFNAME)?.text(),
        flags: body.u32(8)?,
        is_ethernet: body.u16(2)? == libc::ARPHRD_ETHER,
        mtu: attributes.number(libc::IFLA_MTU)?,
        queue_packets: attributes.number(libc::IFLA_TXQLEN).unwrap_or(0),
        master: attributes.number(libc::IFLA_MASTER),
        lower: attributes.number(libc::IFLA_LINK).filter(|_| stacked),
        kind,
        carrier_changes: attributes.number(libc::IFLA_CARRIER_CHANGES).unwrap_or(0),
    })
}

fn traffic(counters: Bytes<'_>) -> Option<Traffic> {
    Some(Traffic {
        received: Count { packets: counters.u64(0)?, bytes: counters.u64(16)? },
        sent: Count { packets: counters.u64(8)?, bytes: counters.u64(24)? },
    })
}

fn node(body: Bytes<'_>) -> Option<Node> {
    let attributes = body.after(20);
    let kind = attributes.attribute(libc::TCA_KIND)?.text();
    let options = attributes.attribute(libc::TCA_OPTIONS).unwrap_or_default();
    Some(Node {
        interface: body.u32(4)?,
        handle: body.u32(8)?,
        parent: body.u32(12)?,
        discipline: discipline::decode(&kind, options).unwrap_or(Discipline::Unknown),
        kind,
        size_table: attributes.attribute(libc::TCA_STAB).and_then(discipline::size_table),
        statistics: attributes.attribute(libc::TCA_STATS2).and_then(statistics).unwrap_or_default(),
    })
}

fn statistics(attributes: Bytes<'_>) -> Option<Statistics> {
    let basic = attributes.attribute(TCA_STATS_BASIC)?;
    let queue = attributes.attribute(TCA_STATS_QUEUE)?;
    let wide_packets = attributes.attribute(TCA_STATS_PKT64).and_then(|count| count.u64(0));
    Some(Statistics {
        bytes: basic.u64(0)?,
        packets: wide_packets.unwrap_or(basic.u32(8)?.into()),
        queued: queue.u32(0)?,
        backlog: queue.u32(4)?,
        drops: queue.u32(8)?,
    })
}
