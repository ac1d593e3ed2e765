//! The flow of a captured packet, if its protocol backs off. `source/kinds/ebpf/flow.h` finds the same.

use super::headers::{ESP, TCP, Transport, UDP};
use crate::measure::{MIN_DATA_BYTES, Nanos, Protocol, Role, Segment, Tag, TcpTracker};

/// Nearly all UDP to or from this port is QUIC.
const HTTPS_PORT: u16 = 443;
/// OpenVPN, IPsec through NAT, and WireGuard's usual port.
const TUNNEL_PORTS: [u16; 3] = [1194, 4500, 51820];
/// How a WireGuard data message starts, on any port.
const WIREGUARD_DATA: [u8; 4] = [4, 0, 0, 0];
const FIN_OR_RST: u8 = 5;
const SYN: u8 = 2;
/// Each of the two tables has this many entries. Flows that share one displace each other.
const ENTRIES: usize = 4096;
/// A sender that backs off has had a reply long before it has sent this many packets.
const UNANSWERED_PACKETS: u8 = 100;

fn mix(hash: u32, word: u32) -> u32 {
    let mixed = (hash ^ word).wrapping_mul(0x9e37_79b1);
    mixed ^ mixed >> 15
}

/// Whether `payload` has the long header of QUIC version 1, version 2 or a draft (RFC 9000, RFC 9369).
fn starts_quic(payload: &[u8]) -> bool {
    matches!(
        payload,
        [0xc0..=0xff, 0, 0, 0, 1, ..]
            | [0xc0..=0xff, 0x6b, 0x33, 0x43, 0xcf, ..]
            | [0xc0..=0xff, 0xff, 0, 0, _, ..]
    )
}

/// The traffic of one IP protocol between two hosts.
#[derive(Debug, Clone, Copy, Default)]
struct Conversation {
    key: u32,
    /// In each direction, up to 255.
    packets: [u8; 2],
}

/// Which senders get replies, if the capture shows replies at all.
#[derive(Debug, Default)]
struct Replies {
    conversations: Vec<Conversation>,
    begun: u64,
    answered: u64,
}

impl Replies {
    /// Notes a packet between the hosts with these hashes. Says whether it is clearly unanswered.
    fn is_unanswered(&mut self, [source, destination]: [u32; 2], protocol: u8) -> bool {
        let key = mix(source.wrapping_add(destination), protocol.into());
        self.conversations.resize(ENTRIES, Conversation::default());
        let entry = &mut self.conversations[key as usize % ENTRIES];
        if entry.key != key {
            *entry = Conversation { key, packets: [0; 2] };
            self.begun += 1;
        }
        let own = usize::from(source < destination);
        let (sent, replies) = (entry.packets[own], entry.packets[1 - own]);
        self.answered += u64::from(sent == 0 && replies > 0);
        entry.packets[own] = sent.saturating_add(1);
        let shows_both_directions = 2 * self.answered >= self.begun;
        shows_both_directions && replies == 0 && sent >= UNANSWERED_PACKETS && source != destination
    }
}

/// Reads the headers of one capture's packets, in the order in which they were captured.
#[derive(Debug, Default)]
pub(crate) struct FlowReader {
    tcp: TcpTracker,
    /// The flows on other ports than 443 that have begun as QUIC does.
    quic_flows: Vec<u32>,
    replies: Replies,
}

