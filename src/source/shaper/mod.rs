//! An interface's tree of qdiscs and classes, reduced to one queue. No I/O.
//!
//! Where the tree is not one queue, each choice errs towards more loss: the smallest of several
//! buffers, a class's assured rate, the delay target of a managed queue.

use super::Discovered;
use super::charge::Charge;
use super::netlink::{Bucket, Discipline, Interface, Limit, Node, Place, ROOT};
use super::settings::ClassId;
use crate::caveat::Caveat;
use crate::link::Egress;
use crate::units::{FULL_PACKET_BYTES, Time};

/// The qdiscs and classes of one interface.
pub(super) struct Tree<'a> {
    pub interface: &'a Interface,
    pub qdiscs: &'a [Node],
    pub classes: &'a [Node],
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Shaper {
    /// The kinds on the way down, such as "htb class 1:10, pfifo".
    pub path: String,
    /// What the operator should know about how the figures were chosen.
    pub remark: Option<String>,
    pub rate: Option<f64>,
    pub charge: Charge,
    pub caveats: Vec<Caveat>,
    /// Whether a kind that may or may not shape hides the rate.
    pub opaque: bool,
    /// Where the statistics of one class are, if the queue is not the whole interface's.
    pub class: Option<Place>,
    bucket: f64,
    peak: Option<Bucket>,
    /// The buffer is the least of these.
    limits: Vec<Limit>,
    delay_target: Option<f64>,
}

impl Shaper {
    /// The queue on a port that runs at `speed`, for packets of a mean length. A capacity that
    /// the operator has `configured` decides how much drains in a delay target.
    pub(super) fn queue(
        &self,
        speed: Option<f64>,
        configured: Option<f64>,
        packet_bytes: f64,
    ) -> Discovered {
        let capacity = self.rate.or(speed.filter(|_| !self.opaque));
        let limit = self.limits.iter().map(|limit| match *limit {
            Limit::Bytes(bytes) => f64::from(bytes),
            Limit::Packets(packets) => (f64::from(packets) * packet_bytes).round(),
        });
        let limit = limit.reduce(f64::min);
        let buffer = match self.delay_target {
            // CoDel never drops from a queue of one packet or less.
            Some(target) => configured.or(capacity).map(|rate| {
                (rate * target).max(2.0 * FULL_PACKET_BYTES).min(limit.unwrap_or(f64::INFINITY))
            }),
            None => limit,
        };
        // What the peak bucket lets through at once is as good as buffer.
        let at_once = self.peak.map_or(0.0, |peak| peak.depth);
        let peak = self.peak.map(|peak| peak.rate);
        Discovered {
            capacity,
            buffer: buffer.filter(|&bytes| bytes > 0.0).map(|bytes| bytes + at_once),
            egress: if self.bucket > 0.0 {
                Egress::TokenBucket { bucket: self.bucket - at_once, peak }
            } else {
                Egress::Direct
            },
        }
    }

    /// This queue, drained through a token bucket and perhaps a faster second one.
    fn behind(mut self, name: &str, sustained: Bucket, second: Option<Bucket>) -> Self {
        self.path = format!("{name}, {}", self.path);
        if self.rate.is_none_or(|inner| sustained.rate < inner) {
            self.rate = Some(sustained.rate);
            self.charge = sustained.charge;
            let second = second.filter(|second| second.depth < sustained.depth);
            self.peak = second.filter(|second| second.rate > sustained.rate);
            self.bucket = second.filter(|_| self.peak.is_none()).unwrap_or(sustained).depth;
        }
        self
    }

    fn managed(self, target: f64, limit: Option<Limit>) -> Self {
        Self {
            remark: Some(format!(
                "the buffer is what drains in its delay target, {}",
                Time(target)
            )),
            caveats: vec![Caveat::ManagedQueue],
            limits: Vec::from_iter(limit),
            delay_target: Some(target),
            ..self
        }
    }

