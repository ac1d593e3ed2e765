//! Which columns of a table hold the times, and how they are written.

use anyhow::{Context, Result, bail, ensure};

use super::clock::{Calendar, Clock, epoch_unit};
use super::stated::in_name;
use super::times::Times;
use super::vocabulary::{
    is_bookkeeping, is_duration, is_end, is_hour, is_key, is_minute, is_start, is_time, is_uptime,
    time_unit,
};
use crate::measure::{Nanos, nanos};
use crate::trace::options::{ReadOptions, TimeUnit};
use crate::trace::text::cell::date::{HOUR, Stamp, elapsed};
use crate::trace::text::cell::kind::{Kind, range};
use crate::trace::text::series::sample::{Timing, trend};
use crate::trace::text::table::{Column, TREND_ROWS, Table};
use crate::trace::text::words::{listed, strictness};

/// Only so many columns of a kind are searched for times.
const MAX_SEARCHED: usize = 16;

fn find(table: &Table, test: impl Fn(usize) -> bool) -> Option<usize> {
    (0..table.columns.len()).find(|&at| test(at))
}

pub(super) fn counts_rows(values: &[f64]) -> bool {
    values.len() > 2 && values[0] <= 1.0 && values.windows(2).all(|pair| pair[1] - pair[0] == 1.0)
}

pub(super) fn is_epoch(values: &[f64]) -> bool {
    let in_range = |value: &f64| {
        [1.0, 1e3, 1e6, 1e9].iter().any(|unit| (6e8..4.2e9).contains(&(value / unit)))
    };
    !values.is_empty() && values.iter().all(in_range)
}

/// The steps between `values` in order of size, smallest first.
fn steps(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut steps: Vec<f64> =
        sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).collect();
    steps.sort_by(f64::total_cmp);
    steps
}

fn named_column(table: &Table, wanted: &str) -> Result<usize> {
    let all: Vec<String> = (0..table.columns.len()).map(|index| table.name(index)).collect();
    let best = all.iter().filter_map(|name| strictness(name, wanted)).min();
    let found: Vec<usize> = (0..all.len())
        .filter(|&at| best.is_some() && strictness(&all[at], wanted) == best)
        .collect();
    match (wanted.parse().ok().filter(|number| (1..=all.len()).contains(number)), &found[..]) {
        (Some(number), _) => Ok(number - 1),
        (None, &[only]) => Ok(only),
        _ => bail!(
            "{wanted:?} is not one of its columns. Give --time-column one of:{}",
            listed(&all)
        ),
    }
}

/// A column of plain numbers that no heading calls time, but that behaves like it.
pub(super) fn unnamed_times(
    table: &Table,
    interval: Option<f64>,
    is_packets: bool,
) -> Option<usize> {
    let numeric: Vec<usize> = (0..table.columns.len())
        .filter(|&at| table.columns[at].kind == Some(Kind::Number))
        .collect();
    let unnamed = numeric.iter().take(MAX_SEARCHED).filter(|&&index| {
        let (heading, example) = (&table.columns[index].heading, &table.columns[index].example);
        numeric.len() > 1
            && example.ends_with(char::is_numeric)
            && in_name(heading).is_none()
            && !is_key(heading)
            && !is_bookkeeping(heading)
    });
    let rank = |&index: &usize| {
        let values = table.numbers(index);
        let (steps, runs) = (steps(&values), trend(&values) != 0 || values.len() == 1);
        let is_steady =
            steps.is_empty() || steps[steps.len() * 3 / 4] <= 1.25 * steps[steps.len() / 4];
        let fits = match interval {
            Some(interval) => {
                is_steady && steps.iter().any(|step| (step / interval - 1.0).abs() < 0.01)
            }
            None => is_packets || is_steady,
        };
        let fits = fits && runs && !(numeric.len() > 2 && counts_rows(&values));
        let tests = [
            fits && index == numeric[0],
            is_epoch(&values) && is_steady && !steps.is_empty() && interval.is_none(),
            fits,
            is_epoch(&values) && runs && index == 0,
        ];
        Some((tests.iter().position(|passed| *passed)?, index))
    };
    unnamed.filter_map(rank).min().map(|(_, index)| index)
}

