//! Lines of cells as a table: where its data starts, and which lines above are its headings.

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};

use super::lines::{Line, Lines};
use super::split::Splitter;
use super::tools;
use crate::trace::options::Decimal;
use crate::trace::text::cell::kind::Kind;
use crate::trace::text::cell::unit::{Unit, is_foreign};
use crate::trace::text::roles::vocabulary::{is_time, is_unit_label};
use crate::trace::text::table::{
    Column, Dialect, MAX_COLUMNS, MAX_HEAD_ROWS, Row, Rows, Table, profile, too_many_cells,
};
use crate::trace::text::words::{is_one_of, shown};

/// So many lines, spread over the head, show the delimiter and the columns' kinds.
const SAMPLED: usize = 200;
const MAX_TITLES: usize = 40;
/// Longer headings are cut, so that a message can show them.
const MAX_HEADING: usize = 400;
const NO_ROWS: &str =
    "it has no rows of numbers: give a capture, or a table with a time and a value in each row";

struct Delimited {
    lines: Lines,
    line: Line,
    splitter: Splitter,
    first_row: u64,
    /// The lines above the data, which joined files repeat.
    preamble: HashSet<String>,
    /// Between blanks, a cell that is left out moves the ones after it.
    min_cells: usize,
}

impl Rows for Delimited {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        while self.lines.next(&mut self.line)? {
            let Line { number, text } = &self.line;
            let may_be_words = !text.as_bytes()[0].is_ascii_digit();
            if *number < self.first_row || may_be_words && self.line.comment().is_some() {
                continue;
            }
            row.line = *number;
            self.splitter.split(text, row);
            row.trim();
            check_width(row)?;
            let is_words =
                || !row.cells().any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
            if may_be_words
                && (self.preamble.contains(text)
                    || is_words() && self.preamble.contains(&letters(text)))
            {
                row.clear();
            }
            if (2..self.min_cells).contains(&row.len()) {
                let time = row.get(0).to_owned();
                row.clear();
                row.push(&time);
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn is_paused(&self) -> bool {
        self.lines.is_paused()
    }

    fn warning(&self) -> Option<&'static str> {
        self.lines
            .cut_short()
            .then_some("The file is cut short. The lines that are whole were used.")
    }
}

/// What is left of a heading however it is quoted or padded.
fn letters(text: &str) -> String {
    text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

fn check_width(row: &Row) -> Result<()> {
    ensure!(
        row.len() <= MAX_COLUMNS,
        "line {} has more than {MAX_COLUMNS} columns: export fewer series, with one row for each time",
        row.line
    );
    Ok(())
}

fn is_mostly_digits(text: &str) -> bool {
    text.chars().filter(|c| c.is_numeric()).count() * 2 > text.chars().count()
}

/// Whether `row` has numbers and times where the table has them.
fn is_data(row: &Row, columns: &[Column]) -> bool {
    let (mut fitting, mut numbers, mut misfits, mut spoilt) = (0, 0, 0, 0);
    for (column, cell) in columns.iter().zip(row.cells()) {
        match (column.kind, Kind::of(cell)) {
            (None | Some(Kind::Text), _) => {}
            (Some(Kind::Number), Kind::Missing) => numbers += usize::from(!cell.is_empty()),
            (_, Kind::Missing) => {}
            (Some(wanted), found) if wanted == found => {
                fitting += 1;
                numbers += usize::from(found == Kind::Number);
            }
            // A number with a fault in it, which is not to pass for a title.
            (_, Kind::Text)
                if row.len() >= columns.len() && columns.len() > 1 && is_mostly_digits(cell) =>
            {
                spoilt += 1
            }
            (Some(Kind::Stamp), _) => return false,
            _ if is_time(cell) => return false,
            _ => misfits += 1,
        }
    }
    if spoilt > 0 {
        return spoilt == 1 && misfits == 0 && fitting > 0;
    }
    let mut kinds = columns.iter().filter_map(|column| column.kind);
    let first = columns.iter().position(|column| column.kind.is_some()).unwrap_or(0);
    let is_whole =
        fitting > 1 || kinds.clone().count() < 2 || row.len() > 1 && !row.get(first).is_empty();
    (numbers > 0 || fitting > 0 && !kinds.any(|kind| kind == Kind::Number))
        && is_whole
        && (fitting > misfits
            || fitting == misfits && fitting > 0 && Kind::of(row.get(0)) != Kind::Text)
}

/// Whether a line right above the first data row is a data row too, with a cell spoilt or missing.
fn is_spoilt_data(row: &Row, columns: &[Column]) -> bool {
    let fits = |(column, cell): (&Column, &str)| match column.kind {
        None | Some(Kind::Text) => false,
        Some(kind) => Kind::of(cell) == kind || is_mostly_digits(cell),
    };
    row.len() <= columns.len()
        && !row.cells().any(is_time)
        && columns.iter().zip(row.cells()).any(fits)
}

/// What `cell` holds, if that is a unit.
fn as_unit(cell: &str) -> Option<&str> {
    let bare = cell.trim_matches(['(', ')', '[', ']']);
    (bare.len() + 2 <= cell.len()
        || Unit::parse(bare).is_some()
        || is_foreign(bare)
        || is_one_of(bare, "µs ns UTC"))
    .then_some(bare)
}

/// Whether `row` says more about the columns that another names: their units, or their statistics.
fn is_annotation(row: &Row) -> bool {
    let is_note =
        |cell| is_one_of(cell, " - avg average mean sum min max") || as_unit(cell).is_some();
    is_unit_label(row.get(0)) || is_one_of(row.get(0), "statistic stat") || row.cells().all(is_note)
}

/// Takes the rows that name `width` columns off the end of `above`, and makes headings of them.
fn take_headings(above: &mut Vec<Row>, width: usize) -> Vec<String> {
    let fits = |row: &Row| row.len() >= width;
    let Some(last) = above.iter().rposition(fits) else { return Vec::new() };
    let block =
        above[..last].iter().rposition(|row| !fits(row)).map_or(0, |before| before + 1)..last + 1;
    let find = |test: fn(&Row) -> bool| {
        block.clone().rev().take(8).find(|&at| !is_annotation(&above[at]) && test(&above[at]))
    };
    let timed = find(|row| {
        row.cells().take(4).any(is_time)
            && row.cells().all(|cell| !matches!(Kind::of(cell), Kind::Stamp))
    });
    let index = timed.or(find(|_| true)).unwrap_or(last);
    let mut notes = above.split_off(index);
    let mut names: Vec<String> = notes.remove(0).cells().map(str::to_owned).collect();
    notes.extend(above.pop_if(|row| {
        fits(row) && is_annotation(row) && (width > 2 || !is_unit_label(row.get(0)))
    }));
    let mut seen = HashSet::new();
    let has_repeats = names.iter().any(|name| !name.is_empty() && !seen.insert(name));
    let mut group = "";
    for (column, name) in names.iter_mut().enumerate() {
        // A merged cell is saved in the first of its columns.
        let over =
            above.last().filter(|groups| groups.len() > 1).map_or("", |groups| groups.get(column));
        group = if over.is_empty() { group } else { over };
        if has_repeats || name.is_empty() {
            *name = format!("{} {name}", shown(group, MAX_HEADING));
        }
        for note in
            notes.iter().filter(|row| row.len() > 1 || width == 1).map(|row| row.get(column))
        {
            match as_unit(note) {
                Some(unit) => *name += &format!(" ({unit})"),
                None if column > 0 && !is_one_of(note, " -") => *name += &format!(" {note}"),
                None => {}
            }
        }
        *name = shown(name.trim(), MAX_HEADING);
    }
    names
}

/// Blanks also stand inside names, and over rrdtool's times there is none.
fn align_with_blanks(above: &mut [Row], preamble: &[Line], columns: &[Column], width: usize) {
    let (Some(last), Some(first)) = (above.last_mut(), columns.first()) else { return };
    let mut names: Vec<String> = last.cells().map(str::to_owned).collect();
    if first.example.ends_with(':') && names.len() + 1 >= width && !is_time(&names[0]) {
        names.insert(0, "time".to_owned());
    } else if first.example.contains(' ') && names.len() == width + 1 {
        // "date time" above what was joined into one cell.
        names.remove(0);
    } else if let ([line], 1) = (preamble, width) {
        names = vec![line.comment().unwrap_or(&line.text).to_owned()];
    }
    last.clear();
    names.iter().for_each(|name| last.push(name));
}

pub(super) fn read(mut lines: Lines, decimal: Option<Decimal>) -> Result<Table> {
    let tool = tools::sift_sysstat(&mut lines)?;
    let head = lines.head(MAX_HEAD_ROWS)?;
    let has_digit = |line: &&Line| line.text.contains(|c: char| c.is_ascii_digit());
    let numbered: Vec<&Line> =
        head.iter().filter(|line| line.comment().is_none()).filter(has_digit).collect();
    // The first few may be titles.
    let later = &numbered[(numbered.len() / 2).min(50)..];
    let sample: Vec<&Line> =
        later.iter().step_by(later.len().div_ceil(SAMPLED).max(1)).copied().collect();
    let mut splitter = Splitter::of(head.first().context(NO_ROWS)?, &sample, decimal);
    let sample: Vec<Row> = sample.iter().map(|line| splitter.row(line)).collect();
    sample.iter().try_for_each(check_width)?;
    let columns = profile(&sample, 0);
    let start = head
        .iter()
        .position(|line| line.comment().is_none() && is_data(&splitter.row(line), &columns));
    let (preamble, data) = head.split_at(start.context(NO_ROWS)?);

    let is_spoilt =
        |line: &&Line| line.comment().is_none() && is_spoilt_data(&splitter.row(line), &columns);
    let spoilt_rows = preamble.iter().rev().take_while(is_spoilt).count() as u64;
    let titles = preamble.iter().rev().filter(|line| Splitter::declared(line).is_none());
    let has_words = |row: &Row| row.cells().any(|cell| Kind::of(cell) == Kind::Text);
    let mut above: Vec<Row> =
        titles.map(|line| splitter.row(line)).filter(has_words).take(MAX_TITLES).collect();
    above.reverse();
    let width = columns.iter().rposition(|column| column.kind.is_some()).map_or(0, |last| last + 1);
    let (mut sentences, mut min_cells) = (Vec::new(), 0);
    if splitter.delimiter.is_none() {
        align_with_blanks(&mut above, preamble, &columns, width);
        // More words than columns are a sentence, or names that cannot be told apart.
        (sentences, above) = above.into_iter().partition(|row| row.len() > columns.len());
        min_cells =
            columns.iter().rposition(|it| it.kind == Some(Kind::Number)).map_or(0, |last| last + 1);
    } else if let (Some(b','), Some(last), Some(line)) =
        (splitter.delimiter, above.last(), preamble.last())
    {
        let is_short = (2..width).contains(&last.len()) && last.cells().any(is_time);
        ensure!(!is_short || line.comment().is_some(), too_many_cells(data[0].number));
    }
    let mut headings = take_headings(&mut above, width);
    headings.truncate(MAX_COLUMNS);
    above.append(&mut sentences);

    let format = tool.unwrap_or(match splitter.delimiter {
        Some(b',' | b';') => "a CSV table",
        Some(b'\t') => "a tab-separated table",
        _ => "a text table",
    });
    let suggests_points = matches!(splitter.delimiter, None | Some(b',' | b' '));
    let mut dialect = Dialect { format, suggests_points, ..Dialect::default() };
    tools::complete(&mut headings, &columns, &mut dialect);
    let first_row = data[0].number;
    let preamble: HashSet<String> =
        preamble.iter().flat_map(|line| [line.text.clone(), letters(&line.text)]).collect();
    // A footnote, or the title of a second export, may name the unit too.
    let notes = data.iter().filter(|line| line.comment().is_some() || !has_digit(line));
    let notes = notes.filter(|line| !preamble.contains(&letters(&line.text)));
    above.extend(notes.take(MAX_TITLES).map(|line| splitter.row(line)));
    let rows = Delimited { lines, line: Line::default(), splitter, first_row, preamble, min_cells };
    Ok(Table { spoilt_rows, ..Table::new(dialect, above, headings, Box::new(rows))? })
}
