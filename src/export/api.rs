//! The JSON under `/api/v1/`, in bytes and seconds. Field names are its keys.

use serde::{Deserialize, Serialize};

use super::snapshot::{LinkSnapshot, Snapshot};
use super::words::{check_text, summary};
use crate::assess::{Assessment, Contributors, Share};
use crate::journal::Incident;
use crate::link::Link;
use crate::measure::Side;
use crate::model::file::to_text;

#[derive(Serialize)]
struct LinkStatus<'a> {
    name: &'a str,
    parent: Option<&'a str>,
    class: Option<&'a str>,
    port_name: Option<&'a str>,
    time: f64,
    since: Option<f64>,
    capacity: Option<f64>,
    buffer: Option<f64>,
    loss_target_ratio: f64,
    summary: String,
    targets: Vec<String>,
    warnings: Vec<&'static str>,
    incident_open: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    limited_seconds: Option<LimitedSeconds>,
    #[serde(skip_serializing_if = "Option::is_none")]
    contributors: Option<&'a Contributors>,
    #[serde(flatten)]
    assessment: &'a Assessment,
}

#[derive(Serialize)]
struct LimitedSeconds {
    ceiling: f64,
    parent: f64,
}

/// Why the link has its status, in a few sentences.
fn link_summary(link: &LinkSnapshot) -> String {
    match (&link.source, &link.link) {
        (Err(cause), _) => format!("Its source is closed: {cause}."),
        _ if link.config.is_receiver() => "No switch has sent sFlow yet.".to_owned(),
        (_, Some(queue)) => summary(&link.assessment, queue),
        (_, None) => "The link's queue is not known yet.".to_owned(),
    }
}

impl<'a> LinkStatus<'a> {
    fn new(link: &'a LinkSnapshot, now: f64) -> Self {
        let (config, assessment) = (&link.config, &link.assessment);
        Self {
            name: &config.name,
            parent: config.origin.as_ref().map(|origin| origin.parent.as_str()),
            class: config.class_id(),
            port_name: link.port_name.as_deref(),
            time: now - link.age_seconds.unwrap_or(0.0),
            since: link.present.since,
            capacity: link.capacity(),
            buffer: link.link.map(|queue| queue.buffer),
            loss_target_ratio: config.queue.target,
            summary: link_summary(link),
            targets: assessment
                .judgement
                .checks
                .iter()
                .filter_map(|(check, _)| check_text(check))
                .collect(),
            warnings: assessment.caveats().iter().map(|caveat| caveat.explanation()).collect(),
            incident_open: link.present.has_open_incident,
            limited_seconds: link.counts.limited.map(|it| LimitedSeconds {
                ceiling: it.total.by_ceiling,
                parent: it.total.by_parent,
            }),
            contributors: link.contributors.as_deref(),
            assessment,
        }
    }
}

/// The `most` that are worst, or the link called `name`. `None` if there is no such link.
pub(super) fn links(
    snapshot: &Snapshot,
    name: Option<&str>,
    most: usize,
) -> Option<serde_json::Result<String>> {
    #[derive(Serialize)]
    struct Answer<'a> {
        links: Vec<LinkStatus<'a>>,
        warnings: Vec<String>,
    }
    let mut links: Vec<_> =
        snapshot.all_links().filter(|it| name.is_none_or(|name| it.config.name == name)).collect();
    if name.is_some() && links.is_empty() {
        return None;
    }
    links.sort_by(|one, other| one.worst_first(other));
    let links =
        links.into_iter().take(most).map(|link| LinkStatus::new(link, snapshot.time)).collect();
    Some(serde_json::to_string(&Answer { links, warnings: snapshot.warnings() }))
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct IncidentKeys {
    pub id: u64,
    pub link: String,
    pub start: f64,
    pub end: Option<f64>,
    pub target: String,
    pub loss_source: String,
    pub dropped_packets: Option<u64>,
    pub loss_ratio: f64,
    pub capacity: f64,
    pub worst_load_ratio: f64,
    pub worst_wait_seconds: Option<f64>,
    pub required_capacity: Option<f64>,
    pub warned: bool,
    pub contributors: Option<IncidentContributors>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct IncidentContributors {
    pub sources: Vec<Share>,
    pub destinations: Vec<Share>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct IncidentList {
    pub time: f64,
    pub incidents: Vec<IncidentKeys>,
}

impl IncidentKeys {
    pub(crate) fn new(incident: &Incident, now: f64) -> Self {
        let [sources, destinations] = Side::BOTH.map(|side| incident.contributors(side));
        Self {
            id: incident.id,
            link: incident.link.clone(),
            start: incident.start,
            end: incident.end(now),
            target: <&str>::from(incident.target).to_owned(),
            loss_source: <&str>::from(incident.loss_source).to_owned(),
            dropped_packets: incident.dropped_packets,
            loss_ratio: (incident.lost_bytes / incident.offered_bytes.max(1.0)).min(1.0),
            capacity: incident.capacity,
            worst_load_ratio: incident.load,
            worst_wait_seconds: incident.wait_seconds,
            required_capacity: incident.avoiding_capacity(),
            warned: incident.warned,
            contributors: sources
                .zip(destinations)
                .map(|(sources, destinations)| IncidentContributors { sources, destinations }),
        }
    }
}

/// The fitted model as a file for `solve`, with the caveats of its fit. `None` if none was fitted.
pub(crate) fn model_file(assessment: &Assessment, link: &Link) -> Option<String> {
    let (_, chain) = assessment.model()?;
    let caveats: Vec<_> =
        assessment.caveats().iter().copied().filter(|it| it.is_about_the_model()).collect();
    Some(to_text(chain, &link.model_file(), link.adjustable_buffer(), &caveats))
}
