//! Whose bytes arrive while a queue builds to an overflow, and while it is busy, in fixed memory.
//!
//! The idea is that of Chen and others, "Fine-grained queue measurement in the data plane".

use std::collections::VecDeque;
use std::net::IpAddr;

use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use serde::Serialize;

use super::arrival::{Nanos, seconds};
use super::blame::{Blame, Ranking};
use super::host::{HostPacket, Side};
use crate::link::{Link, ShadowQueue};

/// A share is too low by at most 3.5 over this, however many addresses there are.
const SKETCH_SIZE: usize = 1024;
/// Enough to find an address that has nearly all the bytes.
const MAJORITY_SKETCH_SIZE: usize = 8;
const NEARLY_ALL: f64 = 0.99;
/// Of a longer build-up, only the last packets are blamed.
const MAX_BUILDING: usize = 16_384;

/// Which bytes are to blame. Also an index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BlameBasis {
    /// Those from when the queue was last empty up to a drop.
    Overflow,
    /// Those that found the queue in use.
    Busy,
}

/// Bytes by source, and by destination.
#[derive(Debug, Clone)]
struct Tally([FrequentItemsSketch<IpAddr>; 2]);

impl Tally {
    fn new(size: usize) -> Self {
        Self(
            Side::BOTH
                .map(|_| FrequentItemsSketch::new(size).expect("the sizes are powers of two")),
        )
    }

    fn add(&mut self, (hosts, bytes): ([IpAddr; 2], u32)) {
        for (sketch, address) in self.0.iter_mut().zip(hosts) {
            sketch.update_with_weight(address, bytes.into());
        }
    }
}

#[derive(Debug, Clone)]
struct Period {
    by_basis: [Tally; 2],
    /// All the bytes, of IPv4 and of IPv6.
    by_family: [Tally; 2],
}

impl Period {
    fn new() -> Self {
        Self {
            by_basis: [SKETCH_SIZE; 2].map(Tally::new),
            by_family: [MAJORITY_SKETCH_SIZE; 2].map(Tally::new),
        }
    }
}

#[derive(Debug)]
pub(crate) struct HeavyHitters {
    link: Link,
    queue: ShadowQueue,
    last: Option<Nanos>,
    building: VecDeque<([IpAddr; 2], u32)>,
    /// Since the last window ended, and before that in two generations.
    window: Period,
    present: Period,
    previous: Period,
}

impl HeavyHitters {
    pub(crate) fn new(link: Link) -> Self {
        let (queue, building) = (link.shadow(), VecDeque::new());
        Self {
            link,
            queue,
            last: None,
            building,
            window: Period::new(),
            present: Period::new(),
            previous: Period::new(),
        }
    }

    pub(crate) fn follow(&mut self, link: Link) {
        if std::mem::replace(&mut self.link, link) != link {
            self.queue = link.shadow().after(&self.queue);
        }
    }

    pub(crate) fn push(&mut self, packets: &[HostPacket]) {
        for packet in packets {
            let since =
                self.last.replace(packet.time).map_or(0, |last| packet.time.saturating_sub(last));
            self.queue.even(seconds(since.max(0)), 0.0);
            let (was_empty, dropped) = (self.queue.is_empty(), self.queue.dropped);
            self.queue.packet(0.0, packet.bytes.into(), packet.segments());
            let Period { by_basis: [overflow, busy], by_family } = &mut self.window;
            if was_empty {
                self.building.clear();
            } else if self.building.len() == MAX_BUILDING {
                self.building.pop_front();
            }
            if let Some(hosts) = packet.hosts {
                by_family[usize::from(hosts[0].is_ipv6())].add((hosts, packet.bytes));
                self.building.push_back((hosts, packet.bytes));
                if !was_empty {
                    busy.add((hosts, packet.bytes));
                }
            }
            if self.queue.dropped > dropped {
                self.building.drain(..).for_each(|blamed| overflow.add(blamed));
            }
        }
    }

    /// The blame since the last call, which from now on counts only among the earlier windows'.
    pub(crate) fn end_window(&mut self) -> Blame {
        let window = std::mem::replace(&mut self.window, Period::new());
        let sums = self.present.by_basis.iter_mut().chain(&mut self.present.by_family);
        for (sum, more) in sums.zip(window.by_basis.iter().chain(&window.by_family)) {
            sum.0.iter_mut().zip(&more.0).for_each(|(sum, more)| sum.merge(more));
        }
        Blame(window.by_basis.map(|tally| tally.0.map(|sketch| Ranking::of_sketch(&sketch))))
    }

    /// Forgets what came before the last call.
    pub(crate) fn age(&mut self) {
        self.end_window();
        self.previous = std::mem::replace(&mut self.present, Period::new());
    }

    fn merged(&self, side: Side, tally: impl Fn(&Period) -> &Tally) -> FrequentItemsSketch<IpAddr> {
        let mut sketch = tally(&self.present).0[side as usize].clone();
        sketch.merge(&tally(&self.window).0[side as usize]);
        sketch.merge(&tally(&self.previous).0[side as usize]);
        sketch
    }

    /// The addresses with their shares, the largest first, and how much too low any share may be.
    pub(crate) fn shares(&self, basis: BlameBasis, side: Side) -> (Vec<(IpAddr, f64)>, f64) {
        let sketch = self.merged(side, |period| &period.by_basis[basis as usize]);
        let share = |bytes: u64| bytes as f64 / sketch.total_weight().max(1) as f64;
        let mut rows = sketch.frequent_items(ErrorType::NoFalsePositives);
        rows.sort_by_key(|row| (std::cmp::Reverse(row.lower_bound()), *row.item()));
        let shares = rows.iter().map(|row| (*row.item(), share(row.lower_bound())));
        (shares.collect(), share(sketch.maximum_error()))
    }

    /// The address on this side of nearly all the IPv4 traffic, or the IPv6, if there is one.
    pub(crate) fn sole(&self, side: Side, is_ipv6: bool) -> Option<IpAddr> {
        let sketch = self.merged(side, |period| &period.by_family[usize::from(is_ipv6)]);
        let rows = sketch.frequent_items(ErrorType::NoFalsePositives);
        let has_all = |bytes: u64| bytes as f64 >= NEARLY_ALL * sketch.total_weight() as f64;
        rows.iter().find(|row| has_all(row.upper_bound())).map(|row| *row.item())
    }
}
