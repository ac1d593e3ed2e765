//! One switch: its sub-agents' datagrams, shared out to its ports.

use std::collections::{BTreeMap, HashMap, VecDeque};

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::datagram::{Datagram, FlowSample};
use super::port::Port;
use super::stream::{Order, Placement, Stream};
use crate::measure::{LostSpell, Nanos, PacketSample, PortPeriod};
use crate::trace::flow::FlowReader;
use crate::trace::frame::hosts;

/// A chassis has one sub-agent for each line card.
const MOST_SUB_AGENTS: usize = 64;
/// The sources whose count of dropped samples is followed.
const MOST_SOURCES: usize = 4096;
/// The input ports of this many samples are taken for those that are in use.
const RECENT_INPUTS: usize = 32;
/// Times of dropped samples are kept this far apart, which covers a quarter of an hour.
const DROP_SPACING: Nanos = 500_000_000;
const MOST_DROP_TIMES: usize = 2048;

/// What the agents of one collector share.
#[derive(Debug)]
pub(super) struct Shared {
    /// How many more ports may be added, and how many more samples may be held.
    pub spare_ports: usize,
    pub spare_samples: usize,
    /// Samples that were about a port beyond the limit.
    pub beyond_port_limit: u64,
    pub shortest_period_seconds: f64,
    pub wants_hosts: bool,
    pub flows: FlowReader,
    pub rng: Pcg64Mcg,
}

#[derive(Debug)]
pub(super) struct Agent {
    pub ports: BTreeMap<u32, Port>,
    pub last_heard: Nanos,
    streams: HashMap<u32, Stream>,
    /// The last count of dropped samples, by sub-agent and source, and the times at which one rose.
    drops: HashMap<(u32, (u32, u32)), u32>,
    drop_times: VecDeque<Nanos>,
    recent_inputs: VecDeque<Option<u32>>,
    /// Of its fastest port, in bytes per second.
    top_speed: f64,
    /// The sampling rate of its latest sample.
    one_in: Option<u32>,
}

impl Agent {
    pub(super) fn new(now: Nanos) -> Self {
        Self {
            ports: BTreeMap::new(),
            last_heard: now,
            streams: HashMap::new(),
            drops: HashMap::new(),
            drop_times: VecDeque::new(),
            recent_inputs: VecDeque::new(),
            top_speed: 0.0,
            one_in: None,
        }
    }

    /// Says where the datagram stands among the others. `None` if there are too many sub-agents.
    pub(super) fn receive(
        &mut self,
        datagram: &Datagram<'_>,
        arrival: Nanos,
        shared: &mut Shared,
    ) -> Option<Order> {
        let header = datagram.header;
        let order = self.streams.get(&header.sub_agent).map(|it| it.order(header, arrival));
        let mut placement = None;
        match order {
            Some(Order::Old) => return order,
            Some(Order::Next { lost }) => {
                let fill_seconds = self.fill_seconds(&datagram.flows);
                let stream = self.streams.get_mut(&header.sub_agent)?;
                placement = Some((stream.accept(header, arrival, lost, fill_seconds), lost));
            }
            None if self.streams.len() >= MOST_SUB_AGENTS => return None,
            None => drop(self.streams.insert(header.sub_agent, Stream::new(header, arrival))),
            Some(Order::Restart) => {
                self.ports.values_mut().for_each(|port| port.restart(self.last_heard, arrival));
                self.streams.insert(header.sub_agent, Stream::new(header, arrival));
                self.drops.clear();
            }
        }
        self.last_heard = arrival;
        for sample in &datagram.flows {
            self.add_sample(sample, header.sub_agent, placement.as_ref(), shared);
        }
        for counters in &datagram.counters {
            // A port that has never been up is no link.
            let is_wanted = counters.is_up || self.ports.contains_key(&counters.port);
            if is_wanted && let Some(port) = self.port(counters.port, shared) {
                port.add_counters(counters, arrival, shared.shortest_period_seconds);
                self.top_speed = port.info.speed.unwrap_or(0.0).max(self.top_speed);
            }
        }
        Some(order.unwrap_or(Order::Next { lost: 0 }))
    }

