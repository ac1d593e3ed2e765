//! An incident as the cells of a table, for the terminal and the page alike.

use super::api::IncidentKeys;
use super::clock::date_and_time;
use crate::assess::Share;
use crate::units::{Rate, Ratio, Time};

pub(crate) const HEADINGS: [&str; 9] = [
    "Began",
    "Lasted",
    "Missed",
    "Dropped",
    "Worst load",
    "Longest wait",
    "Needed",
    "Warned",
    "Mostly",
];

/// The first source and the first destination.
fn culprit(incident: &IncidentKeys) -> Option<String> {
    let all = incident.contributors.as_ref()?;
    let firsts = [("from", all.sources.first()), ("to", all.destinations.first())];
    let named = firsts.into_iter().filter_map(|(word, first)| Some((word, *first?)));
    let shown = named.map(|(word, Share { address, share })| {
        format!("{word} {address} ({:.0}%)", 100.0 * share)
    });
    Some(shown.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty())
}

pub(crate) fn cells(incident: &IncidentKeys, now: f64) -> [String; 9] {
    let known = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let length = Time((incident.end.unwrap_or(now) - incident.start).max(0.0).round());
    let lost = Ratio(incident.loss_ratio);
    [
        date_and_time(incident.start),
        format!("{length}{}", if incident.end.is_none() { " so far" } else { "" }),
        incident.target.clone(),
        match incident.dropped_packets {
            Some(0) => "nothing".to_owned(),
            Some(packets) => format!("{packets} packets ({lost})"),
            None if incident.loss_ratio > 0.0 => format!("{lost}, simulated"),
            None => "-".to_owned(),
        },
        format!("{:.0}%", 100.0 * incident.worst_load_ratio),
        known(incident.worst_wait_seconds.map(|seconds| Time(seconds).to_string())),
        known(incident.required_capacity.map(|rate| Rate(rate).to_string())),
        if incident.warned { "yes" } else { "no" }.to_owned(),
        known(culprit(incident)),
    ]
}
