//! Columns that say more about another column's values: its stored peak, or its exact figure.

use std::collections::HashMap;

use crate::trace::options::Decimal;
use crate::trace::text::cell::kind::quantity;
use crate::trace::text::cell::unit::Unit;
use crate::trace::text::table::Table;
use crate::trace::text::words::{is_one_of, words};

const PEAK_WORDS: &str = "max maximum peak";
const MEAN_WORDS: &str = "avg average mean";

/// PRTG rounds a value, and leaves a small one out. The column beside it has it in bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RawColumn {
    pub column: usize,
    pub decimal: Decimal,
    /// 8 where the rounded values are in bits.
    pub factor: f64,
}

pub(super) fn raw_column(table: &Table, value: usize) -> Option<RawColumn> {
    let (rounded, raw) = (&table.columns[value], table.columns.get(value + 1)?);
    let suffix = raw.heading.strip_prefix(&rounded.heading)?;
    let marks = [Decimal::Point, Decimal::Comma].into_iter();
    let unit = marks.filter_map(|mark| quantity(&rounded.example, mark)).next()?.1;
    let factor = if Unit::after_number(unit)?.bits? { 8.0 } else { 1.0 };
    let decimal = raw.mark.unwrap_or_default();
    let found = RawColumn { column: value + 1, decimal, factor };
    suffix.trim_start().starts_with("(RAW) (bytes").then_some(found)
}

/// For each of the columns of `values`, the one with its peaks: `value_max` for `value_avg`.
pub(super) fn peak_columns(table: &Table, values: &[usize]) -> HashMap<usize, usize> {
    let (mut peaks, mut means) = (HashMap::new(), Vec::new());
    for &at in values {
        let mut stem = words(&table.columns[at].heading);
        let is_peak = stem.iter().any(|word| is_one_of(word, PEAK_WORDS));
        stem.retain(|word| !is_one_of(word, if is_peak { PEAK_WORDS } else { MEAN_WORDS }));
        if is_peak {
            peaks.insert(stem, at);
        } else if !table.columns[at].heading.is_empty() {
            means.push((at, stem));
        }
    }
    means.into_iter().filter_map(|(at, stem)| Some((at, *peaks.get(&stem)?))).collect()
}
