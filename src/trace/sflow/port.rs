//! One port's samples, held until a reading of its counters says how much traffic they stand for.

use std::collections::VecDeque;
use std::net::IpAddr;

use super::counters::{Reading, Rise, sum_of_known};
use super::datagram::CounterSample;
use super::stream::{LONGEST_HOLD, Placement};
use crate::measure::{Nanos, PacketSample, PortCounts, PortPeriod, nanos, seconds};

/// Readings that are a whole period apart may arrive this much closer, as a share of it.
const PERIOD_SLACK: f64 = 0.9;
/// Samples wait for this many polling intervals, which rides out one lost reading.
const PATIENCE_INTERVALS: f64 = 2.5;
/// Until the polling interval is known, they wait for a little more than the usual 30 s.
const FIRST_PATIENCE_SECONDS: f64 = 35.0;
/// This many samples give the bytes of a period to about a tenth without any counter.
const SELF_SUFFICIENT_SAMPLES: usize = 100;
/// Only an agent that restarts without pause ends more periods within a second.
const MOST_ENDED: usize = 8;

/// What is known of a port.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PortInfo {
    pub name: Option<String>,
    /// Bytes per second.
    pub speed: Option<f64>,
    /// Between the last two readings of its counters.
    pub polling_seconds: Option<f64>,
}

/// Samples in the order of their datagrams.
#[derive(Debug, Default)]
struct Samples {
    packets: Vec<PacketSample>,
    /// One for each of `packets`, or none if they are not wanted.
    hosts: Vec<Option<[IpAddr; 2]>>,
}

impl Samples {
    /// Removes those from before `end`, and returns the ones from `start` on.
    fn take_between(&mut self, start: Nanos, end: Nanos) -> Self {
        let Self { packets, hosts } = std::mem::take(self);
        let mut taken = Self { packets: Vec::with_capacity(packets.len()), hosts: Vec::new() };
        for (index, packet) in packets.into_iter().enumerate().filter(|it| it.1.time >= start) {
            let part = if packet.time < end { &mut taken } else { &mut *self };
            part.packets.push(packet);
            part.hosts.extend(hosts.get(index));
        }
        taken
    }
}

/// A period that has ended, and waits for the samples that are still on their way.
#[derive(Debug, Clone, Copy)]
struct Ended {
    start: Nanos,
    end: Nanos,
    rise: Option<Rise>,
}

/// How the samples since the last period came.
#[derive(Debug, Default)]
pub(super) struct Delivery {
    /// The number of samples from each sub-agent.
    pub by_sub_agent: Vec<(u32, f64)>,
    in_trains: f64,
    /// The sum of the pauses before those trains.
    held_seconds: f64,
    has_overflowed: bool,
}

#[derive(Debug)]
pub(super) struct Port {
    pub info: PortInfo,
    pub last_mentioned: Nanos,
    before_queue: Samples,
    after_queue: Samples,
    delivery: Delivery,
    /// When the period under way began, and whether a reading began it.
    start: Nanos,
    starts_at_reading: bool,
    /// From `start` to the `last` reading.
    rise: Option<Rise>,
    last: Option<Reading>,
    has_counters: bool,
    /// Discards that no period has reported yet.
    discards: Option<u64>,
    ended: VecDeque<Ended>,
    /// The bytes by which the last period's samples were ahead of its counters.
    lead_bytes: f64,
}

impl Port {
    pub(super) fn new(now: Nanos) -> Self {
        Self {
            info: PortInfo::default(),
            last_mentioned: now,
            before_queue: Samples::default(),
            after_queue: Samples::default(),
            delivery: Delivery::default(),
            start: now,
            starts_at_reading: false,
            rise: None,
            last: None,
            has_counters: false,
            discards: None,
            ended: VecDeque::new(),
            lead_bytes: 0.0,
        }
    }

    pub(super) fn held_samples(&self) -> usize {
        self.before_queue.packets.len() + self.after_queue.packets.len()
    }

    /// `hosts` is `None` if they are not wanted.
    pub(super) fn add_sample(
        &mut self,
        sample: PacketSample,
        hosts: Option<Option<[IpAddr; 2]>>,
        is_after_queue: bool,
    ) {
        let samples = if is_after_queue { &mut self.after_queue } else { &mut self.before_queue };
        samples.packets.push(sample);
        samples.hosts.extend(hosts);
    }

    pub(super) fn note_delivery(&mut self, sub_agent: u32, placement: &Placement) {
        let Delivery { by_sub_agent, in_trains, held_seconds, .. } = &mut self.delivery;
        match by_sub_agent.iter_mut().find(|known| known.0 == sub_agent) {
            Some((_, samples)) => *samples += 1.0,
            None => by_sub_agent.push((sub_agent, 1.0)),
        }
        if placement.is_in_train {
            *in_trains += 1.0;
            *held_seconds += seconds(placement.during.end - placement.during.start);
        }
    }

