//! The metrics of an sFlow receiver, and a few of a link's for each of its switch ports.

use super::exposition::{Exposition, Writer};
use super::link;
use crate::export::snapshot::LinkSnapshot;
use crate::trace::sflow::CollectorCounts;

/// It has no queue, and so no status.
const OF_THE_RECEIVER: &[&str] =
    &["fluidmon_source_up", "fluidmon_source_info", "fluidmon_internal_errors_total"];
/// Beside those of every discovered link.
const OF_EACH_PORT: &[&str] = &[
    "fluidmon_target_missed",
    "fluidmon_incidents_total",
    "fluidmon_incident_open",
    "fluidmon_offered_packets_total",
];

fn write_datagrams(out: &mut Writer, counts: CollectorCounts) {
    out.counter(
        "fluidmon_sflow_datagrams_total",
        "Datagrams by outcome: accepted, lost, late, malformed, or refused for their sender.",
    )
    .with("outcome", "accepted", counts.accepted as f64)
    .with("outcome", "lost", counts.lost as f64)
    .with("outcome", "late", counts.late as f64)
    .with("outcome", "malformed", counts.malformed as f64)
    .with("outcome", "refused", counts.refused as f64);
    out.counter(
        "fluidmon_sflow_over_limit_total",
        "Datagrams skipped because of max_agents, and samples skipped because of max_ports.",
    )
    .with("limit", "agents", counts.beyond_agent_limit as f64)
    .with("limit", "ports", counts.beyond_port_limit as f64);
}

pub(super) fn write(out: &mut Exposition, receiver: &LinkSnapshot) {
    let parent = &receiver.config.name;
    link::write(&mut out.of_link(parent).only(&[OF_THE_RECEIVER]), receiver);
    write_datagrams(&mut out.of_link(parent), receiver.counts.datagrams.unwrap_or_default());
    for port in &receiver.discovered {
        let Some(key) = port.config.switch_port() else { continue };
        link::write(
            &mut out.of_link(&port.config.name).only(&[link::OF_EACH_DISCOVERED, OF_EACH_PORT]),
            port,
        );
        let (agent, name) = (key.agent.to_string(), port.port_name.as_deref().unwrap_or_default());
        let mut out = out.of_link(&port.config.name);
        out.gauge(
            "fluidmon_sflow_port_info",
            "Always 1. The labels are the port's receiver, its switch and its name.",
        )
        .labelled(&[("parent", parent), ("agent", &agent), ("name", name)], 1.0);
        let sampling = port.assessment.figures.measured.sampling;
        out.gauge(
            "fluidmon_sflow_packets_per_sample",
            "The port's actual sampling rate, and the rate required for the status ok.",
        )
        .with("rate", "actual", sampling.and_then(|it| it.one_in).map(f64::from))
        .with(
            "rate",
            "required",
            sampling.and_then(|it| it.required_one_in).map(f64::from),
        );
    }
}
