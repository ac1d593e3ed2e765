//! hfsc: a tree of classes with service curves. Only their long-term rates are read.

use std::collections::HashMap;

use super::htb::names;
use super::layout::{Layout, Leaf, LeafId, Parent};
use super::queue::Queue;
use super::tree::{Kind, Tree, major};
use crate::source::linux::netlink::{Bytes, Node};
use crate::source::settings::ClassId;

const TCA_HFSC_RSC: u16 = 1;
const TCA_HFSC_FSC: u16 = 2;
const TCA_HFSC_USC: u16 = 3;

pub(super) const HFSC: Kind = Kind { names: &["hfsc"], queue, lay_out, ..Kind::PLAIN };

/// The most that a class gets, in bytes per second. Without a link-sharing curve, that is its
/// real-time rate. An upper limit does not bind the real-time curve.
fn ceiling(class: &Node) -> Option<f64> {
    let rate = |curve| Bytes(&class.options).attribute(curve)?.u32(8).filter(|&rate| rate > 0);
    let ceiling = match rate(TCA_HFSC_FSC) {
        Some(_) => rate(TCA_HFSC_USC)?.max(rate(TCA_HFSC_RSC).unwrap_or(0)),
        None => rate(TCA_HFSC_RSC)?,
    };
    Some(ceiling.into())
}

/// The classes under each class. The root class has the qdisc's handle.
fn children<'a>(tree: &Tree<'a>, qdisc: &Node) -> HashMap<u32, Vec<&'a Node>> {
    let mut children: HashMap<u32, Vec<&Node>> = HashMap::new();
    let is_own =
        |class: &&Node| major(class.handle) == qdisc.handle && class.handle != qdisc.handle;
    for class in tree.classes.iter().filter(is_own) {
        children.entry(class.parent).or_default().push(class);
    }
    children
}

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let children = children(tree, qdisc);
    let rate: Option<f64> = children.get(&qdisc.handle)?.iter().map(|top| ceiling(top)).sum();
    let is_leaf = |class: &&Node| !children.contains_key(&class.handle);
    let mut leaves: Vec<&Node> = children.values().flatten().copied().filter(is_leaf).collect();
    leaves.sort_by_key(|class| class.handle);
    let parts: Vec<_> =
        leaves.iter().map(|leaf| tree.under(leaf.handle, Some(tree.device_limit()))).collect();
    Some(Queue {
        remark: Some(format!("`--classes` makes a link of each of {}", names(&leaves))),
        ..Queue::side_by_side("hfsc", &parts).partitioned(rate)
    })
}

fn lay_out(tree: &Tree<'_>, qdisc: &Node, parent: Parent, layout: &mut Layout) {
    let mut children = children(tree, qdisc);
    let tops = children.remove(&qdisc.handle).unwrap_or_default();
    let mut waiting: Vec<_> = tops.into_iter().map(|class| (class, parent)).collect();
    while let Some((class, parent)) = waiting.pop() {
        if let Some(below) = children.remove(&class.handle) {
            let parent = layout.share(ceiling(class), parent);
            waiting.extend(below.into_iter().map(|class| (class, parent)));
            continue;
        }
        let (id, name) =
            (LeafId { under: class.handle, tin: None }, ClassId(class.handle).to_string());
        let inner = tree.under(class.handle, Some(tree.device_limit()));
        let rate = ceiling(class).into_iter().chain(inner.rate).reduce(f64::min);
        let queue = Queue { path: format!("hfsc class {name}, {}", inner.path), rate, ..inner };
        layout.add(Leaf { id, name, queue, parent });
    }
}
