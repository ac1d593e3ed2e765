//! The switch ports in a capture of sFlow datagrams.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::collector::{Collector, CollectorCounts, CollectorOptions, PortEvent, PortKey};
use super::port::PortInfo;
use super::stream::LONGEST_HOLD;
use crate::measure::{Nanos, PortPeriod};
use crate::trace::options::ReadOptions;
use crate::trace::reader::Reader;
use crate::trace::summary::{Aside, InputTotals, Summary, counted};

/// The year 2116, which leaves room for sums of times.
const LATEST_TIME: Nanos = Nanos::MAX / 2;
const MAX_AGENTS: usize = 4096;
const MAX_PORTS: usize = 65_536;
/// The samples of the chosen port that are kept: 512 MiB, or nine hours at 1,000 a second.
const MAX_SAMPLES: u64 = 1 << 25;

#[derive(Debug, Default)]
pub(crate) struct CapturedPort {
    pub info: PortInfo,
    pub seconds: f64,
    pub bytes: f64,
    pub samples: u64,
    pub one_in: Option<u32>,
    pub discards: Option<u64>,
    /// Only those of the port that was asked for.
    pub periods: Vec<PortPeriod>,
}

impl CapturedPort {
    /// A port goes by `AGENT/IFINDEX`, by `AGENT/NAME` and by its name.
    fn is_called(&self, key: PortKey, wanted: &str) -> bool {
        let agent = format!("{}/", key.agent);
        let name = self.info.name.as_deref();
        key.to_string() == wanted || name == Some(wanted.strip_prefix(&agent).unwrap_or(wanted))
    }

    fn add(&mut self, period: PortPeriod, is_wanted: bool) {
        self.seconds += period.seconds();
        self.bytes += period.bytes;
        self.samples += period.samples.len() as u64;
        self.one_in = period.samples.last().map(|sample| sample.one_in).or(self.one_in);
        self.discards =
            self.discards.into_iter().chain(period.discards).reduce(u64::saturating_add);
        self.periods.extend((is_wanted && self.samples <= MAX_SAMPLES).then_some(period));
    }
}

#[derive(Debug)]
pub(crate) struct SflowCapture {
    pub ports: BTreeMap<PortKey, CapturedPort>,
    pub warnings: Vec<String>,
    datagrams: u64,
}

fn warnings(counts: CollectorCounts) -> Vec<String> {
    let cases = [
        (
            counts.malformed,
            "Skipped",
            "UDP packet",
            "that could not be read as sFlow version 5. If they are cut short, capture with `tcpdump -s 0`.",
        ),
        (
            counts.lost,
            "The capture lacks",
            "datagram",
            "that the agents sent. The samples around them stand in.",
        ),
        (counts.late, "Skipped", "datagram", "that came twice or out of order."),
        (
            counts.beyond_agent_limit,
            "Skipped",
            "datagram",
            "of too many agents. Choose some with --filter.",
        ),
        (
            counts.beyond_port_limit,
            "Skipped",
            "sample",
            "of too many ports. Choose some agents with --filter.",
        ),
    ];
    let sentence = |(count, verb, noun, rest)| format!("{verb} {} {rest}", counted(count, noun));
    cases.into_iter().filter(|case| case.0 > 0).map(sentence).collect()
}

impl SflowCapture {
    /// Keeps the periods of the ports that `options.column` names.
    pub(crate) fn read(
        paths: &[PathBuf],
        options: &ReadOptions,
        period_seconds: f64,
    ) -> Result<Self> {
        let mut collector = Collector::new(CollectorOptions {
            max_agents: MAX_AGENTS,
            max_ports: MAX_PORTS,
            shortest_period_seconds: period_seconds,
            wants_hosts: options.wants_hosts,
        });
        let mut ports = BTreeMap::<PortKey, CapturedPort>::new();
        let mut on_event = |key, event: PortEvent<'_>| {
            let port = ports.entry(key).or_default();
            match event {
                PortEvent::Present(info) if port.info != *info => port.info = info.clone(),
                PortEvent::Period(period) => {
                    let wanted = options.column.as_deref();
                    port.add(period, wanted.is_some_and(|wanted| port.is_called(key, wanted)));
                }
                PortEvent::Present(_) | PortEvent::Gone => {}
            }
        };
        let (mut reported, mut latest, mut steps_back) = (Nanos::MIN, Nanos::MIN, 0);
        let for_reader = ReadOptions { column: None, wants_datagrams: true, ..options.clone() };
        let mut on_aside = |aside: Aside<'_>| {
            let Aside::Datagram(payload, sender, time) = aside else { return };
            // What follows a step back of the clock is read as later traffic.
            let mut time = time.max(0).saturating_add(steps_back).min(LATEST_TIME);
            if time < latest.saturating_sub(LONGEST_HOLD) {
                (steps_back, time) = (steps_back.saturating_add(latest - time), latest);
            }
            latest = latest.max(time);
            collector.receive(payload, sender, time);
            if latest >= reported.saturating_add(LONGEST_HOLD) {
                reported = latest;
                collector.report(latest, &mut on_event);
            }
        };
        let reader = Reader::open(paths, &for_reader)?;
        let summary = reader.read_with_asides(&mut |_| ControlFlow::Continue(()), &mut on_aside)?;
        collector.finish(on_event);
        let counts = collector.counts();
        ensure!(
            counts.accepted > 0,
            "the capture holds no whole sFlow version 5 datagram: capture them with `tcpdump -s 0 -w FILE udp port 6343`, or leave out --sflow"
        );
        let warnings = [summary.warnings, warnings(counts)].concat();
        Ok(Self { ports, warnings, datagrams: counts.accepted })
    }

    /// The port that is called `wanted`, and what was read of it.
    pub(crate) fn into_port(self, wanted: &str) -> Result<(CapturedPort, Summary)> {
        let mut found = self.ports.into_iter().filter(|(key, port)| port.is_called(*key, wanted));
        let Some((key, port)) = found.next() else {
            bail!("the capture has no port {wanted:?}: leave out --column to list its ports");
        };
        if let Some((other, _)) = found.next() {
            bail!("both {key} and {other} are called {wanted:?}: give --column one of those");
        }
        ensure!(
            port.samples <= MAX_SAMPLES,
            "{key} has more than {MAX_SAMPLES} samples: take a shorter time with `editcap -i 3600`"
        );
        ensure!(
            !port.periods.is_empty(),
            "the capture does not hold two readings of the counters of {key}: capture for several polling intervals"
        );
        let sum = |part: fn(&PortPeriod) -> f64| port.periods.iter().map(part).sum::<f64>();
        let (bytes, seconds) = (sum(|period| period.bytes), sum(PortPeriod::seconds));
        let input = InputTotals {
            packets: Some(sum(|period| period.packets).round() as u64),
            bytes: bytes.round() as u64,
            duration_seconds: seconds,
            mean_rate: Some(bytes / seconds),
            resolution_seconds: seconds / (port.samples as f64).max(port.periods.len() as f64),
        };
        let name = port.info.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
        let read_as = format!(
            "{} of sFlow, with {} of what leaves port {key}{name}",
            counted(self.datagrams, "datagram"),
            counted(port.samples, "sample"),
        );
        let (warnings, caveats, peaks) = (self.warnings, Vec::new(), Vec::new());
        Ok((
            port,
            Summary { input, read_as, warnings, capture_drops: 0, caveats, sides: None, peaks },
        ))
    }
}
