//! One class's readings, turned into the events of its link.

use super::contention::{Contention, Period, Step};
use crate::caveat::{Caveat, Caveats};
use crate::measure::{Arrival, Ceilings, FULL_LOAD, KernelCounts, Nanos, seconds};
use crate::source::event::{Discovered, Event, LimitedTime, LinkKey, ObservationPoint, Sink};
use crate::source::linux::netlink::{Count, Statistics};
use crate::source::linux::offered::Offered;
use crate::source::linux::packet_length::PacketLength;
use crate::source::linux::survey::rise;
use crate::source::linux::tc::{Counters, Leaf};
use crate::source::linux::watch::sent;
use crate::units::Time;

/// Replies are counted for a whole interface, so a class gets a share of them only if it looks like
/// transfers. One of shorter packets carries calls, games or acknowledgements.
const MIN_TRANSFER_PACKET_BYTES: f64 = 600.0;
/// And one that has neither paused nor been limited for this many seconds carries a stream.
const STREAM_SECONDS: f64 = 30.0;

/// What holds for all the classes since their links last had events.
#[derive(Debug, Clone, Copy)]
pub(super) struct Round {
    pub until: Nanos,
    pub seconds: f64,
    pub replies_per_byte: f64,
    pub is_coarse: bool,
}

pub(super) struct Class {
    pub key: LinkKey,
    offered: Offered,
    packet_length: PacketLength,
    /// The latest counters, and those at the end of the last round.
    counters: Option<(Counters, Counters)>,
    arrivals: Vec<Arrival>,
    pub contention: Contention,
    /// In this round.
    limited: LimitedTime,
    was_sending: bool,
    /// Seconds since it last paused or was limited.
    streaming_seconds: f64,
    /// Whether its link's history may have the caveat `parent_full`.
    has_been_held_back: bool,
    described: Option<(Discovered, f64)>,
}

impl Class {
    pub(super) fn new(leaf: &Leaf) -> Self {
        Self {
            key: LinkKey::ShaperClass(leaf.name.clone()),
            offered: Offered::new(),
            packet_length: PacketLength::new(Count::default()),
            counters: None,
            arrivals: vec![Arrival::Gap],
            contention: Contention::default(),
            limited: LimitedTime::default(),
            was_sending: false,
            streaming_seconds: STREAM_SECONDS,
            has_been_held_back: false,
            described: None,
        }
    }

    /// Follows a break in the readings.
    pub(super) fn restart(&mut self) {
        (self.offered, self.counters, self.described) = (Offered::new(), None, None);
        self.arrivals.push(Arrival::Gap);
    }

    /// Takes in a reading. Returns the drops since the last one that are its parent's doing.
    pub(super) fn read(&mut self, leaf: &Leaf, time: Nanos, now: Counters) -> KernelCounts {
        let (before, at_round_start) = self.counters.unwrap_or((now, now));
        self.counters = Some((now, at_round_start));
        // A tin counts its bytes as they come in.
        let is_tin = leaf.id.tin.is_some();
        let statistics = if is_tin {
            Statistics { drops: 0, backlog: 0, ..now.statistics }
        } else {
            now.statistics
        };
        let arrival = self.offered.push(time, statistics);
        let Arrival::Span { start, end, bytes, .. } = arrival else {
            self.arrivals.push(arrival);
            return KernelCounts::default();
        };
        self.arrivals.extend((bytes > 0.0).then_some(arrival));
        let length = &mut self.packet_length;
        length.add_whole(Count {
            packets: statistics.queued.into(),
            bytes: statistics.backlog.into(),
        });
        let risen = rise(Some(now), Some(before)).statistics;
        let dropped = f64::from(risen.drops) * length.queued();
        let backlogs = [before, now].map(|counters| counters.statistics.backlog);
        let unsent =
            f64::from(is_tin) * (dropped + f64::from(backlogs[1]) - f64::from(backlogs[0]));
        let carried = (risen.bytes as f64 - unsent).max(0.0);
        let sent =
            leaf.queue.overhead.of_segments(carried, risen.packets as u32, length.offloads());
        self.contention.add(Step { seconds: seconds(end - start), sent, dropped, backlogs });
        let share = self.contention.parents_share_of_drops;
        KernelCounts {
            lost_bytes: share * dropped,
            lost_packets: share * f64::from(risen.drops),
            ceilings: leaf
                .queue
                .rate
                .map(|ceiling| Ceilings::one(sent, ceiling))
                .unwrap_or_default(),
            ..KernelCounts::default()
        }
    }

