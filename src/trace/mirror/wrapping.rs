//! The frame inside a packet of a remote mirror: ERSPAN, Ethernet in GRE, or TZSP.

use crate::trace::frame::be16;
use crate::trace::headers::{GRE, TYPE_ETHERNET, Transport, UDP};

const TYPE_ERSPAN: u16 = 0x88be;
const TYPE_ERSPAN_3: u16 = 0x22eb;
const GRE_HAS_SEQUENCE: u8 = 0x10;
pub(super) const TZSP_PORT: u16 = 37008;
const TZSP_PADDING: u8 = 0;
const TZSP_END: u8 = 1;
const ETHERNET_HEADER_BYTES: usize = 14;

fn in_gre(header: &[u8]) -> Option<(&'static str, usize)> {
    let flags = *header.first()?;
    // The checksum, the key and the sequence number each add four bytes.
    let at = 4 + 4 * (flags & 0xb0).count_ones() as usize;
    match be16(header, 2)? {
        TYPE_ETHERNET => Some(("GRE", at)),
        // Type I has no header of its own, and no sequence number.
        TYPE_ERSPAN => Some(("ERSPAN", at + if flags & GRE_HAS_SEQUENCE == 0 { 0 } else { 8 })),
        // The last bit of type III's header says whether a platform's header follows.
        TYPE_ERSPAN_3 => Some(("ERSPAN", at + 12 + 8 * usize::from(header.get(at + 11)? & 1))),
        _ => None,
    }
}

fn in_tzsp(header: &[u8]) -> Option<(&'static str, usize)> {
    // Version 1, a received or a sent frame, and Ethernet.
    let [1, 0 | 1, 0, 1] = header.get(8..12)? else { return None };
    let mut at = 12;
    loop {
        at += match *header.get(at)? {
            TZSP_END => return Some(("TZSP", at + 1)),
            TZSP_PADDING => 1,
            _ => 2 + usize::from(*header.get(at + 1)?),
        };
    }
}

/// The name of the wrapping, and the Ethernet frame in it as far as that was captured.
#[inline]
pub(super) fn mirrored_frame(ip: &[u8]) -> Option<(&'static str, &[u8])> {
    let Transport { protocol, header, .. } = Transport::parse(ip)?;
    let (name, at) = match protocol {
        GRE => in_gre(header)?,
        UDP if be16(header, 2)? == TZSP_PORT => in_tzsp(header)?,
        _ => return None,
    };
    Some((name, header.get(at..).filter(|frame| frame.len() >= ETHERNET_HEADER_BYTES)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_wrapping_gives_the_same_frame_and_a_cut_one_gives_none() {
        let frame = [7; ETHERNET_HEADER_BYTES];
        let tzsp = [0, 1, 0x90, 0x90, 0, 0, 0, 0, 1, 0, 0, 1, TZSP_PADDING, 10, 1, 0xff, TZSP_END];
        let mut third = [0; 28];
        (third[0], third[2], third[3], third[19]) = (0x10, 0x22, 0xeb, 1);
        for (protocol, header, name) in [
            (GRE, &[0, 0, 0x88, 0xbe][..], "ERSPAN"),
            (GRE, &[0x10, 0, 0x88, 0xbe, 0, 0, 0, 9, 0x10, 0, 0, 0, 0, 0, 0, 0], "ERSPAN"),
            (GRE, &third, "ERSPAN"),
            (GRE, &[0x20, 0, 0x65, 0x58, 0, 0, 0, 5], "GRE"),
            (UDP, &tzsp, "TZSP"),
        ] {
            let mut ip = [0; 20];
            (ip[0], ip[9]) = (0x45, protocol);
            let packet = [&ip, header, &frame].concat();
            assert_eq!(mirrored_frame(&packet), Some((name, &frame[..])), "{header:?}");
            assert!((0..packet.len()).all(|length| mirrored_frame(&packet[..length]).is_none()));
        }
    }
}
