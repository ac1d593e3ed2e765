//! The addresses with the most blame over a few windows, in a form that is small and adds up.

use std::net::IpAddr;

use datasketches::frequencies::{ErrorType, FrequentItemsSketch};

/// More are kept than are shown, since the order may change as windows are added.
const KEPT: usize = 16;

/// Bytes by address, the most first.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Ranking {
    pub top: Vec<(IpAddr, f64)>,
    /// Of all addresses.
    pub total: f64,
}

impl Ranking {
    pub(super) fn of_sketch(sketch: &FrequentItemsSketch<IpAddr>) -> Self {
        let rows = sketch.frequent_items(ErrorType::NoFalsePositives);
        let top = rows.iter().map(|row| (*row.item(), row.lower_bound() as f64)).collect();
        Self { top, total: sketch.total_weight() as f64 }.trimmed()
    }

    fn trimmed(mut self) -> Self {
        self.top.sort_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
        self.top.truncate(KEPT);
        self.top.shrink_to_fit();
        self
    }

    fn add(&mut self, other: &Self) {
        for &(address, bytes) in &other.top {
            match self.top.iter_mut().find(|known| known.0 == address) {
                Some(known) => known.1 += bytes,
                None => self.top.push((address, bytes)),
            }
        }
        self.total += other.total;
        *self = std::mem::take(self).trimmed();
    }
}

/// By `BlameBasis`, and then by `Side`.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Blame(pub [[Ranking; 2]; 2]);

impl Blame {
    pub(crate) fn add(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .flatten()
            .zip(other.0.iter().flatten())
            .for_each(|(sum, more)| sum.add(more));
    }
}
