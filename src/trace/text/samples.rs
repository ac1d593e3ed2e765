//! A table read row by row, keeping the samples of the series that is chosen.

use anyhow::{Context, Result, ensure};

use super::cell::kind::Kind;
use super::chosen::Chosen;
use super::roles::choice::Choice;
use super::roles::columns::Roles;
use super::series::far_times::Forgetting;
use super::series::sample::Sample;
use super::table::{Row, Table};
use super::words::shown;
use crate::trace::options::{Decimal, ReadOptions};

/// A table, of which one series is read.
pub(super) struct Samples {
    pub table: Table,
    pub roles: Roles,
    choice: Choice,
    given_decimal: Option<Decimal>,
    rows: usize,
    row: Row,
    key: String,
    /// An error matters only if no better series turns up.
    chosen: Option<Result<Chosen>>,
    /// Whether samples have been handed on, so that it is too late for another series.
    is_settled: bool,
    /// The keys that the chosen port has had before its present one.
    former_keys: Vec<String>,
}

/// Whether the first samples from a live pipe are oldest first, and enough to show what they are.
fn show_enough(samples: &[Sample]) -> bool {
    let last = &samples[samples.len().saturating_sub(32)..];
    let changes = last.windows(2).filter(|pair| pair[0].amount != pair[1].amount).count();
    let descents = last.windows(2).filter(|pair| pair[0].time > pair[1].time).count();
    (changes >= 4 || last.len() == 32) && descents * 8 < last.len()
}

impl Samples {
    pub(super) fn new(table: Table, options: &ReadOptions) -> Result<Self> {
        let roles = Roles::of(&table, options)?;
        let choice = Choice::new(&table, &roles, options);
        let (row, key, given_decimal) = (Row::default(), String::new(), options.decimal);
        Ok(Self {
            table,
            roles,
            choice,
            given_decimal,
            rows: 0,
            row,
            key,
            chosen: None,
            is_settled: false,
            former_keys: Vec::new(),
        })
    }

    /// Appends samples until there are `max`, or a live pipe pauses. False once the table has ended.
    pub(super) fn fill(&mut self, samples: &mut Vec<Sample>, max: usize) -> Result<bool> {
        let mut has_more = true;
        while has_more && samples.len() < max && !self.may_stop(samples) {
            match self.table.head.get(self.rows) {
                Some(row) => self.row.clone_from(row),
                None => has_more = self.table.rest.next(&mut self.row)?,
            }
            self.rows += 1;
            if has_more {
                self.take_row(samples)?;
            }
        }
        self.choice.check()?;
        if let Some(Err(error)) = self.chosen.take_if(|chosen| chosen.is_err()) {
            return Err(error);
        }
        if let Some(Ok(chosen)) =
            self.chosen.as_mut().filter(|_| samples.is_empty() && !self.is_settled)
        {
            return Err(chosen.no_values());
        }
        self.is_settled = true;
        Ok(has_more)
    }

    /// The same up to `max`, but without rows that are too old for an outlook.
    pub(super) fn fill_history(&mut self, samples: &mut Vec<Sample>, max: usize) -> Result<bool> {
        let (mut forgetting, mut has_more) = (Forgetting::default(), true);
        while has_more && samples.len() < max {
            has_more = self.fill(samples, forgetting.limit().min(max))?;
            forgetting.apply(samples);
        }
        if let Some(Ok(chosen)) = &mut self.chosen {
            chosen.has_older_rows = forgetting.has_forgotten;
        }
        Ok(has_more)
    }

    fn may_stop(&self, samples: &[Sample]) -> bool {
        let has_failed = self.rows > 0 && !matches!(self.chosen, Some(Ok(_)));
        if has_failed
            && (self.is_settled || self.roles.keys.is_empty() && self.choice.keys_seen() > 0)
        {
            return true;
        }
        let has_all_keys = self.rows >= 3 * self.choice.keys_seen();
        self.rows >= self.table.head.len()
            && self.table.rest.is_paused()
            && if self.is_settled {
                !samples.is_empty()
            } else {
                has_all_keys && (has_failed || show_enough(samples))
            }
    }

