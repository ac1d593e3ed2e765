//! The page of one link or file.

use std::path::PathBuf;

use maud::{Markup, html};

use super::document::document;
use super::past::{self, LinkPast};
use super::subject::{Subject, Traffic};
use super::{overview, plots, verdict};
use crate::export::clock::recent_time;
use crate::export::contributors;
use crate::export::report::{Report, traffic};
use crate::export::snapshot::{LinkSnapshot, Snapshot};
use crate::export::words::figures;
use crate::units::Time;

/// A page is passed around, so its title leaves out the folders.
fn title_of(files: &[PathBuf]) -> String {
    let first = match files.first().and_then(|file| file.file_name()) {
        Some(name) if name != "-" => name.to_string_lossy(),
        _ => "standard input".into(),
    };
    match files.len() {
        0 | 1 => first.into_owned(),
        count => format!("{first} and {} more", count - 1),
    }
}

/// The page of what was read from `files`.
pub(crate) fn of_report(files: &[PathBuf], report: &Report, seen: &Traffic) -> String {
    let subject = Subject {
        link: Some(&report.link),
        assessment: &report.assessment,
        contributors: report.contributors.as_ref(),
        traffic: seen,
        warnings: report.warnings(),
        origin: vec![
            ("Read as", report.summary.read_as.clone()),
            ("Traffic", traffic(&report.summary.input)),
        ],
        live: false,
        since: None,
    };
    document(&title_of(files), None, html! {}, subject.body(html! {}))
}

/// The page of a running link.
pub(crate) fn of_link(
    daemon: &Snapshot,
    link: &LinkSnapshot,
    (traffic, past): (&Traffic, &LinkPast),
) -> String {
    let source = match &link.source {
        Ok(point) => format!("{}: {}", point.kind, point.description),
        Err(cause) => format!("closed: {cause}"),
    };
    let steps = link.steps.map(|steps| {
        ("Timing", format!("windows of {}, slots of {}", Time(steps.window), Time(steps.slot)))
    });
    let subject = Subject {
        link: link.link.as_ref(),
        assessment: &link.assessment,
        contributors: link.contributors.as_deref(),
        traffic,
        warnings: link.assessment.caveats().iter().map(|caveat| caveat.explanation()).collect(),
        origin: [("Source", source)].into_iter().chain(steps).collect(),
        live: true,
        since: link.present.since.map(|since| recent_time(since, past.now)),
    };
    let navigation = html! {
        @if daemon.all_links().nth(1).is_some() { (overview::search_button()) }
        @if daemon.links.len() > 1 || link.config.origin.is_some() { a href="./" { "All links" } }
    };
    let more = html! {
        (overview::discovered(link.discovered.iter(), past.now))
        (past::cards(past, &link.config.name))
    };
    let body = html! { (verdict::daemon_warnings(daemon)) (subject.body(more)) };
    document(
        &link.config.name,
        Some(link.steps.map_or(0.0, |steps| steps.window)),
        navigation,
        body,
    )
}

impl Subject<'_> {
    /// `more` comes after the verdict and the contributors.
    fn body(&self, more: Markup) -> Markup {
        let figures = self.link.map(|link| figures(self.assessment, link)).unwrap_or_default();
        html! {
            (verdict::card(self))
            @if let Some(all) = self.contributors {
                (rows("Contributors", &contributors::rows(all, self.live)))
            }
            (more)
            @if let Some(link) = self.link {
                (plots::all(self, link))
            }
            (rows("Figures", &[self.origin.clone(), figures].concat()))
        }
    }
}

fn rows(title: &str, rows: &[(&str, String)]) -> Markup {
    html! {
        section.card id=(title.to_lowercase()) {
            h2 { (title) }
            dl.figures { @for (label, text) in rows { dt { (label) } dd { (text) } } }
        }
    }
}
