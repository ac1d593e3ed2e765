//! The rows of one series, each read into a sample.

use anyhow::{Context, Error, Result, anyhow, bail, ensure};

use super::cell::kind::number;
use super::cell::number::is_missing;
use super::cell::unit::{Unit, is_foreign};
use super::roles::columns::Roles;
use super::roles::companions::RawColumn;
use super::roles::meaning::{Evidence, not_traffic};
use super::roles::stated::Stated;
use super::roles::times::Times;
use super::roles::vocabulary::is_summary;
use super::series::sample::{Amount, Sample};
use super::table::{Row, Table, too_many_cells};
use super::words::shown;
use crate::measure::Nanos;
use crate::trace::bounds::MAX_RECORD;
use crate::trace::options::Decimal;
use crate::trace::summary::Output;

/// So many unreadable lines at the end, or before a repeated heading, are not data.
const MAX_FOOTER: u64 = 20;
const NOT_A_NUMBER: &str =
    "it is not a number like the others; correct it, or leave the cell empty";

/// The series that is being read.
#[derive(Default)]
pub(super) struct Chosen {
    pub key: String,
    parts: Vec<String>,
    pub column: usize,
    unit_column: Option<usize>,
    peak_column: Option<usize>,
    raw_column: Option<RawColumn>,
    pub name: String,
    /// What its port was called in other rows.
    pub former_names: Vec<String>,
    /// Whether rows were left out for their age.
    pub has_older_rows: bool,
    decimal: Decimal,
    times: Times,
    /// The kind of unit that its rows have, and the last one as it was written and understood.
    unit: Option<Stated>,
    last_unit: Option<(String, Unit)>,
    has_plain_numbers: bool,
    /// The size of the last digit, in the number that was written most exactly.
    pub precision: f64,
    missing: u64,
    /// The first of the unreadable lines since the last sample, and how many they are.
    footer: Option<(Error, u64)>,
    skipped: u64,
}

impl Chosen {
    pub(super) fn new(
        key: &str,
        parts: Vec<String>,
        column: usize,
        name: String,
        decimal: Decimal,
        roles: &Roles,
    ) -> Self {
        let (key, times, unit_column) =
            (key.to_owned(), roles.times.clone(), roles.unit_of(column));
        Self {
            key,
            parts,
            column,
            unit_column,
            peak_column: roles.peaks.get(&column).copied(),
            raw_column: roles.raw.get(&column).copied(),
            name,
            decimal,
            times,
            precision: f64::INFINITY,
            ..Self::default()
        }
    }

    /// The time of `row`, without reading it.
    pub(super) fn time_of(&self, row: &Row) -> Option<Nanos> {
        Some(self.times.clone().read(row).ok()??.0)
    }

    /// What a number that has `written` for its unit is multiplied by.
    fn scale(&mut self, written: &str, is_own_cell: bool, binary_bytes: bool) -> Result<f64> {
        let unit = match &self.last_unit {
            Some((last, unit)) if last == written => *unit,
            _ if is_foreign(written) => bail!(not_traffic(&self.name, written)),
            _ if is_own_cell => {
                Unit::parse(written).context("its unit is not known; write one such as kbit/s")?
            }
            _ => Unit::after_number(written).context(NOT_A_NUMBER)?,
        };
        let stated = || Stated { unit, written: shown(written, 40), is_doubtful: false };
        let usual = self.unit.get_or_insert_with(stated);
        let is_alike = usual.unit.is_traffic == unit.is_traffic || binary_bytes;
        ensure!(
            is_alike && usual.unit.period.is_some() == unit.period.is_some(),
            "its unit is not of the same kind as the others; correct it"
        );
        ensure!(
            !unit.is_traffic || !self.has_plain_numbers,
            "it has a unit, and the ones before have none; add theirs"
        );
        if usual.unit.power < 0 {
            (usual.unit.power, usual.written) = (unit.power, shown(written, 40));
        }
        usual.unit.bits = usual.unit.bits.or(unit.bits);
        let in_bits = |bits| if bits == Some(false) { 8.0 } else { 1.0 };
        let conversion = in_bits(unit.bits.or(usual.unit.bits)) / in_bits(usual.unit.bits);
        if self.last_unit.as_ref().is_none_or(|(last, _)| last != written) {
            self.last_unit = Some((written.to_owned(), unit));
        }
        Ok(unit.scale(binary_bytes) * conversion)
    }

    /// The value of `row`, from its exact column where it has one.
    fn value(&mut self, row: &Row, roles: &Roles, table: &Table) -> Result<Amount> {
        let shown = self.amount(row, self.column, roles, table);
        let exact = self.raw_column.and_then(|RawColumn { column, decimal, factor }| {
            Some(Amount::of(number(row.get(column), decimal)?.0, factor))
        });
        match exact.filter(|exact| exact.real().is_finite()) {
            Some(exact) if shown.is_ok() || is_missing(row.get(self.column)) => Ok(exact),
            _ => shown,
        }
    }

    /// The peak that `row` has stored over its `mean`, or 0.
    fn peak_ratio(&mut self, row: &Row, mean: Amount, roles: &Roles, table: &Table) -> f32 {
        let column = self.peak_column.filter(|at| !is_missing(row.get(*at)));
        let peak = column.and_then(|at| self.amount(row, at, roles, table).ok());
        let ratio = peak.filter(|it| !it.is_all_ones()).map(|it| (it.real() / mean.real()) as f32);
        ratio.filter(|ratio| (0.99..1e9).contains(ratio)).unwrap_or(0.0)
    }

