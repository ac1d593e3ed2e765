//! Offered traffic from the statistics of a qdisc or class. It changes nothing on the host.
//!
//! What was offered has been sent, is waiting, or was dropped. The kernel counts drops in packets
//! only, so their bytes are estimated. Where a clsact qdisc counts every packet on its way to the
//! queue, that count is used instead, and is exact.

use super::charge::Charge;
use super::live::Live;
use super::netlink::{CLSACT, EGRESS_FILTERS, INGRESS_FILTERS, Netlink, Place, Statistics};
use super::poller::Poller;
use super::watch::Watch;
use super::{Event, Sink, SourceError, Vantage};
use crate::caveat::Caveat;
use crate::measure::{Arrival, Nanos};
use crate::units::{FULL_PACKET_BYTES, Time};

/// How far each reading moves the estimate of a dropped packet's length.
const LENGTH_GAIN: f64 = 0.25;

/// Successive statistics turned into spans.
struct Offered {
    last: Option<(Nanos, Statistics)>,
    charge: Charge,
    /// The length of what the queue takes or drops as one, and of the segments in that.
    unit_bytes: f64,
    segment_bytes: f64,
    /// The statistics are not read at one instant, so a packet can show twice and then vanish.
    /// It is taken off what follows.
    excess_bytes: f64,
    excess_packets: f64,
    estimated: bool,
}

impl Offered {
    fn new(charge: Charge) -> Self {
        Self {
            last: None,
            charge,
            unit_bytes: FULL_PACKET_BYTES,
            segment_bytes: FULL_PACKET_BYTES,
            excess_bytes: 0.0,
            excess_packets: 0.0,
            estimated: false,
        }
    }

    fn learn_lengths(&mut self, rise: Statistics) {
        if rise.packets > 0 {
            let sent = rise.bytes as f64 / rise.packets as f64;
            self.segment_bytes += LENGTH_GAIN * (sent.max(1.0) - self.segment_bytes);
        }
        // The queue counts a super-packet once in its length, as it does in its drops.
        if rise.queued > 0 && rise.backlog > 0 {
            self.unit_bytes = f64::from(rise.backlog) / f64::from(rise.queued);
        }
    }

    fn push(&mut self, end: Nanos, now: Statistics) -> Arrival {
        let Some((start, before)) = self.last.replace((end, now)) else {
            return Arrival::Quiet { until: end };
        };
        let Some(rise) = now.since(before) else { return Arrival::Gap };
        self.learn_lengths(rise);
        self.estimated |= rise.drops > 0;
        let queued = f64::from(now.queued) - f64::from(before.queued);
        let backlog = f64::from(now.backlog) - f64::from(before.backlog);
        let dropped = f64::from(rise.drops) * self.unit_bytes;
        let segments_in_unit = (self.unit_bytes / self.segment_bytes).floor().max(1.0);

        let bytes = rise.bytes as f64 + backlog + dropped.round() - self.excess_bytes;
        let packets = rise.packets as f64 + queued + f64::from(rise.drops) * segments_in_unit
            - self.excess_packets;
        (self.excess_bytes, self.excess_packets) = ((-bytes).max(0.0), (-packets).max(0.0));
        let packets = packets as u32;
        Arrival::Span { start, end, bytes: self.charge.of(bytes.max(0.0), packets), packets }
    }
}

pub(super) struct Qdisc {
    netlink: Netlink,
    name: String,
    index: u32,
    place: Place,
    by_listing: bool,
    one_class: bool,
    poller: Poller,
    offered: Offered,
}

/// clsact counts only while a filter is attached, and in one counter for both directions.
fn clsact_counts_offered(netlink: &mut Netlink, index: u32) -> Result<bool, SourceError> {
    Ok(netlink.has_filters(index, EGRESS_FILTERS)?
        && !netlink.has_filters(index, INGRESS_FILTERS)?)
}

