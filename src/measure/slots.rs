//! Slots, and the distributions that keep the peaks between two scrapes.

use super::arrival::{Nanos, seconds};
use super::histogram::{BATCH, Histogram};
use super::window::Distributions;

/// A packet on the meter's clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct TimedPacket {
    pub time: Nanos,
    /// Seconds since the arrival before it.
    pub silence: f64,
    pub bytes: f64,
    pub segments: u16,
    /// Whether it counts as arriving evenly during that silence.
    pub is_spread: bool,
}

#[derive(Debug)]
pub(super) struct Slots {
    pub length: Nanos,
    capacity: f64,
    start: Nanos,
    bytes: f64,
    /// Bytes in the run of slots above the capacity that is under way.
    burst: f64,
    rates: Histogram,
    bursts: Histogram,
    delays: Histogram,
}

impl Slots {
    pub(super) fn new(length: Nanos, capacity: f64, start: Nanos) -> Self {
        let (rates, bursts, delays) =
            (Histogram::new(1.0), Histogram::new(1.0), Histogram::new(1e-8));
        Self { length, capacity, start, bytes: 0.0, burst: 0.0, rates, bursts, delays }
    }

    /// Carries on from `now` with another length and capacity. The distributions so far stay.
    pub(super) fn resize(&mut self, length: Nanos, capacity: f64, now: Nanos) {
        if length != self.length {
            (self.length, self.start, self.bytes) = (length, now, 0.0);
        }
        self.capacity = capacity;
    }

    /// Takes up to [`BATCH`] packets.
    pub(super) fn packets(&mut self, packets: &[TimedPacket]) {
        let (mut numbers, per_nanosecond) = ([0; BATCH], 1.0 / self.length as f64);
        for (number, packet) in numbers.iter_mut().zip(packets) {
            // Half a nanosecond keeps rounding from moving a packet at a slot's very start.
            *number = (((packet.time - self.start) as f64 + 0.5) * per_nanosecond) as i64;
        }
        // Whether a packet ends a slot cannot be predicted, so each writes its slot's bytes, and
        // only those that end one move on.
        let (mut ended, mut count) = ([(0.0, false); BATCH], 0);
        let (mut slot, mut bytes) = (0, self.bytes);
        for (&number, packet) in numbers.iter().zip(packets) {
            ended[count] = (bytes, number > slot + 1);
            count += usize::from(number > slot);
            bytes = bytes * f64::from(number <= slot) + packet.bytes;
            slot = slot.max(number);
        }
        (self.start, self.bytes) = (self.start + slot * self.length, bytes);

        let length = seconds(self.length);
        self.rates.add_batch(ended[..count].iter().map(|&(bytes, _)| (bytes / length, 1)));
        self.rates.add(0.0, slot as u64 - count as u64);
        for &(bytes, is_next_empty) in &ended[..count] {
            self.follow_burst(bytes, length);
            if self.burst > 0.0 && is_next_empty {
                self.end_burst();
            }
        }
    }

    /// Ends the slots that are over by `time`, at no cost per empty one.
    pub(super) fn quiet_until(&mut self, time: Nanos) {
        if time - self.start >= self.length {
            self.close(self.length, 1);
        }
        if time - self.start >= self.length {
            let empty = (time - self.start) / self.length;
            self.close(empty * self.length, empty);
        }
    }

    /// Spans are never cut to fit the slots, since that would flatten their peaks.
    pub(super) fn span_until(&mut self, end: Nanos, bytes: f64) {
        self.bytes += bytes;
        if end - self.start >= self.length - self.length / 4 {
            self.close(end - self.start, ((end - self.start) / self.length).max(1));
        }
    }

    fn close(&mut self, length: Nanos, slots: i64) {
        self.rates.add(self.bytes / seconds(length), slots as u64);
        self.follow_burst(self.bytes, seconds(length));
        (self.start, self.bytes) = (self.start + length, 0.0);
    }

    #[inline]
    fn follow_burst(&mut self, bytes: f64, seconds: f64) {
        if bytes > self.capacity * seconds {
            self.burst += bytes;
        } else {
            self.end_burst();
        }
    }

    #[inline]
    fn end_burst(&mut self) {
        if self.burst > 0.0 {
            self.bursts.add(std::mem::take(&mut self.burst), 1);
        }
    }

    /// Takes the seconds that up to [`BATCH`] packets waited, each with its number of segments.
    #[inline]
    pub(super) fn packets_waited(&mut self, waits: impl Iterator<Item = (f64, u16)>) {
        self.delays.add_batch(waits);
    }

    pub(super) fn waited(&mut self, seconds: f64, count: u64) {
        self.delays.add(seconds, count);
    }

    /// The distributions since the last call.
    pub(super) fn take(&mut self) -> Distributions {
        self.end_burst();
        Distributions {
            slot_rate: self.rates.take(),
            burst_size: self.bursts.take(),
            queueing_delay: self.delays.take(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn packets_in_batches_give_the_distributions_of_packets_one_by_one() {
        let (mut rng, mut time) = (rand_pcg::Pcg64::seed_from_u64(1), 0);
        let packet = |_| {
            time += 250_000 * rng.random_range(0..4_i64).pow(3);
            let bytes = rng.random_range(60..1500).into();
            TimedPacket { time, silence: 0.0, bytes, segments: 1, is_spread: false }
        };
        let packets = Vec::from_iter((0..5000).map(packet));
        let [mut batched, mut single] = [(); 2].map(|()| Slots::new(1_250_000, 6e5, 0));
        packets.chunks(BATCH).for_each(|batch| batched.packets(batch));
        for packet in &packets {
            single.quiet_until(packet.time);
            single.bytes += packet.bytes;
        }
        let expected = single.take();
        assert!(expected.burst_size.is_some());
        assert_eq!((batched.take(), batched.start), (expected, single.start));
    }
}
