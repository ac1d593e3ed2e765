//! The records of any JSON as a table, in which each of their fields is a column.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use super::document::Document;
use super::nested::{Cell, Step, Walk};
use super::node::Node;
use crate::trace::text::table::Row;
use crate::trace::text::words::shown;

const MAX_COLUMNS: usize = 32;
const MAX_PATHS: usize = 100_000;

/// The records that one path leads to.
#[derive(Default)]
struct Found<'a> {
    /// Among the paths, in the order of the file.
    place: usize,
    records: usize,
    first_time: Option<Node<'a>>,
    has_two_times: bool,
    headings: Vec<String>,
}

impl<'a> Found<'a> {
    fn add(&mut self, cells: &[Cell], time: Option<Node<'a>>) {
        self.records += usize::from(cells.len() > 1);
        self.first_time = self.first_time.or(time);
        self.has_two_times |= time.zip(self.first_time).is_some_and(|(a, b)| a.text() != b.text());
        add_headings(&mut self.headings, cells.iter().map(|(name, _)| name));
    }
}

fn add_headings<'a>(headings: &mut Vec<String>, names: impl Iterator<Item = &'a String>) {
    for name in names {
        if headings.len() < MAX_COLUMNS && !headings.contains(name) {
            headings.push(name.clone());
        }
    }
}

/// A field that is on the way to every series says nothing of any.
fn name_of(path: &[Step], common: &[Step]) -> String {
    let words = path.iter().filter_map(|step| match step {
        Step::Field(_) if common.contains(step) => None,
        Step::Field(text) | Step::Label(text) => Some(text.as_str()),
    });
    shown(&words.collect::<Vec<_>>().join(" "), 1000)
}

type RecordSink<'a, 'own> = dyn FnMut(&[Step], &[Cell<'a>], Option<Node<'a>>) + 'own;

/// `nodes` are the values at the top of the file, or the items of its lists if `are_items`.
pub(super) fn read<'a>(nodes: &[Node<'a>], are_items: bool, wants_parts: bool) -> Result<Document> {
    let walk = |sink: &mut RecordSink<'a, '_>| match nodes {
        [only] if !are_items => Walk::new(wants_parts, sink).object(only.fields(), false),
        _ => Walk::new(wants_parts, sink).list(nodes, &[]),
    };
    let mut paths: HashMap<Vec<Step>, Found> = HashMap::new();
    walk(&mut |path, cells, time| {
        if !paths.contains_key(path) && paths.len() <= MAX_PATHS {
            paths.insert(path.to_vec(), Found { place: paths.len(), ..Found::default() });
        }
        if let Some(found) = paths.get_mut(path) {
            found.add(cells, time);
        }
    });
    ensure!(paths.len() <= MAX_PATHS, "it holds more than {MAX_PATHS} series: export fewer");
    // Beside series, records without times of their own are settings and totals.
    let has_series = paths.values().any(|found| found.has_two_times);
    paths.retain(|_, found| found.records > 1 && (found.has_two_times || !has_series));
    let mut ordered: Vec<(&Vec<Step>, &Found)> = paths.iter().collect();
    ordered.sort_by_key(|(_, found)| found.place);
    let mut headings = Vec::new();
    ordered.iter().for_each(|(_, found)| add_headings(&mut headings, found.headings.iter()));
    ensure!(
        headings.len() > 1,
        "it is JSON, but has no list of records with a time and a value: check the time range, or export it as CSV"
    );
    let mut common = ordered[0].0.clone();
    common.retain(|step| paths.keys().all(|path| path.contains(step)));
    let names: HashMap<&[Step], String> =
        paths.keys().map(|path| (&path[..], name_of(path, &common))).collect();

    let is_zabbix = headings.iter().any(|heading| heading == "itemid");
    let format = if is_zabbix { "Zabbix history" } else { "JSON records" };
    let mut document =
        Document::new(format, &headings.iter().map(String::as_str).collect::<Vec<_>>());
    walk(&mut |path, cells, _| {
        if let Some(name) = names.get(path).filter(|_| cells.len() > 1) {
            let cell = |heading| cells.iter().find(|(own, _)| own == heading).map(|it| it.1.text());
            document.push(name, headings.iter().map(|heading| cell(heading).unwrap_or_default()));
        }
    });
    // What stands beside the lists may give the unit.
    let top = nodes.first().filter(|_| !are_items && !paths.contains_key(&[][..]));
    for (name, value) in
        top.into_iter().flat_map(|top| top.fields().0).filter(|it| it.1.is_scalar())
    {
        let mut title = Row::default();
        [&name, &value.text()[..]].into_iter().for_each(|cell| title.push(&shown(cell, 400)));
        document.titles.push(title);
    }
    Ok(document)
}
