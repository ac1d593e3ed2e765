//! A shaper taken apart: its leaf queues, and the rates that they share.

use super::queue::Queue;

/// Where a leaf's statistics are: in the qdisc with this parent, or in one tin of that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LeafId {
    pub under: u32,
    pub tin: Option<usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Leaf {
    pub id: LeafId,
    /// As tc shows it, such as `1:10`.
    pub name: String,
    /// With its ceiling for a rate.
    pub queue: Queue,
    pub parent: Parent,
}

/// An index into a layout's shared rates.
pub(crate) type Parent = Option<usize>;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Layout {
    pub leaves: Vec<Leaf>,
    /// Each comes after its parent.
    pub shared: Vec<(f64, Parent)>,
    /// The first of those, if it is the port's rate and no shaper's.
    pub port: Parent,
}

impl Layout {
    /// Adds a rate, if there is one, and returns the parent of what shares it.
    pub(super) fn share(&mut self, rate: Option<f64>, parent: Parent) -> Parent {
        let Some(rate) = rate else { return parent };
        self.shared.push((rate, parent));
        Some(self.shared.len() - 1)
    }

    /// `parent` and those above it.
    pub(crate) fn ancestors(&self, parent: Parent) -> impl Iterator<Item = usize> {
        std::iter::successors(parent, |&index| self.shared[index].1)
    }

    /// The rates of the shapers above `leaf`, the nearest first.
    pub(crate) fn shapers_above(&self, leaf: &Leaf) -> impl Iterator<Item = f64> {
        let shapers = self.ancestors(leaf.parent).filter(|&index| Some(index) != self.port);
        shapers.map(|index| self.shared[index].0)
    }

    /// A leaf with no rate of its own has the least of those that it shares.
    pub(super) fn add(&mut self, leaf: Leaf) {
        let shared = self.ancestors(leaf.parent).map(|index| self.shared[index].0);
        let rate = leaf.queue.rate.or(shared.reduce(f64::min));
        self.leaves.push(Leaf { queue: Queue { rate, ..leaf.queue }, ..leaf });
    }
}
