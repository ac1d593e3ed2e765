//! How one interface's shared memory is laid out. `count.c` agrees.

use crate::measure::nanos;

/// An entry as it is written from here.
pub(super) type RawSlot = [u32; 8];
const SLOT_BYTES: usize = size_of::<RawSlot>();

/// Ticks last between 66 µs and 17 ms.
const TICK_BITS: (u32, u32) = (16, 24);
/// A ring lasts 17 s where the memory allows, so that a paused process misses nothing, and
/// never less than 1 s.
const LAP_BITS: (u32, u32) = (30, 34);
const MAX_BYTES: usize = 32 << 20;
/// Each CPU keeps this many packets of sampled flows. Flows are sampled so that a
/// full link gives no more than this many bytes a second of them, which then last a second.
pub(super) const SAMPLES: usize = 4096;
const SAMPLED_RATE: f64 = 6.25e6;
/// Each CPU keeps this many packets with their addresses. A full link gives no more in a second, so
/// they last from one read to the next at four times its rate.
pub(super) const HOST_SAMPLES: usize = 8192;

/// A tick lasts `2^tick_bits` ns, and each CPU has `2^ring_bits` slots.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Shape {
    pub tick_bits: u32,
    pub ring_bits: u32,
    pub sampling_bits: u32,
    /// One packet's addresses are noted in so many bytes, or none at 0.
    pub host_stride: u32,
    pub cpus: usize,
}

impl Shape {
    /// Ticks are at most half a slot, since the two do not line up.
    pub(super) fn new(wanted_slot: f64, capacity: Option<f64>, cpus: usize) -> Self {
        let ring_bits = (MAX_BYTES / SLOT_BYTES / cpus.max(1)).ilog2();
        let finest = TICK_BITS.0.max(LAP_BITS.0.saturating_sub(ring_bits));
        let tick_bits = nanos(wanted_slot / 2.0).max(1).ilog2().max(finest).min(TICK_BITS.1);
        let sampling_bits =
            (capacity.unwrap_or(0.0) / SAMPLED_RATE).log2().ceil().clamp(0.0, 16.0) as u32;
        Self {
            tick_bits,
            ring_bits: ring_bits.min(LAP_BITS.1 - tick_bits),
            sampling_bits,
            host_stride: 0,
            cpus,
        }
    }

    /// The shape and each CPU's slots come first. Each CPU's cursor and samples follow.
    pub(super) fn samples_start(self) -> usize {
        1 + (self.cpus << self.ring_bits)
    }

    /// Each CPU's cursor and packets with addresses come last, if there are any.
    pub(super) fn hosts_start(self) -> usize {
        self.samples_start() + self.cpus * (1 + SAMPLES)
    }

    pub(super) fn entries(self) -> usize {
        self.hosts_start() + usize::from(self.host_stride > 0) * self.cpus * (1 + 2 * HOST_SAMPLES)
    }

    pub(super) fn with_hosts(self, capacity: Option<f64>) -> Self {
        let stride = (capacity.unwrap_or(0.0) / HOST_SAMPLES as f64).clamp(1.0, 1e9) as u32;
        Self { host_stride: stride.next_power_of_two(), ..self }
    }

    /// A shape that serves the links of both. It is this one if this one does.
    pub(super) fn and(self, other: Self) -> Self {
        let finer = if self.tick_bits <= other.tick_bits { self } else { other };
        Self { host_stride: self.host_stride.max(other.host_stride), ..finer }
    }

    /// The first entry, which tells the program the shape, and whose ring it is.
    pub(super) fn header(self, interface: u32) -> RawSlot {
        [
            self.host_stride,
            self.hosts_start() as u32,
            self.tick_bits,
            self.ring_bits,
            (1 << self.sampling_bits) - 1,
            self.samples_start() as u32,
            interface,
            0,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ring_fits_its_memory_and_lasts_a_second_on_any_machine() {
        for (slot, cpus) in [(1e-6, 1), (1e-6, 4), (8e-4, 16), (1e-6, 240), (60.0, 4096)] {
            let shape = Shape::new(slot, None, cpus);
            assert!(shape.samples_start() * SLOT_BYTES <= MAX_BYTES + SLOT_BYTES, "{shape:?}");
            assert!(
                shape.tick_bits + shape.ring_bits >= if cpus <= 16 { 34 } else { 30 },
                "{shape:?}"
            );
        }
    }
}
