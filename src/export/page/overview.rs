//! Lists of links, the worst first: all of a daemon's, a shaper's classes, or those that are sought.
//! It solves nothing.

use std::cmp::Reverse;

use maud::{Markup, html};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::document::document;
use super::past::incident_table;
use super::verdict::{daemon_warnings, link_query, look, rate_text};
use crate::assess::{Standing, Status};
use crate::export::clock::{date_and_time, recent_time};
use crate::export::snapshot::{LinkSnapshot, Snapshot};
use crate::export::words::check_text;
use crate::journal::Incident;

/// A row's bar is full at this many times the capacity.
const FULL_BAR: f64 = 1.5;
/// More discovered links than this are reached by their names.
const LISTED: usize = 50;

/// The recent time at its ceiling and held by its parent, in whole percents, so that a moment's
/// wait does not outrank a missed target.
fn limited_percents(link: &LinkSnapshot) -> [u32; 2] {
    link.counts.limited.unwrap_or_default().shares().map(|share| (100.0 * share) as u32)
}

fn row(link: &LinkSnapshot, now: f64, with_limits: bool) -> Markup {
    let (name, assessment) = (&link.config.name, &link.assessment);
    html! {
        tr.(look(link.status())) {
            th scope="row" {
                a href=(link_query(name)) { (name) }
                @if let Some(port) = &link.port_name { " " (port) }
                @if link.present.has_open_incident { " " small.open { "incident" } }
                @for caveat in assessment.caveats() {
                    " " small title=(caveat.explanation().replace('`', "")) { (caveat.reason().replace('_', " ")) }
                }
            }
            td {
                span.badge { (link.status().words()) }
                @if let Some(since) = link.present.since { small { "since " (recent_time(since, now)) } }
            }
            @if with_limits {
                @let [ceiling, parent] = limited_percents(link);
                td data-label="Held by parent" { (parent) "%" }
                td data-label="At its ceiling" { (ceiling) "%" }
            }
            td.targets {
                @for (check, standing) in &assessment.judgement.checks {
                    @if let Some(text) = check_text(check) { div.missed[*standing == Standing::Over] { (text) } }
                }
            }
            td data-label="Required" { (rate_text(assessment.overall_required_capacity())) }
            td data-label="Capacity" { (rate_text(link.capacity())) }
            td {
                @if let Some(strain) = link.strain() {
                    @let width = format!("width:{:.1}%", 100.0 * (strain / FULL_BAR).min(1.0));
                    div.strain { div.bar { div style=(width) {} } (format!("{:.0}%", 100.0 * strain)) }
                }
            }
        }
    }
}

fn tiles(links: &[&LinkSnapshot], with_limits: bool) -> Markup {
    let count =
        |holds: &dyn Fn(&LinkSnapshot) -> bool| links.iter().filter(|link| holds(link)).count();
    let idle = count(&LinkSnapshot::is_idle);
    let tile = |label: &str, tone: &str, count: usize, remark: &str| {
        html! { div class=[(count > 0).then_some(tone)] { dt { (label) } dd { strong { (count) } small { (remark) } } } }
    };
    html! {
        dl.card.tiles.six[with_limits] {
            @if with_limits {
                (tile("Held by a parent", "over", count(&|link| link.is_limited()[1]), "add shared capacity"))
                (tile("At their ceiling", "unsure", count(&|link| link.is_limited()[0]), "held by their plan"))
            }
            @for status in Status::ALL {
                @let remark = (status == Status::Unknown && idle > 0).then(|| format!("{idle} of them idle"));
                (tile(status.words(), look(status), count(&|link| link.status() == status), &remark.unwrap_or_default()))
            }
        }
    }
}

