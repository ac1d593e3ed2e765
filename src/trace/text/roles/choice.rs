//! Which series `--column` means, decided as a table's keys turn up.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::columns::{Odds, Roles};
use super::stated::foreign_in;
use super::vocabulary::is_summary;
use crate::trace::options::ReadOptions;
use crate::trace::text::table::Table;
use crate::trace::text::words::{listed, shown, strictness};

const MAX_SERIES: usize = 100_000;
/// Looser than any name: a document's series by its place.
const BY_PLACE: u8 = 5;

/// The best series so far, and the names of the others.
#[derive(Default)]
pub(crate) struct Choice {
    /// `--column` as a name, or as the index of a column of values.
    name: Option<String>,
    column: Option<usize>,
    /// What each column of values is called.
    headings: Vec<String>,
    has_one_column: bool,
    /// Whether a column that is empty at first counts without being asked for.
    takes_blanks: bool,
    keys: HashSet<String>,
    best: Option<(u8, Odds)>,
    /// The column and the name of each series that is as good as any.
    tied: Vec<(usize, String)>,
    all: Vec<(Odds, String)>,
}

impl Choice {
    pub(crate) fn new(table: &Table, roles: &Roles, options: &ReadOptions) -> Self {
        let wanted = options.column.as_deref();
        let own_peaks = if roles.is_document { roles.peaks.len() } else { 0 };
        let filled = roles.values.iter().filter(|(at, _)| !roles.is_blank(*at)).count();
        let mut headings: Vec<String> =
            roles.values.iter().map(|(at, _)| table.name(*at)).collect();
        let is_name =
            table.dialect.is_document || headings.iter().any(|name| Some(&name[..]) == wanted);
        let number = wanted.and_then(|wanted| wanted.parse::<usize>().ok()).filter(|_| !is_name);
        let column = roles.values.iter().map(|(at, _)| *at).find(|at| Some(at + 1) == number);
        let mut seen = HashSet::new();
        let repeated: HashSet<String> =
            headings.iter().filter(|name| !seen.insert(*name)).cloned().collect();
        for (name, (at, _)) in
            headings.iter_mut().zip(&roles.values).filter(|(name, _)| repeated.contains(*name))
        {
            *name += &format!(" (column {})", at + 1);
        }
        Self {
            name: wanted.filter(|_| column.is_none()).map(str::to_owned),
            column,
            headings,
            has_one_column: filled.saturating_sub(own_peaks) == 1,
            takes_blanks: options.is_history,
            ..Self::default()
        }
    }

    pub(crate) fn keys_seen(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn has_seen(&self, key: &str) -> bool {
        self.keys.contains(key)
    }

    /// Notes the series of a new `key`, whose cells are `parts`. Returns the column and the name of
    /// one that is better than any before.
    pub(crate) fn offer(
        &mut self,
        key: &str,
        parts: &[String],
        roles: &Roles,
    ) -> Result<Option<(usize, String)>> {
        self.keys.insert(key.to_owned());
        ensure!(
            self.keys.len() * roles.values.len() <= MAX_SERIES,
            "it holds more than {MAX_SERIES} series: export fewer"
        );
        let (port, mut better) = (shown(&parts.join(" "), 1000), None);
        let is_foreign = key.split('\t').any(|cell| foreign_in(cell).is_some() || is_summary(cell));
        for (&(column, odds), heading) in roles.values.iter().zip(&self.headings) {
            let odds = if is_foreign { odds.max(Odds::OtherThings) } else { odds };
            let is_only = !port.is_empty() && self.has_one_column;
            let is_nameless =
                is_only && (heading.starts_with("value") || heading.starts_with("column "));
            let label =
                format!("{port} {}", if is_nameless { "" } else { heading }).trim().to_owned();
            let fit = match (&self.name, self.column) {
                (Some(name), _) => {
                    let is_exact = heading == name
                        || parts.iter().any(|part| part.rsplit('=').next() == Some(name));
                    let by_place = (name.parse() == Ok(self.all.len() + 1)).then_some(BY_PLACE);
                    let is_number = name.parse::<u64>().is_ok();
                    let loosely = || {
                        strictness(&label, name)
                            .filter(|_| !is_number)
                            .or(strictness(if is_number { &port } else { heading }, name))
                    };
                    is_exact
                        .then_some(0)
                        .or_else(loosely)
                        .or(by_place.filter(|_| roles.is_document))
                }
                (None, Some(wanted)) => (column == wanted).then_some(0),
                (None, None) => {
                    (odds < Odds::Id && (self.takes_blanks || !roles.is_blank(column))).then_some(0)
                }
            };
            let rank = fit.map(|fit| (fit, odds));
            if rank.is_some() && (self.best.is_none() || rank < self.best) {
                (self.best, self.tied, better) = (rank, Vec::new(), Some((column, label.clone())));
            }
            self.tied
                .extend((rank.is_some() && rank == self.best).then(|| (column, label.clone())));
            self.all.push((odds, shown(&label, 200)));
        }
        Ok(better)
    }

    pub(crate) fn best(&self) -> &[(usize, String)] {
        &self.tied
    }

    /// Takes back the last series that was as good as the first: it is that one under a new key.
    pub(crate) fn forget_tie(&mut self) {
        self.tied.truncate(1);
    }

    /// Fails unless just one series is the one meant.
    pub(crate) fn check(&self) -> Result<()> {
        let count = self.tied.len();
        let tied = || listed(&self.tied.iter().map(|(_, name)| name.clone()).collect::<Vec<_>>());
        let likely = self.all.iter().map(|(odds, _)| *odds).min().max(Some(Odds::Plain));
        let all = || {
            self.all
                .iter()
                .filter(|(odds, _)| Some(*odds) <= likely)
                .map(|(_, name)| name.clone())
                .collect::<Vec<_>>()
        };
        match (count, &self.name, self.column) {
            (1, ..) => Ok(()),
            (0, Some(name), _) if !self.all.is_empty() => {
                bail!("it has no series {name:?}. Give --column one of:{}", listed(&all()))
            }
            (0, ..) => bail!(
                "it holds no series of numbers, only times and ids: check the query and the time range of the export"
            ),
            (_, Some(name), _) => {
                bail!("{name:?} matches {count} series. Give --column one of:{}", tied())
            }
            (_, _, Some(column)) => bail!(
                "column {} holds {count} series. A port with that number goes by its whole name. Give --column one of:{}",
                column + 1,
                tied()
            ),
            _ => bail!("it holds {count} series. Choose one with --column:{}", tied()),
        }
    }
}
