//! One class's readings, turned into what its link is told.

use super::contention::Usage;
use crate::caveat::{Caveat, Caveats};
use crate::measure::{Arrival, KernelCounts, Nanos};
use crate::source::event::{Discovered, Event, ObservationPoint, Sink};
use crate::source::linux::netlink::{Count, Statistics};
use crate::source::linux::offered::Offered;
use crate::source::linux::packet_length::PacketLength;
use crate::source::linux::survey::rise;
use crate::source::linux::tc::{Counters, Leaf};
use crate::source::linux::watch::sent;

/// A class is held back once this share of its bytes of the last ten seconds or so have starved.
/// Less than that changes its slowdown by less than the model's error.
const STARVED_SHARE: f64 = 0.1;
const STARVED_MEMORY_SECONDS: f64 = 10.0;
/// Replies are counted for a whole interface. A class of shorter packets carries calls, games or
/// acknowledgements, and gets no share of them.
const MIN_TRANSFER_PACKET_BYTES: f64 = 600.0;

/// What holds for all the classes since their links were last told.
#[derive(Debug, Clone, Copy)]
pub(super) struct Round {
    pub until: Nanos,
    pub seconds: f64,
    pub replies_per_byte: f64,
    pub is_coarse: bool,
}

pub(super) struct Class {
    offered: Offered,
    packet_length: PacketLength,
    /// The latest counters, and those at the last telling.
    counters: Option<(Counters, Counters)>,
    arrivals: Vec<Arrival>,
    pub usage: Usage,
    /// Recent bytes that starved, and all recent bytes.
    starved: (f64, f64),
    is_held_back: bool,
    told: Option<(Discovered, ObservationPoint)>,
}

impl Class {
    pub(super) fn new() -> Self {
        Self {
            offered: Offered::new(),
            packet_length: PacketLength::new(Count::default()),
            counters: None,
            arrivals: Vec::new(),
            usage: Usage::default(),
            starved: (0.0, 0.0),
            is_held_back: false,
            told: None,
        }
    }

    /// Follows a break in the readings.
    pub(super) fn restart(&mut self) {
        (self.offered, self.counters, self.told) = (Offered::new(), None, None);
        self.arrivals.push(Arrival::Gap);
    }

    pub(super) fn read(&mut self, leaf: &Leaf, time: Nanos, now: Counters) {
        let (before, told) = self.counters.unwrap_or((now, now));
        self.counters = Some((now, told));
        let statistics = match leaf.id.tin {
            Some(_) => Statistics { drops: 0, backlog: 0, ..now.statistics },
            None => now.statistics,
        };
        let arrival = self.offered.push(time, statistics);
        if let Arrival::Span { bytes, packets, .. } = arrival {
            let Count { bytes: sent, packets: sent_packets } =
                sent(rise(Some(now), Some(before)).statistics);
            self.usage.offered +=
                leaf.queue.overhead.of_segments(bytes, packets, self.packet_length.offloads());
            self.usage.sent += leaf.queue.overhead.of_segments(
                sent as f64,
                sent_packets as u32,
                self.packet_length.offloads(),
            );
            let Statistics { queued, backlog, .. } = statistics;
            self.packet_length.add_whole(Count { packets: queued.into(), bytes: backlog.into() });
            if bytes == 0.0 {
                return;
            }
        }
        self.arrivals.push(arrival);
    }

    pub(super) fn end_period(&mut self, seconds: f64, has_starved: bool) {
        let (kept, bytes) = ((-seconds / STARVED_MEMORY_SECONDS).exp(), self.usage.offered);
        let (starved, all) = &mut self.starved;
        (*starved, *all) = (kept * *starved + f64::from(has_starved) * bytes, kept * *all + bytes);
        self.is_held_back |= has_starved && *starved > STARVED_SHARE * *all;
        self.usage = Usage::default();
    }

    fn rise(&self) -> Counters {
        rise(self.counters.map(|both| both.0), self.counters.map(|both| both.1))
    }

    /// The bytes since the last telling.
    pub(super) fn bytes(&self) -> f64 {
        self.rise().statistics.bytes as f64
    }

    /// Tells the link of its queue and its source, if they have changed.
    pub(super) fn describe(&mut self, leaf: &Leaf, point: ObservationPoint, sink: &mut dyn Sink) {
        let packet_bytes = leaf.queue.overhead.of(self.packet_length.settled(), 1);
        let now = (leaf.queue.sizes(None, None, packet_bytes), point);
        if self.told.as_ref() != Some(&now) {
            sink.send(Event::Queue(now.0));
            sink.send(Event::Up(now.1.clone()));
            self.told = Some(now);
        }
    }

    /// Tells the link what has been read since the last time.
    pub(super) fn tell(&mut self, leaf: &Leaf, round: Round, sink: &mut dyn Sink) {
        let Counters { statistics, ecn_marks, state } = self.rise();
        let Some((latest, told)) = &mut self.counters else { return };
        *told = *latest;
        let length = &mut self.packet_length;
        length.follow(sent(statistics), round.seconds, leaf.queue.splits_above);
        let (drops, bytes) = (f64::from(statistics.drops), statistics.bytes as f64);
        let offloads = length.offloads();
        let has_transfers = length.segment() >= MIN_TRANSFER_PACKET_BYTES;
        let caveats = Caveats::those_that_hold([
            (round.is_coarse, Caveat::CoarseData),
            (drops > 0.0 && leaf.id.tin.is_none(), Caveat::EstimatedDrops),
            (std::mem::take(&mut self.is_held_back), Caveat::ParentFull),
        ]);
        caveats.iter().for_each(|&caveat| sink.send(Event::Caveat(caveat)));
        leaf.queue.overhead.apply(&mut self.arrivals, offloads);
        self.arrivals.push(Arrival::Quiet { until: round.until });
        sink.send(Event::Arrivals(&self.arrivals));
        self.arrivals.clear();
        sink.send(Event::State(state));
        sink.send(Event::Kernel(KernelCounts {
            queue_drops: Some(statistics.drops.into()),
            lost_bytes: drops * length.queued(),
            lost_packets: drops * (length.queued() / length.segment()).max(1.0),
            sent_bytes: leaf.queue.overhead.of_segments(bytes, statistics.packets as u32, offloads),
            ecn_marks: ecn_marks.into(),
            charges_drops: leaf.queue.charges_drops,
            replies: f64::from(has_transfers) * round.replies_per_byte * bytes,
        }));
    }
}
