//! The top of a page: the verdict in a word, in a sentence and in four numbers.

use maud::{Markup, html};

use super::subject::Subject;
use crate::assess::{Assessment, Status, Target};
use crate::caveat::{Caveat, Kind};
use crate::export::snapshot::Snapshot;
use crate::export::words::{purpose, summary, value_text};
use crate::link::Link;
use crate::units::{Rate, Ratio, Time};

const UNKNOWN: &str = "–";

/// A status's class in the style sheet.
pub(super) fn look(status: Status) -> &'static str {
    match status {
        Status::OverTarget => "over",
        Status::Unknown => "unknown",
        Status::LowerBound => "unsure",
        Status::Ok => "clear",
    }
}

pub(super) fn rate_text(rate: Option<f64>) -> String {
    rate.map_or(UNKNOWN.to_owned(), |rate| Rate(rate).to_string())
}

fn share_text(ratio: Option<f64>) -> String {
    ratio.map_or(UNKNOWN.to_owned(), |ratio| Ratio(ratio).to_string())
}

fn tiles(assessment: &Assessment, link: &Link, live: bool) -> Markup {
    let capacity = link.bottleneck().capacity;
    let of_capacity = |rate: Option<f64>| {
        let text = |rate| format!("{:.0}% of {}", 100.0 * rate / capacity, Rate(capacity));
        rate.map(text).unwrap_or_default()
    };
    let span = if live { "in the last window" } else { "over the whole input" };
    let Assessment { figures, judgement } = assessment;
    let mut tiles = Vec::from_iter(judgement.checks.iter().take(2).map(|(check, _)| {
        let label = match check.target {
            Target::Loss => "Predicted loss".to_owned(),
            Target::Delay => {
                format!("Waits over {}", Time(figures.delay_target_seconds.unwrap_or(0.0)))
            }
            Target::Slowdown => "Slowdown".to_owned(),
        };
        let value = check.value().map_or(UNKNOWN.to_owned(), |it| value_text(check.target, it));
        (label, value, format!("target {}", value_text(check.target, check.limit)))
    }));
    if tiles.len() < 2 {
        tiles.push((
            "Replayed loss".into(),
            share_text(assessment.replayed_loss_ratio()),
            span.into(),
        ));
    }
    let (need, mean) = (assessment.overall_required_capacity(), figures.measured.mean_rate);
    let set_by = judgement.required_capacity.map(|need| purpose(assessment, need.1));
    let remark = of_capacity(need)
        + &set_by.filter(|it| !it.is_empty()).map(|it| format!(",{it}")).unwrap_or_default();
    tiles.push(("Required capacity".into(), rate_text(need), remark));
    tiles.push(("Mean rate".into(), rate_text(mean), of_capacity(mean)));
    let tone = look(judgement.status);
    html! {
        dl.tiles.(tone) {
            @for (label, value, remark) in tiles {
                div { dt { (label) } dd { strong { (value) } small { (remark) } } }
            }
        }
    }
}

/// What stands between backticks is a name to type.
pub(super) fn with_code(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}

pub(super) fn link_query(name: &str) -> String {
    format!(
        "?{}",
        form_urlencoded::Serializer::new(String::new()).append_pair("link", name).finish()
    )
}

pub(super) fn daemon_warnings(daemon: &Snapshot) -> Markup {
    html! { @for warning in daemon.warnings() { p.card.verdict.over role="alert" { (with_code(&warning)) } } }
}

/// A caveat that leaves the status as it is would read as a contradiction beside it, so it is a note.
fn notes_and_warnings<'a>(subject: &Subject<'a>) -> (Vec<String>, Vec<&'a str>) {
    let judgement = &subject.assessment.judgement;
    let note = |warning: &str| {
        let caveat = judgement.caveats.iter().find(|caveat| caveat.explanation() == warning)?;
        match (caveat.kind(), judgement.status) {
            (Kind::Fact, _) if *caveat != Caveat::Overloaded => Some(warning.to_owned()),
            (Kind::UncertainFit, Status::Ok) => {
                Some(format!("The link has enough to spare for this: {warning}"))
            }
            _ => None,
        }
    };
    let warnings = subject.warnings.iter().copied();
    (
        warnings.clone().filter_map(note).collect(),
        warnings.filter(|it| note(it).is_none()).collect(),
    )
}

pub(super) fn card(subject: &Subject<'_>) -> Markup {
    let Subject { assessment, link, .. } = *subject;
    let status = assessment.judgement.status;
    let sentence = link.map(|link| summary(assessment, link));
    let (notes, warnings) = notes_and_warnings(subject);
    html! {
        section.card.verdict.(look(status)) {
            p.headline {
                span.badge { (status.words()) } " "
                (sentence.as_deref().unwrap_or("The link's queue is not known yet."))
            }
            @if let Some(since) = &subject.since { p.note { (status.words()) " since " (since) } }
            @if !warnings.is_empty() {
                ul.warnings { @for warning in warnings { li { (with_code(warning)) } } }
            }
            @if let Some(link) = link.filter(|_| assessment.figures.measured.mean_rate.is_some()) {
                (tiles(assessment, link, subject.live))
            }
            @if !notes.is_empty() {
                ul.notes { @for note in &notes { li { (with_code(note)) } } }
            }
        }
    }
}
