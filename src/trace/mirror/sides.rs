//! The two directions of a capture that holds both. Each has a queue of its own.
//!
//! They are told apart by a boundary that nearly every packet crosses: a network, the Ethernet
//! address of a router, or the direction that the capture recorded.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::trace::direction::Direction;

/// The boundary is chosen anew each time that the count of packets is a power of two in this range.
const SURVEY: std::ops::RangeInclusive<u64> = 8..=4096;
const IPV4_PREFIXES: [u8; 4] = [32, 24, 16, 8];
const IPV6_PREFIXES: [u8; 4] = [128, 64, 48, 32];
/// The smaller direction counts from this share of the bytes on. Below it, the sum stands.
const LEAST_SHARE: f64 = 0.05;
/// The directions are clear if no more than this share of the bytes belongs to neither.
const MAX_UNPLACED_SHARE: f64 = 0.05;
/// Of boundaries that place within this share of the most bytes, the one that reads best is taken.
const AS_GOOD: f64 = 0.99;
/// The direction that is followed changes only once the other has this many times its bytes.
const CLEAR_LEAD: f64 = 1.25;

/// A packet's ends: the source and then the destination.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Ends {
    pub hosts: Option<[IpAddr; 2]>,
    pub stations: Option<[[u8; 6]; 2]>,
    pub direction: Option<Direction>,
}

/// In the order of preference. A longer prefix comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Boundary {
    Recorded,
    Network(std::cmp::Reverse<u8>, IpAddr),
    Station([u8; 6]),
}

fn network(address: IpAddr, length: u8) -> IpAddr {
    match address {
        IpAddr::V4(it) => Ipv4Addr::from(it.to_bits() & !0 << (32 - length.min(32))).into(),
        IpAddr::V6(it) => Ipv6Addr::from(it.to_bits() & !0 << (128 - length)).into(),
    }
}

impl Boundary {
    fn all_around(ends: &Ends) -> impl Iterator<Item = Self> {
        let networks = ends.hosts.into_iter().flatten().flat_map(|host| {
            let lengths = if host.is_ipv4() { IPV4_PREFIXES } else { IPV6_PREFIXES };
            lengths.map(|length| Self::Network(std::cmp::Reverse(length), network(host, length)))
        });
        let stations = ends.stations.into_iter().flatten().map(Self::Station);
        networks.chain(stations).chain(ends.direction.map(|_| Self::Recorded))
    }

    /// `None` if the packet does not cross it.
    fn crossing(self, ends: &Ends) -> Option<Direction> {
        let is_inside = match self {
            Self::Recorded => return ends.direction,
            Self::Network(length, own) => ends.hosts?.map(|host| network(host, length.0) == own),
            Self::Station(own) => ends.stations?.map(|station| station == own),
        };
        match is_inside {
            [true, false] => Some(Direction::Out),
            [false, true] => Some(Direction::In),
            _ => None,
        }
    }
}

/// One direction of a capture. Packets that belong to neither count for both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Side {
    boundary: Boundary,
    direction: Direction,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        let is_in = self.direction == Direction::In;
        Self { direction: if is_in { Direction::Out } else { Direction::In }, ..self }
    }

    pub(super) fn has(self, ends: &Ends) -> bool {
        self.boundary.crossing(ends).is_none_or(|direction| direction == self.direction)
    }

    /// The flag that selects it.
    pub(crate) fn flag(self) -> String {
        let (way, end) =
            if self.direction == Direction::In { ("in", "dst") } else { ("out", "src") };
        match self.boundary {
            Boundary::Recorded => format!("--direction {way}"),
            Boundary::Network(length, address)
                if length.0 == 128 || address.is_ipv4() && length.0 == 32 =>
            {
                format!("--filter '{end} host {address}'")
            }
            Boundary::Network(length, address) => {
                format!("--filter '{end} net {address}/{}'", length.0)
            }
            Boundary::Station(address) => {
                let octets = address.map(|octet| format!("{octet:02x}"));
                format!("--filter 'ether {end} {}'", octets.join(":"))
            }
        }
    }
}

/// A capture's two directions, of which neither is negligible.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TwoSides {
    pub larger: Side,
    /// Whether nearly every packet belongs to one of them.
    pub are_clear: bool,
}

#[derive(Debug, Default)]
pub(super) struct Sides {
    packets: u64,
    bytes: f64,
    /// During the survey: the bytes that cross each boundary inwards and outwards, and the pairs of hosts.
    crossings: HashMap<Boundary, [f64; 2]>,
    pairs: HashSet<[IpAddr; 2]>,
    pub has_replies: bool,
    /// The larger side of the chosen boundary, and the bytes inwards and outwards.
    chosen: Option<(Side, [f64; 2])>,
}

