//! cake, and cake_mq, whose instances on a port's transmit queues share one rate.

use super::layout::{Layout, Leaf, LeafId, Parent};
use super::mq;
use super::queue::{Limit, Queue};
use super::signals::Signals;
use super::tree::{Kind, Tree};
use crate::link::QueueKind;
use crate::source::event::QueueState;
use crate::source::linux::netlink::{Bytes, Interface, Node, Statistics};
use crate::source::linux::overhead::{Cells, Overhead};

const TCA_CAKE_BASE_RATE64: u16 = 2;
const TCA_CAKE_ATM: u16 = 4;
const TCA_CAKE_OVERHEAD: u16 = 6;
const TCA_CAKE_TARGET: u16 = 8;
const TCA_CAKE_AUTORATE: u16 = 9;
const TCA_CAKE_MEMORY: u16 = 10;
const TCA_CAKE_RAW: u16 = 12;
const TCA_CAKE_MPU: u16 = 14;
const TCA_CAKE_INGRESS: u16 = 15;
const TCA_CAKE_SPLIT_GSO: u16 = 17;
const TCA_CAKE_STATS_MEMORY_LIMIT: u16 = 3;
const TCA_CAKE_STATS_AVG_NETOFF: u16 = 5;
const TCA_CAKE_STATS_TIN_STATS: u16 = 10;
const TCA_CAKE_TIN_STATS_SENT_PACKETS: u16 = 2;
const TCA_CAKE_TIN_STATS_SENT_BYTES64: u16 = 3;
const TCA_CAKE_TIN_STATS_DROPPED_PACKETS: u16 = 4;
const TCA_CAKE_TIN_STATS_ACKS_DROPPED_PACKETS: u16 = 6;
const TCA_CAKE_TIN_STATS_ECN_MARKED_PACKETS: u16 = 8;
const TCA_CAKE_TIN_STATS_BACKLOG_BYTES: u16 = 11;
const TCA_CAKE_TIN_STATS_TARGET_US: u16 = 13;
const TCA_CAKE_TIN_STATS_PEAK_DELAY_US: u16 = 18;
const TCA_CAKE_TIN_STATS_AVG_DELAY_US: u16 = 19;
/// Sparse, bulk and unresponsive.
const TCA_CAKE_TIN_STATS_FLOWS: [u16; 3] = [21, 22, 23];

/// cake's mean header length starts at 0 and moves 1/256 of the way with each packet, so it shows
/// an Ethernet header after ten. This leaves room for packets that are counted as their segments.
const PACKETS_TO_SHOW_A_HEADER: u64 = 32;

pub(super) const CAKE: Kind = Kind { names: &["cake", "cake_mq"], queue, signals, lay_out };

fn queue(tree: &Tree<'_>, qdisc: &Node) -> Option<Queue> {
    let options = Bytes(&qdisc.options);
    let rate = Some(options.attribute(TCA_CAKE_BASE_RATE64)?.u64(0)?).filter(|&rate| rate > 0);
    // cake_mq has the options, and its instances have the statistics.
    let instances = (qdisc.kind == "cake_mq").then(|| tree.children(qdisc)).into_iter().flatten();
    let busiest = instances.max_by_key(|child| child.statistics.packets).unwrap_or(qdisc);
    let memory = Bytes(&busiest.extended_statistics).number(TCA_CAKE_STATS_MEMORY_LIMIT);
    let memory = memory.or(options.number(TCA_CAKE_MEMORY)).filter(|&bytes| bytes > 0);
    let is_raw = options.attribute(TCA_CAKE_RAW).is_some();
    let header = if is_raw { 0 } else { link_header(tree.interface, busiest) };
    let overhead = options.number(TCA_CAKE_OVERHEAD).unwrap_or(0).cast_signed();
    let overhead = Overhead {
        bytes: overhead.saturating_sub_unsigned(header),
        minimum: options.number(TCA_CAKE_MPU).unwrap_or(0),
        cells: match options.number(TCA_CAKE_ATM) {
            Some(1) => Cells::Atm,
            Some(2) => Cells::Ptm,
            _ => Cells::None,
        },
        is_per_segment: true,
    };
    let managed = Queue::managed(&qdisc.kind, QueueKind::Cake, options.number(TCA_CAKE_TARGET)?);
    let is_set = |flag| options.number(flag).is_some_and(|value| value != 0);
    // The estimate follows the traffic, so a link would always seem full at it.
    let is_estimated = is_set(TCA_CAKE_AUTORATE);
    let on_estimate =
        "with autorate-ingress its rate is an estimate, and not the line's".to_owned();
    Some(Queue {
        rate: rate.filter(|_| !is_estimated).map(|rate| rate as f64),
        opaque: is_estimated,
        remark: is_estimated.then_some(on_estimate).or(managed.remark.clone()),
        charges_drops: is_set(TCA_CAKE_INGRESS),
        overhead: rate.map(|_| overhead).unwrap_or_default(),
        splits_above: (options.number(TCA_CAKE_SPLIT_GSO) != Some(0)).then_some(0.0),
        ..managed.limited(memory.map(Limit::Memory))
    })
}

