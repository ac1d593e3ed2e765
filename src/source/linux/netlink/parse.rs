//! Routing netlink replies, decoded as a pure function of bytes.
//!
//! Numbers and layouts are those of the kernel's `rtnetlink.h`, `if_link.h`, `gen_stats.h` and
//! `pkt_sched.h`. What is truncated or unknown is skipped, since kernels add attributes.

use super::bytes::Bytes;

pub(super) const HEADER_BYTES: usize = 16;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const RTM_NEWSTATS: u16 = 92;
const TCA_CHAIN: u16 = 11;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_STATS_APP: u16 = 4;
const TCA_STATS_PKT64: u16 = 8;
const TCA_U32_POLICE: u16 = 6;
const TCA_U32_ACT: u16 = 7;
const TCA_MATCHALL_ACT: u16 = 2;
const IFLA_BOND_SLAVE_STATE: u16 = 1;
pub(super) const IFLA_STATS_LINK_64: u16 = 1;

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
    /// A port that its bond keeps in reserve.
    pub is_standby: bool,
    pub carrier_changes: u32,
    pub traffic: Traffic,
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
    /// Packets that the driver could not send.
    pub dropped: u64,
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

impl Statistics {
    /// The counters' rise, with the present backlog. `None` if the queue was made anew.
    pub(crate) fn since(self, before: Self) -> Option<Self> {
        Some(Self {
            bytes: self.bytes.checked_sub(before.bytes)?,
            packets: narrow_rise(self.packets as u32, before.packets as u32)?.into(),
            drops: narrow_rise(self.drops, before.drops)?,
            ..self
        })
    }
}

/// The rise of a counter that wraps at 32 bits. One of over half that range is a fall.
pub(crate) fn narrow_rise(now: u32, before: u32) -> Option<u32> {
    Some(now.wrapping_sub(before)).filter(|&rise| rise < 1 << 31)
}

/// A qdisc or a class.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Node {
    pub interface: u32,
    pub handle: u32,
    pub parent: u32,
    pub kind: String,
    /// These three are laid out by the kind, and by `stab`. `tc` reads them.
    pub options: Vec<u8>,
    pub extended_statistics: Vec<u8>,
    pub size_table: Vec<u8>,
    pub statistics: Statistics,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Message {
    Interface(Interface),
    Traffic(Traffic),
    Node(Node),
    Filter {
        chain: u32,
        /// Whether it may drop a packet or send it elsewhere.
        may_divert: bool,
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
        libc::RTM_NEWTFILTER => filter(body.after(20)),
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
    let in_bond = info.attribute(libc::IFLA_INFO_SLAVE_KIND).is_some_and(|of| of.text() == "bond");
    let state = info.attribute(libc::IFLA_INFO_SLAVE_DATA).unwrap_or_default();
    let state = state.attribute(IFLA_BOND_SLAVE_STATE).unwrap_or_default();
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
        is_standby: in_bond && state.0.first().is_some_and(|&state| state != 0),
        traffic: attributes.attribute(libc::IFLA_STATS64).and_then(traffic).unwrap_or_default(),
    })
}

fn traffic(counters: Bytes<'_>) -> Option<Traffic> {
    Some(Traffic {
        received: Count { packets: counters.u64(0)?, bytes: counters.u64(16)? },
        sent: Count { packets: counters.u64(8)?, bytes: counters.u64(24)? },
        // A tunnel counts a packet without a peer or a route as an error.
        dropped: counters.u64(56)?.saturating_add(counters.u64(40)?),
    })
}

fn filter(attributes: Bytes<'_>) -> Message {
    let options = attributes.attribute(libc::TCA_OPTIONS).unwrap_or_default();
    let has = |action| options.attribute(action).is_some();
    let may_divert = match attributes.attribute(libc::TCA_KIND).map(Bytes::text).as_deref() {
        Some("u32") => has(TCA_U32_ACT) || has(TCA_U32_POLICE),
        Some("matchall") => has(TCA_MATCHALL_ACT),
        _ => true,
    };
    Message::Filter { chain: attributes.number(TCA_CHAIN).unwrap_or(0), may_divert }
}

fn node(body: Bytes<'_>) -> Option<Node> {
    let attributes = body.after(20);
    let counts = attributes.attribute(libc::TCA_STATS2).unwrap_or_default();
    let copy = |part: Option<Bytes<'_>>| part.unwrap_or_default().0.to_vec();
    Some(Node {
        interface: body.u32(4)?,
        handle: body.u32(8)?,
        parent: body.u32(12)?,
        kind: attributes.attribute(libc::TCA_KIND)?.text(),
        options: copy(attributes.attribute(libc::TCA_OPTIONS)),
        extended_statistics: copy(counts.attribute(TCA_STATS_APP)),
        size_table: copy(attributes.attribute(libc::TCA_STAB)),
        statistics: statistics(counts).unwrap_or_default(),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn narrow_counters_wrap_and_a_new_queue_is_no_wrap() {
        let sent = |packets, bytes| Statistics { packets, bytes, ..Statistics::default() };
        let before = Statistics { drops: u32::MAX - 1, ..sent(u32::MAX.into(), 1 << 60) };
        let now = Statistics { drops: 3, ..sent(9, (1 << 60) + 1001) };
        assert_eq!(now.since(before), Some(Statistics { drops: 5, ..sent(10, 1001) }));
        assert_eq!(sent(1, 100).since(now), None);
    }
}
