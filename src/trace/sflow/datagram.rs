//! The fields of an sFlow version 5 datagram that sizing needs, read in place.
//!
//! The layouts are those of "sFlow Version 5" (Phaal and Lavine, 2004). Anything else is skipped by
//! its length, and no length that a sender states is ever allocated.

use std::net::IpAddr;

use crate::trace::frame::ETHERNET_LINK;

const VERSION: u32 = 5;
/// The ifIndex that stands for the switch itself.
const INTERNAL: u32 = 0x3fff_ffff;
/// The bit of `ifStatus` for ifOperStatus.
const OPERATIONAL: u32 = 2;
const LONGEST_NAME: usize = 64;

#[derive(Debug, PartialEq)]
pub(super) struct Datagram<'a> {
    pub header: Header,
    pub flows: Vec<FlowSample<'a>>,
    pub counters: Vec<CounterSample>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Header {
    /// `None` if the agent does not know its own address.
    pub agent: Option<IpAddr>,
    pub sub_agent: u32,
    pub sequence: u32,
    pub uptime_millis: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct FlowSample<'a> {
    /// The type and the index of what took the sample. Type 0 is a port.
    pub source: (u32, u32),
    pub one_in: u32,
    /// How many samples the source has dropped so far.
    pub drops: u32,
    /// `None` unless it is one known port.
    pub input: Option<u32>,
    pub output: Option<u32>,
    pub frame_bytes: u32,
    /// As far as it was sampled.
    pub ip_packet: Option<&'a [u8]>,
}

/// A port's counters on the way out. Those that the agent does not keep are `None`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct CounterSample {
    pub port: u32,
    pub bits_per_second: Option<u64>,
    pub is_up: bool,
    pub name: Option<String>,
    pub octets: Option<u64>,
    pub packets: Option<u32>,
    pub discards: Option<u32>,
}

/// XDR data that is yet to be read.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn word(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn hyper(&mut self) -> Option<u64> {
        self.array().map(u64::from_be_bytes)
    }

    fn skip_words(&mut self, count: usize) -> Option<()> {
        self.0.split_off(..4 * count).map(drop)
    }

    /// Some agents leave out the padding at the end of a record.
    fn opaque(&mut self) -> Option<&'a [u8]> {
        let length = self.word()? as usize;
        let bytes = self.0.split_off(..length)?;
        self.0 = self.0.get(length.wrapping_neg() % 4..).unwrap_or_default();
        Some(bytes)
    }

    /// Hands on the format and the body of each entry of a list.
    fn each_tagged(&mut self, mut read: impl FnMut(u32, Self) -> Option<()>) -> Option<()> {
        (0..self.word()?).try_for_each(|_| read(self.word()?, Self(self.opaque()?)))
    }

    /// Two values that share a word unless the sample `is_expanded`. The second has `low_bits`.
    fn pair(&mut self, is_expanded: bool, low_bits: u32) -> Option<(u32, u32)> {
        let first = self.word()?;
        Some(match is_expanded {
            true => (first, self.word()?),
            false => (first >> low_bits, first & ((1 << low_bits) - 1)),
        })
    }
}

fn is_port(index: u32) -> bool {
    ![0, INTERNAL, u32::MAX].contains(&index)
}

/// A counter of all ones is unknown.
fn known(counter: u32) -> Option<u32> {
    (counter != u32::MAX).then_some(counter)
}

/// The inner `None` is a sound sample that gives no packet length or no sampling rate.
fn flow_sample(mut body: Fields<'_>, is_expanded: bool) -> Option<Option<FlowSample<'_>>> {
    body.skip_words(1)?;
    let source = body.pair(is_expanded, 24)?;
    let (one_in, _pool, drops) = (body.word()?, body.word()?, body.word()?);
    // Other formats stand for a discarded packet, or for several ports.
    let port = |(format, index)| (format == 0 && is_port(index)).then_some(index);
    let (input, output) = (port(body.pair(is_expanded, 30)?), port(body.pair(is_expanded, 30)?));
    let (mut frame_bytes, mut ip_packet) = (0, None);
    body.each_tagged(|format, mut record| {
        match format {
            1 => {
                let protocol = record.word()?;
                frame_bytes = record.word()?;
                record.skip_words(1)?;
                let header = record.opaque()?;
                ip_packet = match protocol {
                    1 => ETHERNET_LINK.ip_packet(header),
                    11 | 12 => Some(header),
                    _ => None,
                };
            }
            // Decoded Ethernet, IPv4 or IPv6 fields, each of which starts with a length.
            2..=4 if frame_bytes == 0 => frame_bytes = record.word()?,
            _ => {}
        }
        Some(())
    })?;
    let sample = FlowSample { source, one_in, drops, input, output, frame_bytes, ip_packet };
    Some((one_in > 0 && frame_bytes > 0).then_some(sample))
}

fn interface_counters(mut record: Fields<'_>) -> Option<CounterSample> {
    let (port, _kind, speed) = (record.word()?, record.word()?, record.hyper()?);
    let (_duplex, status) = (record.word()?, record.word()?);
    record.skip_words(8)?;
    let octets = record.hyper()?;
    let [unicast, multicast, broadcast] =
        [record.word()?, record.word()?, record.word()?].map(known);
    let others = multicast.unwrap_or(0).wrapping_add(broadcast.unwrap_or(0));
    Some(CounterSample {
        port,
        // ifSpeed stops at 2³² − 1 on a faster port.
        bits_per_second: (![0, u32::MAX.into(), u64::MAX].contains(&speed)).then_some(speed),
        is_up: status & OPERATIONAL != 0,
        name: None,
        octets: (octets != u64::MAX).then_some(octets),
        packets: unicast.map(|packets| packets.wrapping_add(others)),
        discards: known(record.word()?),
    })
}

fn printable(name: &[u8]) -> Option<String> {
    let name = String::from_utf8_lossy(name);
    let name: String = name.chars().filter(|it| !it.is_control()).take(LONGEST_NAME).collect();
    (!name.is_empty()).then_some(name)
}

/// The inner `None` is a sound sample of something other than a port.
fn counter_sample(mut body: Fields<'_>, is_expanded: bool) -> Option<Option<CounterSample>> {
    body.skip_words(1)?;
    body.pair(is_expanded, 24)?;
    let (mut counters, mut name) = (None, None);
    body.each_tagged(|format, mut record| {
        match format {
            1 => counters = Some(interface_counters(record)?),
            1005 => name = record.opaque().and_then(printable),
            _ => {}
        }
        Some(())
    })?;
    Some(counters.filter(|it| is_port(it.port)).map(|counters| CounterSample { name, ..counters }))
}

impl<'a> Datagram<'a> {
    /// `None` if `bytes` are cut short, or are not sFlow version 5.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        fields.word().filter(|&version| version == VERSION)?;
        let agent = match fields.word()? {
            0 => None,
            1 => Some(IpAddr::from(fields.array::<4>()?)),
            2 => Some(IpAddr::from(fields.array::<16>()?)),
            _ => return None,
        };
        let header = Header {
            agent: agent.filter(|address| !address.is_unspecified()),
            sub_agent: fields.word()?,
            sequence: fields.word()?,
            uptime_millis: fields.word()?,
        };
        let (mut flows, mut counters) = (Vec::new(), Vec::new());
        fields.each_tagged(|format, body| {
            match format {
                1 | 3 => flows.extend(flow_sample(body, format == 3)?),
                2 | 4 => counters.extend(counter_sample(body, format == 4)?),
                _ => {}
            }
            Some(())
        })?;
        Some(Self { header, flows, counters })
    }
}
