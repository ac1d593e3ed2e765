//! `rrdtool xport`: a step, a legend, and rows that have their own time only with `--showtime`.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, ensure};
use roxmltree::Node;

use super::document::Document;
use super::dump;
use crate::trace::text::table::MAX_COLUMNS;
use crate::trace::text::words::shown;

/// The parser holds about a hundred bytes for each tag, and recurses for each level.
const MAX_TAGS: usize = 1_200_000;
const MAX_DEPTH: usize = 32;

/// The export as a table with a column for each entry of the legend, from XML or from JSON.
pub(super) fn document<'a>(
    legend: Vec<Cow<str>>,
    step: &str,
    rows: impl Iterator<Item = Vec<Cow<'a, str>>>,
) -> Result<Document> {
    let step: u32 = step.trim().parse().context("its step is missing: export it again")?;
    ensure!(legend.len() < MAX_COLUMNS, "it has more than {MAX_COLUMNS} series: export fewer");
    let names = legend.iter().map(|name| name.trim());
    let mut document = Document::new(
        "rrdtool xport output",
        &["time (s)"].into_iter().chain(names).collect::<Vec<_>>(),
    );
    for (index, mut row) in (1u64..).zip(rows) {
        if row.len() == legend.len() {
            row.insert(0, (index * u64::from(step)).to_string().into());
        }
        let (found, series) = (row.len(), legend.len());
        ensure!(
            found == series + 1,
            "a row has {found} values for {series} series: export it again"
        );
        document.push("", row);
    }
    Ok(document)
}

fn check_shape(text: &str) -> Result<()> {
    const REMEDY: &str = "export a shorter range, or use `rrdtool fetch`, which has no limit";
    ensure!(
        text.contains("<xport") || text.contains("<rrd>"),
        "it is a web page or XML, but not from rrdtool xport or dump: export the data as CSV"
    );
    ensure!(
        text.matches(['<', '=']).count() <= MAX_TAGS,
        "it has more than {MAX_TAGS} tags: {REMEDY}"
    );
    // An export has no comments or attributes, in which the ends of tags could hide.
    let mut depth = 0usize;
    for tag in text.split('<').skip(1) {
        let name = tag.split('>').next().unwrap_or(tag);
        ensure!(
            !name.starts_with('!') || tag.contains("-->"),
            "it has markup that rrdtool xport does not write: export it again"
        );
        match name.as_bytes() {
            [b'/', ..] => depth = depth.saturating_sub(1),
            [b'?', ..] => {
                ensure!(tag.contains("?>"), "its XML declaration is not closed: export it again")
            }
            [b'!', ..] => {}
            [.., b'/'] if !name.contains(['"', '\'']) => {}
            _ => depth += 1,
        }
        ensure!(
            depth <= MAX_DEPTH,
            "its tags are nested too deep to be from rrdtool xport: export it again"
        );
    }
    Ok(())
}

fn elements<'a, 'text>(parent: Node<'a, 'text>) -> impl Iterator<Item = Node<'a, 'text>> + Clone {
    parent.children().filter(Node::is_element)
}

/// An export or a dump. `is_history` asks for all of a dump's archives.
pub(super) fn read_xml(text: &str, is_history: bool) -> Result<Document> {
    // A dump's document type says nothing, and the parser takes none.
    let text = text.find("<rrd>").map_or(text, |start| &text[start..]);
    check_shape(text)?;
    let tree = roxmltree::Document::parse(text).map_err(|error| {
        anyhow!("cannot read its XML ({}): export it again", shown(&error.to_string(), 200))
    })?;
    if tree.root_element().has_tag_name("rrd") {
        return dump::read(tree.root_element(), is_history);
    }
    let find = |name: &str| {
        let found = tree.descendants().find(|node| node.has_tag_name(name));
        found.with_context(|| format!("it has no <{name}>: export it again"))
    };
    let cells = |parent| elements(parent).map(|cell| cell.text().unwrap_or("").into()).collect();
    document(
        cells(find("legend")?),
        find("step")?.text().unwrap_or(""),
        elements(find("data")?).map(cells),
    )
}
