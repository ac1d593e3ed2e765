//! Qdiscs side by side, with no rate of their own: mq's transmit queues, and drr's classes.

use super::layout::{Layout, Leaf, LeafId, Parent};
use super::queue::Queue;
use super::tree::{Kind, Tree};
use crate::source::linux::netlink::Node;
use crate::source::settings::ClassId;

pub(super) const MQ: Kind = Kind { names: &["mq", "drr"], queue, lay_out, ..Kind::PLAIN };

/// Each qdisc is a leaf, unless it has classes of its own.
pub(super) fn lay_out(tree: &Tree<'_>, qdisc: &Node, parent: Parent, layout: &mut Layout) {
    for child in tree.children(qdisc) {
        if matches!(child.kind.as_str(), "htb" | "hfsc" | "drr") {
            tree.lay_out(child.parent, parent, layout);
        } else {
            let (id, name) = (LeafId { under: child.parent, tin: None }, ClassId(child.parent));
            layout.add(Leaf { id, name: name.to_string(), queue: tree.queue(child), parent });
        }
    }
}

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let parts: Vec<_> = tree.children(qdisc).map(|child| tree.queue(child)).collect();
    let whole = Queue::side_by_side(&qdisc.kind, &parts);
    let is_shaped = parts.iter().any(|part| part.rate.is_some());
    Some(if is_shaped { whole.partitioned(parts.iter().map(|p| p.rate).sum()) } else { whole })
}
