//! Which columns of a table are the times, the values and the names of series.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Result, bail, ensure};

use super::cells::{Cells, Kind, quantity};
use super::clock::{Calendar, Clock, epoch_unit};
use super::date::Stamp;
use super::layout::Layout;
use super::meaning::{Evidence, Meaning, rise_like_a_counter};
use super::number::is_missing;
use super::{names, unit};
use crate::trace::options::{Decimal, TimeUnit};
use crate::trace::{ReadOptions, Values};

/// So many rows show how a column moves.
const TREND_ROWS: usize = 2000;
/// Only so many columns are searched for unnamed times, and for the names of series.
const LEADING_COLUMNS: usize = 16;
const MOST_SERIES: usize = 100_000;

/// Where a table's times are.
#[derive(Debug, Clone)]
pub(super) struct Times {
    pub column: usize,
    /// The column with the time of day, if `column` has only dates.
    pub time_of_day: Option<usize>,
    pub clock: Clock,
    pub name: String,
}

/// How to read a table's rows.
#[derive(Debug, Clone)]
pub(super) struct Plan {
    pub times: Option<Times>,
    pub value: usize,
    pub name: String,
    pub decimal: Decimal,
    /// A graph draws one direction below its axis.
    pub negated: bool,
    /// The columns that name a row's series, and what they say for the one to read.
    pub keys: Vec<usize>,
    pub key: String,
    pub meaning: Meaning,
}

/// The name of a row's series: its cells in the `keys` columns.
pub(super) fn write_key(key: &mut String, keys: &[usize], cells: &Cells, text: &str) {
    // A merged cell is saved only in the first of its rows.
    if keys.iter().any(|&column| !is_missing(cells.get(text, column))) {
        key.clear();
        for &column in keys {
            key.push_str(if key.is_empty() { "" } else { " " });
            key.push_str(cells.get(text, column));
        }
    }
}

fn numbers(layout: &Layout, column: usize) -> Vec<f64> {
    let mark = layout.columns[column].own_mark().unwrap_or(Decimal::Point);
    let cells = layout.cells(column, TREND_ROWS);
    cells.filter_map(|cell| quantity(cell, mark)).map(|(number, _)| number.value()).collect()
}

/// 1 if `values` run up and -1 if they run down, disorder between neighbours aside; else 0.
pub(super) fn trend<T: PartialOrd>(values: &[T]) -> i8 {
    let stride = (values.len() / 16).clamp(1, 16);
    let pairs = || values.iter().zip(values.iter().skip(stride));
    let (up, down) =
        (pairs().filter(|(a, b)| a < b).count(), pairs().filter(|(a, b)| a > b).count());
    i8::from(up > 3 * down) - i8::from(down > 3 * up)
}

fn counts_rows(values: &[f64]) -> bool {
    values.len() > 2 && values[0] <= 1.0 && values.windows(2).all(|pair| pair[1] - pair[0] == 1.0)
}

fn is_epoch(values: &[f64]) -> bool {
    let in_range = |value: &f64| {
        [1.0, 1e3, 1e6, 1e9].iter().any(|unit| (6e8..4.2e9).contains(&(value / unit)))
    };
    !values.is_empty() && values.iter().all(in_range)
}

fn has_steady_steps(values: &[f64]) -> bool {
    let mut steps: Vec<f64> = values
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).abs())
        .filter(|&step| step > 0.0)
        .collect();
    steps.sort_by(f64::total_cmp);
    steps.is_empty() || steps[steps.len() * 3 / 4] <= 1.25 * steps[steps.len() / 4]
}

fn named_column(layout: &Layout, wanted: &str) -> Result<usize> {
    let all: Vec<String> = (0..layout.columns.len()).map(|index| layout.name(index)).collect();
    let by_number = wanted.parse().ok().filter(|number| (1..=all.len()).contains(number));
    match (by_number, &names::matching(&all, wanted)[..]) {
        (Some(number), _) => Ok(number - 1),
        (None, &[only]) => Ok(only),
        _ => bail!(
            "{wanted:?} is not one of its columns. Give --time-column one of:{}",
            names::listed(all.iter())
        ),
    }
}

