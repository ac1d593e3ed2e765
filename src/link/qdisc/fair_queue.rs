//! Flows that take turns, new ones first, each under CoDel (RFC 8290). With one queue it is CoDel.

use std::collections::VecDeque;

use super::codel::Codel;
use super::packet::{Outcome, Packet, PacketQueue};
use crate::units::FULL_PACKET_BYTES;

/// The defaults of section 5.2.
pub(super) const FLOW_QUEUES: usize = 1024;
const MAX_PACKETS: usize = 10_240;
const QUANTUM: f64 = FULL_PACKET_BYTES;

#[derive(Debug, Clone, Default)]
struct Flow {
    queue: Codel,
    deficit: f64,
    is_listed: bool,
}

#[derive(Debug)]
pub(super) struct FairQueue {
    capacity: f64,
    target: f64,
    flows: Vec<Flow>,
    new: VecDeque<usize>,
    old: VecDeque<usize>,
    packets: usize,
    /// When the link can take the next packet.
    free_at: f64,
}

impl FairQueue {
    pub(super) fn new(capacity: f64, target: f64, each: Codel, queues: usize) -> Self {
        let flow = Flow { queue: each, ..Flow::default() };
        let (flows, new, old) = (vec![flow; queues], VecDeque::new(), VecDeque::new());
        Self { capacity, target, flows, new, old, packets: 0, free_at: f64::NEG_INFINITY }
    }

    fn pop(&mut self, outcome: Outcome<'_>) -> Option<Packet> {
        loop {
            let (is_new, has_old) = (!self.new.is_empty(), !self.old.is_empty());
            let list = if is_new { &mut self.new } else { &mut self.old };
            let index = *list.front()?;
            let flow = &mut self.flows[index];
            if flow.deficit > 0.0 {
                self.packets -= flow.queue.len();
                let packet = flow.queue.pop(self.free_at, self.target, outcome);
                self.packets += flow.queue.len();
                if let Some(packet) = packet {
                    // A bundle of packets takes one turn.
                    flow.deficit -= packet.bytes.min(QUANTUM);
                    return Some(packet);
                }
                // It passes through the old list, or it could stay new and starve those.
                flow.is_listed = is_new && has_old;
            } else {
                flow.deficit += QUANTUM;
            }
            list.pop_front();
            self.old.extend(flow.is_listed.then_some(index));
        }
    }
}

impl PacketQueue for FairQueue {
    fn offer(&mut self, packet: Packet, outcome: Outcome<'_>) {
        while self.free_at <= packet.time {
            let Some(sent) = self.pop(outcome) else {
                self.free_at = packet.time;
                break;
            };
            outcome(sent, Some(self.free_at - sent.time));
            self.free_at += if sent.is_probe { 0.0 } else { sent.bytes / self.capacity };
        }
        // Probes have the first queue to themselves. A full fair queue drops from a longer one.
        let others = self.flows.len() - 1;
        let is_apart = packet.is_probe && others > 0;
        if self.packets >= if is_apart { 2 * MAX_PACKETS } else { MAX_PACKETS } {
            return outcome(packet, None);
        }
        let index = if is_apart || others == 0 { 0 } else { 1 + packet.flow as usize % others };
        let flow = &mut self.flows[index];
        flow.queue.push(packet);
        self.packets += 1;
        if !std::mem::replace(&mut flow.is_listed, true) {
            flow.deficit = QUANTUM;
            self.new.push_back(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: f64 = 1e6;

    /// Each packet's flow, arrival and wait, when flows of these loads send for two seconds.
    fn outcomes(queues: usize, loads: &[f64], takes_marks: bool) -> Vec<(u32, f64, Option<f64>)> {
        let stream = |(flow, load): (u32, &f64)| {
            let gap = FULL_PACKET_BYTES / (load * CAPACITY);
            let bytes = FULL_PACKET_BYTES;
            (0..(2.0 / gap) as u32).map(move |number| Packet {
                time: f64::from(number) * gap,
                bytes,
                flow,
                takes_marks,
                is_probe: false,
            })
        };
        let mut packets: Vec<_> = (0..).zip(loads).flat_map(stream).collect();
        packets.sort_by(|one, other| one.time.total_cmp(&other.time));
        let (mut queue, mut seen) =
            (FairQueue::new(CAPACITY, 0.005, Codel::default(), queues), Vec::new());
        for packet in packets {
            queue.offer(packet, &mut |one, wait| seen.push((one.flow, one.time, wait)));
        }
        seen
    }

    #[test]
    fn codel_drops_at_a_pace_that_grows_with_the_root_of_the_count() {
        // The first drop is at 0.11 s, and 102 more gaps of 0.1 s / √n end at 1.99 s.
        let drops = |takes_marks| {
            outcomes(1, &[2.0], takes_marks).iter().filter(|one| one.2.is_none()).count()
        };
        assert_eq!((drops(false), drops(true)), (103, 0));
        assert!(outcomes(1, &[0.99], false).iter().all(|one| one.2 == Some(0.0)));
    }

    #[test]
    fn floods_share_the_link_evenly_and_a_light_flow_waits_for_one_packet() {
        let seen = outcomes(FLOW_QUEUES, &[0.05, 1.0, 3.0], false);
        let sent = |flow| seen.iter().filter(|one| one.0 == flow && one.2.is_some()).count();
        assert!(sent(1).abs_diff(sent(2)) <= 1 && sent(1) > 600, "{} {}", sent(1), sent(2));
        let mut light = seen.iter().filter(|one| one.0 == 0);
        assert!(light.all(|one| one.2.is_some_and(|wait| wait <= FULL_PACKET_BYTES / CAPACITY)));
        let shared = outcomes(1, &[0.05, 1.0, 3.0], false);
        assert!(shared.iter().any(|one| one.0 == 0 && one.2 > Some(1.0)));
    }
}
