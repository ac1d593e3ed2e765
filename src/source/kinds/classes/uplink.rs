//! The link above subscribers, each of which has a ceiling of its own.
//!
//! What a subscriber is offered beyond its ceiling never reaches that link. Its traffic is therefore
//! what the shaper sends, and what the classes drop only because a parent gives them less.

use super::class::Round;
use crate::caveat::Caveat;
use crate::measure::{Arrival, FULL_LOAD, KernelCounts, Nanos};
use crate::source::collectors::Probe;
use crate::source::event::{Event, ObservationPoint, Sink};
use crate::source::linux::netlink::Statistics;
use crate::source::linux::tc::{Layout, Leaf};
use crate::source::linux::watch::QueueWatch;
use crate::units::Time;

/// The median ceiling, if most classes have one below the `capacity` and below a shaper above them.
/// SQM's classes and cake's tins may each take the whole rate, and have none.
pub(super) fn usual_ceiling(layout: &Layout, capacity: f64) -> Option<f64> {
    let own_ceiling = |leaf: &Leaf| {
        let shared = layout.shapers_above(leaf).reduce(f64::max)?.min(capacity);
        leaf.queue.rate.filter(|&ceiling| ceiling < FULL_LOAD * shared)
    };
    let mut ceilings: Vec<f64> = layout.leaves.iter().filter_map(own_ceiling).collect();
    let middle = layout.leaves.len() / 2;
    (middle < ceilings.len()).then(|| *ceilings.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The source and the queue of the uplink, whose classes are read every `resolution` seconds.
pub(super) fn probe(watch: &QueueWatch, usual_ceiling: f64, resolution: f64) -> Probe {
    let mut queue = watch.queue();
    // Once the link is full, as many subscribers wait as it takes to fill it, each in its own queue.
    if let Some(capacity) = watch.capacity().filter(|_| queue.kind.is_fifo()) {
        queue.buffer = queue.buffer.map(|bytes| (bytes * capacity / usual_ceiling).round());
    }
    let description = format!(
        "traffic within the classes' ceilings, from queue statistics every {}; {}",
        Time(resolution),
        watch.description()
    );
    let caveats = watch.survey().queue.caveats.iter().filter(|&&it| it != Caveat::SeveralQueues);
    let point = ObservationPoint {
        kind: "qdisc",
        description,
        resolution,
        caveats: caveats.copied().collect(),
    };
    (point, Some(queue))
}

#[derive(Default)]
pub(super) struct Uplink {
    last: Option<(Nanos, Statistics)>,
    arrivals: Vec<Arrival>,
    counts: KernelCounts,
    described: Option<Probe>,
}

impl Uplink {
    pub(super) fn describe(&mut self, probe: Probe, sink: &mut dyn Sink) {
        if self.described.is_none() {
            sink.send(Event::Arrivals(&[Arrival::Gap]));
        }
        if self.described.as_ref() != Some(&probe) {
            let (point, queue) = self.described.insert(probe).clone();
            queue.into_iter().for_each(|queue| sink.send(Event::Queue(queue)));
            sink.send(Event::Up(point));
        }
    }

    /// Takes in a reading of the `root` qdisc, and the sum of what its classes made of theirs.
    pub(super) fn read(&mut self, end: Nanos, root: Statistics, of_classes: KernelCounts) {
        self.counts = self.counts + of_classes;
        let Some((start, before)) = self.last.replace((end, root)) else {
            return self.arrivals.push(Arrival::Quiet { until: end });
        };
        self.arrivals.push(root.since(before).map_or(Arrival::Gap, |sent| Arrival::Span {
            start,
            end,
            bytes: sent.bytes as f64 + of_classes.lost_bytes.round(),
            packets: (sent.packets as f64 + of_classes.lost_packets).round() as u32,
        }));
    }

    pub(super) fn end_round(
        &mut self,
        watch: &QueueWatch,
        round: Round,
        holds_back: bool,
        sink: &mut dyn Sink,
    ) {
        for (holds, caveat) in
            [(round.is_coarse, Caveat::CoarseData), (holds_back, Caveat::HoldsBackClasses)]
        {
            if holds {
                sink.send(Event::Caveat(caveat));
            }
        }
        let mut arrivals = std::mem::take(&mut self.arrivals);
        watch.survey().overheads.shaper.apply(&mut arrivals, watch.offloads());
        sink.send(Event::Arrivals(&arrivals));
        let counts = std::mem::take(&mut self.counts);
        sink.send(Event::Kernel(KernelCounts {
            queue_drops: Some(counts.lost_packets.round() as u64),
            ..counts
        }));
    }
}
