//! Queues that only drop when they are full, and no queue at all.

use super::queue::{Limit, Queue};
use super::tree::{Kind, Tree};
use crate::source::linux::netlink::{Bytes, Node};

const TCA_FQ_PLIMIT: u16 = 1;
const TCA_FQ_FLOW_PLIMIT: u16 = 2;

pub(super) const FIFO: Kind = Kind {
    names: &["bfifo", "pfifo", "pfifo_head_drop", "pfifo_fast", "fq", "noqueue"],
    queue,
    ..Kind::PLAIN
};

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let (options, queue) = (Bytes(&qdisc.options), Queue::named(&qdisc.kind));
    let limit = match qdisc.kind.as_str() {
        "noqueue" => return Some(queue),
        "bfifo" => Limit::Bytes(options.u32(0)?),
        "pfifo_fast" => tree.device_limit(),
        // One flow may be all the traffic, and then its own limit decides.
        "fq" => {
            Limit::Packets(options.number(TCA_FQ_PLIMIT)?.min(options.number(TCA_FQ_FLOW_PLIMIT)?))
        }
        _ => Limit::Packets(options.u32(0)?),
    };
    Some(queue.limited([limit]))
}
