//! The transport header of a captured packet, behind any tunnel that can be read.
//!
//! `source/kinds/ebpf/flow.h` reads the same headers.

use std::net::IpAddr;

use super::frame::{ETHERNET_LINK, TYPE_IPV4, TYPE_IPV6, be16, hosts};

pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
pub(super) const ESP: u8 = 50;
const IP_IN_IP: [u8; 2] = [4, 41];
pub(super) const GRE: u8 = 47;
/// IPv6's hop-by-hop, routing and destination headers.
const EXTENSIONS: [u8; 3] = [0, 43, 60];
/// The standard's port, and Linux's default.
const VXLAN_PORTS: [u16; 2] = [4789, 8472];
const GENEVE_PORT: u16 = 6081;
pub(super) const TYPE_ETHERNET: u16 = 0x6558;

#[derive(Debug, Clone, Copy)]
pub(super) struct Transport<'a> {
    pub protocol: u8,
    /// The source's bytes, and then the destination's.
    pub addresses: &'a [u8],
    pub has_ecn: bool,
    /// From the transport header on, as far as it was captured. Empty in a later fragment.
    pub header: &'a [u8],
}

/// What an IP packet carries if it is UDP, as far as it was captured, and its sender.
pub(super) fn udp_payload(ip: &[u8]) -> Option<(&[u8], IpAddr)> {
    let udp = Transport::parse(ip).filter(|transport| transport.protocol == UDP)?;
    Some((udp.header.get(8..)?, hosts(ip)?[0]))
}

impl<'a> Transport<'a> {
    #[inline]
    pub(super) fn parse(ip: &'a [u8]) -> Option<Self> {
        if ip.first()? >> 4 == 4 {
            let addresses = ip.get(12..20)?;
            let is_first_fragment = be16(ip, 6)? & 0x1fff == 0;
            let header = ip.get(usize::from(ip[0] & 0xf) * 4..).filter(|_| is_first_fragment);
            let header = header.unwrap_or_default();
            return Some(Self { protocol: ip[9], addresses, has_ecn: ip[1] & 3 != 0, header });
        }
        let (addresses, mut protocol, mut at) = (ip.get(8..40)?, ip[6], 40);
        while EXTENSIONS.contains(&protocol) {
            (protocol, at) = (*ip.get(at)?, at + 8 + 8 * usize::from(*ip.get(at + 1)?));
        }
        let header = ip.get(at..).unwrap_or_default();
        Some(Self { protocol, addresses, has_ecn: ip[1] >> 4 & 3 != 0, header })
    }

    /// The source port and the destination port.
    pub(super) fn ports(&self) -> Option<[u16; 2]> {
        Some([be16(self.header, 0)?, be16(self.header, 2)?])
    }

    /// Whether it is VXLAN, Geneve, GRE or IP in IP.
    #[inline]
    pub(super) fn is_plain_tunnel(&self) -> bool {
        let is_tunnel_port = |port| VXLAN_PORTS.contains(&port) || port == GENEVE_PORT;
        self.protocol == GRE
            || IP_IN_IP.contains(&self.protocol)
            || self.protocol == UDP && be16(self.header, 2).is_some_and(is_tunnel_port)
    }

    /// The IP packet in such a tunnel. `None` if it carries something else, or was cut short.
    pub(super) fn inner_packet(&self) -> Option<&'a [u8]> {
        let header = self.header;
        let (kind, at) = match self.protocol {
            GRE => {
                // The checksum, the key and the sequence number each add four bytes.
                let fields = (header.first()? & 0xb0).count_ones() as usize;
                (be16(header, 2)?, 4 + 4 * fields)
            }
            UDP if be16(header, 2)? == GENEVE_PORT => {
                (be16(header, 10)?, 16 + 4 * usize::from(header[8] & 0x3f))
            }
            UDP => (TYPE_ETHERNET, 16),
            _ => (TYPE_IPV4, 0),
        };
        match kind {
            TYPE_ETHERNET => ETHERNET_LINK.ip_packet(header.get(at..)?),
            TYPE_IPV4 | TYPE_IPV6 => header.get(at..),
            _ => None,
        }
    }
}
