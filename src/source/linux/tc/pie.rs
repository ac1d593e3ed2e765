//! pie and fq_pie.

use super::queue::{Limit, Queue};
use super::signals::Signals;
use super::tree::Kind;
use crate::link::QueueKind;
use crate::source::linux::netlink::{Bytes, Node};

const TCA_PIE_TARGET: u16 = 1;
const TCA_PIE_LIMIT: u16 = 2;
const TCA_FQ_PIE_LIMIT: u16 = 1;
const TCA_FQ_PIE_TARGET: u16 = 3;

pub(super) const PIE: Kind = Kind {
    names: &["pie"],
    queue: |_, qdisc| queue(qdisc, QueueKind::Codel, TCA_PIE_TARGET, TCA_PIE_LIMIT),
    signals: |all| Signals::of_one_queue(all, 36, 8),
    ..Kind::PLAIN
};
pub(super) const FQ_PIE: Kind = Kind {
    names: &["fq_pie"],
    queue: |_, qdisc| queue(qdisc, QueueKind::FqCodel, TCA_FQ_PIE_TARGET, TCA_FQ_PIE_LIMIT),
    signals: |all| Signals::of_flows(all, 16, 24),
    ..Kind::PLAIN
};

fn queue(qdisc: &Node, kind: QueueKind, target: u16, limit: u16) -> Option<Queue> {
    let options = Bytes(&qdisc.options);
    let queue = Queue::managed(&qdisc.kind, kind, options.number(target)?);
    Some(queue.limited(options.number(limit).map(Limit::Packets)))
}
