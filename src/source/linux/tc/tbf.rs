//! tbf: a token bucket, with or without a peak rate, over another queue.

use super::bucket::Bucket;
use super::layout::{Layout, Parent};
use super::queue::{Limit, Queue};
use super::tree::{Kind, Tree};
use crate::source::linux::netlink::{Bytes, Node};

const TCA_TBF_PARMS: u16 = 1;
const TCA_TBF_RATE64: u16 = 4;
const TCA_TBF_PRATE64: u16 = 5;

pub(super) const TBF: Kind = Kind { names: &["tbf"], queue, lay_out, ..Kind::PLAIN };

fn lay_out(tree: &Tree<'_>, qdisc: &Node, parent: Parent, layout: &mut Layout) {
    let parent = layout.share(tree.queue(qdisc).rate, parent);
    tree.lay_out(qdisc.handle | 1, parent, layout);
}

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let options = Bytes(&qdisc.options);
    let fixed = options.attribute(TCA_TBF_PARMS)?;
    let sustained = Bucket::read(fixed, options.attribute(TCA_TBF_RATE64), fixed.u32(28)?)?;
    let peak = Bucket::read(fixed.after(12), options.attribute(TCA_TBF_PRATE64), fixed.u32(32)?);
    let inner = tree.under(qdisc.handle | 1, Some(Limit::Bytes(fixed.u32(24)?)));
    // What no bucket could ever pay for is cut up.
    let lengths = [Some(sustained.depth), peak.map(|peak| peak.depth), inner.splits_above];
    let splits_above = lengths.into_iter().flatten().reduce(f64::min);
    Some(Queue { splits_above, ..inner.behind("tbf", sustained, peak) })
}