    fn port(&mut self, index: u32, shared: &mut Shared) -> Option<&mut Port> {
        if !self.ports.contains_key(&index) {
            shared.beyond_port_limit += u64::from(shared.spare_ports == 0);
            shared.spare_ports = shared.spare_ports.checked_sub(1)?;
        }
        let port = self.ports.entry(index).or_insert_with(|| Port::new(self.last_heard));
        port.last_mentioned = self.last_heard;
        Some(port)
    }

    /// The least time in which the ports in use can have taken in what `samples` stand for.
    fn fill_seconds(&mut self, samples: &[FlowSample<'_>]) -> f64 {
        if samples.is_empty() || self.top_speed == 0.0 {
            return 0.0;
        }
        self.recent_inputs.extend(samples.iter().map(|sample| sample.input));
        self.recent_inputs.drain(..self.recent_inputs.len().saturating_sub(RECENT_INPUTS));
        let mut inputs = Vec::from(self.recent_inputs.clone());
        inputs.sort_unstable();
        inputs.dedup();
        let speed = |input: &Option<u32>| self.ports.get(&(*input)?)?.info.speed;
        let speed: f64 = inputs.iter().map(|input| speed(input).unwrap_or(self.top_speed)).sum();
        let bytes =
            samples.iter().map(|it| f64::from(it.frame_bytes.min(0xffff)) * f64::from(it.one_in));
        bytes.sum::<f64>() / speed
    }

    fn note_drops(&mut self, sample: &FlowSample<'_>, sub_agent: u32) {
        let source = (sub_agent, sample.source);
        if self.drops.len() >= MOST_SOURCES && !self.drops.contains_key(&source) {
            return;
        }
        let has_risen =
            self.drops.insert(source, sample.drops).is_some_and(|it| it != sample.drops);
        let is_new =
            self.drop_times.back().is_none_or(|last| self.last_heard - last > DROP_SPACING);
        if has_risen && is_new {
            self.drop_times.drain(..usize::from(self.drop_times.len() == MOST_DROP_TIMES));
            self.drop_times.push_back(self.last_heard);
        }
    }

    /// `placement` comes with the number of datagrams lost before. A stream's first datagram has
    /// none, since its samples may be of any age.
    fn add_sample(
        &mut self,
        sample: &FlowSample<'_>,
        sub_agent: u32,
        placement: Option<&(Placement, u32)>,
        shared: &mut Shared,
    ) {
        self.one_in = Some(sample.one_in);
        self.note_drops(sample, sub_agent);
        let Some(output) = sample.output else { return };
        let Some((port, (placement, lost))) = self.port(output, shared).zip(placement) else {
            return;
        };
        let Some(spare) = shared.spare_samples.checked_sub(1) else { return port.note_overflow() };
        shared.spare_samples = spare;
        let during = &placement.during;
        let packet = PacketSample {
            time: shared.rng.random_range(during.start..=during.end),
            one_in: sample.one_in,
            bytes: sample.frame_bytes.try_into().unwrap_or(u16::MAX),
            datagrams: (lost + 1).try_into().unwrap_or(u8::MAX),
            protocol: shared.flows.tag(sample.ip_packet, during.end, sample.frame_bytes).protocol(),
        };
        let is_after_queue = sample.source == (0, output) && sample.input != Some(output);
        let hosts = shared.wants_hosts.then(|| sample.ip_packet.and_then(hosts));
        port.add_sample(packet, hosts, is_after_queue);
        port.note_delivery(sub_agent, placement);
    }

    /// The next period of the port with this `index` that is complete by `now`.
    pub(super) fn next_period(&mut self, index: u32, now: Nanos) -> Option<PortPeriod> {
        let (period, delivery) = self.ports.get_mut(&index)?.next_period(now)?;
        let all: f64 = delivery.by_sub_agent.iter().map(|it| it.1).sum();
        let mut lost = Vec::new();
        for (sub_agent, samples) in delivery.by_sub_agent {
            let spells = self.streams.get(&sub_agent).into_iter();
            let spells = spells.flat_map(|stream| stream.losses_during(period.start..period.end));
            lost.extend(spells.map(|it| LostSpell { share: it.share * samples / all, ..it }));
        }
        // A drop is reported by the source's next sample.
        let reported = period.start..period.end + DROP_SPACING;
        let has_dropped = self.drop_times.iter().any(|time| reported.contains(time));
        Some(PortPeriod {
            lost,
            agent_one_in: self.one_in,
            has_dropped_samples: period.has_dropped_samples || has_dropped,
            ..period
        })
    }
}
