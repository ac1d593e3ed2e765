//! Which columns of a table are its keys, its unit and its values.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};

use super::companions::{RawColumn, peak_columns, raw_column};
use super::keys::key_columns;
use super::stated::{foreign_in, in_name};
use super::timeline::{counts_rows, is_epoch, times, unnamed_times};
use super::times::Times;
use super::vocabulary::{
    PortKey, is_bookkeeping, is_id, is_key, is_packet_length, is_size, is_unit_label, port_key,
};
use crate::trace::lineage::PortId;
use crate::trace::options::{Decimal, ReadOptions, Values};
use crate::trace::text::cell::kind::{Kind, quantity};
use crate::trace::text::cell::number::is_missing;
use crate::trace::text::cell::unit::{Unit, is_foreign};
use crate::trace::text::table::{Column, TREND_ROWS, Table};

/// How likely a column is to be the one meant, the likeliest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Odds {
    FrameLength,
    PacketLength,
    HasUnit,
    Plain,
    OtherThings,
    /// Read only if it is asked for.
    Id,
}

pub(crate) struct Roles {
    pub is_packets: bool,
    pub is_document: bool,
    pub times: Times,
    /// The columns that name a row's series.
    pub keys: Vec<usize>,
    units: Vec<usize>,
    pub values: Vec<(usize, Odds)>,
    /// What each of the keys says of a port.
    port_keys: Vec<PortKey>,
    /// The columns that have a heading and are empty in the head, in order. Where the table goes on,
    /// they are among the values.
    pub blanks: Vec<usize>,
    /// By the column of values that each belongs to.
    pub peaks: HashMap<usize, usize>,
    pub raw: HashMap<usize, RawColumn>,
}

fn holds_units(table: &Table, column: usize) -> bool {
    let Column { heading, kind, .. } = &table.columns[column];
    let cells = || table.cells(column).take(TREND_ROWS).filter(|cell| !is_missing(cell));
    let is_traffic = |cell| Unit::parse(cell).is_some_and(|unit| unit.is_traffic);
    *kind == Some(Kind::Text)
        && (is_unit_label(heading)
            || !is_key(heading)
                && cells().all(|cell| is_traffic(cell) || is_foreign(cell))
                && cells().any(|cell| is_traffic(cell) && cell.len() > 1))
}

/// Whether a record has the same traffic twice, as plain `bytes` and as a plain rate.
fn is_beside_its_rate(table: &Table, heading: &str) -> bool {
    let is_rate = |it: &Column| Unit::parse(&it.heading).is_some_and(|unit| unit.period.is_some());
    table.dialect.is_document && heading == "bytes" && table.columns.iter().any(is_rate)
}

fn odds(table: &Table, index: usize, options: &ReadOptions, is_packets: bool) -> Odds {
    let (heading, example) = (&table.columns[index].heading, &table.columns[index].example);
    let cell_unit = [Decimal::Point, Decimal::Comma]
        .iter()
        .find_map(|&mark| quantity(example, mark))
        .map_or("", |it| it.1);
    // Zabbix writes each time twice, the second as an epoch.
    let is_index = heading.is_empty()
        && index < 3
        && table.columns.len() > 1
        && (counts_rows(&table.numbers(index))
            || index == 1
                && table.columns[0].kind == Some(Kind::Stamp)
                && table.columns.len() > 2
                && is_epoch(&table.numbers(index)));
    if is_packets && is_packet_length(heading) && !heading.starts_with("ip") {
        Odds::FrameLength
    } else if is_packets && (is_packet_length(heading) || is_size(heading)) {
        Odds::PacketLength
    } else if is_id(heading) || options.values.is_none() && is_beside_its_rate(table, heading) {
        Odds::Id
    } else if is_index
        || is_bookkeeping(heading)
        || index > 0 && raw_column(table, index - 1).is_some()
        || is_foreign(cell_unit)
        || foreign_in(heading).is_some()
    {
        Odds::OtherThings
    } else if options.values.is_none()
        && options.unit.is_none()
        && (!cell_unit.is_empty() || in_name(heading).is_some())
    {
        Odds::HasUnit
    } else {
        Odds::Plain
    }
}