fn time_column(table: &Table, options: &ReadOptions, is_packets: bool) -> Option<usize> {
    let rank = |index: usize| {
        let (column, is_stamp) =
            (&table.columns[index], table.columns[index].kind == Some(Kind::Stamp));
        let (heading, example) = (&column.heading, &column.example);
        let is_named = is_time(heading) || range(example).is_some() || example.ends_with(':');
        // A port such as 1/2/10 looks like a date.
        let is_port = is_key(heading) && !example.contains(':');
        if !(is_named || is_stamp && !is_port) || !is_packets && holds_durations(table, index) {
            return None;
        }
        // An epoch has no zone to doubt, and a date that never changes is not the rows' time.
        let (values, changes) = (table.numbers(index), changes(table, index));
        let is_clock = changes && !is_uptime(heading);
        let tests = [
            is_clock && is_epoch(&values),
            is_clock && is_stamp,
            is_clock && trend(&values) != 0,
            changes && !is_clock,
            !is_stamp,
            is_stamp,
        ];
        Some((tests.iter().position(|passed| *passed)?, index))
    };
    let is_timelike =
        |&index: &usize| matches!(table.columns[index].kind, Some(Kind::Number | Kind::Stamp));
    let best =
        (0..table.columns.len()).filter(is_timelike).filter_map(rank).take(MAX_SEARCHED).min();
    let unnamed = || unnamed_times(table, options.interval.map(|it| it.0), is_packets);
    best.filter(|(rank, _)| *rank < 5)
        .map(|(_, index)| index)
        .or_else(unnamed)
        .or(best.map(|(_, index)| index))
}

fn changes(table: &Table, column: usize) -> bool {
    let mut cells =
        table.cells(column).filter(|cell| Some(Kind::of(cell)) == table.columns[column].kind);
    cells.next().is_some_and(|first| cells.any(|cell| cell != first))
}

fn counted_unit(table: &Table, column: usize) -> Result<TimeUnit> {
    let (name, values, example) =
        (table.name(column), table.numbers(column), &table.columns[column].example);
    let stated = time_unit(example).or(time_unit(&name));
    if is_uptime(&name) {
        let in_seconds = steps(&values).first().is_none_or(|step| *step < 90.0)
            || values.iter().any(|it| it.fract() != 0.0);
        return stated.or(in_seconds.then_some(TimeUnit::S)).with_context(|| {
            format!("{name:?} could count seconds, or hundredths as SNMP does: give --time-unit s or --time-unit ticks")
        });
    } else if let Some(unit) = stated.filter(|_| !is_epoch(&values)) {
        return Ok(unit);
    }
    // 1995 to 2050 in a spreadsheet; also 09:38 to 15:16 in seconds since midnight.
    if values.iter().all(|value| (34_700.0..55_000.0).contains(value)) {
        let whole = |parts: f64| {
            values.iter().filter(|it| (*it * parts - (*it * parts).round()).abs() < 1e-3).count()
        };
        // Only fractions of a day are all whole seconds without being round decimals.
        ensure!(
            whole(86_400.0) == values.len() && whole(200.0) + 2 < values.len(),
            "times such as {example:?} could be a spreadsheet's dates or seconds: give --time-unit days or --time-unit s"
        );
        return Ok(TimeUnit::Days);
    }
    Ok(epoch_unit(values[values.len() / 2]))
}

fn clock(table: &Table, column: usize, options: &ReadOptions) -> Result<Clock> {
    let starts = table.cells(column).map(|cell| range(cell).map_or(cell, |(start, _)| start));
    let mut numbers = starts.clone().take(TREND_ROWS).filter(|cell| Kind::of(cell) == Kind::Number);
    let (name, example) = (table.name(column), &table.columns[column].example);
    Ok(match table.columns[column].kind {
        Some(Kind::Stamp)
            if is_uptime(&name)
                || Stamp::parse(range(example).map_or(example, |it| it.0)).is_none() =>
        {
            Clock::Elapsed
        }
        Some(Kind::Stamp) => {
            let shown = || starts.clone().find_map(|cell| Stamp::parse(cell)?.date?.only_order());
            Clock::Written(Calendar::new(
                options.date_order.or_else(shown).or(table.dialect.date_order),
            ))
        }
        Some(Kind::Number)
            if options.time_unit.is_none()
                && numbers.all(|cell| Stamp::parse_digits(cell).is_some()) =>
        {
            Clock::Digits(Calendar::new(None))
        }
        Some(Kind::Number) => {
            let unit = options.time_unit.map_or_else(|| counted_unit(table, column), Ok)?;
            Clock::Count(unit, table.decimal(column, options.decimal, false)?)
        }
        _ => bail!(
            "cannot read {example:?} in {name:?} as a time: write times like 2024-01-31 23:59:00 or as seconds, or give --interval"
        ),
    })
}

/// Whether a column is named for the time that each row covers, and does not hold times instead.
fn holds_durations(table: &Table, column: usize) -> bool {
    let Column { heading, kind, example, .. } = &table.columns[column];
    is_duration(heading)
        && range(example).is_none()
        && match kind {
            Some(Kind::Stamp) => elapsed(example).is_some(),
            Some(Kind::Number) => {
                let values = table.numbers(column);
                values.len() < 3
                    || !values.is_sorted()
                    || steps(&values).len() * 8 < values.len() * 5
            }
            _ => false,
        }
}