    /// Queues side by side, as one with the smallest buffer and no rate.
    fn side_by_side(parts: &[Self]) -> Self {
        let mut kinds: Vec<_> = parts.iter().map(|part| part.path.as_str()).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let managed = parts.iter().find(|part| part.delay_target.is_some());
        let known = parts.iter().all(|part| !part.limits.is_empty() || part.delay_target.is_some());
        Self {
            path: format!("{} queues of {}", parts.len(), kinds.join(" and ")),
            remark: managed.and_then(|part| part.remark.clone()),
            caveats: managed.map(|_| Caveat::ManagedQueue).into_iter().collect(),
            opaque: parts.iter().any(|part| part.opaque),
            limits: parts.iter().flat_map(|part| part.limits.clone()).filter(|_| known).collect(),
            delay_target: parts.iter().filter_map(|part| part.delay_target).reduce(f64::min),
            ..Self::default()
        }
    }
}

fn major(handle: u32) -> u32 {
    handle & 0xffff_0000
}

fn buckets(class: &Node) -> Option<(Bucket, Bucket)> {
    match class.discipline {
        Discipline::HtbClass { assured, ceiling } => Some((assured, ceiling)),
        _ => None,
    }
}

impl Tree<'_> {
    /// The whole interface's queue, or that of one htb class. `Err` says why there is no such class.
    pub(super) fn shaper(&self, class: Option<ClassId>) -> Result<Shaper, String> {
        let Some(ClassId(id)) = class else { return Ok(self.under(ROOT, None)) };
        let leaves = self.leaves(None);
        match leaves.iter().find(|leaf| leaf.handle == id) {
            Some(leaf) => Ok(self.leaf(leaf)),
            None if leaves.is_empty() => Err(format!("{} has no htb classes", self.interface.name)),
            None => Err(format!(
                "{} has no htb leaf class {}. Set `class` to one of {}",
                self.interface.name,
                ClassId(id),
                names(&leaves)
            )),
        }
    }

    fn qdisc_under(&self, parent: u32) -> Option<&Node> {
        self.qdiscs.iter().find(|qdisc| qdisc.parent == parent)
    }

    fn parent_of(&self, class: &Node) -> Option<&Node> {
        self.classes.iter().find(|parent| parent.handle == class.parent)
    }

    fn leaves(&self, of_qdisc: Option<u32>) -> Vec<&Node> {
        let parents: std::collections::HashSet<_> = self.classes.iter().map(|c| c.parent).collect();
        let mut leaves: Vec<_> = (self.classes.iter())
            .filter(|class| buckets(class).is_some() && !parents.contains(&class.handle))
            .filter(|class| of_qdisc.is_none_or(|handle| major(class.handle) == handle))
            .collect();
        leaves.sort_by_key(|class| class.handle);
        leaves
    }

    /// The qdisc under `parent`. Older kernels hide the fifo that they add, which holds `hidden`.
    fn under(&self, parent: u32, hidden: Option<Limit>) -> Shaper {
        match self.qdisc_under(parent) {
            Some(qdisc) => self.qdisc(qdisc),
            None if parent == ROOT => Shaper { path: "noqueue".into(), ..Shaper::default() },
            None => {
                Shaper { path: "fifo".into(), limits: Vec::from_iter(hidden), ..Shaper::default() }
            }
        }
    }

    fn device_limit(&self) -> Limit {
        Limit::Packets(self.interface.queue_packets)
    }

    fn qdisc(&self, qdisc: &Node) -> Shaper {
        let plain = Shaper { path: qdisc.kind.clone(), ..Shaper::default() };
        match qdisc.discipline {
            Discipline::Tbf { sustained, peak, limit } => self
                .under(qdisc.handle | 1, Some(Limit::Bytes(limit)))
                .behind("tbf", sustained, peak),
            Discipline::Htb { default_class } => self.htb(qdisc.handle, default_class),
            Discipline::Fifo(limit) => Shaper { limits: vec![limit], ..plain },
            Discipline::DeviceFifo => Shaper { limits: vec![self.device_limit()], ..plain },
            Discipline::Managed { target, limit } => plain.managed(target, limit),
            Discipline::Cake { rate, target, limit, charge, overhead_from_ip } => {
                let less_header = overhead_from_ip && self.interface.is_ethernet;
                let charge = if less_header { charge.without_ethernet_header() } else { charge };
                let charge = if rate.is_some() { charge } else { Charge::default() };
                Shaper { rate, charge, ..plain.managed(target, limit) }
            }
            Discipline::Multiqueue => self.multiqueue(qdisc.handle),
            Discipline::NoQueue => plain,
            Discipline::HtbClass { .. } | Discipline::Unknown => Shaper { opaque: true, ..plain },
        }
    }

    fn multiqueue(&self, handle: u32) -> Shaper {
        let children = self.qdiscs.iter().filter(|qdisc| major(qdisc.parent) == handle);
        let parts: Vec<_> = children.map(|child| self.qdisc(child)).collect();
        let mut whole = Shaper::side_by_side(&parts);
        whole.path = format!("mq, {}", whole.path);
        if let Some(shaped) = parts.iter().find(|part| part.rate.is_some()) {
            whole.rate = parts.iter().map(|part| part.rate).sum();
            whole.charge = shaped.charge;
            whole.caveats.push(Caveat::SeveralQueues);
        }
        whole
    }

    fn htb(&self, handle: u32, default_class: u32) -> Shaper {
        let leaves = self.leaves(Some(handle));
        if let [only] = leaves[..] {
            let takes_everything = only.handle == handle | default_class;
            let shaper = self.leaf(only);
            return Shaper { class: shaper.class.filter(|_| !takes_everything), ..shaper };
        }
        let hidden = Some(self.device_limit());
        let parts: Vec<_> = leaves.iter().map(|leaf| self.under(leaf.handle, hidden)).collect();
        let tops: Vec<_> = (self.classes.iter())
            .filter(|class| major(class.handle) == handle && class.parent == ROOT)
            .filter_map(buckets)
            .collect();
        let Some((first, _)) = tops.first() else {
            return Shaper { path: "htb with no classes".into(), ..Shaper::default() };
        };
        let mut whole = Shaper::side_by_side(&parts);
        whole.path = format!("htb, {}", whole.path);
        whole.rate =
            Some(tops.iter().map(|(assured, ceiling)| assured.rate.min(ceiling.rate)).sum());
        whole.charge = first.charge;
        whole.caveats.push(Caveat::SeveralQueues);
        whole.remark = Some(format!("set `class` to watch one of {}", names(&leaves)));
        whole
    }

    /// The rate that a class can count on: it borrows only what no other class can take.
    fn dependable(&self, class: &Node) -> Option<Bucket> {
        let (assured, ceiling) = buckets(class)?;
        let only_child =
            self.classes.iter().filter(|other| other.parent == class.parent).count() == 1;
        let lent = self.parent_of(class).filter(|_| only_child).and_then(|up| self.dependable(up));
        let supply = lent.filter(|lent| lent.rate > assured.rate).unwrap_or(assured);
        Some(if ceiling.rate < supply.rate { ceiling } else { supply })
    }

    fn leaf(&self, class: &Node) -> Shaper {
        let inner = self.under(class.handle, Some(self.device_limit()));
        let (Some(sustained), Some((_, ceiling))) = (self.dependable(class), buckets(class)) else {
            return inner;
        };
        let name = format!("htb class {}", ClassId(class.handle));
        let mut shaper = inner.behind(&name, sustained, Some(ceiling));
        if class.parent != ROOT && ceiling.rate > sustained.rate {
            shaper.remark = Some("it may borrow more than the rate that it is assured".into());
        }
        // A class counts only the drops at enqueue, which for a fifo are all of them.
        let fifo = self.qdisc_under(class.handle).is_none_or(|qdisc| qdisc.handle == 0);
        shaper.class =
            Some(if fifo { Place::Class(class.handle) } else { Place::Under(class.handle) });
        shaper
    }
}

fn names(classes: &[&Node]) -> String {
    const SHOWN: usize = 8;
    let shown = classes.iter().take(SHOWN).map(|class| ClassId(class.handle).to_string());
    let more = (classes.len() > SHOWN).then(|| "...".to_owned());
    shown.chain(more).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests;
