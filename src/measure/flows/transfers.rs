//! Packets turned into transfers, in a table of fixed size that holds no address and no payload.

use std::collections::HashMap;

use super::traffic_mix::{INITIAL_WINDOW, Transfers};
use crate::measure::arrival::{Nanos, seconds};
use crate::units::FULL_PACKET_BYTES;

/// Under 1 MiB when full.
const MAX_FLOWS: usize = 14_336;
/// A flow that is silent for this long has ended its transfer. It outlasts a retransmission timeout.
const IDLE: Nanos = 2_000_000_000;
/// A transfer is endless once it is this old, and would have filled the link for this many seconds.
/// Few pages or video segments take that long, and a download soon does.
const ENDLESS_AGE: Nanos = 5_000_000_000;
const ENDLESS_LINK_SECONDS: f64 = 3.0;
/// Queues and slow servers only lengthen a handshake, so the quickest tenth gives the round trip. A
/// short round trip overstates the slowdown.
const QUICKEST_PARTS: usize = 10;
const MAX_HANDSHAKES: usize = 1024;

/// A packet with data of a flow that backs off, or the one that opens it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FlowPacket {
    pub time: Nanos,
    pub bytes: u32,
    /// A hash of the addresses and ports.
    pub flow: u32,
    pub is_opening: bool,
}

#[derive(Debug)]
struct Transfer {
    start: Nanos,
    last: Nanos,
    bytes: f64,
    /// Of those, the bytes that came in the window under way.
    recent_bytes: f64,
    /// How many flows this one stands for.
    weight: f64,
    awaits_reply: bool,
}

impl Transfer {
    fn count_bytes(&mut self, capacity: f64, window: &mut Transfers) {
        let is_endless =
            self.last - self.start >= ENDLESS_AGE && self.bytes >= ENDLESS_LINK_SECONDS * capacity;
        let recent = std::mem::take(&mut self.recent_bytes);
        window.finite_bytes += if is_endless { 0.0 } else { self.weight * recent };
    }

    fn end(&mut self, capacity: f64, window: &mut Transfers) {
        self.count_bytes(capacity, window);
        // Keep-alives and scans wait for nothing, and would only dilute the mean.
        if self.bytes >= FULL_PACKET_BYTES {
            let rounds = (self.bytes / INITIAL_WINDOW + 1.0).log2() as usize;
            window.by_rounds.resize(window.by_rounds.len().max(rounds + 1), 0.0);
            window.by_rounds[rounds] += self.weight;
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct TransferTable {
    open: HashMap<u32, Transfer>,
    swept: Nanos,
    handshakes: Vec<Nanos>,
    window: Transfers,
}

impl TransferTable {
    /// Takes a packet of a flow that stands for `weight` flows.
    pub(crate) fn add(&mut self, packet: FlowPacket, weight: f64, capacity: f64) {
        let FlowPacket { time, bytes, flow, is_opening } = packet;
        if time - self.swept > IDLE {
            self.sweep(time, capacity);
        }
        if self.open.len() >= MAX_FLOWS && !self.open.contains_key(&flow) {
            return self.miss_some();
        }
        let fresh = || Transfer {
            start: time,
            last: time,
            bytes: 0.0,
            recent_bytes: 0.0,
            weight,
            awaits_reply: false,
        };
        let transfer = self.open.entry(flow).or_insert_with(fresh);
        if time - transfer.last > IDLE {
            std::mem::replace(transfer, fresh()).end(capacity, &mut self.window);
        }
        if transfer.awaits_reply && !is_opening && self.handshakes.len() < MAX_HANDSHAKES {
            self.handshakes.push((time - transfer.last).max(0));
        }
        (transfer.last, transfer.awaits_reply) = (time, is_opening);
        transfer.bytes += f64::from(bytes);
        transfer.recent_bytes += f64::from(bytes);
    }

    pub(super) fn miss_some(&mut self) {
        self.window.is_partial = true;
    }

    fn sweep(&mut self, now: Nanos, capacity: f64) {
        self.swept = now;
        for (_, mut transfer) in self.open.extract_if(|_, transfer| now - transfer.last > IDLE) {
            transfer.end(capacity, &mut self.window);
        }
    }

    /// Ends the window.
    pub(crate) fn take(&mut self, now: Nanos, capacity: f64) -> Transfers {
        self.sweep(now, capacity);
        self.open.values_mut().for_each(|open| open.count_bytes(capacity, &mut self.window));
        let mut handshakes = std::mem::take(&mut self.handshakes);
        handshakes.sort_unstable();
        let round_trip = handshakes.get(handshakes.len() / QUICKEST_PARTS).copied().map(seconds);
        Transfers { round_trip, ..std::mem::take(&mut self.window) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: f64 = 1e6;
    const MILLISECOND: Nanos = 1_000_000;

    fn send(flows: &mut TransferTable, flow: u32, milliseconds: Nanos, bytes: u32) {
        let packet =
            FlowPacket { time: milliseconds * MILLISECOND, bytes, flow, is_opening: bytes == 74 };
        flows.add(packet, 2.0, CAPACITY);
    }

    #[test]
    fn a_pause_ends_a_transfer_and_a_handshake_gives_the_round_trip() {
        let mut flows = TransferTable::default();
        for (flow, time, bytes) in
            [(1, 0, 74), (2, 5, 200), (1, 30, 14_000), (1, 2500, 20_000), (1, 3400, 30_000)]
        {
            send(&mut flows, flow, time, bytes);
        }
        let window = flows.take(10_000 * MILLISECOND, CAPACITY);
        assert_eq!((window.by_rounds, window.round_trip), (vec![2.0, 0.0, 2.0], Some(0.03)));
        assert_eq!((window.finite_bytes, flows.open.len()), (2.0 * 64_274.0, 0));
    }

    #[test]
    fn a_download_is_endless_and_a_trickle_is_not() {
        let mut flows = TransferTable::default();
        for time in (0..10_000).step_by(10) {
            send(&mut flows, 1, time, 9000);
            send(&mut flows, 2, time, 500);
        }
        assert_eq!(flows.take(10_000 * MILLISECOND, CAPACITY).finite_bytes, 2.0 * 500_000.0);
    }

    #[test]
    fn a_million_flows_take_no_more_room_and_leave_no_trace() {
        let mut flows = TransferTable::default();
        (0..1_000_000).for_each(|flow| send(&mut flows, flow, Nanos::from(flow / 200), 74));
        assert!(flows.open.capacity() <= 2 * MAX_FLOWS, "{}", flows.open.capacity());
        assert!(flows.take(5000 * MILLISECOND, CAPACITY).is_partial);
        send(&mut flows, 7, 9000, 5000);
        let after = flows.take(20_000 * MILLISECOND, CAPACITY);
        assert_eq!((after.is_partial, after.by_rounds), (false, vec![2.0]));
    }
}