fn refuse_untimed(table: &Table, options: &ReadOptions) -> Result<()> {
    ensure!(
        options.values.is_some() || unnamed_times(table, None, true).is_none(),
        "it has no column of evenly spaced times: if each row is a packet, say so with --values packet-sizes; otherwise name the times with --time-column"
    );
    let and_values =
        if options.values.is_none() { ", and what they are with --values" } else { "" };
    bail!(
        "it has no column of times: name one with --time-column, or give the time between values with --interval{and_values}"
    )
}

impl Roles {
    pub(crate) fn of(table: &Table, options: &ReadOptions) -> Result<Self> {
        let columns = &table.columns;
        let has_lengths = options.unit.is_none()
            && columns.iter().any(|column| is_packet_length(&column.heading));
        let is_packets = options.values.map_or(has_lengths, |values| values == Values::PacketSizes);
        let times = times(table, options, is_packets)?;
        ensure!(
            !is_packets || times.column.is_some(),
            "it has no column of rising times, which packets need: add one, or name it with --time-column"
        );
        if !times.exist() {
            refuse_untimed(table, options)?;
        }
        let free = (0..columns.len()).filter(|&at| times.columns().all(|it| it != at));
        let (units, free): (Vec<usize>, Vec<usize>) =
            free.partition(|&at| !is_packets && holds_units(table, at));
        let is_value = |at: &usize| {
            columns[*at].kind == Some(Kind::Number) || columns[*at].heading.starts_with("value")
        };
        let values: Vec<usize> = free.iter().copied().filter(is_value).collect();
        let keys = if is_packets { Vec::new() } else { key_columns(table, &times, &free, &values) };
        let numbered: Vec<usize> = values.into_iter().filter(|at| !keys.contains(at)).collect();
        let odds_of = |at: usize| odds(table, at, options, is_packets);
        let mut values: Vec<(usize, Odds)> = numbered.iter().map(|&at| (at, odds_of(at))).collect();
        let is_blank = |at: &usize| {
            let Column { heading, kind, .. } = &columns[*at];
            let is_own = !(is_value(at) || table.dialect.is_document && *at == 0);
            let may_be_series = || is_own && odds_of(*at) <= Odds::Plain;
            !is_packets && kind.is_none() && !heading.is_empty() && may_be_series()
        };
        let blanks: Vec<usize> = free.iter().copied().filter(is_blank).collect();
        if !table.is_whole {
            // No cell shows yet whether its numbers have units, so it is as likely as any.
            let best = values.iter().map(|(_, odds)| *odds).min().unwrap_or(Odds::Plain);
            values.extend(blanks.iter().map(|&at| (at, best.min(Odds::Plain))));
        }
        Ok(Self {
            is_packets,
            is_document: table.dialect.is_document,
            times,
            port_keys: keys.iter().map(|&at| port_key(&columns[at].heading)).collect(),
            keys,
            units,
            values,
            blanks,
            peaks: peak_columns(table, &numbered),
            raw: numbered.iter().filter_map(|&at| Some((at, raw_column(table, at)?))).collect(),
        })
    }

    /// What the `key` of a row says of the port whose values are in `column`.
    pub(crate) fn port_id(&self, key: &str, column: usize) -> PortId {
        let part = |wanted: PortKey| {
            let cells = key.split('\t').zip(&self.port_keys).filter(|(_, kind)| **kind == wanted);
            let text = cells.map(|(cell, _)| cell).collect::<Vec<_>>().join("\t");
            Some(text).filter(|text| !text.trim().is_empty())
        };
        let device = format!("{column}\t{}", part(PortKey::Device).unwrap_or_default());
        PortId { device, name: part(PortKey::Name), index: part(PortKey::Index) }
    }

    pub(crate) fn is_blank(&self, column: usize) -> bool {
        self.blanks.binary_search(&column).is_ok()
    }

    /// The column that has the unit of `value`. Where there are several, each follows its values,
    /// unless the first comes before any.
    pub(crate) fn unit_of(&self, value: usize) -> Option<usize> {
        let (before, after) = self.units.split_at(self.units.partition_point(|&at| at < value));
        let lead = self
            .values
            .iter()
            .all(|(at, odds)| *odds > Odds::Plain || Some(at) > self.units.first());
        if lead { before.last().or(after.first()) } else { after.first().or(before.last()) }
            .copied()
    }
}
