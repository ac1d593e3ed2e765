//! A captured super-packet, counted as the packets that it stands for on the wire.

use super::frame::LinkType;
use super::headers::{TCP, Transport, UDP};

const ETHERNET: i32 = 1;
/// With time stamps, as most are. It stands in where the capture ends too early to tell.
const USUAL_TCP_HEADER: usize = 32;

/// The length of the IP and transport headers, which each segment repeats.
fn repeated_headers(ip: &[u8]) -> Option<usize> {
    let Transport { protocol, header, .. } = Transport::parse(ip)?;
    let at = ip.len() - header.len();
    match protocol {
        TCP => {
            Some(at + ip.get(at + 12).map_or(USUAL_TCP_HEADER, |byte| usize::from(byte >> 4) * 4))
        }
        UDP => Some(at + 8),
        _ => None,
    }
}

/// The bytes and packets on the wire for a capture of `length` that starts with `header`.
/// A capture does not show the segment size, so segments are taken to fill the MTU.
#[inline]
pub(crate) fn count(linktype: i32, header: &[u8], length: u32, mtu: u32) -> (u32, u16) {
    let split = || {
        let ip = LinkType(linktype as u16).ip_packet(header)?;
        let repeated = u32::try_from(repeated_headers(ip)?).ok()?;
        let headers = repeated.checked_add(u32::try_from(header.len() - ip.len()).ok()?)?;
        let room = mtu.checked_sub(repeated).filter(|&room| room > 0)?;
        let segments = length.checked_sub(headers)?.div_ceil(room).max(1);
        let bytes = length.checked_add((segments - 1).checked_mul(headers)?)?;
        Some((bytes, u16::try_from(segments).ok()?))
    };
    let longest_whole = mtu.saturating_add(if linktype == ETHERNET { 14 } else { 0 });
    if length <= longest_whole { (length, 1) } else { split().unwrap_or((length, 1)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ipv4(protocol: u8) -> Vec<u8> {
        let mut ip = vec![0; 52];
        (ip[0], ip[9], ip[32]) = (0x45, protocol, 0x80);
        ip
    }

    fn frame(ethertypes: &[u8], ip: &[u8]) -> Vec<u8> {
        [&[0; 12], ethertypes, ip].concat()
    }

    #[test]
    fn each_segment_repeats_the_headers() {
        let tcp = frame(&[8, 0], &ipv4(TCP));
        assert_eq!(count(ETHERNET, &tcp, 66 + 10 * 1448, 1500), (15_140, 10));
        assert_eq!(count(ETHERNET, &tcp, 66 + 1449, 1500), (1514 + 67, 2));
        let tagged = frame(&[0x81, 0, 0, 5, 8, 0], &ipv4(UDP));
        assert_eq!(count(ETHERNET, &tagged, 46 + 3 * 1472, 1500), (3 * 1518, 3));
        assert_eq!(count(12, &ipv4(TCP), 52 + 4 * 1368, 1420), (4 * 1420, 4));
        let mut ipv6 = vec![0; 60];
        (ipv6[0], ipv6[6], ipv6[52]) = (0x60, TCP, 0x50);
        assert_eq!(count(ETHERNET, &frame(&[0x86, 0xdd], &ipv6), 74 + 2880, 1500), (3028, 2));
    }

    #[test]
    fn full_frames_and_unknown_protocols_count_as_captured() {
        assert_eq!(count(ETHERNET, &frame(&[8, 0], &ipv4(TCP)), 1514, 1500), (1514, 1));
        assert_eq!(count(ETHERNET, &frame(&[8, 6], &ipv4(TCP)), 9000, 1500), (9000, 1));
        assert_eq!(count(ETHERNET, &[0; 5], 9000, 1500), (9000, 1));
    }
}
