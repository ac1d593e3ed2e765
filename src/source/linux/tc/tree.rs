//! The qdiscs and classes of one interface, and what a kind of qdisc must tell of itself.

use std::collections::HashMap;

use super::layout::{Layout, Parent};
use super::queue::{Limit, Queue};
use super::signals::Signals;
use crate::source::linux::netlink::{Bytes, Interface, Node, ROOT};

/// A kind of qdisc.
pub(super) struct Kind {
    pub names: &'static [&'static str],
    /// `None` if its options cannot be read.
    pub queue: fn(&Tree<'_>, &Node) -> Option<Queue>,
    /// From its extended statistics.
    pub signals: fn(Bytes<'_>) -> Option<Signals>,
    /// Adds its classes, if it has any.
    pub lay_out: fn(&Tree<'_>, &Node, Parent, &mut Layout),
}

impl Kind {
    /// For what a kind does not have.
    pub(super) const PLAIN: Self =
        Self { names: &[], queue: |_, _| None, signals: |_| None, lay_out: |_, _, _, _| {} };
}

pub(super) fn kind_of<'a>(kinds: &'a [Kind], qdisc: &Node) -> Option<&'a Kind> {
    kinds.iter().find(|kind| kind.names.contains(&qdisc.kind.as_str()))
}

/// The part of a handle that names a qdisc.
pub(crate) fn major(handle: u32) -> u32 {
    handle & 0xffff_0000
}

pub(super) struct Tree<'a> {
    pub interface: &'a Interface,
    pub qdiscs: &'a [Node],
    pub classes: &'a [Node],
    kinds: &'a [Kind],
    by_parent: HashMap<u32, &'a Node>,
}

impl<'a> Tree<'a> {
    pub(super) fn new(
        interface: &'a Interface,
        (qdiscs, classes): (&'a [Node], &'a [Node]),
        kinds: &'a [Kind],
    ) -> Self {
        let by_parent = qdiscs.iter().map(|qdisc| (qdisc.parent, qdisc)).collect();
        Self { interface, qdiscs, classes, kinds, by_parent }
    }

    pub(super) fn qdisc_under(&self, parent: u32) -> Option<&Node> {
        self.by_parent.get(&parent).copied()
    }

    /// Adds the classes of the qdisc under `place`.
    pub(super) fn lay_out(&self, place: u32, parent: Parent, layout: &mut Layout) {
        if let Some(qdisc) = self.qdisc_under(place)
            && let Some(kind) = kind_of(self.kinds, qdisc)
        {
            (kind.lay_out)(self, qdisc, parent, layout);
        }
    }

    /// The qdiscs directly below `qdisc`.
    pub(super) fn children(&self, qdisc: &Node) -> impl Iterator<Item = &Node> {
        self.qdiscs.iter().filter(|child| major(child.parent) == qdisc.handle)
    }

    /// The queue under `parent`. Older kernels hide the fifo that they add, which holds `hidden`.
    pub(super) fn under(&self, parent: u32, hidden: Option<Limit>) -> Queue {
        match self.qdisc_under(parent) {
            Some(qdisc) => self.queue(qdisc),
            None if parent == ROOT => Queue::named("noqueue"),
            None => Queue::named("fifo").limited(hidden),
        }
    }

    pub(super) fn queue(&self, qdisc: &Node) -> Queue {
        let known = kind_of(self.kinds, qdisc).and_then(|kind| (kind.queue)(self, qdisc));
        known.unwrap_or_else(|| Queue { opaque: true, ..Queue::named(&qdisc.kind) })
    }

    pub(super) fn device_limit(&self) -> Limit {
        Limit::Packets(self.interface.queue_packets)
    }
}
