//! All of a daemon's links, or of a shaper's classes, the worst first. It solves nothing.

use std::cmp::Ordering;

use maud::{Markup, html};

use super::document::document;
use super::verdict::{look, rate_text, share_text};
use crate::assess::{Caveat, Status, Target};
use crate::export::snapshot::{LinkSnapshot, Snapshot};
use crate::export::words::slowdown_text;

/// A row's bar is full at this many times the capacity.
const FULL_BAR: f64 = 1.5;

/// More classes than this are reached by their names.
const LISTED_CLASSES: usize = 50;

struct Row<'a> {
    link: &'a LinkSnapshot,
}

impl Row<'_> {
    fn status(&self) -> Status {
        self.link.assessment.judgement.status
    }

    fn need(&self) -> Option<f64> {
        self.link.assessment.overall_required_capacity()
    }

    fn capacity(&self) -> Option<f64> {
        self.link.link.map(|link| link.bottleneck().capacity)
    }

    /// The required capacity as a share of the link's.
    fn strain(&self) -> Option<f64> {
        Some(self.need()? / self.capacity()?)
    }

    /// With nothing else against it.
    fn is_idle(&self) -> bool {
        self.link.assessment.caveats().iter().filter(|one| one.may_hide_loss()).eq(&[Caveat::Idle])
    }

    fn worst_first(&self, other: &Self) -> Ordering {
        // In whole percents, so that a moment's wait does not outrank a missed target.
        let held = |row: &Self| {
            row.link.counts.limited.unwrap_or_default().shares().map(|it| (100.0 * it) as u32)
        };
        let group = |row: &Self| (held(row)[1], held(row)[0], !row.is_idle(), row.status());
        let strain = |row: &Self| row.strain().unwrap_or(0.0);
        group(other).cmp(&group(self)).then(strain(other).total_cmp(&strain(self)))
    }

    fn markup(&self, with_slowdown: bool) -> Markup {
        let name = &self.link.config.name;
        let query =
            form_urlencoded::Serializer::new(String::new()).append_pair("link", name).finish();
        let (class, word) = (look(self.status()), self.status().words());
        html! {
            tr.(class) {
                th scope="row" {
                    a href={ "?" (query) } { (name) }
                    @for caveat in self.link.assessment.caveats() {
                        " " small title=(caveat.explanation()) { (caveat.reason().replace('_', " ")) }
                    }
                }
                td { span.badge { (word) } }
                @if with_slowdown { td data-label="Slowdown" { (slowdown_text(&self.link.assessment)) } }
                td data-label="Predicted" { (share_text(self.link.assessment.figures.value(Target::Loss))) }
                td data-label="Target" { (share_text(Some(self.link.config.queue.target))) }
                td data-label="Required" { (rate_text(self.need())) }
                td data-label="Capacity" { (rate_text(self.capacity())) }
                td {
                    @if let Some(strain) = self.strain() {
                        @let width = format!("width:{:.1}%", 100.0 * (strain / FULL_BAR).min(1.0));
                        div.strain { div.bar { div style=(width) {} } (format!("{:.0}%", 100.0 * strain)) }
                    }
                }
            }
        }
    }
}

/// How many links have each status, and a table of the `most` that are worst.
fn listing<'a>(links: impl Iterator<Item = &'a LinkSnapshot>, most: usize) -> Markup {
    let mut rows: Vec<Row<'_>> = links.map(|link| Row { link }).collect();
    rows.sort_by(Row::worst_first);
    let idle = rows.iter().filter(|row| row.is_idle()).count();
    // Idle links only fill up a list that is whole.
    let shown = if rows.len() > most { most.min(rows.len() - idle) } else { most };
    let with_slowdown = rows.iter().any(|row| row.link.assessment.figures.closed_loop.is_some());
    let labels = [
        "Link",
        "Status",
        "Slowdown",
        "Predicted loss",
        "Target",
        "Required",
        "Capacity",
        "Required of capacity",
    ];
    html! {
        dl.card.tiles {
            @for status in Status::ALL {
                @let count = rows.iter().filter(|row| row.status() == status).count();
                @let (class, word) = (look(status), status.words());
                div class=[(count > 0).then_some(class)] { dt { (word) } dd {
                    strong { (count) }
                    @if status == Status::Unknown && idle > 0 { small { (idle) " of them idle" } }
                } }
            }
        }
        section.card {
            table {
                thead { tr {
                    @for label in labels.into_iter().filter(|&label| with_slowdown || label != "Slowdown") {
                        th scope="col" { (label) }
                    }
                } }
                tbody { @for row in rows.iter().take(shown) { (row.markup(with_slowdown)) } }
            }
            @if rows.len() > most {
                form {
                    label { "These are the worst " (shown) " of " (rows.len()) ". Find another: " input name="find" type="search"; }
                }
            }
        }
    }
}

/// Nothing, if there are none.
pub(super) fn classes<'a>(classes: impl Iterator<Item = &'a LinkSnapshot>) -> Markup {
    let mut classes = classes.peekable();
    html! { @if classes.peek().is_some() { h2 { "Classes" } (listing(classes, LISTED_CLASSES)) } }
}

/// All links, or the classes whose name or id holds the text `sought`.
pub(crate) fn overview(snapshot: &Snapshot, sought: Option<&str>) -> String {
    let all_classes = snapshot.links.iter().flat_map(|link| &link.discovered);
    let windows = snapshot.links.iter().filter_map(|link| Some(link.steps?.window));
    let window = Some(windows.reduce(f64::min).unwrap_or(0.0));
    let Some(sought) = sought.map(|text| text.trim().to_lowercase()) else {
        let body = html! { (listing(snapshot.links.iter(), usize::MAX)) (classes(all_classes)) };
        return document(&format!("{} links", snapshot.links.len()), window, html! {}, body);
    };
    let found = all_classes.filter(|class| {
        class.config.name.to_lowercase().contains(&sought)
            || class.config.class_id() == Some(&sought)
    });
    let back = html! { a href="./" { "All links" } };
    document(&format!("Classes like “{sought}”"), window, back, listing(found, LISTED_CLASSES))
}
