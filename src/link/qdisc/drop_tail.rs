//! A FIFO, with whatever bucket or second hop its link has.

use super::packet::{Outcome, Packet, PacketQueue};
use crate::link::shadow::ShadowQueue;
use crate::units::FULL_PACKET_BYTES;

#[derive(Debug)]
pub(super) struct DropTail {
    pub queue: ShadowQueue,
    pub now: f64,
}

impl PacketQueue for DropTail {
    fn offer(&mut self, packet: Packet, outcome: Outcome<'_>) {
        let silence = packet.time - std::mem::replace(&mut self.now, packet.time);
        let wait = if packet.is_probe {
            self.queue.even(silence, 0.0);
            // A limit in packets turns a short one away as it does a full one.
            self.queue.clone().packet(0.0, FULL_PACKET_BYTES, 1)
        } else {
            self.queue.packet(silence, packet.bytes, 1)
        };
        outcome(packet, wait);
    }
}