/// How many links have each status, and a table of the `most` that are worst. Subscribers rank by
/// the time that a parent held them back, and then by the time at their ceiling.
fn listing(mut links: Vec<&LinkSnapshot>, most: usize, now: f64) -> Markup {
    links.sort_by(|one, other| one.worst_first(other));
    links.sort_by_key(|link| Reverse((limited_percents(link)[1], limited_percents(link)[0])));
    let with_limits = links.iter().any(|link| link.counts.limited.is_some());
    // Idle links only fill up a list that is whole.
    let in_use = links.iter().filter(|link| !link.is_idle()).count();
    let shown = if links.len() > most { most.min(in_use) } else { most };
    let limits = ["Held by parent", "At its ceiling"].into_iter().filter(|_| with_limits);
    let labels = ["Link", "Status"].into_iter().chain(limits).chain([
        "Targets",
        "Required",
        "Capacity",
        "Required of capacity",
    ]);
    html! {
        (tiles(&links, with_limits))
        section.card {
            @if shown > 0 {
                table.links {
                    thead { tr { @for label in labels { th scope="col" { (label) } } } }
                    tbody { @for link in links.iter().take(shown) { (row(link, now, with_limits)) } }
                }
            }
            p.note {
                @if links.len() > most { "These are the worst " (shown) " of " (links.len()) ", and none that is idle. " }
                @if with_limits { "The shares of time are those of the last ten minutes or so." }
            }
        }
    }
}

/// A page that reloads itself would erase what is being typed, so this leads to one that does not.
pub(super) fn search_button() -> Markup {
    html! { a.search href="?find=" { "Find a link…" } }
}

/// Nothing, if there are none.
pub(super) fn discovered<'a>(links: impl Iterator<Item = &'a LinkSnapshot>, now: f64) -> Markup {
    let links: Vec<_> = links.collect();
    let title = if links.iter().all(|link| link.config.class_id().is_some()) {
        "Shaper classes"
    } else if links.iter().all(|link| link.config.switch_port().is_some()) {
        "Switch ports"
    } else {
        "Discovered links"
    };
    html! { @if !links.is_empty() { h2 { (title) } (listing(links, LISTED, now)) } }
}

pub(crate) fn overview(snapshot: &Snapshot, incidents: &[Incident]) -> String {
    let windows = snapshot.links.iter().filter_map(|link| Some(link.steps?.window));
    let configured: Vec<_> = snapshot.links.iter().filter(|link| link.is_listed()).collect();
    let body = html! {
        (daemon_warnings(snapshot))
        @if !configured.is_empty() { (listing(configured, usize::MAX, snapshot.time)) }
        (discovered(snapshot.links.iter().flat_map(|link| &link.discovered), snapshot.time))
        (incident_table("Incidents", incidents, snapshot.time, true))
    };
    let window = windows.reduce(f64::min).unwrap_or(0.0);
    document(&format!("{} links", snapshot.links.len()), Some(window), search_button(), body)
}

/// Without case and accents.
fn folded(text: &str) -> String {
    text.nfkd().filter(|&letter| !is_combining_mark(letter)).collect::<String>().to_lowercase()
}

/// The links whose name holds every word of `sought`, or whose class has that id. `is_missing` says
/// that a link of just that name was asked for.
pub(crate) fn search(snapshot: &Snapshot, sought: &str, is_missing: bool) -> String {
    let words = folded(sought.trim());
    let fits = |link: &&LinkSnapshot| {
        let name =
            folded(&format!("{} {}", link.config.name, link.port_name.as_deref().unwrap_or("")));
        !words.is_empty() && words.split_whitespace().all(|word| name.contains(word))
            || link.config.class_id() == Some(&words)
    };
    let found: Vec<_> = snapshot.all_links().filter(fits).collect();
    let body = html! {
        form.card action="./" {
            input name="find" type="search" value=(sought) aria-label="Part of a link's name, or a class's id" autofocus;
            button { "Find" }
            p.note {
                @match (is_missing, words.is_empty(), found.is_empty()) {
                    (true, ..) => { "No link is called “" (sought) "”. It may have left the settings or the shaper. " }
                    (_, true, _) => { "Type part of a link's name, or a class's id. " }
                    (_, _, true) => { "No link's name holds “" (sought) "”. " }
                    _ => {}
                }
                "This page does not reload. It shows " (date_and_time(snapshot.time)) "."
            }
        }
        @if !found.is_empty() { (listing(found, LISTED, snapshot.time)) }
    };
    document(
        if is_missing { "No such link" } else { "Find a link" },
        None,
        html! { a href="./" { "All links" } },
        body,
    )
}
