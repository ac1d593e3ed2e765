//! htb: a tree of classes that lend each other their rates.

use std::collections::{HashMap, HashSet};

use super::bucket::Bucket;
use super::layout::{Layout, Leaf, LeafId, Parent};
use super::queue::Queue;
use super::tree::{Kind, Tree, major};
use crate::source::linux::netlink::{Bytes, Node, Place, ROOT};
use crate::source::settings::ClassId;

const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_HTB_RATE64: u16 = 6;
const TCA_HTB_CEIL64: u16 = 7;

pub(super) const HTB: Kind = Kind { names: &["htb"], queue, lay_out, ..Kind::PLAIN };

/// A class's assured rate and its ceiling.
fn buckets(class: &Node) -> Option<(Bucket, Bucket)> {
    let options = Bytes(&class.options);
    let fixed = options.attribute(TCA_HTB_PARMS).filter(|_| class.kind == "htb")?;
    Some((
        Bucket::read(fixed, options.attribute(TCA_HTB_RATE64), fixed.u32(24)?)?,
        Bucket::read(fixed.after(12), options.attribute(TCA_HTB_CEIL64), fixed.u32(28)?)?,
    ))
}

fn leaves<'a>(tree: &Tree<'a>) -> Vec<&'a Node> {
    let parents: HashSet<_> = tree.classes.iter().map(|class| class.parent).collect();
    let is_leaf = |class: &&Node| class.kind == "htb" && !parents.contains(&class.handle);
    let mut leaves: Vec<_> = tree.classes.iter().filter(is_leaf).collect();
    leaves.sort_by_key(|class| class.handle);
    leaves
}

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let default_class = Bytes(&qdisc.options).attribute(TCA_HTB_INIT)?.u32(8)?;
    let is_own = |class: &&Node| major(class.handle) == qdisc.handle;
    let leaves: Vec<_> = leaves(tree).into_iter().filter(is_own).collect();
    if let [only] = leaves[..] {
        let takes_everything = only.handle == qdisc.handle | default_class;
        let queue = leaf(tree, only)?;
        return Some(Queue { class: queue.class.filter(|_| !takes_everything), ..queue });
    }
    let tops = tree.classes.iter().filter(is_own).filter(|class| class.parent == ROOT);
    let tops: Vec<_> = tops.filter_map(buckets).collect();
    let Some((first, _)) = tops.first() else { return Some(Queue::named("htb with no classes")) };
    let hidden = Some(tree.device_limit());
    let parts: Vec<_> = leaves.iter().map(|leaf| tree.under(leaf.handle, hidden)).collect();
    let rate = tops.iter().map(|(assured, ceiling)| assured.rate.min(ceiling.rate)).sum();
    Some(Queue {
        overhead: first.overhead,
        remark: Some(format!("`--classes` makes a link of each of {}", names(&leaves))),
        ..Queue::side_by_side("htb", &parts).partitioned(Some(rate))
    })
}

fn lay_out(tree: &Tree<'_>, qdisc: &Node, parent: Parent, layout: &mut Layout) {
    let mut children: HashMap<u32, Vec<&Node>> = HashMap::new();
    for class in tree.classes.iter().filter(|class| major(class.handle) == qdisc.handle) {
        children.entry(class.parent).or_default().push(class);
    }
    let tops = children.remove(&ROOT).unwrap_or_default();
    let mut waiting: Vec<_> = tops.into_iter().map(|class| (class, parent)).collect();
    while let Some((class, parent)) = waiting.pop() {
        let Some((assured, ceiling)) = buckets(class) else { continue };
        // A class at the top has nobody to borrow from.
        let most =
            if class.parent == ROOT && assured.rate < ceiling.rate { assured } else { ceiling };
        if let Some(below) = children.remove(&class.handle) {
            let parent = layout.share(Some(most.rate), parent);
            waiting.extend(below.into_iter().map(|class| (class, parent)));
            continue;
        }
        let (id, name) =
            (LeafId { under: class.handle, tin: None }, ClassId(class.handle).to_string());
        let inner = tree.under(class.handle, Some(tree.device_limit()));
        let queue = inner.behind(&format!("htb class {name}"), most, None);
        layout.add(Leaf { id, name, queue, parent });
    }
}

/// The queue of one leaf class, or why there is none.
pub(super) fn class(tree: &Tree<'_>, id: ClassId) -> Result<Queue, String> {
    let is_leaf = tree.classes.iter().all(|other| other.parent != id.0);
    let found = tree.classes.iter().find(|class| class.handle == id.0 && is_leaf);
    found.and_then(|class| leaf(tree, class)).ok_or_else(|| {
        let name = &tree.interface.name;
        match &leaves(tree)[..] {
            [] => format!("{name} has no htb classes"),
            all => {
                format!("{name} has no htb leaf class {id}. Set `class` to one of {}", names(all))
            }
        }
    })
}

/// The rate that a class can count on: it borrows only what no other class can take.
fn dependable(tree: &Tree<'_>, class: &Node) -> Option<Bucket> {
    let (assured, ceiling) = buckets(class)?;
    let only_child =
        tree.classes.iter().filter(|other| other.parent == class.parent).nth(1).is_none();
    let parent = tree.classes.iter().find(|parent| only_child && parent.handle == class.parent);
    let lent = parent.and_then(|parent| dependable(tree, parent));
    let supply = lent.filter(|lent| lent.rate > assured.rate).unwrap_or(assured);
    Some(if ceiling.rate < supply.rate { ceiling } else { supply })
}

fn leaf(tree: &Tree<'_>, class: &Node) -> Option<Queue> {
    let (sustained, (_, ceiling)) = (dependable(tree, class)?, buckets(class)?);
    let name = format!("htb class {}", ClassId(class.handle));
    let inner = tree.under(class.handle, Some(tree.device_limit()));
    let queue = inner.behind(&name, sustained, Some(ceiling));
    let borrows = class.parent != ROOT && ceiling.rate > sustained.rate;
    let remark = borrows.then(|| "it may borrow more than the rate that it is assured".into());
    // A class counts only the drops at enqueue, which for a fifo are all of them.
    let fifo = tree.qdisc_under(class.handle).is_none_or(|qdisc| qdisc.handle == 0);
    let place = if fifo { Place::Class(class.handle) } else { Place::Under(class.handle) };
    Some(Queue { remark: remark.or(queue.remark), class: Some(place), ..queue })
}

pub(super) fn names(classes: &[&Node]) -> String {
    const SHOWN: usize = 8;
    let shown = classes.iter().take(SHOWN).map(|class| ClassId(class.handle).to_string());
    let more = (classes.len() > SHOWN).then(|| "...".to_owned());
    shown.chain(more).collect::<Vec<_>>().join(", ")
}
