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
    /// Whether a super-packet is charged for each of its segments. Only cake and the wire do that.
    pub is_per_segment: bool,
}

/// How a queue takes super-packets.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Offloads {
    /// The mean number of segments in what it takes as one packet. Below 1 it counts as 1.
    pub mean_segments: f64,
    /// A longer super-packet is cut into its segments first.
    pub splits_above: Option<f64>,
}

impl Overhead {
    /// Checksum, preamble and gap, and padding to 60 bytes.
    pub(crate) const ETHERNET: Self =
        Self { bytes: 24, minimum: 84, cells: Cells::None, is_per_segment: true };

    pub(super) fn is_free(self) -> bool {
        Self { is_per_segment: false, ..self } == Self::default()
    }

    /// The cost of `packets` packets of `bytes` in all, each taken to be of the mean length.
    pub(crate) fn of(self, bytes: f64, packets: u32) -> f64 {
        self.charge(bytes, packets.into())
    }

    /// The cost of `bytes` that are `segments` packets on the wire.
    pub(crate) fn of_segments(self, bytes: f64, segments: u32, offloads: Offloads) -> f64 {
        let per_packet = if self.is_per_segment { 1.0 } else { offloads.mean_segments.max(1.0) };
        self.charge(bytes, f64::from(segments) / per_packet)
    }

    /// The cost of one packet or super-packet.
    fn of_packet(self, bytes: u32, segments: u16, offloads: Offloads) -> u32 {
        let is_split =
            self.is_per_segment || offloads.splits_above.is_some_and(|it| f64::from(bytes) > it);
        self.of(bytes.into(), if is_split { segments.into() } else { 1 }).round() as u32
    }

    fn charge(self, bytes: f64, packets: f64) -> f64 {
        if self.is_free() || packets == 0.0 {
            return bytes;
        }
        let length = (bytes / packets + f64::from(self.bytes)).max(f64::from(self.minimum));
        packets
            * match self.cells {
                Cells::None => length,
                Cells::Atm => (length / 48.0).ceil() * 53.0,
                Cells::Ptm => length + (length / 64.0).ceil(),
            }
    }

    pub(crate) fn apply_to_hosts(self, packets: &mut [HostPacket], offloads: Offloads) {
        for packet in packets {
            packet.bytes = self
                .of_segments(packet.bytes.into(), packet.segments().into(), offloads)
                .round() as u32;
        }
    }

    pub(crate) fn apply(self, arrivals: &mut [Arrival], offloads: Offloads) {
        if self.is_free() {
            return;
        }
        for arrival in arrivals {
            match arrival {
                Arrival::Packet { bytes, segments, .. } => {
                    *bytes = self.of_packet(*bytes, *segments, offloads);
                }
                Arrival::Span { bytes, packets, .. } => {
                    *bytes = self.of_segments(*bytes, *packets, offloads)
                }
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
    fn a_size_table_charges_a_super_packet_once_unless_it_is_split() {
        let stab = Overhead { bytes: 60, ..Overhead::default() };
        let whole = Offloads { mean_segments: 10.0, splits_above: None };
        assert_eq!(stab.of_segments(20_000.0, 20, whole), 20_120.0);
        assert_eq!(stab.of_packet(10_000, 10, whole), 10_060);
        assert_eq!(
            stab.of_packet(10_000, 10, Offloads { splits_above: Some(4e3), ..whole }),
            10_600
        );
    }

    #[test]
    fn dsl_rounds_up_to_cells() {
        assert_eq!(
            Overhead { bytes: 10, cells: Cells::Atm, ..Overhead::default() }.of(40.0, 1),
            106.0
        );
        assert_eq!(
            Overhead { bytes: 0, cells: Cells::Ptm, ..Overhead::default() }.of(65.0, 1),
            67.0
        );
    }
}
