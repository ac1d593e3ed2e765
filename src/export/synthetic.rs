//! A model's sample path as a capture file or as a series.

use std::io::{Result, Write};

use crate::model::Stretch;

/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 42;
/// Captures start on 1 January 2020, since tools take times near zero for relative ones.
const EPOCH: u64 = 1_577_836_800;

/// The headers of a UDP packet of this length, between documentation addresses, to the discard port.
fn headers(length: u16) -> Vec<u8> {
    let addresses = [192, 0, 2, 1, 198, 51, 100, 1];
    let mut ip =
        [&[0x45, 0][..], &(length - 14).to_be_bytes(), &[0, 0, 0x40, 0, 64, 17, 0, 0], &addresses]
            .concat();
    let sum: u32 = ip.as_chunks().0.iter().map(|&word| u32::from(u16::from_be_bytes(word))).sum();
    ip[10..12].copy_from_slice(&(!((sum % 0xffff) as u16)).to_be_bytes());
    let ethernet = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0];
    [&ethernet[..], &ip, &[0xc0, 0, 0, 9], &(length - 34).to_be_bytes(), &[0, 0]].concat()
}

/// Writes a packet, of at least the headers' length, whenever the traffic has added up to one.
pub(crate) fn write_pcap(
    traffic: impl Iterator<Item = Stretch>,
    duration: f64,
    length: u16,
    out: &mut impl Write,
) -> Result<()> {
    // Nanosecond pcap, version 2.4, Ethernet.
    out.write_all(
        [0xa1b2_3c4d, 0x0004_0002, 0, 0, HEADERS as u32, 1].map(u32::to_le_bytes).as_flattened(),
    )?;
    let (headers, size) = (headers(length), f64::from(length));
    let (mut start, mut owed) = (0.0, 0.0);
    for Stretch { burst, rate, end } in traffic {
        let waiting = owed + burst;
        let volume = waiting + rate * (end.min(duration) - start);
        let packets = (volume / size).floor();
        for packet in 1..=packets as u64 {
            let missing = packet as f64 * size - waiting;
            let nanos =
                ((start + if missing > 0.0 { missing / rate } else { 0.0 }).min(end) * 1e9) as u64;
            let record = [
                EPOCH + nanos / 1_000_000_000,
                nanos % 1_000_000_000,
                HEADERS as u64,
                length.into(),
            ];
            out.write_all(record.map(|field| (field as u32).to_le_bytes()).as_flattened())?;
            out.write_all(&headers)?;
        }
        if end >= duration {
            break;
        }
        (start, owed) = (end, volume - packets * size);
    }
    Ok(())
}

/// Writes the start and the mean rate of each whole interval.
pub(crate) fn write_series(
    traffic: impl Iterator<Item = Stretch>,
    duration: f64,
    interval: f64,
    out: &mut impl Write,
) -> Result<()> {
    writeln!(out, "seconds,rate (B/s)")?;
    let intervals = (duration / interval + 1e-6).floor();
    let (mut now, mut written, mut volume) = (0.0, 0.0, 0.0);
    for Stretch { burst, rate, end } in traffic {
        volume += burst;
        while (written + 1.0) * interval <= end {
            volume += rate * ((written + 1.0) * interval - now);
            // Single precision hides the rounding errors of the times.
            writeln!(
                out,
                "{},{}",
                (written * interval * 1e9).round() / 1e9,
                (volume / interval) as f32
            )?;
            (written, volume) = (written + 1.0, 0.0);
            now = written * interval;
            if written >= intervals {
                return Ok(());
            }
        }
        (volume, now) = (volume + rate * (end - now), end);
    }
    Ok(())
}
