//! Transfers that start at random, go through slow start, and share the link evenly.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::traffic::{CAPACITY, Traffic, load_at};
use crate::link::QueueKind;
use crate::measure::{Arrival, INITIAL_WINDOW, Nanos, Protocol, Role, Tag, seconds};
use crate::source::event::Discovered;
use crate::units::FULL_PACKET_BYTES;

pub(super) const QUEUE: Discovered =
    Discovered { kind: QueueKind::FqCodel, ..Discovered::fifo(CAPACITY, 0.005 * CAPACITY) };
/// Transfers take 1.5 times as long as alone at a load of about 0.5.
pub(super) const LOADS: (f64, f64) = (0.1, 0.75);
const ROUND_TRIP: Nanos = 20_000_000;
const STEP: Nanos = 500_000;
/// Sizes are spread evenly over the orders of magnitude between these.
const SIZES: (f64, f64) = (2e4, 4e5);
const OPENING_BYTES: u32 = 74;

struct Transfer {
    flow: u32,
    start: Nanos,
    unsent: f64,
    /// Bytes that it may send, short of a packet.
    credit: f64,
}

pub(super) struct Transfers {
    random: Pcg64Mcg,
    time: Nanos,
    /// Oldest first.
    open: Vec<Transfer>,
}

impl Transfers {
    pub(super) fn new(seed: u64) -> Self {
        Self { random: Pcg64Mcg::seed_from_u64(seed), time: 0, open: Vec::new() }
    }

    fn step(&mut self, packets: &mut Vec<Arrival>) {
        let (time, spread) = (self.time, SIZES.1 / SIZES.0);
        let mut send = |flow, bytes| {
            let role = if bytes == OPENING_BYTES { Role::Opening } else { Role::Data };
            let tag = Tag::new(Protocol::Tcp, role, flow);
            packets.push(Arrival::Packet { time, bytes, segments: 1, class: 0, tag });
        };
        let (mut spare, mean_size) = (CAPACITY * seconds(STEP), (SIZES.1 - SIZES.0) / spread.ln());
        if self.random.random_bool(load_at(time, LOADS) * spare / mean_size) {
            let (flow, unsent) =
                (self.random.random(), SIZES.0 * spread.powf(self.random.random()));
            self.open.push(Transfer { flow, start: time, unsent, credit: 0.0 });
            send(flow, OPENING_BYTES);
        }
        // The youngest can take least, and leaves the rest of its share to the others.
        for (older, transfer) in self.open.iter_mut().enumerate().rev() {
            let rounds = ((time - transfer.start) / ROUND_TRIP) as f64;
            let window = if rounds == 0.0 { 0.0 } else { INITIAL_WINDOW * (rounds - 1.0).exp2() };
            let share = (window * STEP as f64 / ROUND_TRIP as f64).min(spare / (older + 1) as f64);
            (spare, transfer.credit) = (spare - share, transfer.credit + share);
            if transfer.credit >= FULL_PACKET_BYTES {
                transfer.credit -= FULL_PACKET_BYTES;
                transfer.unsent -= FULL_PACKET_BYTES;
                send(transfer.flow, FULL_PACKET_BYTES as u32);
            }
        }
        self.open.retain(|transfer| transfer.unsent > 0.0);
        self.time += STEP;
    }
}

impl Traffic for Transfers {
    fn until(&mut self, end: Nanos) -> Vec<Arrival> {
        let mut arrivals = Vec::new();
        while self.time < end {
            self.step(&mut arrivals);
        }
        arrivals.push(Arrival::Quiet { until: self.time });
        arrivals
    }
}
