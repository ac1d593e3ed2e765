//! `rrdtool dump`: archives of averages and of maxima, each coarser and longer than the one before.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use roxmltree::Node;

use super::document::Document;
use super::tools::with_rrd_unit;
use crate::trace::text::table::MAX_COLUMNS;

struct Archive<'a> {
    /// In seconds.
    step: u64,
    /// When its last row ends.
    end: u64,
    /// Oldest first, with a cell for each data source.
    rows: Vec<Vec<&'a str>>,
}

impl<'a> Archive<'a> {
    /// The rows, the latest first, each with the time at which it ends.
    fn timed_rows(&self) -> impl Iterator<Item = (u64, &Vec<&'a str>)> {
        (1..=self.end / self.step).rev().map(|at| at * self.step).zip(self.rows.iter().rev())
    }
}

fn children<'a, 'text>(
    parent: Node<'a, 'text>,
    name: &str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    parent.children().filter(move |node| node.has_tag_name(name))
}

fn text_of<'a>(parent: Node<'a, '_>, name: &str) -> &'a str {
    children(parent, name).next().and_then(|node| node.text()).unwrap_or("").trim()
}

fn count_of(parent: Node, name: &str) -> Result<u64> {
    let count = text_of(parent, name).parse::<u32>().ok().filter(|count| *count > 0);
    count.map(u64::from).with_context(|| format!("its <{name}> is missing: dump it again"))
}

/// Those of one consolidation function, the finest first.
fn archives<'a>(rrd: Node<'a, '_>, function: &str) -> Result<Vec<Archive<'a>>> {
    let (poll, updated) = (count_of(rrd, "step")?, count_of(rrd, "lastupdate")?);
    let archive = |rra| {
        let step = poll * count_of(rra, "pdp_per_row")?;
        let rows = children(rra, "database").flat_map(|database| children(database, "row"));
        let cells = |row| children(row, "v").map(|cell| cell.text().unwrap_or("")).collect();
        Ok(Archive { step, end: updated - updated % step, rows: rows.map(cells).collect() })
    };
    let wanted = children(rrd, "rra").filter(|rra| text_of(*rra, "cf") == function);
    let mut archives = wanted.map(archive).collect::<Result<Vec<_>>>()?;
    archives.sort_by_key(|archive| archive.step);
    Ok(archives)
}

/// The finest averages for each time, with their maxima. Unless `is_history`, only the finest archive.
pub(super) fn read(rrd: Node, is_history: bool) -> Result<Document> {
    let names: Vec<String> =
        children(rrd, "ds").map(|source| with_rrd_unit(text_of(source, "name"))).collect();
    ensure!(2 * names.len() < MAX_COLUMNS, "it has too many data sources: use `rrdtool fetch`");
    let (mut averages, maxima) = (archives(rrd, "AVERAGE")?, archives(rrd, "MAX")?);
    ensure!(!averages.is_empty(), "it has no AVERAGE archive: export one with `rrdtool fetch`");
    let peak_names: Vec<String> = names.iter().map(|name| format!("max {name}")).collect();
    let values = names.iter().chain(&peak_names).map(String::as_str);
    let headings: Vec<&str> = ["start (s)", "end (s)"].into_iter().chain(values).collect();
    let mut document = Document::new("an rrdtool dump", &headings);
    if !is_history && averages.len() > 1 {
        averages.truncate(1);
        document.warning = Some("Only the finest archive was used. The older ones are coarser.");
    }
    let mut covered_from = u64::MAX;
    for archive in averages {
        let alike = maxima.iter().filter(|maxima| maxima.step == archive.step);
        let peaks: HashMap<u64, &Vec<&str>> = alike.flat_map(Archive::timed_rows).collect();
        for (end, means) in archive.timed_rows() {
            let start = end - archive.step;
            if start >= covered_from {
                continue;
            }
            let (found, sources) = (means.len(), names.len());
            ensure!(
                found == sources,
                "a row has {found} values for {sources} series: dump it again"
            );
            let times = [start, end.min(covered_from)].map(|time| time.to_string());
            let peak = |at: usize| peaks.get(&end).and_then(|row| row.get(at)).map_or("", |it| *it);
            let cells = times.iter().map(String::as_str).chain(means.iter().copied());
            document.push("", cells.chain((0..sources).map(peak)));
            covered_from = start;
        }
    }
    Ok(document)
}