impl Qdisc {
    pub(super) fn open(watch: &Watch) -> Result<Self, SourceError> {
        let mut netlink = Netlink::open()?;
        let (interface, layout, one_class) =
            (watch.interface(), watch.layout(), watch.is_one_class());
        let (place, charge) = match layout.place {
            _ if !one_class && clsact_counts_offered(&mut netlink, interface.index)? => {
                (Place::Under(CLSACT), layout.charge)
            }
            Some(place) => (place, layout.charge_after_statistics),
            None => {
                return Err(SourceError::Unavailable(format!(
                    "{} has no qdisc to ask. Add a shaper with tc, or use kind = \"auto\"",
                    interface.name
                )));
            }
        };
        Ok(Self {
            netlink,
            name: interface.name.clone(),
            index: interface.index,
            place,
            by_listing: watch.listing_is_short(),
            one_class,
            poller: Poller::new(watch.wanted_slot()),
            offered: Offered::new(charge),
        })
    }

    fn is_exact(&self) -> bool {
        self.place == Place::Under(CLSACT)
    }
}

impl Live for Qdisc {
    fn vantage(&self) -> Vantage {
        let resolution = self.poller.step_seconds();
        let counter = if self.is_exact() { "clsact's exact counters" } else { "queue statistics" };
        Vantage {
            kind: "qdisc",
            description: format!(
                "traffic offered to {}, from {counter} every {}",
                self.name,
                Time(resolution)
            ),
            resolution,
            caveats: Vec::new(),
        }
    }

    fn read(&mut self, sink: &mut dyn Sink) -> Result<(), SourceError> {
        let readings = self.poller.batch(sink, || {
            let node = self.netlink.node(self.index, self.place, self.by_listing)?;
            let gone = || SourceError::Unavailable(format!("the queue of {} has gone", self.name));
            node.map(|node| node.statistics).ok_or_else(gone)
        })?;
        let exact = self.is_exact();
        let spans = readings.into_iter().map(|(time, statistics)| {
            // What clsact's filters drop is in its bytes already.
            let drops = if exact { 0 } else { statistics.drops };
            self.offered.push(time, Statistics { drops, ..statistics })
        });
        let arrivals: Vec<_> = spans.collect();
        if std::mem::take(&mut self.offered.estimated) {
            sink.send(Event::Caveat(Caveat::EstimatedDrops));
        }
        sink.send(Event::Arrivals(&arrivals));
        Ok(())
    }

    fn look(&mut self, _sink: &mut dyn Sink) -> Result<bool, SourceError> {
        Ok(self.one_class
            || clsact_counts_offered(&mut self.netlink, self.index)? == self.is_exact())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes and packets offered between readings of (bytes, packets, backlog, queued, drops).
    fn offered(readings: &[(u64, u64, u32, u32, u32)]) -> Vec<Option<(f64, u32)>> {
        let mut offered = Offered::new(Charge::default());
        let spans = (0..).zip(readings).map(|(time, &(bytes, packets, backlog, queued, drops))| {
            match offered.push(time, Statistics { bytes, packets, drops, backlog, queued }) {
                Arrival::Span { bytes, packets, .. } => Some((bytes, packets)),
                _ => None,
            }
        });
        spans.skip(1).collect()
    }

    #[test]
    fn offered_traffic_was_sent_waits_or_was_dropped() {
        let spans = offered(&[(0, 0, 0, 0, 0), (2000, 2, 5000, 5, 3), (7000, 7, 0, 0, 3)]);
        assert_eq!(spans, [Some((10_000.0, 10)), Some((0.0, 0))]);
    }

    #[test]
    fn a_dropped_super_packet_counts_in_full() {
        let spans = offered(&[(0, 0, 30_280, 2, 0), (15_140, 10, 30_280, 2, 6)]);
        assert_eq!(spans, [Some((7.0 * 15_140.0, 70))]);
    }

    #[test]
    fn a_packet_that_shows_twice_is_counted_once() {
        let spans =
            offered(&[(0, 0, 0, 0, 0), (900, 1, 900, 1, 0), (900, 1, 0, 0, 0), (3600, 4, 0, 0, 0)]);
        assert_eq!(spans, [Some((1800.0, 2)), Some((0.0, 0)), Some((1800.0, 2))]);
    }

    #[test]
    fn a_new_qdisc_is_a_gap_and_no_burst() {
        let spans = offered(&[(90_000, 90, 0, 0, 7), (1000, 1, 0, 0, 0), (3000, 3, 0, 0, 0)]);
        assert_eq!(spans, [None, Some((2000.0, 2))]);
    }
}