/// The innermost header that can be read.
fn innermost(outer: Transport<'_>) -> Transport<'_> {
    let inner = outer.is_plain_tunnel().then(|| Transport::parse(outer.inner_packet()?));
    inner.flatten().filter(|inner| inner.header.len() >= 4).unwrap_or(outer)
}

fn host_hashes(transport: &Transport<'_>) -> [u32; 2] {
    let (source, destination) = transport.addresses.split_at(transport.addresses.len() / 2);
    [source, destination].map(|address| {
        address.as_chunks().0.iter().fold(0, |hash, &word| mix(hash, u32::from_ne_bytes(word)))
    })
}

impl FlowReader {
    /// For an IPv4 or IPv6 packet, as far as it was captured, that has `bytes` on the wire.
    pub(crate) fn tag(&mut self, ip: Option<&[u8]>, time: Nanos, bytes: u32) -> Tag {
        ip.and_then(|ip| self.read(ip, time, bytes)).unwrap_or(Tag::UNRESPONSIVE)
    }

    /// Notes a packet that is not counted, but may be a reply to those that are.
    pub(crate) fn note_uncounted(&mut self, ip: Option<&[u8]>) {
        if let Some(transport) = ip.and_then(Transport::parse).map(innermost) {
            self.replies.is_unanswered(host_hashes(&transport), transport.protocol);
        }
    }

    fn read(&mut self, ip: &[u8], time: Nanos, bytes: u32) -> Option<Tag> {
        let outer = Transport::parse(ip)?;
        let transport = innermost(outer);
        let ([source, destination], header) = (host_hashes(&transport), transport.header);
        let is_unanswered = self.replies.is_unanswered([source, destination], transport.protocol);
        let ports = transport.ports().filter(|_| matches!(transport.protocol, TCP | UDP));
        let [from, to] = ports.unwrap_or_default().map(u32::from);
        let hosts = mix(source, destination.rotate_left(16));
        let flow = mix(mix(hosts, from), to);
        let tunnel_bytes = outer.header.len().saturating_sub(header.len()) as u32;
        let role = if bytes < MIN_DATA_BYTES + tunnel_bytes { Role::Ack } else { Role::Data };
        let protocol = match transport.protocol {
            TCP => {
                let role = match header.get(13) {
                    Some(flags) if flags & SYN != 0 => Role::Opening,
                    Some(flags) if flags & FIN_OR_RST != 0 => Role::Closing,
                    _ => role,
                };
                let sequence = header.get(4..).and_then(<[u8]>::first_chunk);
                let sequence = sequence.map_or(0, |bytes| u32::from_be_bytes(*bytes));
                let segment = Segment { time, connection: flow, hosts, sequence, role };
                return Some(self.tcp.tag(segment).with_ecn(outer.has_ecn));
            }
            _ if transport.protocol == ESP || transport.is_plain_tunnel() => Protocol::Tunnel,
            UDP => self.udp_protocol(ports?, header.get(8..).unwrap_or_default(), flow)?,
            _ => return None,
        };
        (!is_unanswered).then(|| Tag::new(protocol, role, flow).with_ecn(outer.has_ecn))
    }

    fn udp_protocol(&mut self, ports: [u16; 2], payload: &[u8], flow: u32) -> Option<Protocol> {
        if payload.starts_with(&WIREGUARD_DATA) || ports.iter().any(|it| TUNNEL_PORTS.contains(it))
        {
            return Some(Protocol::Tunnel);
        }
        if starts_quic(payload) {
            self.quic_flows.resize(ENTRIES, 0);
            self.quic_flows[flow as usize % ENTRIES] = flow;
        }
        let has_begun = self.quic_flows.get(flow as usize % ENTRIES) == Some(&flow);
        (has_begun || ports.contains(&HTTPS_PORT)).then_some(Protocol::Quic)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ipv4(hosts: [u8; 2], protocol: u8, rest: &[u8]) -> Vec<u8> {
        let mut header = vec![0; 20];
        (header[0], header[9], header[15], header[19]) = (0x45, protocol, hosts[0], hosts[1]);
        [&header, rest].concat()
    }

    fn udp(hosts: [u8; 2], port: u16, payload: &[u8]) -> Vec<u8> {
        ipv4(hosts, UDP, &[&[9, 9][..], &port.to_be_bytes(), &[0; 4], payload].concat())
    }

    fn tag(reader: &mut FlowReader, packet: &[u8]) -> Tag {
        reader.tag(Some(packet), 0, 1500)
    }

    #[test]
    fn tcp_is_the_same_flow_in_any_tunnel_that_can_be_read() {
        let tcp = ipv4([1, 2], TCP, &[SYN; 20]);
        let frame = [&[0; 12][..], &[8, 0], &tcp].concat();
        let mut six = vec![0; 48];
        (six[0], six[6], six[40]) = (0x60, 43, 4);
        let plain = tag(&mut FlowReader::default(), &tcp);
        assert_eq!((plain.protocol(), plain.role()), (Some(Protocol::Tcp), Role::Opening));
        for packet in [
            udp([3, 4], 4789, &[&[8; 8][..], &frame].concat()),
            udp([3, 4], 6081, &[&[1, 0, 0x65, 0x58][..], &[0; 8], &frame].concat()),
            ipv4([3, 4], 47, &[&[0x20, 0, 8, 0][..], &[7; 4], &tcp].concat()),
            ipv4([3, 4], 47, &[&[0, 0, 0x65, 0x58][..], &frame].concat()),
            ipv4([3, 4], 4, &tcp),
            [six, tcp.clone()].concat(),
        ] {
            assert_eq!(tag(&mut FlowReader::default(), &packet), plain, "{packet:?}");
            for length in 0..packet.len() {
                let cut = tag(&mut FlowReader::default(), &packet[..length]);
                assert_ne!(cut.protocol(), Some(Protocol::Quic));
            }
        }
    }

    #[test]
    fn quic_on_any_port_and_encrypted_tunnels_are_presumed_to_back_off() {
        let mut reader = FlowReader::default();
        for (packet, expected) in [
            (udp([1, 2], 443, &[0x40]), Some(Protocol::Quic)),
            (udp([1, 2], 4433, &[0x40]), None),
            (udp([1, 2], 4433, &[0xc3, 0, 0, 0, 1]), Some(Protocol::Quic)),
            (udp([1, 2], 4433, &[0x40]), Some(Protocol::Quic)),
            (udp([1, 2], 5004, &[0x80; 12]), None),
            (udp([1, 2], 40_000, &WIREGUARD_DATA), Some(Protocol::Tunnel)),
            (udp([1, 2], 4500, &[1; 8]), Some(Protocol::Tunnel)),
            (ipv4([1, 2], ESP, &[1; 8]), Some(Protocol::Tunnel)),
            (udp([1, 2], 4789, &[8; 20]), Some(Protocol::Tunnel)),
            (ipv4([1, 2], 4, &udp([3, 4], 5004, &[0x80; 12])), None),
        ] {
            assert_eq!(tag(&mut reader, &packet).protocol(), expected, "{packet:?}");
        }
    }

    #[test]
    fn unanswered_udp_does_not_back_off_where_replies_can_be_seen() {
        for (replies_to, expected) in
            [(None, Some(Protocol::Quic)), (Some(1), Some(Protocol::Quic)), (Some(3), None)]
        {
            let mut reader = FlowReader::default();
            tag(&mut reader, &udp([3, 2], 443, &[]));
            let mut flood = || tag(&mut reader, &udp([1, 2], 443, &[])).protocol();
            assert_eq!(flood(), Some(Protocol::Quic));
            reader.note_uncounted(replies_to.map(|host| udp([2, host], 443, &[])).as_deref());
            let last = (0..200).map(|_| tag(&mut reader, &udp([1, 2], 443, &[]))).last();
            assert_eq!(last.unwrap().protocol(), expected, "{replies_to:?}");
        }
    }
}
