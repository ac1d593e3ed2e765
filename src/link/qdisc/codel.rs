//! CoDel's choice of the packets to drop (RFC 8289).

use std::collections::VecDeque;

use super::packet::{Outcome, Packet};
use crate::units::FULL_PACKET_BYTES;

/// How long the delay may stay above its target, in seconds (section 4.2).
const INTERVAL: f64 = 0.1;
/// Dropping that resumes within this many intervals takes up its former pace (section 5.5).
const RESUMES_WITHIN: f64 = 16.0;

#[derive(Debug, Clone, Default)]
pub(super) struct Codel {
    packets: VecDeque<Packet>,
    backlog: f64,
    /// Since when the delay has been above the target.
    late_since: Option<f64>,
    is_dropping: bool,
    /// Whether the first drop of all comes without an interval's grace.
    is_hasty: bool,
    next_drop: f64,
    /// Drops come at the interval over the root of this. The second is its value when they began.
    count: (u32, u32),
}

impl Codel {
    /// Linux's cake starts each flow queue with an interval of 0, until it has dropped once.
    pub(super) fn of_cake() -> Self {
        Self { is_hasty: true, ..Self::default() }
    }

    pub(super) fn push(&mut self, packet: Packet) {
        self.backlog += packet.bytes;
        self.packets.push_back(packet);
    }

    pub(super) fn len(&self) -> usize {
        self.packets.len()
    }

    /// The next packet to send at `now`. Those that it drops on the way go to `outcome`.
    pub(super) fn pop(&mut self, now: f64, target: f64, outcome: Outcome<'_>) -> Option<Packet> {
        while let Some(packet) = self.packets.pop_front() {
            self.backlog -= packet.bytes;
            let is_late = now - packet.time >= target && self.backlog > FULL_PACKET_BYTES;
            self.late_since = is_late.then(|| self.late_since.unwrap_or(now));
            if !self.signals(now) || packet.takes_marks {
                return Some(packet);
            }
            outcome(packet, None);
        }
        // A flood's room is given back, so that memory stays bounded over all of a fair queue's flows.
        self.packets.shrink_to(64);
        None
    }

    fn signals(&mut self, now: f64) -> bool {
        let is_standing =
            self.late_since.is_some_and(|since| self.is_hasty || now - since >= INTERVAL);
        if is_standing && std::mem::take(&mut self.is_hasty) {
            self.late_since = Some(f64::NEG_INFINITY);
        }
        let was_dropping = std::mem::replace(&mut self.is_dropping, is_standing);
        if !is_standing || was_dropping && now < self.next_drop {
            return false;
        }
        if was_dropping {
            self.count.0 = self.count.0.saturating_add(1);
        } else {
            let is_recent = now - self.next_drop < RESUMES_WITHIN * INTERVAL;
            let count = if is_recent { (self.count.0 - self.count.1).max(1) } else { 1 };
            (self.count, self.next_drop) = ((count, count), now);
        }
        self.next_drop += INTERVAL / f64::from(self.count.0).sqrt();
        true
    }
}
