//! The source itself: it reads the socket, keeps out strangers, and says what it had to skip.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use tracing::warn;

use super::ports::{KIND, PortLinks};
use super::socket::TimedSocket;
use crate::source::collectors::{Collectors, Probe, Source};
use crate::source::context::Context;
use crate::source::event::{Event, Links, ObservationPoint, SourceError};
use crate::source::sflow_settings::Sflow;
use crate::trace::sflow::{Collector, CollectorCounts, CollectorOptions};
use crate::units::Size;

/// Linux's default receive buffer holds 25 ms of 50,000 samples a second.
const BUSY_POLL: Duration = Duration::from_millis(5);
const IDLE_POLL: Duration = Duration::from_millis(20);
const REPORT_EVERY: Duration = Duration::from_millis(250);
const REOPEN_AFTER: Duration = Duration::from_secs(1);

pub(in crate::source) struct Receiver {
    settings: Sflow,
    socket: Option<TimedSocket>,
    collector: Collector,
    ports: PortLinks,
    /// As last reported, so that each kind of trouble is logged once.
    counts: CollectorCounts,
    next_report: Instant,
}

impl Receiver {
    pub(in crate::source) fn new(settings: Sflow, context: &Context) -> Self {
        let window = context.window.map(|window| window.as_secs_f64());
        let collector = Collector::new(CollectorOptions {
            max_agents: settings.max_agents.get(),
            max_ports: settings.max_ports.get(),
            shortest_period_seconds: window.unwrap_or(CollectorOptions::USUAL_PERIOD_SECONDS),
            wants_hosts: context.wants_hosts,
        });
        let (ports, counts) = (PortLinks::new(context.framing), CollectorCounts::default());
        Self { settings, socket: None, collector, ports, counts, next_report: Instant::now() }
    }

    fn open(&self) -> io::Result<(TimedSocket, ObservationPoint)> {
        let socket = TimedSocket::bind(self.settings.listen.0)?;
        let (address, buffer) = socket.describe()?;
        let buffer = Size(buffer as f64);
        Ok((socket, self.point(format!("udp://{address} with a receive buffer of {buffer}"))))
    }

    fn point(&self, place: String) -> ObservationPoint {
        let senders =
            if self.settings.agents.is_some() { "the listed agents" } else { "any sender" };
        let description = format!("switch ports, from {senders} to {place}");
        ObservationPoint { kind: KIND, description, ..ObservationPoint::default() }
    }

    fn failure(&self, error: &io::Error) -> SourceError {
        let cause = |remedy| {
            format!("cannot listen for sFlow on {}: {error}; {remedy}", self.settings.listen.0)
        };
        match error.kind() {
            ErrorKind::AddrInUse => {
                SourceError::Unavailable(cause("stop the other collector, or choose another port"))
            }
            ErrorKind::AddrNotAvailable => {
                SourceError::Unavailable(cause("give an address of this host"))
            }
            _ => SourceError::Refused(cause("try 0.0.0.0:6343")),
        }
    }

    /// Returns how many datagrams there were.
    fn read(&mut self) -> usize {
        let Self { socket: Some(socket), collector, settings, .. } = self else { return 0 };
        socket.read(|payload, sender: IpAddr, time| {
            let before = collector.counts();
            if settings.allows(sender) {
                collector.receive(payload, sender, time);
            } else {
                collector.refuse();
            }
            let after = collector.counts();
            if (before.refused, after.refused) == (0, 1) {
                warn!("ignoring sFlow from {sender}, and from any other sender that `agents` does not list");
            } else if (before.malformed, after.malformed) == (0, 1) {
                warn!("{sender} sent a datagram that is not sFlow version 5; such are counted and skipped");
            }
        })
    }

    fn report(&mut self, links: &mut dyn Links) {
        let Some(socket) = &self.socket else { return };
        self.collector
            .report(socket.read_until, |key, event| self.ports.pass_on(key, event, links));
        let (before, counts) = (self.counts, self.collector.counts());
        let Sflow { max_agents, max_ports, .. } = self.settings;
        if before.beyond_agent_limit == 0 && counts.beyond_agent_limit > 0 {
            warn!(
                "some switches are not watched: `max_agents` is {max_agents}; raise it, or list the `agents`"
            );
        }
        if before.beyond_port_limit == 0 && counts.beyond_port_limit > 0 {
            warn!(
                "some ports are not watched: `max_ports` is {max_ports}; raise it, or list the `agents`"
            );
        }
        self.counts = counts;
        links.configured().send(Event::Datagrams(counts));
    }
}

impl Source for Receiver {
    fn probe(&self, _: &mut Collectors) -> Result<Probe, SourceError> {
        match self.open() {
            Ok((_, point)) => Ok((point, None)),
            // It may be this daemon's own, during a reload or a check.
            Err(error) if error.kind() == ErrorKind::AddrInUse => Ok((
                self.point(format!("udp://{}, which is in use now", self.settings.listen.0)),
                None,
            )),
            Err(error) => Err(self.failure(&error)),
        }
    }

    fn poll(
        &mut self,
        _: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<Option<Instant>, SourceError> {
        if self.socket.is_none() {
            match self.open() {
                Ok((socket, point)) => {
                    self.socket = Some(socket);
                    links.configured().send(Event::Up(point));
                }
                Err(error) => {
                    links.configured().send(Event::Down(self.failure(&error).to_string()));
                    return Ok(Some(Instant::now() + REOPEN_AFTER));
                }
            }
        }
        let (started, datagrams) = (Instant::now(), self.read());
        if started >= self.next_report {
            self.next_report = started + REPORT_EVERY;
            self.report(links);
        }
        Ok(Some(started + if datagrams > 0 { BUSY_POLL } else { IDLE_POLL }))
    }
}
