//! The pcapng format: sections in either byte order, each with interfaces that have clocks of
//! their own. The layout is that of Tuexen et al., "PCAP Now Generic (pcapng) Capture File Format".

use anyhow::{Result, bail, ensure};

use super::record::{ByteOrder, Record, Step, damaged};
use super::select::Selection;
use crate::measure::Nanos;
use crate::trace::bounds::{MAX_RECORD, MAX_TIME};
use crate::trace::direction::Direction;
use crate::trace::frame::LinkType;
use crate::trace::input::Input;

pub(super) const MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

const SECTION: u32 = u32::from_le_bytes(MAGIC);
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const PACKET: u32 = 6;

/// Options of a packet block.
const FLAGS: u16 = 2;
const DROP_COUNT: u16 = 4;

/// A block's type and its length, which is written twice.
const EMPTY_BLOCK: usize = 12;
/// Where a packet block's frame starts.
const FRAME: usize = 28;

struct Interface {
    /// What the selection calls it.
    handle: usize,
    ticks_per_second: u128,
    /// Nanoseconds in a tick, where that is a whole number.
    tick: Option<u64>,
    offset: i128,
    missed: Missed,
}

/// Packet blocks and statistics blocks report the same losses, so the larger count holds.
#[derive(Clone, Copy, Default)]
struct Missed {
    between_packets: u64,
    in_statistics: u64,
}

impl Missed {
    fn total(self) -> u64 {
        self.between_packets.max(self.in_statistics)
    }
}

/// A packet block.
struct Packet<'a> {
    interface: usize,
    record: Record<'a>,
    /// Packets that the capture lost since the one before.
    missed: u64,
    size: usize,
}

impl Interface {
    fn note_missed(&mut self, missed: Missed, selection: &mut Selection) {
        selection.note_drops(self.handle, missed.total() - self.missed.total());
        self.missed = missed;
    }

    #[inline(always)]
    fn time(&self, ticks: u64) -> Nanos {
        let nanos = match self.tick {
            Some(tick) => u128::from(ticks) * u128::from(tick),
            None => u128::from(ticks) * 1_000_000_000 / self.ticks_per_second,
        };
        (nanos as i128 + self.offset).clamp(-i128::from(MAX_TIME), MAX_TIME.into()) as Nanos
    }
}

pub(super) struct Pcapng {
    order: ByteOrder,
    interfaces: Vec<Interface>,
}

/// The code and value of each option, as far as they are whole.
fn options(order: ByteOrder, mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let head = rest.first_chunk::<4>()?;
        let (code, length) = (order.u16(head, 0), usize::from(order.u16(head, 2)));
        let value = rest.get(4..4 + length).filter(|_| code != 0)?;
        rest = rest.get(4 + length.next_multiple_of(4)..).unwrap_or(&[]);
        Some((code, value))
    })
}

fn u64_of(order: ByteOrder, value: &[u8]) -> Option<u64> {
    let bytes = *value.first_chunk()?;
    Some(if order == ByteOrder::Big {
        u64::from_be_bytes(bytes)
    } else {
        u64::from_le_bytes(bytes)
    })
}

/// Writers put all ones for a count that they do not know.
fn count_of(order: ByteOrder, value: &[u8]) -> Option<u64> {
    u64_of(order, value).filter(|&count| count != u64::MAX)
}

impl Pcapng {
    pub(super) fn new() -> Self {
        Self { order: ByteOrder::Little, interfaces: Vec::new() }
    }

    pub(super) fn step(&mut self, input: &mut Input, selection: &mut Selection) -> Result<Step> {
        if !input.fill(EMPTY_BLOCK)? {
            return Ok(if input.available().is_empty() { Step::End } else { Step::Cut });
        }
        let (head, position) = (input.available(), input.position());
        if head.starts_with(&MAGIC) {
            self.order = match head[8..12] {
                [0x4d, 0x3c, 0x2b, 0x1a] => ByteOrder::Little,
                [0x1a, 0x2b, 0x3c, 0x4d] => ByteOrder::Big,
                _ => return Err(damaged(position, "a section has no byte-order mark")),
            };
        }
        let (kind, length) = (self.order.u32(head, 0), self.order.u32(head, 4) as usize);
        let wanted = matches!(kind, SECTION | INTERFACE | OLD_PACKET | STATISTICS | PACKET);
        if length < EMPTY_BLOCK || length % 4 != 0 || (wanted && length > MAX_RECORD) {
            return Err(damaged(
                position,
                &format!("a block claims {length} bytes (the limit is 16 MiB)"),
            ));
        }
        ensure!(
            kind != SIMPLE_PACKET,
            "it has packets without timestamps (simple packet blocks), which say nothing about bursts: capture again with tcpdump or dumpcap"
        );
        let skipped = if wanted { 0 } else { length - 4 };
        if !input.skip(skipped)? || !input.fill(length - skipped)? {
            return Ok(Step::Cut);
        }
        let block = &input.available()[..length - skipped];
        if self.order.u32(block, block.len() - 4) as usize != length {
            return Err(damaged(position, "a block's two lengths differ"));
        }
        let body = block.get(8..block.len() - 4).unwrap_or(&[]);
        let mut used = block.len();
        match kind {
            SECTION if body.len() >= 16 => self.start_section(body)?,
            INTERFACE if body.len() >= 8 => self.add_interface(body, selection)?,
            STATISTICS => self.note_drops(body, selection),
            PACKET | OLD_PACKET => {
                used = match self.order {
                    ByteOrder::Little => self.packets(ByteOrder::Little, input, selection),
                    ByteOrder::Big => self.packets(ByteOrder::Big, input, selection),
                };
                if used == 0 {
                    return Err(damaged(
                        position,
                        "a packet has a wrong length or an unknown interface",
                    ));
                }
            }
            SECTION | INTERFACE => return Err(damaged(position, "a block is too short")),
            _ => {}
        }
        input.consume(used);
        Ok(Step::More)
    }