/// A column of plain numbers that no heading calls time, but that behaves like it.
fn unnamed_times(layout: &Layout, options: &ReadOptions, numeric: &[usize]) -> Option<usize> {
    let is_packets = options.values == Some(Values::PacketSizes);
    let unnamed = numeric.iter().filter(|&&index| {
        let column = &layout.columns[index];
        let heading = column.heading.as_str();
        column.cell_unit.is_none()
            && unit::in_heading(heading).is_none()
            && !names::is_key(heading)
            && !names::is_bookkeeping(heading)
    });
    let columns: Vec<(usize, Vec<f64>)> =
        unnamed.take(LEADING_COLUMNS).map(|&index| (index, numbers(layout, index))).collect();
    let runs = |values: &[f64]| trend(values) != 0 || values.len() == 1;
    let fits = |values: &[f64]| match options.interval {
        Some(interval) => {
            values
                .windows(2)
                .any(|pair| ((pair[1] - pair[0]).abs() / interval.0 - 1.0).abs() < 0.01)
                && has_steady_steps(values)
        }
        None => is_packets || has_steady_steps(values),
    };
    let mut ordered = columns.iter().filter(|(_, values)| runs(values));
    let epoch = columns.iter().find(|(_, values)| {
        is_epoch(values) && has_steady_steps(values) && options.interval.is_none()
    });
    let first = ordered
        .clone()
        .find(|(_, values)| fits(values) && !(numeric.len() > 2 && counts_rows(values)));
    let irregular_epoch = ordered.find(|(index, values)| *index == 0 && is_epoch(values));
    first
        .filter(|(index, _)| *index == numeric[0])
        .or(epoch)
        .or(first)
        .or(irregular_epoch)
        .map(|(index, _)| *index)
}

fn time_column(layout: &Layout, options: &ReadOptions) -> Result<Option<usize>> {
    if let Some(wanted) = &options.time_column {
        return named_column(layout, wanted).map(Some);
    }
    let columns = &layout.columns;
    let of_kind = |kind| {
        (0..columns.len())
            .filter(move |&i| columns[i].kind == Some(kind) && !names::is_key(&columns[i].heading))
    };
    let numeric: Vec<usize> = of_kind(Kind::Number).collect();
    let is_named = |&index: &usize| {
        names::is_time(&columns[index].heading)
            || columns[index].example.contains("<>")
            || columns[index].example.ends_with(':')
    };
    let named = || numeric.iter().copied().filter(is_named).take(LEADING_COLUMNS);
    // An epoch has no zone to doubt, and a date that never changes is not the rows' time.
    let epoch = named().find(|&index| is_epoch(&numbers(layout, index)));
    let changes =
        |&index: &usize| layout.cells(index, TREND_ROWS).any(|cell| cell != columns[index].example);
    let written = of_kind(Kind::Stamp).take(LEADING_COLUMNS).find(changes);
    let unnamed =
        || (numeric.len() > 1).then(|| unnamed_times(layout, options, &numeric)).flatten();
    Ok(epoch.or(written).or(named().next()).or_else(unnamed).or(of_kind(Kind::Stamp).next()))
}

fn counted_time_unit(layout: &Layout, column: usize, options: &ReadOptions) -> Result<TimeUnit> {
    let (name, values) = (layout.name(column), numbers(layout, column));
    let typical = values.get(values.len() / 2).copied().unwrap_or(0.0);
    if let Some(unit) = options.time_unit.or(names::time_unit(&name).filter(|_| !is_epoch(&values)))
    {
        return Ok(unit);
    }
    ensure!(
        is_epoch(&values) || !names::is_long_time_unit(&name),
        "{name:?} counts minutes or hours: convert it to seconds, or remove it and give --interval"
    );
    // 1995 to 2050 in a spreadsheet; also 09:38 to 15:16 in seconds since midnight.
    let like_days = |value: &f64| (34_700.0..55_000.0).contains(value);
    let is_whole = |value: f64| (value - value.round()).abs() < 1e-3;
    // Only fractions of a day are all whole seconds without being round decimals.
    let in_days = values.iter().all(|value| like_days(value) && is_whole(value * 86_400.0));
    if in_days && values.iter().filter(|value| !is_whole(*value * 200.0)).count() > 2 {
        return Ok(TimeUnit::Days);
    }
    ensure!(
        !values.iter().all(like_days),
        "times such as {:?} could be a spreadsheet's dates or seconds: give --time-unit days or --time-unit s",
        layout.columns[column].example
    );
    Ok(epoch_unit(typical))
}