    pub(super) fn end_period(&mut self, leaf: &Leaf, seconds: f64, is_parent_full: bool) {
        let (sent, ceiling) = (self.contention.sent, leaf.queue.rate.unwrap_or(f64::INFINITY));
        let packet_bytes = self.packet_length.queued();
        let limited =
            self.contention.end_period(Period { seconds, ceiling, packet_bytes, is_parent_full });
        self.limited = self.limited.followed_by(limited, 1.0);
        let has_paused = std::mem::replace(&mut self.was_sending, sent > 0.0) && sent == 0.0;
        let is_limited = limited.by_parent > 0.0 || sent >= FULL_LOAD * ceiling * seconds;
        self.streaming_seconds =
            if has_paused || is_limited { 0.0 } else { self.streaming_seconds + seconds };
    }

    /// Whether its parent has kept it waiting in this round, and for long enough to matter.
    pub(super) fn is_held_back(&self) -> bool {
        self.limited.by_parent > 0.0 && self.contention.is_held_back()
    }

    /// Follows a rise in a rate that it shares.
    pub(super) fn unblock(&mut self, sink: &mut dyn Sink) {
        self.contention = Contention::default();
        if std::mem::take(&mut self.has_been_held_back) {
            sink.send(Event::Unblocked);
        }
    }

    fn rise(&self) -> Counters {
        rise(self.counters.map(|both| both.0), self.counters.map(|both| both.1))
    }

    /// The bytes in this round.
    pub(super) fn bytes(&self) -> f64 {
        self.rise().statistics.bytes as f64
    }

    /// Sends the queue and the source, if they have changed. `resolution` is the step in seconds.
    pub(super) fn describe(
        &mut self,
        leaf: &Leaf,
        (port, resolution): (&str, f64),
        sink: &mut dyn Sink,
    ) {
        let packet_bytes = leaf.queue.overhead.of(self.packet_length.settled(), 1);
        let queue = leaf.queue.sizes(None, None, packet_bytes);
        if self.described.replace((queue, resolution)) != Some((queue, resolution)) {
            let (path, step) = (&leaf.queue.path, Time(resolution));
            let description =
                format!("traffic offered to {path} on {port}, from queue statistics every {step}");
            let caveats = leaf.queue.caveats.clone();
            sink.send(Event::Queue(queue));
            sink.send(Event::Up(ObservationPoint {
                kind: "qdisc",
                description,
                resolution,
                caveats,
            }));
        }
    }

    /// Sends what has been read in this round. Without a link, that is only forgotten.
    pub(super) fn end_round(&mut self, leaf: &Leaf, round: Round, sink: Option<&mut dyn Sink>) {
        let (Counters { statistics, ecn_marks, state }, is_held_back) =
            (self.rise(), self.is_held_back());
        let (mut arrivals, limited) =
            (std::mem::take(&mut self.arrivals), std::mem::take(&mut self.limited));
        let (Some((latest, at_round_start)), Some(sink)) = (&mut self.counters, sink) else {
            return self.arrivals.push(Arrival::Gap);
        };
        *at_round_start = *latest;
        self.has_been_held_back |= is_held_back;
        let length = &mut self.packet_length;
        length.follow(sent(statistics), round.seconds, leaf.queue.splits_above);
        let (drops, bytes) = (f64::from(statistics.drops), statistics.bytes as f64);
        let offloads = length.offloads();
        let has_transfers = length.segment() >= MIN_TRANSFER_PACKET_BYTES
            && self.streaming_seconds < STREAM_SECONDS;
        let caveats = Caveats::those_that_hold([
            (round.is_coarse, Caveat::CoarseData),
            (drops > 0.0 && leaf.id.tin.is_none(), Caveat::EstimatedDrops),
            (is_held_back, Caveat::ParentFull),
        ]);
        caveats.iter().for_each(|&caveat| sink.send(Event::Caveat(caveat)));
        leaf.queue.overhead.apply(&mut arrivals, offloads);
        arrivals.push(Arrival::Quiet { until: round.until });
        sink.send(Event::Arrivals(&arrivals));
        sink.send(Event::State(state));
        sink.send(Event::Limited(limited));
        sink.send(Event::Kernel(KernelCounts {
            queue_drops: Some(statistics.drops.into()),
            lost_bytes: drops * length.queued(),
            lost_packets: drops * (length.queued() / length.segment()).max(1.0),
            sent_bytes: leaf.queue.overhead.of_segments(bytes, statistics.packets as u32, offloads),
            ecn_marks: ecn_marks.into(),
            charges_drops: leaf.queue.charges_drops,
            replies: f64::from(has_transfers) * round.replies_per_byte * bytes,
            ceilings: Ceilings::default(),
        }));
    }
}