    fn start_section(&mut self, body: &[u8]) -> Result<()> {
        let version = self.order.u16(body, 4);
        ensure!(
            version == 1,
            "it is pcapng version {version}, and only 1 is known: convert it with editcap"
        );
        self.interfaces.clear();
        Ok(())
    }

    fn add_interface(&mut self, body: &[u8], selection: &mut Selection) -> Result<()> {
        let (mut name, mut ticks_per_second, mut offset) = (None, 1_000_000, 0);
        for option in options(self.order, &body[8..]) {
            match option {
                (2, text) => {
                    name = Some(String::from_utf8_lossy(text).replace(char::is_control, ""))
                }
                (9, &[power @ 0..=19]) => ticks_per_second = 10u128.pow(power.into()),
                (9, &[power @ 128..=191]) => ticks_per_second = 1 << (power - 128),
                (9, _) => bail!(
                    "an interface has a time resolution that no clock has: copy the file again"
                ),
                (14, value) => offset = u64_of(self.order, value).unwrap_or(0) as i64,
                _ => {}
            }
        }
        let link = LinkType(self.order.u16(body, 0));
        self.interfaces.push(Interface {
            handle: selection.interface(self.interfaces.len(), name, link)?,
            ticks_per_second,
            tick: (1_000_000_000 % ticks_per_second == 0)
                .then(|| (1_000_000_000 / ticks_per_second) as u64),
            offset: i128::from(offset) * 1_000_000_000,
            missed: Missed::default(),
        });
        Ok(())
    }

    fn note_drops(&mut self, body: &[u8], selection: &mut Selection) {
        const BY_INTERFACE: u16 = 5;
        const BY_SYSTEM: u16 = 7;
        let Some(rest) = body.get(12..) else { return };
        let Some(interface) = self.interfaces.get_mut(self.order.u32(body, 0) as usize) else {
            return;
        };
        let drops =
            options(self.order, rest).filter(|(code, _)| matches!(*code, BY_INTERFACE | BY_SYSTEM));
        let total =
            drops.filter_map(|(_, value)| count_of(self.order, value)).fold(0, u64::saturating_add);
        // Each block counts from the start of the capture.
        let in_statistics = interface.missed.in_statistics.max(total);
        interface.note_missed(Missed { in_statistics, ..interface.missed }, selection);
    }

    /// Passes on the sound packet blocks at the start of the buffer, and returns how many bytes
    /// they fill.
    #[inline(always)]
    fn packets(&mut self, order: ByteOrder, input: &Input, selection: &mut Selection) -> usize {
        let mut rest = input.available();
        while let Some(Packet { interface, record, missed, size }) = self.packet(order, rest) {
            let interface = &mut self.interfaces[interface];
            if missed > 0 {
                let between_packets = interface.missed.between_packets.saturating_add(missed);
                interface.note_missed(Missed { between_packets, ..interface.missed }, selection);
            }
            if record.direction.is_none() && selection.takes_all(interface.handle) {
                selection.take(interface.handle, &record);
            } else {
                selection.offer(interface.handle, &record);
            }
            rest = &rest[size..];
        }
        input.available().len() - rest.len()
    }

    #[inline(always)]
    fn packet<'a>(&self, order: ByteOrder, rest: &'a [u8]) -> Option<Packet<'a>> {
        let head = rest.first_chunk::<FRAME>()?;
        let (interface, mut missed) = match order.u32(head, 0) {
            PACKET => (order.u32(head, 8) as usize, 0),
            OLD_PACKET => match order.u16(head, 10) {
                u16::MAX => (order.u16(head, 8).into(), 0),
                missed => (order.u16(head, 8).into(), missed.into()),
            },
            _ => return None,
        };
        let size = order.u32(head, 4) as usize;
        let (contents, trailer) = rest.get(FRAME..size)?.split_last_chunk::<4>()?;
        let (frame, length) = (contents.get(..order.u32(head, 20) as usize)?, order.u32(head, 24));
        if order.u32(trailer, 0) as usize != size || length as usize > MAX_RECORD {
            return None;
        }
        let mut direction = None;
        for option in options(order, contents.get(frame.len().next_multiple_of(4)..)?) {
            match option {
                (FLAGS, value) if value.len() == 4 => {
                    direction = match order.u32(value, 0) & 3 {
                        1 => Some(Direction::In),
                        2 => Some(Direction::Out),
                        _ => None,
                    }
                }
                (DROP_COUNT, value) => missed = count_of(order, value).unwrap_or(0),
                _ => {}
            }
        }
        let ticks = u64::from(order.u32(head, 12)) << 32 | u64::from(order.u32(head, 16));
        let time = self.interfaces.get(interface)?.time(ticks);
        Some(Packet { interface, record: Record { time, length, frame, direction }, missed, size })
    }
}