    /// Notes a sample for which there was no room.
    pub(super) fn note_overflow(&mut self) {
        self.delivery.has_overflowed = true;
    }

    /// Ends a period if at least `shortest` seconds have passed.
    pub(super) fn add_counters(&mut self, counters: &CounterSample, time: Nanos, shortest: f64) {
        if let Some(name) = &counters.name {
            self.info.name = Some(name.clone());
        }
        self.info.speed =
            counters.bits_per_second.map(|bits| bits as f64 / 8.0).or(self.info.speed);
        let Some(octets) = counters.octets else { return };
        let reading =
            Reading { time, octets, packets: counters.packets, discards: counters.discards };
        if let Some(last) = self.last {
            // Two pollers on one port say nothing of the interval.
            if time - last.time < LONGEST_HOLD / 2 {
                return;
            }
            self.info.polling_seconds = Some(seconds(time - last.time));
        }
        match self.last.and_then(|last| reading.since(last, self.info.speed)) {
            Some(rise) if self.starts_at_reading => {
                self.rise = Some(self.rise.map_or(rise, |earlier| earlier.and(rise)));
                if seconds(time - self.start) >= PERIOD_SLACK * shortest {
                    self.end_period(time);
                }
            }
            rise => {
                self.discards = sum_of_known(self.discards, rise.and_then(|rise| rise.discards));
                self.end_without_reading(time);
            }
        }
        (self.last, self.starts_at_reading, self.has_counters) = (Some(reading), true, true);
    }

    fn end_period(&mut self, end: Nanos) {
        let (start, rise) = (self.start, self.rise.take());
        if end > start {
            self.ended.extend((self.ended.len() < MOST_ENDED).then_some(Ended {
                start,
                end,
                rise,
            }));
            self.start = end;
        }
    }

    /// Ends a period at the last reading, and one of samples alone at `end`.
    pub(super) fn end_without_reading(&mut self, end: Nanos) {
        if let Some(last) = self.last.filter(|_| self.rise.is_some()) {
            self.end_period(last.time);
        }
        self.end_period(end);
        self.starts_at_reading = false;
    }

    /// Follows a restart of the agent, which was silent from `last_heard` until `now`.
    pub(super) fn restart(&mut self, last_heard: Nanos, now: Nanos) {
        self.end_without_reading(last_heard);
        (self.start, self.last) = (now, None);
    }

    /// Stops waiting for a reading that is overdue, if the samples can do without.
    pub(super) fn check_patience(&mut self, last_heard: Nanos, shortest: f64) {
        let usual = self.info.polling_seconds.map(|interval| PATIENCE_INTERVALS * interval);
        let patience = shortest + usual.unwrap_or(FIRST_PATIENCE_SECONDS);
        if last_heard - self.start > nanos(patience) && self.can_do_without(self.held_samples()) {
            self.end_without_reading(last_heard);
        }
    }

    fn can_do_without(&self, samples: usize) -> bool {
        !self.has_counters || samples >= SELF_SUFFICIENT_SAMPLES
    }

    /// The next period whose samples have all had time to arrive by `now`, and how they came.
    pub(super) fn next_period(&mut self, now: Nanos) -> Option<(PortPeriod, Delivery)> {
        loop {
            let Ended { start, end, rise } =
                self.ended.pop_front_if(|ended| ended.end <= now.saturating_sub(LONGEST_HOLD))?;
            let before = self.before_queue.take_between(start, end);
            let after = self.after_queue.take_between(start, end);
            // A switch that samples both ways shows each packet twice.
            let is_after_queue = after.packets.len() > 2 * before.packets.len();
            let samples = if is_after_queue { after } else { before };
            if rise.is_none() && !self.can_do_without(samples.packets.len()) {
                continue;
            }
            let delivery = std::mem::take(&mut self.delivery);
            let delivered: f64 = delivery.by_sub_agent.iter().map(|it| it.1).sum();
            let mut period = PortPeriod {
                start,
                end,
                samples: samples.packets,
                hosts: samples.hosts,
                is_after_queue,
                has_dropped_samples: delivery.has_overflowed,
                share_in_trains: delivery.in_trains / delivered.max(1.0),
                train_pause_seconds: delivery.held_seconds / delivery.in_trains.max(1.0),
                discards: sum_of_known(self.discards.take(), rise.and_then(|rise| rise.discards)),
                ..PortPeriod::default()
            };
            let sent = rise.map(|rise| PortCounts { bytes: rise.bytes, packets: rise.packets });
            self.lead_bytes = period.settle_totals(sent, self.lead_bytes, self.info.speed);
            return Some((period, delivery));
        }
    }
}
