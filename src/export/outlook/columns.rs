//! The columns of the table of links, each with what it means.

use super::purchase::{next_ethernet, size};
use super::ranking::{LinkOutlook, Ranking};
use super::words::{UNKNOWN, due_date, percent_change, rate, weeks};
use crate::outlook::{Outlook, Risk};
use crate::trace::Direction;
use crate::units::{Rate, Ratio};

pub(crate) struct Column {
    pub heading: String,
    /// A sentence, which several columns may share. Empty if the heading says it all.
    pub meaning: &'static str,
    /// One for each link.
    pub cells: Vec<String>,
}

const AT_LEAST: &str = "The figures rest on averages, or on traffic that was held back, so the true need may be higher.";

const ERRATIC: &str = "erratic";

/// What a status means to someone who has not read the manual.
pub(crate) fn meaning_of(risk: Risk) -> &'static str {
    match risk {
        Risk::UpgradeDue => {
            "The link is full, or has over a 10% chance of losing more traffic than its target allows in some week of the plan."
        }
        Risk::Unknown => "The link cannot be cleared. Its warnings say why.",
        Risk::LowerBound => {
            "The traffic that was measured fits, but bursts that were not may need more."
        }
        Risk::Ok => "Nine times in ten the capacity is enough, and nothing casts doubt on that.",
    }
}

/// A required capacity, marked if it is a lower bound.
fn need(outlook: &Outlook, need: Option<f64>) -> Option<String> {
    Some(format!("{}{}", if outlook.is_lower_bound() { "≥ " } else { "" }, Rate(need?)))
}

/// A lower bound on the need cannot show that a date lies beyond the reach.
fn date(outlook: &Outlook, time: Option<f64>) -> Option<String> {
    (time.is_some() || !outlook.is_lower_bound()).then(|| due_date(outlook, time))
}

/// The columns after the name and the status. Those that only some sources fill are left out if
/// they are empty. `horizons` are places in the ranking's.
pub(crate) fn columns(ranking: &Ranking, horizons: std::ops::Range<usize>) -> Vec<Column> {
    let column =
        |heading: &str, meaning, cell: &dyn Fn(&LinkOutlook, &Outlook) -> Option<String>| {
            let cells =
                ranking.links.iter().map(|it| cell(it, &it.outlook).unwrap_or(UNKNOWN.to_owned()));
            Column { heading: heading.to_owned(), meaning, cells: cells.collect() }
        };
    let if_filled =
        |column: Column| Some(column).filter(|it| it.cells.iter().any(|cell| cell != UNKNOWN));
    let has_inbound =
        ranking.links.iter().any(|link| link.subject.direction == Some(Direction::In));
    let horizon = |at: usize| {
        let meaning = "The capacity that is enough for the whole of that time, nine times in ten.";
        column(&weeks(ranking.horizons[at]), meaning, &|_, it| {
            let high = it.forecast.horizons[at].need?.high;
            if it.is_speculative(high) { Some(ERRATIC.to_owned()) } else { need(it, Some(high)) }
        })
    };
    let before = [
        if_filled(column(
            "Way",
            "The direction that is judged: what the port receives (in) or sends (out).",
            &|link, _| link.subject.direction_name().filter(|_| has_inbound).map(str::to_owned),
        )),
        Some(column("Capacity", "", &|_, it| Some(rate(it.capacity)))),
        if_filled(column(
            "Billed",
            "The 95th percentile of the last 30 days' five-minute rates.",
            &|_, it| Some(Rate(it.forecast.billing?.percentile_95).to_string()),
        )),
        if_filled(column(
            "Discards",
            "The share of packets that the port dropped in the last four weeks.",
            &|_, it| Some(Ratio(it.discards?.ratio()).to_string()),
        )),
        Some(column("Last week", "The capacity that the last seven days needed.", &|_, it| {
            need(it, it.forecast.last_week())
        })),
    ];
    let after = [
        Some(column("Growth", "The likely growth of the need in a week.", &|_, it| {
            Some(percent_change(it.forecast.growth?.likely))
        })),
        Some(column(
            "Earliest",
            "When the chance that some week has missed the target passes 10%. Have the upgrade in place by then.",
            &|_, it| date(it, it.due.earliest),
        )),
        Some(column("Likely", "When that chance passes 50%.", &|_, it| date(it, it.due.likely))),
        Some(column(
            "To buy",
            "The new capacity in all, rounded up: every week of the plan fits in it nine times in ten.",
            &|_, it| size(it),
        )),
        if_filled(column("Ethernet", "The slowest Ethernet speed that carries that.", &|_, it| {
            Some(Rate(next_ethernet(it)?).to_string())
        })),
    ];
    before
        .into_iter()
        .flatten()
        .chain(horizons.map(horizon))
        .chain(after.into_iter().flatten())
        .collect()
}

/// Each term of a table with these `columns`, and what it means.
pub(crate) fn terms(ranking: &Ranking, columns: &[Column]) -> Vec<(String, &'static str)> {
    let alike = columns.chunk_by(|one, next| one.meaning == next.meaning);
    let term = |columns: &[Column]| {
        let headings: Vec<&str> = columns.iter().map(|column| column.heading.as_str()).collect();
        (headings.join(", "), columns[0].meaning)
    };
    let mut terms: Vec<_> = alike.map(term).filter(|(_, meaning)| !meaning.is_empty()).collect();
    if columns.iter().flat_map(|column| &column.cells).any(|cell| cell == ERRATIC) {
        let meaning = "The odds reach over twice the highest need that was seen or is likely, too far to buy by.";
        terms.push((ERRATIC.to_owned(), meaning));
    }
    if ranking.links.iter().any(|link| link.outlook.is_lower_bound()) {
        terms.push(("≥, at least".to_owned(), AT_LEAST));
    }
    terms
}
