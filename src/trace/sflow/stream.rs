//! One sub-agent's numbered datagrams: their order, and when their samples were taken.
//!
//! A sample has no time of its own, and many agents give their uptime in whole seconds. So a sample
//! is only known to lie between the arrival of the previous datagram and that of its own.

use std::collections::VecDeque;
use std::ops::Range;

use super::datagram::Header;
use crate::measure::{LostSpell, Nanos, nanos, seconds};

/// The standard lets an agent hold a sample back for one second.
pub(super) const LONGEST_HOLD: Nanos = 1_000_000_000;
/// An agent that sends in trains has been seen to hold samples for 3.3 s.
const LONGEST_TRAIN_PAUSE: Nanos = 5 * LONGEST_HOLD;
/// An uptime in whole seconds and the delay on the way differ from our clock by less than this.
const UPTIME_SLACK_SECONDS: f64 = 2.0;
/// No datagram is this late. An old number after such a silence starts a new numbering.
const LONGEST_DELAY_SECONDS: f64 = 10.0;
/// A larger step is a new numbering too.
const MOST_LOST: i32 = 1 << 20;
/// Losses are remembered for longer than any counter interval, up to this many.
const LOSS_MEMORY: Nanos = 900 * LONGEST_HOLD;
const MOST_SPELLS: usize = 8192;
/// A datagram is part of a train if it comes this many times sooner than the input ports could have
/// filled it. Chance and jitter seldom give that.
const TRAIN_FACTOR: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// It follows the last one, after so many that are missing.
    Next { lost: u32 },
    /// It is repeated, or so late that it has been taken for lost.
    Old,
    /// The agent has rebooted, or numbers its datagrams anew.
    Restart,
}

/// When the samples of a datagram were taken.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Placement {
    pub during: Range<Nanos>,
    /// Whether the agent held them back, to send several datagrams at once.
    pub is_in_train: bool,
}

#[derive(Debug)]
pub(super) struct Stream {
    last: Header,
    arrival: Nanos,
    /// When the pause before the latest datagram, or before its train, began.
    pause_start: Nanos,
    losses: VecDeque<LostSpell>,
}

impl Stream {
    pub(super) fn new(first: Header, arrival: Nanos) -> Self {
        Self { last: first, arrival, pause_start: arrival, losses: VecDeque::new() }
    }

    pub(super) fn order(&self, next: Header, arrival: Nanos) -> Order {
        let step = next.sequence.wrapping_sub(self.last.sequence).cast_signed();
        let uptime_step = next.uptime_millis.wrapping_sub(self.last.uptime_millis).cast_signed();
        let uptime_step = f64::from(uptime_step) / 1e3;
        let silence = seconds(arrival - self.arrival);
        let is_repeat = step == 0 && uptime_step == 0.0;
        let is_young = f64::from(next.uptime_millis) / 1e3 <= silence + UPTIME_SLACK_SECONDS;
        let has_rebooted = is_young && step != 1 && uptime_step < silence - UPTIME_SLACK_SECONDS;
        match step {
            _ if is_repeat => Order::Old,
            _ if has_rebooted => Order::Restart,
            1..=MOST_LOST => Order::Next { lost: step.cast_unsigned() - 1 },
            ..=0 if uptime_step <= 0.0 && silence < LONGEST_DELAY_SECONDS => Order::Old,
            _ => Order::Restart,
        }
    }

    /// Accepts the datagram that follows `lost` missing ones. `fill_seconds` is the least time in
    /// which the packets that its samples stand for can have entered the switch.
    pub(super) fn accept(
        &mut self,
        next: Header,
        arrival: Nanos,
        lost: u32,
        fill_seconds: f64,
    ) -> Placement {
        let is_in_train = lost == 0 && arrival - self.arrival < nanos(fill_seconds / TRAIN_FACTOR);
        let start = if is_in_train {
            self.pause_start.max(arrival - LONGEST_TRAIN_PAUSE)
        } else {
            self.pause_start = self.arrival;
            self.arrival.max(arrival - LONGEST_HOLD * (1 + Nanos::from(lost)))
        };
        if lost > 0 {
            let is_spent = |spell: &LostSpell| spell.end < arrival - LOSS_MEMORY;
            while self.losses.len() >= MOST_SPELLS || self.losses.front().is_some_and(is_spent) {
                self.losses.pop_front();
            }
            let share = f64::from(lost) / (1.0 + f64::from(lost));
            self.losses.push_back(LostSpell { start, end: arrival, share });
        }
        (self.last, self.arrival) = (next, arrival);
        Placement { during: start..arrival, is_in_train }
    }

    pub(super) fn losses_during(&self, time: Range<Nanos>) -> impl Iterator<Item = LostSpell> {
        let first = self.losses.partition_point(|spell| spell.end <= time.start);
        self.losses.range(first..).take_while(move |spell| spell.start < time.end).copied()
    }
}
