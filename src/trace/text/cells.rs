//! A line cut into cells, and the choice of what to cut at.

use std::ops::Range;

use super::clock::undecorated;
use super::date::Stamp;
use super::lines::Line;
use super::number::{Number, is_missing};
use super::unit::{self, Unit};
use crate::trace::options::Decimal;

/// As many as a spreadsheet has.
pub(super) const MOST_COLUMNS: usize = 16_384;

/// What separates a table's cells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs, except inside a time or before a unit.
    Blanks,
}

/// What a cell looks like.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Missing,
    Number,
    Stamp,
    Text,
}

/// The number in a cell, with its unit if it has one.
pub(super) fn quantity(cell: &str, decimal: Decimal) -> Option<(Number, &str)> {
    let is_unit =
        |rest: &str| rest.is_empty() || Unit::parse(rest).is_some() || unit::is_foreign(rest);
    Number::parse(undecorated(cell), decimal).filter(|(_, rest)| is_unit(rest))
}

impl Kind {
    pub(super) fn of(cell: &str) -> Self {
        if quantity(cell, Decimal::Point).or_else(|| quantity(cell, Decimal::Comma)).is_some() {
            Self::Number
        } else if is_missing(cell) {
            Self::Missing
        } else if Stamp::parse(cell).is_some() {
            Self::Stamp
        } else {
            Self::Text
        }
    }
}

/// Where the cells of one line are. Reused from line to line.
#[derive(Debug, Default)]
pub(super) struct Cells(Vec<Range<usize>>);

/// The position of the quote that closes the one at `open`, or the end.
fn closing_quote(bytes: &[u8], open: usize) -> usize {
    let mut at = open + 1;
    while let Some(found) = memchr::memchr(b'"', &bytes[at..]) {
        if bytes.get(at + found + 1) != Some(&b'"') {
            return at + found;
        }
        at += found + 2;
    }
    bytes.len()
}

/// Whether `word` continues the cell before it, as a time does a date and a unit a number.
fn continues(cell: &str, word: &str) -> bool {
    let after_digit = cell.ends_with(|c: char| c.is_ascii_digit());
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
        || after_digit && Unit::parse(word).is_some() && Kind::of(cell) == Kind::Number
}

impl Cells {
    /// Cuts `text` up, leaving out quotes, padding and empty cells at the end.
    pub(super) fn split(&mut self, text: &str, delimiter: Delimiter) {
        self.0.clear();
        match delimiter {
            Delimiter::Byte(byte) => self.split_at_byte(text, byte),
            Delimiter::Blanks => self.split_at_blanks(text),
        }
        while self.0.pop_if(|cell| cell.start == cell.end).is_some() {}
    }

    fn split_at_byte(&mut self, text: &str, delimiter: u8) {
        let (bytes, mut at) = (text.as_bytes(), 0);
        while at <= bytes.len() && self.0.len() <= MOST_COLUMNS {
            at += bytes[at..].iter().take_while(|&&byte| byte == b' ').count();
            let close = (bytes.get(at) == Some(&b'"')).then(|| closing_quote(bytes, at));
            let from = close.unwrap_or(at);
            let end = from + bytes[from..].iter().take_while(|&&byte| byte != delimiter).count();
            // What follows a closing quote stays in the cell, which then is no number.
            let quoted = close.filter(|&close| bytes[close..end].trim_ascii_end().len() <= 1);
            let cell = quoted.map_or(at..end, |close| at + 1..close);
            let start = cell.end - text[cell.clone()].trim_start().len();
            self.0.push(start..start + text[start..cell.end].trim_end().len());
            at = end + 1;
        }
    }

    fn split_at_blanks(&mut self, text: &str) {
        let (bytes, mut at) = (text.as_bytes(), 0);
        while self.0.len() <= MOST_COLUMNS {
            at += bytes[at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count();
            match &bytes[at..] {
                [] | [b'#', b' ', ..] => return,
                [b'"', ..] => {
                    let close = closing_quote(bytes, at);
                    self.0.push(at + 1..close);
                    at = bytes.len().min(close + 1);
                }
                rest => {
                    let end =
                        at + rest.iter().take_while(|byte| !byte.is_ascii_whitespace()).count();
                    match self.0.last_mut() {
                        Some(last) if continues(&text[last.clone()], &text[at..end]) => {
                            last.end = end
                        }
                        _ => self.0.push(at..end),
                    }
                    at = end;
                }
            }
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Empty if the line is too short to have it.
    pub(super) fn get<'a>(&self, text: &'a str, index: usize) -> &'a str {
        self.0.get(index).map_or("", |cell| &text[cell.clone()])
    }

    pub(super) fn iter<'a>(&self, text: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().map(|cell| &text[cell.clone()])
    }
}

impl Delimiter {
    /// What Excel's `sep=;` line declares.
    pub(super) fn declared(line: &Line) -> Option<Self> {
        match line.text.trim_start_matches('"').as_bytes() {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte @ ..0x80, ..] => {
                Some(Self::Byte(*byte))
            }
            _ => None,
        }
    }

    /// The delimiter that makes a table of `rows`.
    pub(super) fn of(rows: &[&Line], decimal: Option<Decimal>) -> Self {
        let mut cells = Cells::default();
        // How many rows have several cells, with data among them; and how many have no text.
        let mut score = |delimiter| {
            rows.iter().fold((0, 0), |(split, clean), row| {
                cells.split(&row.text, delimiter);
                let kinds = || cells.iter(&row.text).take(64).map(Kind::of);
                let has_data = kinds().any(|kind| matches!(kind, Kind::Number | Kind::Stamp));
                let is_cut = cells.len() > 1 || cells.get(&row.text, 0).len() + 2 < row.text.trim().len()
                    || matches!(delimiter, Self::Byte(byte) if row.text.ends_with(char::from(byte)));
                (split + usize::from(is_cut && has_data), clean + usize::from(kinds().all(|kind| kind != Kind::Text)))
            })
        };
        let in_blanks = score(Self::Blanks).1;
        let is_one_number =
            |row: &&Line| decimal.is_some_and(|mark| quantity(row.text.trim(), mark).is_some());
        for byte in *b"\t;|," {
            let (split, clean) = score(Self::Byte(byte));
            // Commas between blanks are decimal marks, and tabs among them are padding.
            let within_cells = byte == b','
                && rows.iter().filter(|row| is_one_number(row)).count() * 10 > rows.len() * 9;
            if split * 2 > rows.len() && clean * 10 >= in_blanks * 9 && !within_cells {
                return Self::Byte(byte);
            }
        }
        Self::Blanks
    }
}
