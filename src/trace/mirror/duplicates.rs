//! Packets that a mirror delivers twice: as they enter the switch, and as they leave it.
//!
//! A copy has the same IP and transport headers, whatever its link header and hop count. Ordinary
//! traffic has a few such pairs too, and a packet generator repeats one header for ever. So copies are
//! left out only while many different packets come in pairs.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::measure::Nanos;

/// The second copy has waited in the switch's queue for no longer than this.
const MAX_LAG: Nanos = 50_000_000;
/// A packet is mirrored on at most so many ports. More in a row are a sender that repeats itself.
const MAX_SIGHTINGS: u8 = 4;
const MAX_REMEMBERED: usize = 1 << 16;
/// Reaches TCP's timestamp under IPv6, by which a retransmission differs. Under IPv4 its id does.
const COMPARED_BYTES: usize = 68;
/// A capture has copies once so many of its packets have come in pairs, and one in so many of all.
const MIN_PAIRS: u32 = 8;
const PACKETS_PER_PAIR: u32 = 20;
/// In each round of so many packets, the first are searched for pairs. The others are only if that
/// found some, since searching costs as much as the rest of reading a packet.
const ROUND: u32 = 1 << 16;
const SEARCHED: u32 = 2048;

#[derive(Debug, Default)]
pub(super) struct Duplicates {
    /// When each of the latest headers was last seen, and how often, in two generations.
    recent: HashMap<u64, (Nanos, u8)>,
    older: HashMap<u64, (Nanos, u8)>,
    since: Nanos,
    hasher: RandomState,
    /// In this round: all packets, second sightings, and sightings that no mirror explains.
    packets: u32,
    pairs: u32,
    repeats: u32,
    had_copies: bool,
}

impl Duplicates {
    pub(super) fn has_copies(&self) -> bool {
        // Waiting for more at the very start would leave a burst of copies there.
        let starts_in_pairs =
            self.pairs >= 2 && 3 * self.pairs >= self.packets && self.repeats == 0;
        let is_common =
            starts_in_pairs || self.pairs >= MIN_PAIRS.max(self.packets / PACKETS_PER_PAIR);
        is_common && self.repeats < self.pairs || self.had_copies && self.packets < SEARCHED
    }

    /// Whether the IPv4 or IPv6 packet is a copy of one that has been counted.
    #[inline]
    pub(super) fn is_copy(&mut self, ip: &[u8], time: Nanos) -> bool {
        if self.packets == ROUND {
            (self.had_copies, self.packets, self.pairs, self.repeats) =
                (self.has_copies(), 0, 0, 0);
        }
        self.packets += 1;
        (self.packets <= SEARCHED || self.has_copies()) && ip.len() >= 20 && self.search(ip, time)
    }

    fn search(&mut self, ip: &[u8], time: Nanos) -> bool {
        if time.abs_diff(self.since) > MAX_LAG.cast_unsigned()
            || self.recent.len() >= MAX_REMEMBERED
        {
            std::mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
            self.since = time;
        }
        // A router changes the hop count and the checksum, and may change the DSCP. A tag may cut
        // the capture shorter, and padding may differ.
        let (is_ipv4, mut headers) = (ip[0] >> 4 == 4, [0; COMPARED_BYTES]);
        let length = ip.len().min(if is_ipv4 { 40 } else { COMPARED_BYTES });
        headers[..length].copy_from_slice(&ip[..length]);
        let changing: &[usize] = if is_ipv4 { &[1, 8, 10, 11] } else { &[0, 1, 7] };
        changing.iter().for_each(|&at| headers[at] = 0);
        let key = self.hasher.hash_one(headers);
        let before = self.recent.get(&key).or_else(|| self.older.get(&key));
        let before = before.filter(|seen| time.abs_diff(seen.0) <= MAX_LAG.cast_unsigned());
        let sightings = before.map_or(1, |seen| seen.1.saturating_add(1));
        self.recent.insert(key, (time, sightings));
        self.pairs += u32::from(sightings == 2);
        self.repeats += u32::from(sightings > MAX_SIGHTINGS);
        (2..=MAX_SIGHTINGS).contains(&sightings) && self.has_copies()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 100,000 packets are left out. `packet` gives each one's IPv4 id and hop count.
    fn left_out(packet: fn(u32) -> (u32, u8)) -> usize {
        let mut duplicates = Duplicates::default();
        let is_copy = |&number: &u32| {
            let (mut ip, (id, hops)) = ([0x45; 40], packet(number));
            ip[4..6].copy_from_slice(&(id as u16).to_be_bytes());
            (ip[8], ip[10]) = (hops, hops);
            duplicates.is_copy(&ip, Nanos::from(number) * 100_000)
        };
        (0..100_000).filter(is_copy).count()
    }

    #[test]
    fn only_a_capture_of_pairs_loses_packets() {
        let routed = left_out(|number| (number / 2, 64 - (number % 2) as u8));
        assert_eq!(routed, 50_000 - 1);
        assert_eq!(left_out(|_| (0, 64)), 0, "a generator");
        assert_eq!(left_out(|number| (number / 30, 64)), 0, "a generator's bursts");
        assert_eq!(left_out(|number| (number - number / 100, 64)), 0, "a few retransmissions");
    }
}
