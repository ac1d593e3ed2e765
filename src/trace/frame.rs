//! Link-layer headers: where a frame's IP packet starts, and which way it went.
//!
//! The numbers and layouts are those of tcpdump.org's list of link-layer header types.

use std::net::IpAddr;

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::direction::Direction;

const NULL: u16 = 0;
const ETHERNET: u16 = 1;
const PPP: u16 = 9;
/// What libpcap calls raw IP on Linux. Files say [`RAW`].
pub(super) const DLT_RAW: u16 = 12;
const PPP_HDLC: u16 = 50;
const PPPOE: u16 = 51;
const RAW: u16 = 101;
const CISCO_HDLC: u16 = 104;
const LOOP: u16 = 108;
const LINUX_COOKED: u16 = 113;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
const NFLOG: u16 = 239;
const LINUX_COOKED_2: u16 = 276;

pub(super) const TYPE_IPV4: u16 = 0x0800;
pub(super) const TYPE_IPV6: u16 = 0x86dd;
/// The Ethernet types that [`unwrap`] looks through.
#[cfg(feature = "pcap")]
pub(super) const TAG_TYPES: [u16; 6] = [0x8100, 0x88a8, 0x9100, 0x8864, 0x8847, 0x8848];

/// The kind of header that a capture's frames start with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LinkType(pub u16);

pub(super) const ETHERNET_LINK: LinkType = LinkType(ETHERNET);

pub(super) fn be16(frame: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?))
}

fn ip_type(packet: &[u8]) -> Option<u16> {
    match packet.first()? >> 4 {
        4 => Some(TYPE_IPV4),
        6 => Some(TYPE_IPV6),
        _ => None,
    }
}

fn ppp_type(protocol: u16) -> Option<u16> {
    match protocol {
        0x21 => Some(TYPE_IPV4),
        0x57 => Some(TYPE_IPV6),
        _ => None,
    }
}

/// Looks through VLAN tags, PPPoE and MPLS for the innermost Ethernet type and its payload.
fn unwrap(frame: &[u8], mut kind: u16, mut at: usize) -> (u16, usize) {
    loop {
        let inner = match kind {
            0x8100 | 0x88a8 | 0x9100 => be16(frame, at + 2).map(|kind| (kind, 4)),
            0x8864 => be16(frame, at + 6).and_then(ppp_type).map(|kind| (kind, 8)),
            0x8847 | 0x8848 => match frame.get(at + 2..) {
                Some([flags, _, rest @ ..]) if flags & 1 == 1 => ip_type(rest).map(|ip| (ip, 4)),
                Some([_, _, ..]) => Some((kind, 4)),
                _ => None,
            },
            _ => None,
        };
        let Some((inner, length)) = inner else { return (kind, at) };
        (kind, at) = (inner, at + length);
    }
}

/// The payload attribute of a netfilter log message, which is in its writer's byte order.
fn nflog_payload(frame: &[u8]) -> Option<usize> {
    let mut at = 4;
    loop {
        let &[a, b, c, d] = frame.get(at..)?.first_chunk()?;
        let (length, kind) = if d == 0 { ([a, b], c) } else { ([b, a], d) };
        if kind == 9 {
            return Some(at + 4);
        }
        at += usize::from(u16::from_le_bytes(length)).max(4).next_multiple_of(4);
    }
}

impl LinkType {
    #[cfg(feature = "pcap")]
    pub(super) fn name(self) -> String {
        let description = self.for_libpcap().get_description();
        description.unwrap_or_else(|_| format!("link type {}", self.0))
    }

    /// libpcap's words for the commonest.
    #[cfg(not(feature = "pcap"))]
    pub(super) fn name(self) -> String {
        match self.0 {
            ETHERNET => "Ethernet".into(),
            PPP => "PPP".into(),
            RAW | DLT_RAW => "Raw IP".into(),
            LINUX_COOKED => "Linux cooked v1".into(),
            LINUX_COOKED_2 => "Linux cooked v2".into(),
            other => format!("link type {other}"),
        }
    }

    /// libpcap numbers a few link types differently from the files.
    #[cfg(feature = "pcap")]
    pub(super) fn for_libpcap(self) -> pcap::Linktype {
        pcap::Linktype(i32::from(match self.0 {
            100 => 11,
            RAW => DLT_RAW,
            102 => 15,
            103 => 16,
            106 => 19,
            same => same,
        }))
    }

    /// Whether filters are best run on the IP packet: the header before it holds nothing to
    /// filter on, and depends on the machine that wrote it.
    pub(super) fn is_only_ip(self) -> bool {
        matches!(self.0, NULL | LOOP | NFLOG)
    }