/// The bytes before the network header, which cake leaves out. The interface's type does not tell:
/// an ifb calls itself Ethernet whatever it is given.
fn link_header(interface: &Interface, cake: &Node) -> u32 {
    match Bytes(&cake.extended_statistics).number(TCA_CAKE_STATS_AVG_NETOFF) {
        Some(0) if cake.statistics.packets >= PACKETS_TO_SHOW_A_HEADER => 0,
        seen => seen.unwrap_or(0).max(interface.header_bytes()),
    }
}

fn tins(statistics: Bytes<'_>) -> impl Iterator<Item = Bytes<'_>> {
    let all = statistics.attribute(TCA_CAKE_STATS_TIN_STATS).unwrap_or_default();
    all.attributes().map(|(_, tin)| tin)
}

fn tin_signals(tin: Bytes<'_>) -> Signals {
    Signals {
        ecn_marks: tin.number(TCA_CAKE_TIN_STATS_ECN_MARKED_PACKETS).unwrap_or(0),
        filtered_acks: tin.number(TCA_CAKE_TIN_STATS_ACKS_DROPPED_PACKETS).unwrap_or(0),
        state: QueueState {
            backlog_bytes: 0,
            delay_micros: tin.number(TCA_CAKE_TIN_STATS_AVG_DELAY_US),
            peak_delay_micros: tin.number(TCA_CAKE_TIN_STATS_PEAK_DELAY_US),
            flows: TCA_CAKE_TIN_STATS_FLOWS.map(|kind| tin.number(kind)),
        },
    }
}

fn signals(statistics: Bytes<'_>) -> Option<Signals> {
    tins(statistics).map(tin_signals).reduce(Signals::beside)
}

/// Unlike a qdisc, a tin counts bytes as they come in, and no filtered ACK among its drops.
pub(super) fn tin_counters(qdisc: &Node) -> impl Iterator<Item = (Statistics, Signals)> {
    tins(Bytes(&qdisc.extended_statistics)).map(|tin| {
        let number = |counter| tin.number(counter).unwrap_or(0);
        let bytes = tin.attribute(TCA_CAKE_TIN_STATS_SENT_BYTES64).and_then(|bytes| bytes.u64(0));
        let statistics = Statistics {
            bytes: bytes.unwrap_or(0),
            packets: number(TCA_CAKE_TIN_STATS_SENT_PACKETS).into(),
            drops: number(TCA_CAKE_TIN_STATS_DROPPED_PACKETS),
            backlog: number(TCA_CAKE_TIN_STATS_BACKLOG_BYTES),
            queued: 0,
        };
        (statistics, Signals { filtered_acks: 0, ..tin_signals(tin) })
    })
}

/// Each tin may take the whole rate, and has priority up to its threshold.
fn lay_out(tree: &Tree<'_>, qdisc: &Node, parent: Parent, layout: &mut Layout) {
    let whole = tree.queue(qdisc);
    let parent = layout.share(whole.rate, parent);
    if qdisc.kind == "cake_mq" {
        return mq::lay_out(tree, qdisc, parent, layout);
    }
    let tins: Vec<_> = tins(Bytes(&qdisc.extended_statistics)).collect();
    for (index, tin) in tins.iter().enumerate() {
        let name = match tins.len() {
            3 => ["bulk", "best-effort", "voice"][index].to_owned(),
            4 => ["bulk", "best-effort", "video", "voice"][index].to_owned(),
            _ => format!("tin{index}"),
        };
        let target =
            tin.number(TCA_CAKE_TIN_STATS_TARGET_US).map(|micros| f64::from(micros) * 1e-6);
        let (path, delay_target) = (format!("cake's tin {name}"), target.or(whole.delay_target));
        layout.add(Leaf {
            id: LeafId { under: qdisc.parent, tin: Some(index) },
            name,
            queue: Queue { path, delay_target, ..whole.clone() },
            parent,
        });
    }
}
