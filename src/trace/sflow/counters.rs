//! What a port sent between two readings of its counters, through wraps and resets.

use crate::measure::{Nanos, seconds};

/// No frame is shorter, in bytes. Counters that say so have been cleared.
const SHORTEST_FRAME: f64 = 20.0;
/// A reading is timed by its datagram, and a switch may cache its counters for some seconds.
const TIMING_SLACK_SECONDS: f64 = 10.0;
/// More than any port sends, in bytes per second.
const FASTEST_PORT: f64 = 1e13;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Reading {
    pub time: Nanos,
    pub octets: u64,
    pub packets: Option<u32>,
    pub discards: Option<u32>,
}

/// The rise of the counters. What the port does not count is `None`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Rise {
    pub bytes: f64,
    pub packets: Option<f64>,
    pub discards: Option<u64>,
}

impl Rise {
    pub(super) fn and(self, later: Self) -> Self {
        Self {
            bytes: self.bytes + later.bytes,
            packets: self.packets.zip(later.packets).map(|(one, other)| one + other),
            discards: sum_of_known(self.discards, later.discards),
        }
    }
}

pub(super) fn sum_of_known(one: Option<u64>, other: Option<u64>) -> Option<u64> {
    one.into_iter().chain(other).reduce(u64::saturating_add)
}

impl Reading {
    /// `None` if the counters were reset meanwhile. `speed` is the port's, in bytes per second.
    pub(super) fn since(self, earlier: Self, speed: Option<f64>) -> Option<Rise> {
        let gain = |now: Option<u32>, then: Option<u32>| Some(now?.wrapping_sub(then?));
        let packets = gain(self.packets, earlier.packets).map(f64::from);
        let elapsed = seconds(self.time - earlier.time) + TIMING_SLACK_SECONDS;
        let bytes = match self.octets.checked_sub(earlier.octets) {
            Some(bytes) => bytes as f64,
            // Some agents fill the 64-bit field from a 32-bit counter.
            None => {
                let then = u32::try_from(earlier.octets).ok()?;
                let bytes = f64::from((self.octets as u32).wrapping_sub(then));
                let is_wrap = match packets {
                    Some(packets) => packets > 0.0 && bytes >= SHORTEST_FRAME * packets,
                    None => bytes < f64::from(u32::MAX / 2),
                };
                (is_wrap && bytes <= speed.unwrap_or(FASTEST_PORT) * elapsed).then_some(bytes)?
            }
        };
        let discards = gain(self.discards, earlier.discards).filter(|&gain| gain < u32::MAX / 2);
        (bytes <= FASTEST_PORT * elapsed).then_some(Rise {
            bytes,
            packets: packets.filter(|&packets| packets > 0.0 && bytes >= SHORTEST_FRAME * packets),
            discards: discards.map(u64::from),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(then: (u64, Option<u32>), now: (u64, Option<u32>)) -> Option<f64> {
        let reading = |time, (octets, packets)| Reading { time, octets, packets, discards: None };
        Some(reading(20_000_000_000, now).since(reading(0, then), Some(125e6))?.bytes)
    }

    #[test]
    fn a_wrap_is_told_from_a_reset() {
        let near_wrap = (1 << 32) - 1000;
        assert_eq!(bytes((near_wrap, Some(u32::MAX - 1)), (500, Some(0))), Some(1500.0));
        assert_eq!(bytes((near_wrap, None), (500, None)), Some(1500.0));
        assert_eq!(bytes((near_wrap, Some(4_000_000)), (500, Some(1))), None);
        assert_eq!(bytes((1_000_000, None), (500, None)), None);
        assert_eq!(bytes((1 << 40, Some(7)), (500, Some(8))), None);
        assert_eq!(bytes((0, None), (1 << 62, None)), None);
    }

    #[test]
    fn cleared_discards_are_unknown_and_wrapped_ones_are_counted() {
        let reading = |discards| Reading { time: 0, octets: 0, packets: None, discards };
        let rise =
            |then, now| reading(Some(now)).since(reading(Some(then)), None).unwrap().discards;
        assert_eq!([rise(900, 0), rise(u32::MAX - 1, 3), rise(5, 5)], [None, Some(5), Some(0)]);
    }
}