    fn amount(&mut self, row: &Row, column: usize, roles: &Roles, table: &Table) -> Result<Amount> {
        let (number, after) = number(row.get(column), self.decimal).context(NOT_A_NUMBER)?;
        // To CloudWatch, a number of bytes may be a count.
        let is_unit = |cell: &&str| after.is_empty() && !is_missing(cell) && *cell != "Count";
        let beside = self.unit_column.map(|at| row.get(at)).filter(is_unit);
        let scale = match beside.unwrap_or(after) {
            "" if number.whole() == Some(0) => 1.0,
            "" => {
                ensure!(
                    self.unit.as_ref().is_none_or(|it| !it.unit.is_traffic),
                    "it has no unit, and the others have; add it"
                );
                self.has_plain_numbers = true;
                1.0
            }
            written => self.scale(written, beside.is_some(), table.dialect.binary_bytes)?,
        };
        let amount = Amount::of(number, scale);
        ensure!(
            amount.real().is_finite(),
            "it is too large to be traffic; leave it out if it is unknown"
        );
        if roles.is_packets {
            ensure!(
                amount.real().fract() == 0.0 && (0.0..=MAX_RECORD as f64).contains(&amount.real()),
                "a packet has a whole number of bytes, up to 16 MiB; check --values and --column"
            );
        } else if self.precision > 1.0 {
            self.precision = self.precision.min(number.precision() * scale);
        }
        Ok(amount)
    }

    /// The row's sample, if it has one.
    pub(super) fn read(
        &mut self,
        row: &Row,
        roles: &Roles,
        table: &Table,
    ) -> Result<Option<Sample>> {
        let place = if table.dialect.is_document { "record" } else { "line" };
        let at = |cell: &str| format!("{place} {}: cannot read {:?}", row.line, shown(cell, 60));
        let (written, cell) =
            (row.get(self.times.column.as_ref().map_or(0, |it| it.0)), row.get(self.column));
        // In a list of packets, free text at the end may have anything in it.
        let ends_in_text = roles.is_packets && self.column + 1 < table.columns.len();
        let fault = match self.times.read(row).with_context(|| at(written))? {
            None if is_missing(written) => None,
            None if is_summary(row.get(0)) => return Ok(None),
            None => Some(anyhow!("{} as a time: correct or remove the {place}", at(written))),
            Some(_) if row.len() > table.columns.len() && !ends_in_text => {
                Some(anyhow!(too_many_cells(row.line)))
            }
            Some((time, length)) => match self.value(row, roles, table) {
                Ok(_) if self.footer.is_some() => {
                    return self.footer.take().map_or(Ok(None), |(error, _)| Err(error));
                }
                Ok(amount) => {
                    let peak_ratio = self.peak_ratio(row, amount, roles, table);
                    return Ok(Some(Sample { peak_ratio, ..Sample::new(time, length, amount) }));
                }
                Err(_) if is_missing(cell) => None,
                Err(fault) => Some(anyhow!("{} in {:?}: {fault}", at(cell), self.name)),
            },
        };
        match fault {
            Some(fault) => self.footer.get_or_insert((fault, 0)).1 += 1,
            None => self.missing += 1,
        }
        self.footer
            .take_if(|(_, lines)| *lines > MAX_FOOTER)
            .map_or(Ok(None), |(error, _)| Err(error))
    }

    /// Forgives the lines before a repeated heading, which are the titles of another export.
    pub(super) fn pass_heading(&mut self) {
        self.skipped += self.footer.take().map_or(0, |(_, lines)| lines);
    }

    /// Why no row has given a sample.
    pub(super) fn no_values(&mut self) -> Error {
        let none = anyhow!(
            "it has no values for {:?}: check --column, and the time range of the export",
            self.name
        );
        self.footer.take().map_or(none, |(error, _)| error)
    }

    /// What the file says about the series, which starts with `samples`.
    pub(super) fn evidence<'a>(&'a self, table: &'a Table, samples: &'a [Sample]) -> Evidence<'a> {
        let (name, heading) = (&self.name, &table.columns[self.column].heading);
        Evidence { table, name, heading, keys: &self.parts, in_rows: self.unit.as_ref(), samples }
    }

    /// Gives the warnings, and says how the table was read: as `what`, for that `reason`.
    pub(super) fn finish(
        &self,
        table: &Table,
        what: &str,
        reason: &str,
        output: &mut Output,
    ) -> String {
        table.rest.warning().into_iter().for_each(|warning| output.warn(warning.to_owned()));
        if let Some((error, lines)) = &self.footer {
            output
                .warn_of(*lines, "line", |lines| format!("Left out {lines} at the end ({error})."));
        }
        output.warn_of(self.skipped, "line", |lines| {
            format!("Left out {lines} above a repeated heading.")
        });
        output.warn_of(self.missing + table.spoilt_rows, "row", |rows| {
            format!("Left out {rows} with no value or no time.")
        });
        let listed = |names: &[String]| shown(&format!("{names:?}").replace(['[', ']'], ""), 400);
        if !self.former_names.is_empty() {
            output.warn(format!("Its past includes the rows of {}.", listed(&self.former_names)));
        }
        if !table.empty_columns.is_empty() && !table.dialect.is_document {
            let names = listed(&table.empty_columns);
            output.warn(format!("Left out the table's columns that have no numbers: {names}."));
        }
        if self.has_older_rows {
            output.warn("Left out the rows from before its last 400 days.".to_owned());
        }
        let commas = if self.decimal == Decimal::Comma { " with decimal commas" } else { "" };
        let (format, name, times) = (table.dialect.format, &self.name, self.times.describe(table));
        format!("{format}: {what} from \"{name}\"{commas} ({reason}){times}")
    }
}
