//! For the terminal: a ranked table of several links, and the whole story of a few.

use std::collections::HashMap;
use std::fmt::Write;

use super::columns::{columns, terms};
use super::plan::{actions, dateline};
use super::ranking::{LinkOutlook, Ranking};
use super::story::{figures, summary};
use super::words::count;
use crate::export::report::paragraph;
use crate::outlook::Risk;

/// Up to so many links are told in full.
const MAX_TOLD: usize = 3;
/// A warning names so many of its links.
const MAX_NAMED: usize = 3;
const MAX_NAME_LETTERS: usize = 60;

fn shown(name: &str) -> String {
    let letters = name.chars().take(MAX_NAME_LETTERS);
    letters.chain(name.chars().nth(MAX_NAME_LETTERS).map(|_| '…')).collect()
}

fn table(out: &mut String, ranking: &Ranking) {
    let columns = columns(ranking, 0..ranking.horizons.len());
    let mut rows = vec![vec!["Link".to_owned(), "Status".to_owned()]];
    rows[0].extend(columns.iter().map(|column| column.heading.clone()));
    for (index, link) in ranking.links.iter().enumerate() {
        let named = [shown(&link.subject.name), link.outlook.risk.words().to_owned()];
        rows.push(
            named.into_iter().chain(columns.iter().map(|it| it.cells[index].clone())).collect(),
        );
    }
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    for row in &rows {
        let padded =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column {
                0 | 1 => format!("{cell:width$}"),
                _ => format!("{cell:>width$}"),
            });
        let _ = writeln!(out, "{}", padded.collect::<Vec<_>>().join("  "));
    }
    out.push('\n');
    let terms = terms(ranking, &columns).into_iter().map(|(term, it)| format!("{term}: {it}"));
    paragraph(out, "", &terms.collect::<Vec<_>>().join(" "));
    let actions = actions(ranking);
    out.extend((!actions.is_empty()).then_some('\n'));
    actions.iter().for_each(|action| paragraph(out, "", action));
}

/// `alone_in` is the ranking, if it has no other link.
fn story(out: &mut String, link: &LinkOutlook, alone_in: Option<&Ranking>) {
    let name = if alone_in.is_some() {
        String::new()
    } else {
        format!("\n{}\n", shown(&link.subject.name))
    };
    out.push_str(&name);
    let status = link.outlook.risk.words().to_uppercase();
    paragraph(out, "", &format!("{status}: {}", summary(&link.outlook)));
    out.push('\n');
    if let Some(ranking) = alone_in {
        paragraph(out, "Plan", &dateline(ranking));
    }
    figures(link).iter().for_each(|(label, text)| paragraph(out, label, text));
    link.warnings().iter().for_each(|warning| paragraph(out, "Warning", warning));
}

/// Each warning once, with the links that have it.
fn shared_warnings(out: &mut String, links: &[LinkOutlook]) {
    let (mut warned, mut places) = (Vec::<(&str, Vec<String>)>::new(), HashMap::new());
    for link in links {
        for warning in link.warnings() {
            let place = *places.entry(warning).or_insert_with(|| {
                warned.push((warning, Vec::new()));
                warned.len() - 1
            });
            warned[place].1.push(shown(&link.subject.name));
        }
    }
    for (warning, names) in warned {
        let whom = match names.len() {
            all if all == links.len() => "All links".to_owned(),
            ..=MAX_NAMED => names.join(", "),
            many => format!("{} and {} more", names[..MAX_NAMED].join(", "), many - MAX_NAMED),
        };
        paragraph(out, "Warning", &format!("{whom}: {warning}"));
    }
}

pub(crate) fn text(ranking: &Ranking) -> String {
    let (mut out, links) = (String::new(), &ranking.links);
    if links.len() > 1 {
        let counts = Risk::ALL.map(|risk| (count(ranking, risk), risk.words()));
        let held =
            counts.iter().filter(|it| it.0 > 0).map(|(count, words)| format!("{words}: {count}."));
        let _ = writeln!(out, "{} links. {}", links.len(), held.collect::<Vec<_>>().join(" "));
        let _ = writeln!(out, "{}\n", dateline(ranking));
        table(&mut out, ranking);
    }
    if links.len() <= MAX_TOLD {
        links.iter().for_each(|link| story(&mut out, link, (links.len() == 1).then_some(ranking)));
    } else {
        out.push('\n');
        shared_warnings(&mut out, links);
    }
    ranking.warnings.iter().for_each(|warning| paragraph(&mut out, "Warning", warning));
    out
}
