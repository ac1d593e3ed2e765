//! Which decoder a text needs.

use anyhow::Result;

use super::lines::Lines;
use super::{json, layout, mrtg, xport};
use crate::trace::input::Input;
use crate::trace::options::ReadOptions;
use crate::trace::text::table::Table;

pub(crate) fn decode(input: Input, options: &ReadOptions) -> Result<Table> {
    let mut lines = Lines::open(input, options)?;
    let wants_parts = options.column.is_some();
    let document = match lines.opening() {
        [b'<', ..] => xport::read_xml(&lines.whole("XML")?, options.is_history)?,
        [b'{', ..] => json::read(&lines.whole("JSON")?, wants_parts)?,
        [b'[', rest @ ..] if matches!(rest.trim_ascii_start(), [] | [b'{' | b'[' | b']', ..]) => {
            json::read(&lines.whole("JSON")?, wants_parts)?
        }
        _ => match mrtg::read(&mut lines, options.is_history)? {
            Some(document) => document,
            None => return layout::read(lines, options.decimal),
        },
    };
    document.into_table()
}