fn durations(table: &Table, options: &ReadOptions) -> Result<Option<(usize, Clock)>> {
    let Some(at) = find(table, |at| holds_durations(table, at)) else { return Ok(None) };
    let Column { heading, kind, example, .. } = &table.columns[at];
    let unit = time_unit(example).or(time_unit(heading)).unwrap_or(TimeUnit::S);
    let counted = Clock::Count(unit, table.decimal(at, options.decimal, false)?);
    Ok(Some((at, if *kind == Some(Kind::Stamp) { Clock::Elapsed } else { counted })))
}

/// The columns of starts and ends that are like `column`: by name, or since one leads the other.
fn bounds(table: &Table, column: usize) -> Option<(usize, usize)> {
    let is_alike =
        |at: usize| table.columns[at].kind == table.columns[column].kind && changes(table, at);
    let named =
        |test: fn(&str) -> bool| find(table, |at| test(&table.columns[at].heading) && is_alike(at));
    let joints = table.cells(column + 1).zip(table.cells(column).skip(1)).take(20);
    let leads = joints.filter(|(end, next)| end == next).count() * 2 > table.head.len().min(20);
    let unnamed =
        find(table, |at| at == column + 1 && leads && is_alike(at)).map(|end| (column, end));
    let of_nfdump = || named(|heading| heading == "ts").zip(named(|heading| heading == "te"));
    named(is_start).zip(named(is_end)).or_else(of_nfdump).or(unnamed)
}

/// A column that has only dates, or else one that has only times of day.
fn half(table: &Table, of_dates: bool, end: Option<usize>) -> Option<usize> {
    find(table, |at| {
        let stamps = || table.cells(at).take(TREND_ROWS).filter_map(Stamp::parse);
        table.columns[at].kind == Some(Kind::Stamp)
            && !(Some(at) == end
                || holds_durations(table, at)
                || is_uptime(&table.columns[at].heading))
            && stamps().any(|it| it.date.is_some()) == of_dates
            && stamps().any(|it| it.time.is_some()) != of_dates
    })
}

/// The columns of whole hours and minutes that go with the `column` of dates, if it has no times.
fn day_parts(table: &Table, column: usize) -> Vec<(usize, Nanos)> {
    let is_date = |cell| {
        Stamp::parse(cell).is_some_and(|stamp| stamp.time.is_none())
            || cell.len() == 8 && Stamp::parse_digits(cell).is_some()
    };
    let counting = |is_named: fn(&str) -> bool, most: f64| {
        let fits = |count: &f64| count.fract() == 0.0 && (0.0..=most).contains(count);
        find(table, |at| {
            let Column { heading, kind, .. } = &table.columns[at];
            *kind == Some(Kind::Number) && is_named(heading) && table.numbers(at).iter().all(fits)
        })
    };
    let hour = is_date(&table.columns[column].example).then(|| counting(is_hour, 24.0)).flatten();
    let minute = hour.and_then(|_| counting(is_minute, 59.0));
    hour.map(|at| (at, HOUR)).into_iter().chain(minute.map(|at| (at, HOUR / 60))).collect()
}

pub(super) fn times(table: &Table, options: &ReadOptions, is_packets: bool) -> Result<Times> {
    let mut times = Times::every(options.interval.map_or(0, |interval| nanos(interval.0)));
    if !is_packets && options.interval.is_none() {
        times.duration = durations(table, options)?;
    }
    let wanted = options.time_column.as_ref().map(|name| named_column(table, name)).transpose()?;
    let is_unreadable = |at: usize| {
        table.columns[at].kind == Some(Kind::Text) && is_time(&table.columns[at].heading)
    };
    let unreadable = || find(table, is_unreadable).filter(|_| options.interval.is_none());
    let found = wanted.or_else(|| time_column(table, options, is_packets)).or_else(unreadable);
    let Some(mut column) = found.filter(|&at| times.columns().all(|it| it != at)) else {
        return Ok(times);
    };
    let is_wanted = |&(start, end): &(usize, usize)| {
        !is_packets && wanted.is_none_or(|it| it == start || it == end)
    };
    if let Some((start, end)) = bounds(table, column).filter(is_wanted) {
        (column, times.end, times.duration) = (start, Some(end), None);
    }
    let time_of_day = half(table, false, times.end);
    let halves = half(table, true, times.end).zip(time_of_day);
    let date = halves.filter(|(date, time)| [*date, *time].contains(&column)).map(|(date, _)| date);
    let column = date.unwrap_or(column);
    let clock = clock(table, column, options)?;
    times.time_of_day = time_of_day.filter(|_| date.is_some() || matches!(clock, Clock::Digits(_)));
    if times.time_of_day.is_none() && times.end.is_none() {
        times.day_parts = day_parts(table, column);
    }
    times.timing = Timing {
        is_uptime: is_uptime(&table.columns[column].heading),
        is_local: !matches!(clock, Clock::Count(unit, _) if unit != TimeUnit::Days),
        has_durations: times.duration.is_some(),
    };
    times.column = Some((column, clock));
    Ok(times)
}
