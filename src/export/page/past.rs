//! A running link's past: its status over a day and a week, and its incidents.

use maud::{Markup, html};

use super::verdict::{link_query, look};
use crate::assess::Status;
use crate::export::api::IncidentKeys;
use crate::export::clock::{local, recent_time, zone};
use crate::export::incidents::{HEADINGS, cells};
use crate::journal::{Incident, Score, Spells, WEEK_SECONDS};

const DAY_SECONDS: f64 = 86_400.0;
/// `fluidmon incidents` has the others.
const LISTED_INCIDENTS: usize = 10;
/// A label this near to an end of its strip, as a share of that, would stick out.
const LABEL_MARGIN: f64 = 0.04;

#[derive(Debug, Default)]
pub(crate) struct LinkPast {
    pub spells: Spells,
    /// The latest first, with those of the links that its source has found.
    pub incidents: Vec<Incident>,
    /// Seconds since 1970.
    pub now: f64,
}

/// The last `seconds`, with a label each time that the local clock passes a multiple of `label_hours`.
fn strip(
    past: &LinkPast,
    own: &[Incident],
    seconds: f64,
    (label_hours, form): (i8, &str),
) -> Markup {
    let from = past.now - seconds;
    let share = |time: f64| ((time - from) / seconds).clamp(0.0, 1.0);
    let place = |start: f64, until: f64| {
        format!(
            "right:{:.3}%;width:{:.3}%",
            100.0 * (1.0 - share(until)),
            100.0 * (share(until) - share(start))
        )
    };
    let span = |start, until| {
        format!("{} to {}", recent_time(start, past.now), recent_time(until, past.now))
    };
    // A time zone's offset is a multiple of a quarter of an hour.
    let quarters = (0..=(seconds / 900.0) as u32)
        .map(|count| ((from / 900.0).ceil() + f64::from(count)) * 900.0);
    let labels = quarters.filter(|&time| (LABEL_MARGIN..1.0 - LABEL_MARGIN).contains(&share(time)));
    let labels = labels
        .map(|time| (time, local(time)))
        .filter(|(_, it)| it.minute() == 0 && it.hour() % label_hours == 0);
    // A short spell is drawn wider than it was, and a bad one must then not be covered.
    let mut spells: Vec<_> = past.spells.0.iter().filter(|spell| spell.until > from).collect();
    spells.sort_by_key(|spell| spell.status);
    html! {
        div.strip {
            @for spell in spells {
                i.(look(spell.status)) style=(place(spell.start, spell.until))
                    title={ (spell.status.words()) ", " (span(spell.start, spell.until)) } {}
            }
            @for incident in own.iter().filter(|it| it.until > from) {
                b style=(place(incident.start, incident.until)) title={ "Incident, " (span(incident.start, incident.until)) } {}
            }
            @for (time, clock) in labels {
                small style=(format!("left:{:.2}%", 100.0 * share(time))) { (clock.strftime(form)) }
            }
        }
    }
}

fn score_text(Score { warned, missed, false_alarms }: Score) -> String {
    let incidents = match warned + missed {
        0 => "no incident".to_owned(),
        1 if warned == 1 => "1 incident, which fluidmon had warned of".to_owned(),
        1 => "1 incident, which fluidmon had not warned of".to_owned(),
        all => format!("{all} incidents. fluidmon had warned of {warned}, and missed {missed}"),
    };
    let alarms = match false_alarms {
        0 => "No warning has passed".to_owned(),
        1 => "1 warning passed".to_owned(),
        count => format!("{count} warnings passed"),
    };
    format!("In the last week this link had {incidents}. {alarms} without one.")
}

/// Nothing, if there are none. `with_links` adds a column of their links' names.
pub(super) fn incident_table(
    title: &str,
    incidents: &[Incident],
    now: f64,
    with_links: bool,
) -> Markup {
    let rows: Vec<_> = incidents
        .iter()
        .take(LISTED_INCIDENTS)
        .map(|it| (it, cells(&IncidentKeys::new(it, now), now)))
        .collect();
    let is_used = |column: &usize| rows.iter().any(|(_, cells)| cells[*column] != "-");
    let columns: Vec<usize> = (0..HEADINGS.len()).filter(is_used).collect();
    html! {
        @if !rows.is_empty() {
            section.card {
                h2 { (title) }
                table.incidents {
                    thead { tr {
                        @if with_links { th scope="col" { "Link" } }
                        @for &column in &columns { th scope="col" { (HEADINGS[column]) } }
                    } }
                    tbody { @for (incident, cells) in &rows { tr {
                        @if with_links { th scope="row" { a href=(link_query(&incident.link)) { (incident.link) } } }
                        @for &column in &columns { td data-label=(HEADINGS[column]) { (cells[column]) } }
                    } } }
                }
                p.note {
                    "Needed is the capacity that would have avoided it. Times are in " (zone(now)) "."
                    @if incidents.len() > rows.len() {
                        " These are the latest " (rows.len()) " of " (incidents.len()) "; " code { "fluidmon incidents" } " lists all."
                    }
                }
            }
        }
    }
}

pub(super) fn cards(past: &LinkPast, name: &str) -> Markup {
    let (own, others): (Vec<_>, Vec<_>) =
        past.incidents.iter().cloned().partition(|it| it.link == name);
    html! {
        section.card #past {
            h2 { "Last 24 hours" }
            (strip(past, &own, DAY_SECONDS, (6, "%H:%M")))
            h2 { "Last 7 days" }
            (strip(past, &own, WEEK_SECONDS, (24, "%a")))
            ul.legend {
                @for status in Status::ALL { li { i.swatch.(look(status)) {} (status.words()) } }
                li { i.swatch.unwatched {} "Not watched" }
                li { i.swatch.incident {} "Incident" }
            }
            p { (score_text(Score::of_link(&past.spells, &own, past.now))) }
        }
        (incident_table("Incidents", &own, past.now, false))
        (incident_table("Incidents of its links", &others, past.now, true))
    }
}