fn times(layout: &Layout, options: &ReadOptions) -> Result<Option<Times>> {
    let Some(mut column) = time_column(layout, options)? else { return Ok(None) };
    let columns = &layout.columns;
    let only =
        |dates: bool| columns.iter().position(|it| it.has_dates == dates && it.has_times != dates);
    let halves =
        only(true).zip(only(false)).filter(|(date, time)| [*date, *time].contains(&column));
    column = halves.map_or(column, |(date, _)| date);
    let calendar = Calendar::new(options.date_order.or(columns[column].date_order));
    let is_digits = || {
        layout
            .cells(column, TREND_ROWS)
            .filter(|cell| Kind::of(cell) == Kind::Number)
            .all(|cell| Stamp::parse_digits(cell).is_some())
    };
    let clock = match columns[column].kind {
        Some(Kind::Stamp) => Clock::Written(calendar),
        Some(Kind::Number) if options.time_unit.is_none() && is_digits() => Clock::Digits(calendar),
        Some(Kind::Number) => Clock::Count(
            counted_time_unit(layout, column, options)?,
            layout.decimal(column, options.decimal)?,
        ),
        _ => bail!(unreadable_times(layout, column)),
    };
    let time_of_day =
        halves.map(|(_, time)| time).or(only(false).filter(|_| matches!(clock, Clock::Digits(_))));
    Ok(Some(Times { column, time_of_day, clock, name: layout.name(column) }))
}

fn unreadable_times(layout: &Layout, column: usize) -> String {
    format!(
        "cannot read {:?} in {:?} as a time: write times like 2024-01-31 23:59:00 or as seconds, or give --interval",
        layout.columns[column].example,
        layout.name(column)
    )
}

/// The columns that tell series apart, in a table that has a row for each series and time.
fn key_columns(layout: &Layout, times: Option<&Times>) -> Vec<usize> {
    let distinct = |column| layout.cells(column, usize::MAX).collect::<HashSet<_>>().len();
    let rows = layout.rows.len();
    let times_repeat = times.is_some_and(|times| match times.time_of_day {
        None => distinct(times.column) * 4 <= rows * 3,
        Some(second) => {
            let both = layout.cells(times.column, rows).zip(layout.cells(second, rows));
            both.collect::<HashSet<_>>().len() * 4 <= rows * 3
        }
    });
    let has_values = |skipped: usize| {
        let is_value =
            |index: usize| index != skipped && times.is_none_or(|times| times.column != index);
        layout
            .columns
            .iter()
            .enumerate()
            .any(|(index, it)| it.kind == Some(Kind::Number) && is_value(index))
    };
    let is_key = |&index: &usize| {
        let column = &layout.columns[index];
        // A series may well be called "link" or "port".
        let is_label = column.kind != Some(Kind::Number)
            || has_values(index) && column.cell_unit.is_none() && distinct(index) * 2 <= rows;
        let is_unnamed_label = || {
            column.kind == Some(Kind::Text)
                && (times_repeat || column.heading.is_empty())
                && distinct(index) * 2 <= rows
        };
        column.kind.is_some()
            && times.is_none_or(|times| times.column != index)
            && (names::is_key(&column.heading) && is_label || is_unnamed_label())
    };
    (0..layout.columns.len().min(LEADING_COLUMNS)).filter(is_key).collect()
}