impl Sides {
    #[inline]
    pub(super) fn add(&mut self, ends: &Ends, bytes: f64) {
        (self.packets, self.bytes) = (self.packets + 1, self.bytes + bytes);
        if let Some((larger, crossed)) = &mut self.chosen {
            if let Some(direction) = larger.boundary.crossing(ends) {
                crossed[direction as usize] += bytes;
            }
            if crossed[larger.other().direction as usize]
                > CLEAR_LEAD * crossed[larger.direction as usize]
            {
                *larger = larger.other();
            }
        }
        if self.packets <= *SURVEY.end() {
            self.survey(ends, bytes);
        }
    }

    fn survey(&mut self, ends: &Ends, bytes: f64) {
        for boundary in Boundary::all_around(ends) {
            if let Some(direction) = boundary.crossing(ends) {
                self.crossings.entry(boundary).or_default()[direction as usize] += bytes;
            }
        }
        if let Some([from, to]) = ends.hosts.filter(|[from, to]| from != to && !self.has_replies) {
            self.has_replies = self.pairs.contains(&[to, from]);
            self.pairs.insert([from, to]);
        }
        if SURVEY.contains(&self.packets) && self.packets.is_power_of_two() {
            self.choose();
        }
        if self.packets == *SURVEY.end() {
            (self.crossings, self.pairs) = Default::default();
        }
    }

    fn choose(&mut self) {
        // Without a packet each way, a recorded direction or an Ethernet address may say nothing.
        let usable = self.crossings.iter().filter(|(boundary, crossed)| {
            matches!(boundary, Boundary::Network(..)) || crossed.iter().all(|&bytes| bytes > 0.0)
        });
        let placed = |crossed: &[f64; 2]| crossed[0] + crossed[1];
        let most = usable.clone().map(|(_, crossed)| placed(crossed)).fold(0.0, f64::max);
        let best = usable.filter(|(_, it)| placed(it) >= AS_GOOD * most).min_by_key(|(it, _)| **it);
        let former = self.chosen.map(|chosen| chosen.0);
        self.chosen = best.map(|(&boundary, &crossed)| {
            let is_in = crossed[Direction::In as usize] >= crossed[Direction::Out as usize];
            let side =
                Side { boundary, direction: if is_in { Direction::In } else { Direction::Out } };
            (former.filter(|former| former.boundary == boundary).unwrap_or(side), crossed)
        });
    }

    /// `None` if the packets so far are as good as one direction.
    #[inline]
    pub(super) fn two_sides(&self) -> Option<TwoSides> {
        let (larger, [inward, outward]) = self.chosen?;
        let is_two_way = self.has_replies || !matches!(larger.boundary, Boundary::Network(..));
        let are_clear = inward + outward >= (1.0 - MAX_UNPLACED_SHARE) * self.bytes;
        let is_notable = inward.min(outward) >= LEAST_SHARE * self.bytes;
        (is_two_way && is_notable).then_some(TwoSides { larger, are_clear })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `packet` gives the last three bytes of two addresses, and the last of two Ethernet addresses.
    fn found(packet: impl Fn(u32) -> ([u32; 2], [u8; 2])) -> Option<(String, bool)> {
        let mut sides = Sides::default();
        for number in 0..10_000 {
            let (hosts, stations) = packet(number);
            let hosts = Some(hosts.map(|host| Ipv4Addr::from(host).into()));
            let stations = Some(stations.map(|station| [2, 0, 0, 0, 0, station]));
            sides.add(&Ends { hosts, stations, direction: None }, 1000.0);
        }
        sides.two_sides().map(|both| (both.larger.flag(), both.are_clear))
    }

    fn reversed_if<T: Copy>(is_reversed: bool, [one, other]: [T; 2]) -> [T; 2] {
        if is_reversed { [other, one] } else { [one, other] }
    }

    #[test]
    fn the_directions_part_at_a_network_or_else_at_a_router() {
        let anywhere = |number: u32| (number / 3).wrapping_mul(0x9e37_79b1);
        let office = |replies: u32| {
            found(move |n| {
                (reversed_if(n % replies == 0, [anywhere(n), 0xc000_0200 + n / 3 % 200]), [1, 2])
            })
        };
        assert_eq!(office(3), Some(("--filter 'dst net 192.0.2.0/24'".into(), true)));
        assert_eq!(office(30), None, "the sum stands");
        let hosts =
            |n: u32| reversed_if(n.is_multiple_of(3), [anywhere(n), !anywhere(n).swap_bytes()]);
        let transit = found(|n| (hosts(n), reversed_if(n % 3 == 0, [1, 2 + (n / 3 % 9) as u8])));
        assert_eq!(transit, Some(("--filter 'ether src 02:00:00:00:00:01'".into(), true)));
        let mesh = found(|n| {
            (hosts(n), reversed_if(n % 3 == 0, [n / 3 % 5, 5 + n / 3 % 7].map(|it| it as u8)))
        });
        assert_eq!(mesh.map(|sides| sides.1), Some(false));
    }
}
