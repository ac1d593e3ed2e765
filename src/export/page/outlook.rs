//! The report of `outlook --html`: the plan, the ranking, and for each link a fan chart and its usual week.

use maud::{Markup, html};

use super::document::document;
use super::fan::fan_chart;
use crate::export::outlook::columns::{columns, meaning_of, terms};
use crate::export::outlook::words::{self, WEEKDAYS};
use crate::export::outlook::{LinkOutlook, Ranking, plan, story};
use crate::outlook::{Forecast, Risk};
use crate::units::Rate;

fn look(risk: Risk) -> &'static str {
    match risk {
        Risk::UpgradeDue => "over",
        Risk::Unknown => "unknown",
        Risk::LowerBound => "unsure",
        Risk::Ok => "clear",
    }
}

fn heat_map(forecast: &Forecast) -> Option<Markup> {
    let (busy_hour, highest) = forecast.rhythm.busy_hour()?;
    let is_dated = words::is_dated(forecast);
    Some(html! {
        figure.card {
            h2 { "The usual week" }
            div.heat role="img" aria-label="The mean rate in each hour of the week" {
                @for (day, hours) in forecast.rhythm.0.chunks(24).enumerate() {
                    small { @if is_dated { (WEEKDAYS[day]) } }
                    @for (hour, rate) in (24 * day..).zip(hours) {
                        @let shade = rate.map(|rate| format!("--heat:{:.2}", rate / highest));
                        i.busy[hour == busy_hour].unseen[rate.is_none()] style=[shade] title=(words::rate(*rate)) {}
                    }
                }
                small {}
                @for hour in (0..24).step_by(6) { small.hour { @if is_dated { (format!("{hour:02}:00")) } } }
            }
            figcaption {
                "The mean rate in each hour" @if is_dated { " (UTC)" } ", at the median of the last five weeks. "
                "The busy hour, at " (Rate(highest)) ", is outlined."
            }
        }
    })
}

fn of_link(link: &LinkOutlook, index: usize, is_alone: bool) -> Markup {
    let (outlook, warnings) = (&link.outlook, link.warnings());
    html! {
        section.card.verdict.(look(outlook.risk)) id={ "link-" (index) } {
            @if !is_alone {
                h2 { (link.subject.name) }
                @if link.subject.labels.len() > 1 {
                    small { @for (label, value) in &link.subject.labels { (label) "=" (value) " " } }
                }
            }
            p.headline { span.badge { (outlook.risk.words()) } " " (story::summary(outlook)) }
            @if !warnings.is_empty() { ul.warnings { @for warning in warnings { li { (warning) } } } }
            dl.figures { @for (label, text) in story::figures(link) { dt { (label) } dd { (text) } } }
        }
        div.pair.outlook { @for figure in fan_chart(outlook).into_iter().chain(heat_map(&outlook.forecast)) { (figure) } }
    }
}

/// A browser would break a date at its hyphens, and a rate at its slash.
fn cell(text: &str) -> Markup {
    let text = match text.strip_prefix("at least ") {
        Some(rate) => format!("at\u{a0}least {}", rate.replace(' ', "\u{a0}")),
        None => text.replace("≥ ", "≥\u{a0}"),
    };
    html! { @for word in text.split(' ') { span { (word) } " " } }
}

fn table(ranking: &Ranking) -> Markup {
    // Only the longest horizon fits on paper. Each link's own figures have the others.
    let columns =
        columns(ranking, ranking.horizons.len().saturating_sub(1)..ranking.horizons.len());
    let shown = Risk::ALL.into_iter().filter(|risk| words::count(ranking, *risk) > 0);
    html! {
        dl.card.tiles {
            @for risk in Risk::ALL {
                @let count = words::count(ranking, risk);
                div class=[(count > 0).then_some(look(risk))] { dt { (risk.words()) } dd { strong { (count) } } }
            }
        }
        section.card.ranking {
            table {
                thead { tr {
                    th scope="col" { "Link" }
                    th scope="col" { "Status" }
                    @for column in &columns { th scope="col" { (column.heading) } }
                } }
                tbody { @for (index, link) in ranking.links.iter().enumerate() {
                    tr.(look(link.outlook.risk)) {
                        th scope="row" { a href={ "#link-" (index) } { (link.subject.name) } }
                        td { span.badge { (link.outlook.risk.words()) } }
                        @for column in &columns {
                            td data-label=(column.heading) { (cell(&column.cells[index])) }
                        }
                    }
                } }
            }
            dl.terms {
                @for risk in shown { div { dt { (risk.words()) } dd { (meaning_of(risk)) } } }
                @for (term, meaning) in terms(ranking, &columns) { div { dt { (term) } dd { (meaning) } } }
            }
        }
    }
}

pub(crate) fn of_outlook(ranking: &Ranking) -> String {
    let title = match &ranking.links[..] {
        [link] => format!("Outlook for {}", link.subject.name),
        links => format!("Outlook for {} links", links.len()),
    };
    let is_alone = ranking.links.len() == 1;
    let body = html! {
        section.card.plan {
            h2 { (plan::dateline(ranking)) }
            ul { @for sentence in plan::sentences(ranking) { li { (sentence) } } }
            @if !ranking.warnings.is_empty() {
                ul.warnings { @for warning in &ranking.warnings { li { (warning) } } }
            }
        }
        @if !is_alone { (table(ranking)) }
        @for (index, link) in ranking.links.iter().enumerate() { (of_link(link, index, is_alone)) }
    };
    document(&title, None, html! {}, body)
}