/// The columns that may be the values, and among them those that most likely are.
fn value_columns(
    layout: &Layout,
    taken: &[usize],
    options: &ReadOptions,
) -> (Vec<usize>, Vec<usize>) {
    let columns = &layout.columns;
    let all: Vec<usize> = (0..columns.len())
        .filter(|index| columns[*index].kind == Some(Kind::Number) && !taken.contains(index))
        .collect();
    let is_index = |index: usize| {
        let unnamed = columns[index].heading.is_empty() && index < 3;
        // Zabbix writes each time twice, the second as an epoch.
        unnamed
            && (counts_rows(&numbers(layout, index))
                || index == 1 && columns[0].has_dates && is_epoch(&numbers(layout, index)))
    };
    let wants_packets = options.values.is_none_or(|values| values == Values::PacketSizes);
    let tests: [&dyn Fn(usize) -> bool; 4] = [
        &|index| {
            wants_packets
                && names::is_packet_length(&columns[index].heading)
                && !columns[index].heading.starts_with("ip")
        },
        &|index| wants_packets && names::is_packet_length(&columns[index].heading),
        &|index| {
            !names::is_bookkeeping(&columns[index].heading)
                && !is_index(index)
                && !columns[index].cell_unit.as_deref().is_some_and(unit::is_foreign)
                && unit::foreign_in_heading(&columns[index].heading).is_none()
        },
        &|_| true,
    ];
    let passing = |test: &&dyn Fn(usize) -> bool| {
        all.iter().copied().filter(|&index| test(index)).collect::<Vec<_>>()
    };
    let mut likely = tests.iter().map(passing).find(|found| !found.is_empty()).unwrap_or_default();
    let has_unit = |index: &usize| {
        columns[*index].cell_unit.is_some() || unit::in_heading(&columns[*index].heading).is_some()
    };
    if options.values.is_none() && likely.iter().any(has_unit) {
        likely.retain(has_unit);
    }
    (all, likely)
}

/// The key and the column of the series to read.
fn choose_series(
    layout: &Layout,
    keys: &[usize],
    taken: &[usize],
    options: &ReadOptions,
    is_whole: bool,
) -> Result<(String, usize)> {
    let (mut cells, mut key, mut found) = (Cells::default(), String::new(), BTreeSet::new());
    for row in &layout.rows {
        cells.split(&row.text, layout.delimiter);
        write_key(&mut key, keys, &cells, &row.text);
        let has_number = || {
            cells
                .iter(&row.text)
                .enumerate()
                .any(|(i, cell)| !keys.contains(&i) && Kind::of(cell) == Kind::Number)
        };
        if !found.contains(&key) && has_number() && !names::is_summary(cells.get(&row.text, 0)) {
            found.insert(key.clone());
        }
    }
    if found.len() > 1 {
        found.remove("");
    }
    let (all, likely) = value_columns(layout, taken, options);
    ensure!(
        found.len() * all.len() <= MOST_SERIES,
        "it holds more than {MOST_SERIES} series: export fewer"
    );
    let mut seen = HashSet::new();
    let repeated: HashSet<String> = all
        .iter()
        .map(|&index| layout.name(index))
        .filter(|name| !seen.insert(name.clone()))
        .collect();
    let series: Vec<(&String, usize)> =
        found.iter().flat_map(|key| all.iter().map(move |&index| (key, index))).collect();
    let label = |&(key, index): &(&String, usize)| {
        let name = layout.name(index);
        let number = if repeated.contains(&name) {
            format!(" (column {})", index + 1)
        } else {
            String::new()
        };
        let key =
            if found.len() > 1 || options.column.as_ref().is_some_and(|wanted| *wanted != name) {
                names::shown(key, 200)
            } else {
                String::new()
            };
        format!("{key} {name}{number}").trim().to_owned()
    };
    let labels: Vec<String> = series.iter().map(label).collect();
    let wanted = options.column.as_deref();
    if let Some(wanted) = wanted {
        let plain: Vec<String> = all.iter().map(|&index| layout.name(index)).collect();
        let by_number = all.iter().find(|&&index| {
            wanted == (index + 1).to_string()
                && !labels.iter().any(|label| label.split(' ').next() == Some(wanted))
        });
        let by_name = names::matching(&plain, wanted);
        match (found.first().filter(|_| found.len() == 1), by_number, &by_name[..], &likely[..]) {
            (Some(key), Some(&index), ..) => return Ok((key.clone(), index)),
            (Some(key), None, &[only], _) => return Ok((key.clone(), all[only])),
            // In a long table that is sorted by series, the one wanted may be yet to come.
            (_, _, _, &[only])
                if !is_whole && !keys.is_empty() && names::matching(&labels, wanted).is_empty() =>
            {
                return Ok((wanted.to_owned(), only));
            }
            _ => {}
        }
    }
    let (key, index) =
        series[names::choose(&labels, wanted, |at| likely.binary_search(&series[at].1).is_ok())?];
    Ok((key.clone(), index))
}

