//! A table read once for all its series: those that `--column` fits, or else the likeliest.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use anyhow::{Result, anyhow, ensure};

use super::chosen::Chosen;
use super::export::{Export, conclude, settle, table_of};
use super::gathered::{Gathered, join_renamed};
use super::roles::choice::Choice;
use super::roles::columns::Roles;
use super::roles::meaning::Meaning;
use super::samples::{key_parts, starts_series, update_key};
use super::series::sample::Sample;
use super::series::spans::Series;
use super::table::{Row, Table};
use crate::measure::seconds;
use crate::trace::input::Input;
use crate::trace::options::{Decimal, ReadOptions};
use crate::trace::summary::Output;

/// Rows of different series take turns, so all are held, at 40 bytes each: 150 ports of a year.
const MAX_HELD: usize = 16_000_000;

pub(in crate::trace) enum Contents {
    /// Read as it comes, whatever its length.
    One(Box<Export>),
    Several(Box<Ports>),
}

pub(in crate::trace) struct Ports {
    table: Table,
    roles: Roles,
    gathered: Vec<Gathered>,
}

/// One series, whose meaning is settled.
pub(in crate::trace) struct Port<'a> {
    table: &'a Table,
    chosen: Chosen,
    samples: Vec<Sample>,
    series: (Meaning, Series),
}

pub(in crate::trace) fn contents(input: Input, options: &ReadOptions) -> Result<Contents> {
    let (name, mut table) = (input.name().to_owned(), table_of(input, options)?);
    let roles = Roles::of(&table, options)?;
    if table.is_whole && options.column.is_none() {
        table.empty_columns = roles.blanks.iter().map(|at| table.name(*at)).collect();
    }
    let mut by_column = Choice::new(&table, &roles, options);
    by_column.offer("", &[], &roles)?;
    if roles.is_packets || roles.keys.is_empty() && by_column.best().len() < 2 {
        return Ok(Contents::One(Box::new(Export::of_table(name, table, options)?)));
    }
    Ok(Contents::Several(Box::new(Ports::gather(table, roles, options)?)))
}

impl Ports {
    fn gather(table: Table, roles: Roles, options: &ReadOptions) -> Result<Self> {
        let mut choice = Choice::new(&table, &roles, options);
        let mut ports = Self { table, roles, gathered: Vec::new() };
        let mut places: HashMap<String, Range<usize>> = HashMap::new();
        // Finding a column's mark takes a pass over the head, which no port of a long table repeats.
        let mut marks: HashMap<usize, Result<Decimal>> = HashMap::new();
        let (mut row, mut key, mut held) = (Row::default(), String::new(), 0);
        for index in 0.. {
            match ports.table.head.get(index) {
                Some(known) => row.clone_from(known),
                None if ports.table.rest.next(&mut row)? => {}
                None => break,
            }
            let Self { table, roles, gathered } = &mut ports;
            update_key(&mut key, &row, roles);
            if !choice.has_seen(&key) && starts_series(&row, roles, table) {
                let parts = key_parts(&key, roles, table);
                if choice.offer(&key, &parts, roles)?.is_some() {
                    (places, *gathered, held) = Default::default();
                }
                let first = gathered.len();
                for (column, name) in &choice.best()[first..] {
                    let find_mark = || table.decimal(*column, options.decimal, false);
                    let chosen = match marks.entry(*column).or_insert_with(find_mark) {
                        Ok(mark) => Ok(Chosen::new(
                            &key,
                            parts.clone(),
                            *column,
                            name.clone(),
                            *mark,
                            roles,
                        )),
                        Err(error) => Err(anyhow!("{error}")),
                    };
                    let id = roles.port_id(&key, *column);
                    gathered.push(Gathered::new(name.clone(), *column, id, chosen));
                }
                places.insert(key.clone(), first..gathered.len());
            }
            if row.len() == 0 {
                gathered.iter_mut().for_each(Gathered::pass_heading);
                continue;
            }
            for series in &mut gathered[places.get(&key).cloned().unwrap_or_default()] {
                held -= series.len();
                series.take_row(&row, roles, table);
                held += series.len();
            }
            ensure!(
                held <= MAX_HELD,
                "its series have more than {MAX_HELD} values in all: choose some with --column, or export fewer"
            );
        }
        if ports.gathered.is_empty() {
            choice.check()?;
        }
        ports.leave_out_empty_columns();
        ports.gathered = join_renamed(std::mem::take(&mut ports.gathered));
        Ok(ports)
    }

    /// A column that is blank at first may be a port that is added later, or only room for remarks.
    fn leave_out_empty_columns(&mut self) {
        let filled = self.gathered.iter().filter(|series| series.has_values);
        let filled: BTreeSet<usize> = filled.map(|series| series.column).collect();
        let blanks: BTreeSet<usize> = self.roles.blanks.iter().copied().collect();
        if !filled.is_empty() {
            let is_unused =
                |series: &mut Gathered| !series.has_values && blanks.contains(&series.column);
            let unused = self.gathered.extract_if(.., is_unused).map(|series| series.column);
            let empty = &unused.collect::<BTreeSet<_>>() - &filled;
            let names: Vec<String> = empty.into_iter().map(|at| self.table.name(at)).collect();
            self.table.empty_columns.extend(names);
        }
    }

    /// Each series with its name, in the order of the file.
    pub(in crate::trace) fn drain<'a>(
        &'a mut self,
        options: &'a ReadOptions,
    ) -> impl Iterator<Item = (String, Result<Port<'a>>)> {
        let (table, roles) = (&self.table, &self.roles);
        let port = move |(mut chosen, mut samples): (Chosen, Vec<Sample>)| {
            if samples.is_empty() {
                return Err(chosen.no_values());
            }
            let series = settle(&mut samples, false, (&chosen, table, roles), options)?;
            Ok(Port { table, chosen, samples, series })
        };
        self.gathered.drain(..).map(move |series| (series.name, series.rows.and_then(port)))
    }
}

impl Port<'_> {
    pub(in crate::trace) fn resolution(&self) -> f64 {
        self.series.1.resolution()
    }

    /// The time of its last sound row, in seconds.
    pub(in crate::trace) fn end(&self) -> Option<f64> {
        self.samples.last().map(|sample| seconds(sample.time))
    }

    /// Returns how the series was read.
    pub(in crate::trace) fn read(mut self, output: &mut Output) -> String {
        let (meaning, series) = &mut self.series;
        meaning.warnings.drain(..).for_each(|warning| output.warn(warning));
        series.send(&self.samples, output);
        conclude(self.series, &self.chosen, self.table, output)
    }
}
