//! What a call would meet on the link. Its packets probe shadow queues that replay the traffic.

use std::collections::VecDeque;

use super::probe_results::ProbeResults;
use super::tag::{Role, Tag};
use crate::link::{Fifo, Link, Packet, PacketQueue, QueueKind};
use crate::measure::arrival::{FlowPacket, Nanos, seconds};
use crate::units::FULL_PACKET_BYTES;

/// G.711 over RTP and Ethernet. Samples that are further apart than its packets cannot show its waits.
pub(crate) const CALL_INTERVAL: Nanos = 20_000_000;
const CALL_PACKET_BYTES: f64 = 214.0;
/// A silence is probed for ten seconds at most, so that a long one costs nothing.
const MAX_SILENCE: Nanos = 500 * CALL_INTERVAL;
/// The default of fq_codel and cake, in seconds.
const USUAL_DELAY_TARGET: f64 = 0.005;
/// On a fast link, packets are simulated in bundles that take this many seconds. No call notices that.
const BUNDLE_SECONDS: f64 = 1e-4;
/// A super-packet has no more segments, and a span is cut into no more packets.
const MAX_PARTS: f64 = 64.0;

/// The length of the packets in which traffic is simulated on a link of this capacity.
pub(crate) fn bundle_bytes(capacity: f64) -> f64 {
    FULL_PACKET_BYTES.max(BUNDLE_SECONDS * capacity)
}

#[derive(Debug)]
pub(crate) struct CallProbe {
    own: Box<dyn PacketQueue>,
    fair: Option<Box<dyn PacketQueue>>,
    probed: ProbeResults,
    now: Nanos,
    next_probe: Nanos,
    /// Bytes that are short of a bundle.
    bundle: f64,
    /// Those of the spans to come whose flows are known.
    known: VecDeque<FlowPacket>,
}

impl CallProbe {
    pub(crate) fn new(link: &Link, now: Nanos) -> Self {
        let capacity = link.bottleneck().capacity;
        let buffer = (USUAL_DELAY_TARGET * capacity).max(2.0 * FULL_PACKET_BYTES);
        let fair = Link { queue: QueueKind::FqCodel, ..link.plain(Fifo { capacity, buffer }) };
        Self {
            own: link.packet_queue(),
            fair: (!link.queue.is_fair()).then(|| fair.packet_queue()),
            probed: ProbeResults { capacity, ..ProbeResults::default() },
            now,
            next_probe: now,
            bundle: 0.0,
            known: VecDeque::new(),
        }
    }

    /// Carries the window on in empty queues of another size.
    pub(crate) fn follow(&mut self, link: &Link) {
        let Self { own, fair, probed, .. } = Self::new(link, self.now);
        (self.own, self.fair, self.probed.capacity) = (own, fair, probed.capacity);
    }

    pub(crate) fn expect(&mut self, packets: impl Iterator<Item = FlowPacket>) {
        // Acknowledgements are sampled on their own, and each stands for several.
        self.known.extend(packets.filter(|packet| packet.tag.role() != Role::Ack));
    }

    pub(crate) fn packet(&mut self, time: Nanos, bytes: f64, segments: u16, tag: Tag) {
        let bundle = bundle_bytes(self.probed.capacity);
        self.bundle += bytes;
        if bundle == FULL_PACKET_BYTES || self.bundle >= bundle {
            let parts = (self.bundle / bundle).ceil().clamp(1.0, segments.max(1).into());
            let (flow, takes_marks) = (tag.flow(), tag.takes_marks());
            self.release((time, time), parts, Packet { flow, takes_marks, ..Packet::default() });
        }
    }

    /// What no known flow accounts for is taken as one more.
    pub(crate) fn span(&mut self, start: Nanos, end: Nanos, mut bytes: f64) {
        while let Some(known) = self.known.pop_front_if(|packet| packet.time < end) {
            let (time, length) = (known.time.max(start), bytes.min(known.bytes.into()));
            let segments = (length / FULL_PACKET_BYTES).ceil() as u16;
            bytes -= length;
            self.packet(time, length, segments, known.tag);
        }
        self.bundle += bytes;
        let parts = (self.bundle / bundle_bytes(self.probed.capacity)).floor();
        if parts >= 1.0 {
            self.release((start, end), parts, Packet::default());
        }
        self.probe_until(end);
    }

    fn release(&mut self, (start, end): (Nanos, Nanos), parts: f64, like: Packet) {
        let parts = parts.min(MAX_PARTS);
        let bytes = std::mem::take(&mut self.bundle) / parts;
        for part in 0..parts as Nanos {
            self.probe_until(start + (end - start) / parts as Nanos * part);
            self.offer(Packet { time: seconds(self.now), bytes, ..like });
        }
    }

    fn probe_until(&mut self, time: Nanos) {
        self.next_probe = self.next_probe.max(time - MAX_SILENCE);
        while self.next_probe <= time {
            let (time, bytes) = (seconds(self.next_probe), CALL_PACKET_BYTES);
            self.offer(Packet { time, bytes, is_probe: true, ..Packet::default() });
            self.next_probe += CALL_INTERVAL;
        }
        self.now = self.now.max(time);
    }

    fn offer(&mut self, packet: Packet) {
        let ProbeResults { capacity, own, fair, dropped_bytes } = &mut self.probed;
        let in_bytes = |wait: Option<f64>| wait.map(|seconds| seconds * *capacity);
        self.own.offer(packet, &mut |packet, wait| match wait {
            _ if packet.is_probe => own.add(in_bytes(wait)),
            None => *dropped_bytes += packet.bytes,
            Some(_) => {}
        });
        if let Some(queue) = &mut self.fair {
            queue.offer(packet, &mut |packet, wait| {
                if packet.is_probe {
                    fair.add(in_bytes(wait));
                }
            });
        }
    }

    /// Ends the window.
    pub(crate) fn take(&mut self) -> ProbeResults {
        let next = ProbeResults { capacity: self.probed.capacity, ..ProbeResults::default() };
        std::mem::replace(&mut self.probed, next)
    }
}
