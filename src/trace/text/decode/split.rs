//! A line cut into cells, and the choice of what to cut at.

use super::lines::Line;
use crate::trace::options::Decimal;
use crate::trace::text::cell::date::Stamp;
use crate::trace::text::cell::kind::{Kind, quantity};
use crate::trace::text::cell::unit::Unit;
use crate::trace::text::table::{MAX_COLUMNS, Row};

/// Cuts lines into rows, leaving out quotes and padding.
pub(super) struct Splitter {
    /// `None` for any run of spaces and tabs, except inside a time or before a unit.
    pub delimiter: Option<u8>,
    parser: Box<csv_core::Reader>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

/// Whether `word` continues the cell before it, as a time does a date and a unit a number.
fn continues(cell: &str, word: &str) -> bool {
    if word.starts_with(|c: char| c.is_ascii_digit()) {
        return word.as_bytes()[..word.len().min(3)].contains(&b':')
            && Stamp::parse(cell).is_some_and(|stamp| stamp.time.is_none());
    }
    let is_zone = word.len() >= 2
        && word.bytes().all(|b| b.is_ascii_uppercase())
        && word.ends_with(['M', 'T', 'C'])
        || word.len() >= 5
            && word.starts_with(['+', '-'])
            && word[1..].bytes().all(|b| b.is_ascii_digit() || b == b':');
    word.starts_with(['(', '['])
        || is_zone && Stamp::parse(cell).is_some_and(|stamp| stamp.time.is_some())
        || cell.ends_with(|c: char| c.is_ascii_digit())
            && Unit::parse(word).is_some()
            && Kind::of(cell) == Kind::Number
}

/// tshark and Cacti can write single quotes.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')).unwrap_or(cell)
}

fn split_at_blanks(mut text: &str, row: &mut Row) {
    while row.len() <= MAX_COLUMNS {
        text = text.trim_ascii_start();
        if text.is_empty() || text.starts_with("# ") {
            return;
        }
        let (quoted, word) =
            (text.strip_prefix('"'), text.split([' ', '\t']).next().unwrap_or(text));
        let (cell, rest) =
            quoted.map_or((word, &text[word.len()..]), |it| it.split_once('"').unwrap_or((it, "")));
        if quoted.is_none() && row.len() > 0 && continues(row.get(row.len() - 1), cell) {
            row.append(cell);
        } else {
            row.push(unquoted(cell));
        }
        text = rest;
    }
}

impl Splitter {
    fn new(delimiter: Option<u8>) -> Self {
        let parser = csv_core::ReaderBuilder::new().delimiter(delimiter.unwrap_or(b',')).build();
        Self {
            delimiter,
            parser: Box::new(parser),
            bytes: Vec::new(),
            ends: vec![0; MAX_COLUMNS + 1],
        }
    }

    /// Overwrites `row` with the cells of `text`, the empty ones at the end too.
    pub(super) fn split(&mut self, text: &str, row: &mut Row) {
        row.clear();
        let Some(delimiter) = self.delimiter.map(char::from) else {
            return split_at_blanks(text, row);
        };
        // The parser takes a quote after padding for part of the cell.
        let unpadded = (delimiter != ' ' && text.contains(" \"")).then(|| {
            text.split(delimiter)
                .map(|cell| match cell.trim_start() {
                    quoted if quoted.starts_with('"') => quoted,
                    _ => cell,
                })
                .collect::<Vec<_>>()
                .join(&delimiter.to_string())
        });
        let text = unpadded.as_deref().unwrap_or(text);
        self.bytes.resize(self.bytes.len().max(text.len() + 1), 0);
        self.parser.reset();
        let (_, _, written, ended) =
            self.parser.read_record(text.as_bytes(), &mut self.bytes, &mut self.ends);
        let last = (ended <= MAX_COLUMNS).then_some(written);
        let (cells, mut start) = (String::from_utf8_lossy(&self.bytes[..written]), 0);
        for end in self.ends[..ended].iter().copied().chain(last) {
            row.push(unquoted(cells.get(start..end).unwrap_or("").trim()));
            start = end;
        }
    }

    pub(super) fn row(&mut self, line: &Line) -> Row {
        let mut row = Row::default();
        self.split(line.comment().unwrap_or(&line.text), &mut row);
        row.trim();
        row.line = line.number;
        row
    }

    /// What Excel's `sep=;` line declares.
    pub(super) fn declared(line: &Line) -> Option<u8> {
        match line.text.trim_start_matches('"').as_bytes() {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte @ ..0x80, ..] => Some(*byte),
            _ => None,
        }
    }

    /// The splitter that makes a table of `sample`, in a file that starts with `first`.
    pub(super) fn of(first: &Line, sample: &[&Line], decimal: Option<Decimal>) -> Self {
        // The rows that have several cells with data among them, those without text, and its length.
        let score = |delimiter| {
            let (mut splitter, mut row) = (Self::new(delimiter), Row::default());
            sample.iter().fold((0, 0, 0), |(cut, clean, letters), line| {
                splitter.split(&line.text, &mut row);
                let cells = || row.cells().take(64).map(|cell| (Kind::of(cell), cell.len()));
                let has_data = cells().any(|(kind, _)| matches!(kind, Kind::Number | Kind::Stamp));
                let text: usize = cells().filter(|it| it.0 == Kind::Text).map(|it| it.1).sum();
                (
                    cut + usize::from(row.len() > 1 && has_data),
                    clean + usize::from(text == 0),
                    letters + text,
                )
            })
        };
        let is_one_number =
            |line: &&&Line| decimal.is_some_and(|mark| quantity(line.text.trim(), mark).is_some());
        let has_decimal_commas =
            sample.iter().filter(is_one_number).count() * 10 > sample.len() * 9;
        let (_, clean_in_blanks, letters_in_blanks) = score(None);
        let found = b"\t;|,".iter().copied().find(|&byte| {
            let (cut, clean, letters) = score(Some(byte));
            // Commas between blanks are decimal marks, and tabs among them are padding.
            cut * 2 > sample.len()
                && clean * 10 >= clean_in_blanks * 9
                && !(byte == b',' && (has_decimal_commas || letters > 2 * letters_in_blanks))
        });
        // A file saved again with another delimiter may keep its old `sep=` line.
        Self::new(
            found.or(Self::declared(first)).or(has_single_spaces(first, sample).then_some(b' ')),
        )
    }
}

/// Whether each space ends a cell, so that two stand around an empty one, as tshark has it.
fn has_single_spaces(first: &Line, sample: &[&Line]) -> bool {
    let (mut splitter, mut row) = (Splitter::new(Some(b' ')), Row::default());
    let mut width = |line: &Line| {
        splitter.split(&line.text, &mut row);
        row.len()
    };
    let first_width = width(first);
    let is_fields = ["frame.", "_ws.col."].iter().any(|name| first.text.contains(name))
        || sample.iter().all(|line| line.text.contains('"'));
    let has_empty = |line: &&Line| line.text.trim().contains("  ");
    (is_fields || sample.iter().any(has_empty) && !has_empty(&first))
        && sample.iter().filter(|line| width(line) == first_width).count() * 10 > sample.len() * 9
}
