//! codel and fq_codel.

use super::queue::{Limit, Queue};
use super::signals::Signals;
use super::tree::{Kind, Tree};
use crate::link::QueueKind;
use crate::source::linux::netlink::{Bytes, Node};

/// These two are the same for both.
const TCA_CODEL_TARGET: u16 = 1;
const TCA_CODEL_LIMIT: u16 = 2;
const TCA_FQ_CODEL_MEMORY_LIMIT: u16 = 9;

pub(super) const CODEL: Kind = Kind {
    names: &["codel"],
    queue,
    signals: |all| Signals::of_one_queue(all, 24, 12),
    ..Kind::PLAIN
};
pub(super) const FQ_CODEL: Kind = Kind {
    names: &["fq_codel"],
    queue,
    signals: |all| Signals::of_flows(all, 12, 20),
    ..Kind::PLAIN
};

fn queue(_: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let options = Bytes(&qdisc.options);
    let packets = options.number(TCA_CODEL_LIMIT).map(Limit::Packets);
    let memory = options.number(TCA_FQ_CODEL_MEMORY_LIMIT).map(Limit::Memory);
    let kind = if qdisc.kind == "codel" { QueueKind::Codel } else { QueueKind::FqCodel };
    let queue = Queue::managed(&qdisc.kind, kind, options.number(TCA_CODEL_TARGET)?);
    Some(queue.limited(packets.into_iter().chain(memory)))
}