    fn take_row(&mut self, samples: &mut Vec<Sample>) -> Result<()> {
        let Self { table, roles, row, key, .. } = self;
        update_key(key, row, roles);
        // Comparing two empty strings can take glibc longer than the rest of a row does.
        let has_key = |chosen: &Chosen| roles.keys.is_empty() || chosen.key == *key;
        let is_chosen = matches!(&self.chosen, Some(Ok(chosen)) if has_key(chosen));
        ensure!(
            row.len() == 0 || !self.former_keys.contains(key),
            "line {}: two ports share a name or an index. Give --column the whole name of one",
            row.line
        );
        let mut is_seam = false;
        if !is_chosen && !self.choice.has_seen(key) && starts_series(row, roles, table) {
            let parts = key_parts(key, roles, table);
            if let Some((column, name)) = self.choice.offer(key, &parts, roles)? {
                ensure!(
                    !self.is_settled,
                    "{name:?} turns up only on line {}: give --column its whole name",
                    row.line
                );
                samples.clear();
                let decimal = table.decimal(column, self.given_decimal, roles.is_packets);
                self.chosen =
                    Some(decimal.map(|mark| Chosen::new(key, parts, column, name, mark, roles)));
                self.former_keys.clear();
            } else if let (Some(Ok(chosen)), [_, (_, name)]) =
                (&mut self.chosen, self.choice.best())
                && goes_on_in(chosen, samples, (key, row), roles)
            {
                chosen.former_names.push(std::mem::replace(&mut chosen.name, name.clone()));
                self.former_keys.push(std::mem::replace(&mut chosen.key, key.clone()));
                self.choice.forget_tie();
                is_seam = true;
            }
        }
        let Some(Ok(chosen)) = &mut self.chosen else { return Ok(()) };
        if row.len() == 0 {
            chosen.pass_heading();
        } else if has_key(chosen) {
            match chosen.read(row, roles, table) {
                Ok(None) => {}
                Ok(Some(sample)) => {
                    // Where rows come newest first, the seam is before the row that was read last.
                    let later = samples.last_mut().filter(|it| is_seam && it.time > sample.time);
                    let is_marked = later.map(|later| later.is_seam = true).is_some();
                    samples.push(Sample { is_seam: is_seam && !is_marked, ..sample });
                }
                Err(error) => self.chosen = Some(Err(error)),
            }
        }
        Ok(())
    }

    pub(super) fn chosen(&self) -> Result<&Chosen> {
        self.chosen.as_ref().and_then(|chosen| chosen.as_ref().ok()).context("it has no series")
    }
}

/// Whether the port of the `chosen` series, with its `samples`, goes on in a row with a new key.
fn goes_on_in(
    chosen: &Chosen,
    samples: &[Sample],
    (key, row): (&str, &Row),
    roles: &Roles,
) -> bool {
    let is_outside =
        |time| samples.iter().all(|it| it.time < time) || samples.iter().all(|it| it.time > time);
    roles.port_id(&chosen.key, chosen.column).may_continue(&roles.port_id(key, chosen.column))
        && samples.len() > 1
        && chosen.time_of(row).is_some_and(is_outside)
}

/// Makes `key` that of the series that `row` belongs to.
pub(super) fn update_key(key: &mut String, row: &Row, roles: &Roles) {
    // A merged cell is saved only in the first of its rows.
    if roles.keys.iter().any(|&at| !row.get(at).is_empty()) {
        key.clear();
        roles.keys.iter().for_each(|&at| key.extend([row.get(at), "\t"]));
    }
}

/// The cells of `key`, as they stand in a series' name.
pub(super) fn key_parts(key: &str, roles: &Roles, table: &Table) -> Vec<String> {
    let part = |(cell, &at): (&str, &usize)| match table.columns[at].kind {
        Some(Kind::Number) if !table.columns[at].heading.is_empty() => {
            format!("{}={cell}", table.name(at))
        }
        _ => cell.to_owned(),
    };
    key.split('\t').zip(&roles.keys).map(part).map(|it| shown(&it, 1000)).collect()
}

/// Whether `row` is data, and not a total or a remark that only seems to have a key.
pub(super) fn starts_series(row: &Row, roles: &Roles, table: &Table) -> bool {
    if roles.keys.is_empty() {
        return true;
    }
    let has_value = roles.values.iter().any(|(at, _)| Kind::of(row.get(*at)) == Kind::Number);
    let Some((at, _)) = roles.times.column else { return has_value };
    Some(Kind::of(row.get(at))) == table.columns[at].kind
        || has_value && row.get(at).starts_with(char::is_numeric)
}
