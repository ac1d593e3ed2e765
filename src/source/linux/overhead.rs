//! What a packet costs the link, which may be more than its length.

use crate::measure::{Arrival, HostPacket};

/// The cells that a DSL line cuts frames into.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Cells {
    #[default]
    None,
    /// 48 bytes in each cell of 53.
    Atm,
    /// One byte more for every 64.
    Ptm,
}

/// The rule that shapers share: add an overhead, pad to a minimum, round up to cells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Overhead {
    pub bytes: i32,
    pub minimum: u32,
    pub cells: Cells,
}

impl Overhead {
    /// Checksum, preamble and gap, and padding to 60 bytes.
    pub(crate) const ETHERNET: Self = Self { bytes: 24, minimum: 84, cells: Cells::None };

    pub(super) fn is_free(self) -> bool {
        self == Self::default()
    }

    /// The cost of `packets` packets of `bytes` in all, each taken to be of the mean length.
    pub(crate) fn of(self, bytes: f64, packets: u32) -> f64 {
        if self.is_free() || packets == 0 {
            return bytes;
        }
        let packets = f64::from(packets);
        let length = (bytes / packets + f64::from(self.bytes)).max(f64::from(self.minimum));
        packets
            * match self.cells {
                Cells::None => length,
                Cells::Atm => (length / 48.0).ceil() * 53.0,
                Cells::Ptm => length + (length / 64.0).ceil(),
            }
    }

    pub(crate) fn apply_to_hosts(self, packets: &mut [HostPacket]) {
        for packet in packets {
            packet.bytes = self.of(packet.bytes.into(), packet.segments().into()).round() as u32;
        }
    }

    pub(crate) fn apply(self, arrivals: &mut [Arrival]) {
        if self.is_free() {
            return;
        }
        for arrival in arrivals {
            match arrival {
                Arrival::Packet { bytes, segments, .. } => {
                    *bytes = self.of((*bytes).into(), (*segments).into()).round() as u32;
                }
                Arrival::Span { bytes, packets, .. } => *bytes = self.of(*bytes, *packets),
                Arrival::Quiet { .. } | Arrival::Gap => {}
            }
        }
    }
}

/// All that is added to a packet's length: first by a `stab`, and then by the shaper.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Overheads {
    /// A queue's statistics include this part.
    pub size_table: Overhead,
    pub shaper: Overhead,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ethernet_pads_short_frames_and_frames_each_segment() {
        assert_eq!(Overhead::ETHERNET.of(42.0, 1), 84.0);
        assert_eq!(Overhead::ETHERNET.of(15_140.0, 10), 15_380.0);
    }

    #[test]
    fn dsl_rounds_up_to_cells() {
        assert_eq!(Overhead { bytes: 10, minimum: 0, cells: Cells::Atm }.of(40.0, 1), 106.0);
        assert_eq!(Overhead { bytes: 0, minimum: 0, cells: Cells::Ptm }.of(65.0, 1), 67.0);
    }
}
