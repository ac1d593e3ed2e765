//! The datagrams of any number of agents, in bounded memory.

use std::collections::BTreeMap;
use std::net::IpAddr;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::agent::{Agent, Shared};
use super::datagram::Datagram;
use super::port::PortInfo;
use super::stream::Order;
use crate::measure::{Nanos, PortPeriod};
use crate::trace::flow::FlowReader;

/// The samples that may wait for their counters, over all ports: 64 MiB without their addresses.
const MOST_HELD_SAMPLES: usize = 1 << 22;
/// A port that its agent has not mentioned for an hour is gone.
const FORGET_AFTER: Nanos = 3_600_000_000_000;

/// A switch port, which is written `AGENT/IFINDEX`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PortKey {
    pub agent: IpAddr,
    pub index: u32,
}

impl PortKey {
    /// Whether `name` is written as a port is.
    pub(crate) fn is_name(name: &str) -> bool {
        let parts = name.split_once('/');
        parts.is_some_and(|(agent, index)| {
            agent.parse::<IpAddr>().is_ok() && index.parse::<u32>().is_ok()
        })
    }
}

impl std::fmt::Display for PortKey {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", self.agent, self.index)
    }
}

impl CollectorOptions {
    /// The time between a live link's assessments, where no window is set.
    pub(crate) const USUAL_PERIOD_SECONDS: f64 = 10.0;
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct CollectorOptions {
    pub max_agents: usize,
    pub max_ports: usize,
    /// A period ends at the first reading of the port's counters after this time.
    pub shortest_period_seconds: f64,
    pub wants_hosts: bool,
}

/// Datagrams so far, by what became of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CollectorCounts {
    pub accepted: u64,
    pub malformed: u64,
    /// Missing from an agent's numbering.
    pub lost: u64,
    /// Repeated, or so late that they were taken for lost.
    pub late: u64,
    /// From a sender that may not send.
    pub refused: u64,
    pub beyond_agent_limit: u64,
    /// Not datagrams, but the samples in them.
    pub beyond_port_limit: u64,
}

#[derive(Debug)]
pub(crate) enum PortEvent<'a> {
    /// The port exists. It comes before the port's periods, on each call.
    Present(&'a PortInfo),
    Period(PortPeriod),
    Gone,
}

#[derive(Debug)]
pub(crate) struct Collector {
    agents: BTreeMap<IpAddr, Agent>,
    max_agents: usize,
    shared: Shared,
    counts: CollectorCounts,
    latest: Nanos,
}

impl Collector {
    pub(crate) fn new(options: CollectorOptions) -> Self {
        let shared = Shared {
            spare_ports: options.max_ports,
            spare_samples: MOST_HELD_SAMPLES,
            beyond_port_limit: 0,
            shortest_period_seconds: options.shortest_period_seconds,
            wants_hosts: options.wants_hosts,
            flows: FlowReader::default(),
            // Seeded, so that a capture gives the same answer each time.
            rng: Pcg64Mcg::seed_from_u64(0),
        };
        let (max_agents, counts) = (options.max_agents, CollectorCounts::default());
        Self { agents: BTreeMap::new(), max_agents, shared, counts, latest: Nanos::MIN }
    }

    pub(crate) fn counts(&self) -> CollectorCounts {
        CollectorCounts { beyond_port_limit: self.shared.beyond_port_limit, ..self.counts }
    }

    /// Counts a datagram that is not to be read.
    pub(crate) fn refuse(&mut self) {
        self.counts.refused += 1;
    }

    /// Takes the payload of a UDP packet from `sender`.
    pub(crate) fn receive(&mut self, payload: &[u8], sender: IpAddr, arrival: Nanos) {
        let Some(datagram) = Datagram::parse(payload) else { return self.counts.malformed += 1 };
        self.latest = self.latest.max(arrival);
        let address = datagram.header.agent.unwrap_or(sender);
        if self.agents.len() >= self.max_agents && !self.agents.contains_key(&address) {
            return self.counts.beyond_agent_limit += 1;
        }
        let agent = self.agents.entry(address).or_insert_with(|| Agent::new(self.latest));
        match agent.receive(&datagram, self.latest, &mut self.shared) {
            None => self.counts.beyond_agent_limit += 1,
            Some(Order::Old) => self.counts.late += 1,
            Some(Order::Restart) => self.counts.accepted += 1,
            Some(Order::Next { lost }) => {
                self.counts.accepted += 1;
                self.counts.lost += u64::from(lost);
            }
        }
    }

    /// Reports on each port, with the periods that are complete by `now`.
    pub(crate) fn report(&mut self, now: Nanos, on_event: impl FnMut(PortKey, PortEvent<'_>)) {
        let shortest = self.shared.shortest_period_seconds;
        for Agent { ports, last_heard, .. } in self.agents.values_mut() {
            ports.values_mut().for_each(|port| port.check_patience(*last_heard, shortest));
        }
        self.release(now, now.saturating_sub(FORGET_AFTER), on_event);
    }

    /// Ends every period under way, and reports as [`Self::report`] does.
    pub(crate) fn finish(&mut self, on_event: impl FnMut(PortKey, PortEvent<'_>)) {
        for Agent { ports, last_heard, .. } in self.agents.values_mut() {
            ports.values_mut().for_each(|port| port.end_without_reading(*last_heard));
        }
        self.release(Nanos::MAX, Nanos::MIN, on_event);
    }

    fn release(
        &mut self,
        now: Nanos,
        forget_before: Nanos,
        mut on_event: impl FnMut(PortKey, PortEvent<'_>),
    ) {
        let mut held = 0;
        for (&address, agent) in &mut self.agents {
            for index in Vec::from_iter(agent.ports.keys().copied()) {
                let key = PortKey { agent: address, index };
                on_event(key, PortEvent::Present(&agent.ports[&index].info));
                while let Some(period) = agent.next_period(index, now) {
                    on_event(key, PortEvent::Period(period));
                }
                let port = &agent.ports[&index];
                if port.last_mentioned < forget_before {
                    agent.ports.remove(&index);
                    self.shared.spare_ports += 1;
                    on_event(key, PortEvent::Gone);
                } else {
                    held += port.held_samples();
                }
            }
        }
        self.agents.retain(|_, agent| agent.last_heard >= forget_before);
        self.shared.spare_samples = MOST_HELD_SAMPLES.saturating_sub(held);
    }
}
