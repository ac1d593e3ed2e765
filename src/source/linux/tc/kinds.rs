//! The kinds of qdisc that are known, and the questions that go to them.

use super::layout::{Layout, LeafId};
use super::queue::Queue;
use super::signals::Signals;
use super::tree::{Kind, Tree, kind_of};
use super::{cake, codel, fifo, hfsc, htb, mq, pie, tbf};
use crate::source::event::QueueState;
use crate::source::linux::netlink::{Bytes, Interface, Node, Place, ROOT, Statistics};
use crate::source::settings::ClassId;

const KINDS: &[Kind] = &[
    cake::CAKE,
    codel::CODEL,
    codel::FQ_CODEL,
    fifo::FIFO,
    hfsc::HFSC,
    htb::HTB,
    mq::MQ,
    pie::FQ_PIE,
    pie::PIE,
    tbf::TBF,
];

/// Whether the qdisc's rates are in its classes, which must then be listed too.
pub(crate) fn has_rated_classes(qdisc: &Node) -> bool {
    matches!(qdisc.kind.as_str(), "htb" | "hfsc")
}

/// The whole interface's queue, or that of one htb class. `Err` says why there is no such class.
pub(crate) fn queue(
    interface: &Interface,
    qdiscs: &[Node],
    classes: &[Node],
    class: Option<ClassId>,
) -> Result<Queue, String> {
    let tree = Tree::new(interface, (qdiscs, classes), KINDS);
    class.map_or_else(|| Ok(tree.under(ROOT, None)), |class| htb::class(&tree, class))
}

/// The classes of the interface's shaper, behind a port that carries `rate` at most.
pub(crate) fn layout(
    interface: &Interface,
    qdiscs: &[Node],
    classes: &[Node],
    rate: Option<f64>,
) -> Layout {
    let mut layout = Layout::default();
    layout.port = layout.share(rate, None);
    Tree::new(interface, (qdiscs, classes), KINDS).lay_out(ROOT, layout.port, &mut layout);
    layout
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Counters {
    /// Its drops are those that are loss.
    pub statistics: Statistics,
    pub ecn_marks: u32,
    pub state: QueueState,
}

impl Counters {
    fn new(statistics: Statistics, signals: Signals) -> Self {
        let drops = statistics.drops.wrapping_sub(signals.filtered_acks);
        Self {
            statistics: Statistics { drops, ..statistics },
            ecn_marks: signals.ecn_marks,
            state: QueueState { backlog_bytes: statistics.backlog, ..signals.state },
        }
    }
}

fn signals(qdisc: &Node) -> Option<Signals> {
    (kind_of(KINDS, qdisc)?.signals)(Bytes(&qdisc.extended_statistics))
}

/// What the queue at `place` has counted. `nodes` are one interface's qdiscs, or its classes.
pub(crate) fn counters(nodes: &[Node], place: Place) -> Option<Counters> {
    let node = nodes.iter().find(|node| place.holds(node) && node.kind != "noqueue")?;
    let parts = if place == Place::Under(ROOT) { nodes } else { std::slice::from_ref(node) };
    let signals = parts.iter().filter_map(signals).reduce(Signals::beside);
    Some(Counters::new(node.statistics, signals.unwrap_or_default()))
}

/// What each of an interface's qdiscs has counted or, `by_tin`, each tin of them.
pub(crate) fn leaf_counters(qdiscs: &[Node], by_tin: bool) -> Vec<(LeafId, Counters)> {
    let mut all = Vec::with_capacity(qdiscs.len());
    for qdisc in qdiscs {
        let id = |tin| LeafId { under: qdisc.parent, tin };
        if !by_tin {
            all.push((
                id(None),
                Counters::new(qdisc.statistics, signals(qdisc).unwrap_or_default()),
            ));
        } else if qdisc.kind == "cake" {
            let tins = cake::tin_counters(qdisc).enumerate();
            all.extend(
                tins.map(|(tin, (own, signals))| (id(Some(tin)), Counters::new(own, signals))),
            );
        }
    }
    all
}

/// Reads each qdisc in a datagram as if it were an interface's only one, and as its class.
#[cfg(fuzzing)]
pub(crate) fn read_each(datagram: &[u8]) -> usize {
    use crate::source::linux::netlink::parse::{Message, messages};
    let read = |(_, message)| {
        let Message::Node(node) = message else { return None };
        let nodes = [Node { handle: 0x1_0000, parent: ROOT, ..node }];
        std::hint::black_box((
            super::bucket::size_table(&nodes[0]),
            counters(&nodes, Place::Under(ROOT)),
            leaf_counters(&nodes, true),
            layout(&Interface::default(), &nodes, &nodes, None),
        ));
        queue(&Interface::default(), &nodes, &nodes, None).ok()
    };
    messages(datagram).filter_map(read).count()
}