/// Whether each row is one packet, as far as can be told before a column is chosen.
pub(super) fn lists_packets(layout: &Layout, options: &ReadOptions) -> bool {
    let has_lengths =
        || layout.columns.iter().any(|column| names::is_packet_length(&column.heading));
    options.values.map_or_else(has_lengths, |values| values == Values::PacketSizes)
}

impl Plan {
    /// `is_whole` says that the head is all of the table.
    pub(super) fn of(layout: &Layout, options: &ReadOptions, is_whole: bool) -> Result<Self> {
        let times = times(layout, options)?;
        let is_packets = lists_packets(layout, options);
        if times.is_none() && (is_packets || options.interval.is_none()) {
            let named = layout
                .columns
                .iter()
                .position(|column| names::is_time(&column.heading) && column.kind.is_some());
            ensure!(named.is_none(), unreadable_times(layout, named.unwrap_or(0)));
            ensure!(
                !is_packets,
                "it has no column of rising times, which packets need: add one, or name it with --time-column"
            );
            let and_values =
                if options.values.is_none() { ", and what they are with --values" } else { "" };
            bail!(
                "it has no column of times: name one with --time-column, or give the time between values with --interval{and_values}"
            );
        }
        let keys = if is_packets { Vec::new() } else { key_columns(layout, times.as_ref()) };
        let taken: Vec<usize> =
            keys.iter().copied().chain(times.as_ref().map(|times| times.column)).collect();
        let (key, value) = choose_series(layout, &keys, &taken, options, is_whole)?;
        let (column, name) = (&layout.columns[value], layout.name(value));

        let is_tshark_table =
            times.as_ref().is_some_and(|times| layout.columns[times.column].example.contains("<>"));
        let usual = if names::is_packet_length(&name) {
            Some(Values::PacketSizes)
        } else if is_tshark_table && name == "Bytes" {
            Some(Values::Bytes)
        } else {
            // LibreNMS and Observium store the rate of these counters.
            (layout.is_rrdtool_fetch() && matches!(name.as_str(), "INOCTETS" | "OUTOCTETS"))
                .then_some(Values::BytesPerSecond)
        };
        let full_name = format!("{} {name}", names::shown(&key, 200)).trim().to_owned();
        let mut values = numbers(layout, value);
        if times.as_ref().is_some_and(|times| trend(&numbers(layout, times.column)) < 0) {
            values.reverse();
        }
        let evidence = Evidence {
            name: &full_name,
            heading: &full_name,
            cell_unit: column.cell_unit.as_deref(),
            usual,
            rising: rise_like_a_counter(values.into_iter()),
        };
        let mut meaning = Meaning::of(&evidence, options.values)?;
        let titles =
            layout.preamble.iter().rev().take(20).map(|line| names::shown(&line.text, 400));
        let is_heading_row =
            |text: &String| !column.heading.is_empty() && text.contains(&column.heading);
        meaning.check_against(
            &titles
                .filter(|text| !is_heading_row(text))
                .fold(full_name.clone(), |all, text| all + " " + &text),
        );
        // No packet has a fraction of a byte, so 1,500 and 1.500 are the same.
        let grouped = column.doubtful.as_ref().filter(|_| {
            meaning.values == Values::PacketSizes
                && column.own_mark().is_none()
                && column.has_plain_integers
        });
        let grouped =
            grouped.map(|cell| if cell.contains(',') { Decimal::Point } else { Decimal::Comma });
        let decimal = layout.decimal(value, options.decimal.or(grouped))?;
        Ok(Self {
            times,
            value,
            name: full_name,
            decimal,
            negated: column.has_negative && !column.has_positive,
            keys,
            key,
            meaning,
        })
    }
}