    /// Whether [`Self::ip_packet`] knows this header.
    pub(super) fn shows_ip(self) -> bool {
        self.is_only_ip()
            || self.type_field().is_some()
            || matches!(self.0, PPP | PPP_HDLC | PPPOE | DLT_RAW | RAW | IPV4 | IPV6)
    }

    /// Where the header has its Ethernet type, and where it ends.
    fn type_field(self) -> Option<(usize, usize)> {
        match self.0 {
            ETHERNET => Some((12, 14)),
            CISCO_HDLC => Some((2, 4)),
            LINUX_COOKED => Some((14, 16)),
            LINUX_COOKED_2 => Some((0, 20)),
            _ => None,
        }
    }

    #[cfg(feature = "pcap")]
    pub(super) fn can_have_tags(self) -> bool {
        self.0 == ETHERNET
    }

    /// Whether a VLAN tag, PPPoE or MPLS comes before the packet in an Ethernet `frame`.
    #[cfg(feature = "pcap")]
    pub(super) fn is_tagged(self, frame: &[u8]) -> bool {
        self.can_have_tags() && be16(frame, 12).is_some_and(|kind| TAG_TYPES.contains(&kind))
    }

    /// The IPv4 or IPv6 packet in `frame`, as far as it was captured.
    pub(crate) fn ip_packet(self, frame: &[u8]) -> Option<&[u8]> {
        let start = match self.0 {
            DLT_RAW | RAW | IPV4 | IPV6 => 0,
            NULL | LOOP => 4,
            NFLOG => nflog_payload(frame)?,
            PPP | PPP_HDLC | PPPOE => {
                let framing = if frame.starts_with(&[0xff, 3]) { 2 } else { 0 };
                let at = if self.0 == PPPOE { 6 } else { framing };
                ppp_type(be16(frame, at)?).map(|_| at + 2)?
            }
            _ => {
                let (field, end) = self.type_field()?;
                let (kind, start) = unwrap(frame, be16(frame, field)?, end);
                matches!(kind, TYPE_IPV4 | TYPE_IPV6).then_some(start)?
            }
        };
        frame.get(start..).filter(|packet| ip_type(packet).is_some())
    }

    /// `frame` as it would be without VLAN tags, PPPoE and MPLS, built in `scratch` if it has any.
    pub(super) fn untagged<'a>(self, frame: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let Some((field, end)) = self.type_field() else { return frame };
        let Some(outer) = be16(frame, field) else { return frame };
        let (kind, start) = unwrap(frame, outer, end);
        let Some(payload) = frame.get(start..).filter(|_| start > end) else { return frame };
        scratch.clear();
        scratch.extend_from_slice(&frame[..end]);
        scratch[field..field + 2].copy_from_slice(&kind.to_be_bytes());
        scratch.extend_from_slice(payload);
        scratch
    }

    /// The Ethernet source and destination, if the frame has those.
    pub(super) fn stations(self, frame: &[u8]) -> Option<[[u8; 6]; 2]> {
        let [to, from] = *frame.as_chunks().0.first_chunk().filter(|_| self.0 == ETHERNET)?;
        Some([from, to])
    }

    /// Whether frames say which way they went, as those of `tcpdump -i any` do.
    pub(super) fn is_cooked(self) -> bool {
        matches!(self.0, LINUX_COOKED | LINUX_COOKED_2)
    }

    pub(super) fn direction(self, frame: &[u8]) -> Option<Direction> {
        const OUTGOING: u8 = 4;
        let packet_type = match self.0 {
            LINUX_COOKED => frame.get(1)?,
            LINUX_COOKED_2 => frame.get(10)?,
            _ => return None,
        };
        Some(if *packet_type == OUTGOING { Direction::Out } else { Direction::In })
    }

    /// The kernel's index of the interface that `frame` was seen on.
    pub(super) fn interface_index(self, frame: &[u8]) -> Option<u32> {
        let index = frame.get(4..).filter(|_| self.0 == LINUX_COOKED_2)?;
        Some(u32::from_be_bytes(*index.first_chunk()?))
    }
}

pub(super) fn dscp(ip_packet: &[u8]) -> Option<u8> {
    let first = be16(ip_packet, 0)?;
    Some((if first >> 12 == 4 { first >> 2 } else { first >> 6 }) as u8 & 0x3f)
}

/// The source and the destination, if the whole IP header was captured.
pub(crate) fn hosts(ip_packet: &[u8]) -> Option<[IpAddr; 2]> {
    if let Ok(header) = Ipv4HeaderSlice::from_slice(ip_packet) {
        return Some([header.source_addr(), header.destination_addr()].map(IpAddr::V4));
    }
    let header = Ipv6HeaderSlice::from_slice(ip_packet).ok()?;
    Some([header.source_addr(), header.destination_addr()].map(IpAddr::V6))
}
