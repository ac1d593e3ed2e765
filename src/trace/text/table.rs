//! What every format is decoded to: headings, and rows of cells that are read one at a time.

use anyhow::{Result, bail, ensure};

use super::cell::kind::{Kind, quantity};
use super::words::shown;
use crate::trace::options::{DateOrder, Decimal};

/// As many as a spreadsheet has.
pub(crate) const MAX_COLUMNS: usize = 16_384;
/// The most that is read ahead to work out what a table is.
pub(crate) const MAX_HEAD_ROWS: usize = 50_000;
pub(crate) const MAX_HEAD_BYTES: usize = 4 << 20;
/// So many rows show how a column moves.
pub(crate) const TREND_ROWS: usize = 2000;

/// The cells of one line. A row without cells stands for a heading that is repeated.
#[derive(Debug, Clone, Default)]
pub(crate) struct Row {
    pub line: u64,
    text: String,
    ends: Vec<u32>,
}

impl Row {
    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
    }

    pub(crate) fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len() as u32);
    }

    /// Adds a word to the last cell.
    pub(crate) fn append(&mut self, word: &str) {
        self.ends.pop();
        self.text.push(' ');
        self.push(word);
    }

    /// Removes the empty cells at the end.
    pub(crate) fn trim(&mut self) {
        while self.len() > 1 && self.get(self.len() - 1).is_empty() {
            self.ends.pop();
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// Empty if the row is too short to have it.
    pub(crate) fn get(&self, index: usize) -> &str {
        let Some(&end) = self.ends.get(index) else { return "" };
        &self.text
            [index.checked_sub(1).map_or(0, |before| self.ends[before]) as usize..end as usize]
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.get(index))
    }
}

/// A decoder's rows.
pub(crate) trait Rows: Send {
    /// Overwrites `row` with the next. False at the end.
    fn next(&mut self, row: &mut Row) -> Result<bool>;

    /// Whether this is a live pipe, and the next row is yet to be written.
    fn is_paused(&self) -> bool {
        false
    }

    /// What the user should know once the rows have been read.
    fn warning(&self) -> Option<&'static str>;
}

/// What the format says of its cells, or the tool that wrote it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Dialect {
    /// To follow "read as".
    pub format: &'static str,
    /// JSON and the like: its columns are not the file's, and its numbers are never grouped.
    pub is_document: bool,
    /// Its separator is one that spreadsheets with decimal commas do not write.
    pub suggests_points: bool,
    /// Its kB is 1024 bytes.
    pub binary_bytes: bool,
    pub date_order: Option<DateOrder>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Column {
    /// Empty if it has none.
    pub heading: String,
    /// What most cells that are not missing are. `None` if all are.
    pub kind: Option<Kind>,
    /// The first cell of that kind.
    pub example: String,
    /// The decimal mark, if the column's own numbers show it.
    pub mark: Option<Decimal>,
}

/// The columns of `rows`. The odd row with a cell too many makes none, beyond `min_width`.
pub(crate) fn profile(rows: &[Row], min_width: usize) -> Vec<Column> {
    let mut widths: Vec<usize> = rows.iter().map(Row::len).collect();
    widths.sort_unstable();
    let column = |index| {
        let cells = || rows.iter().map(|row| row.get(index)).filter(|cell| !cell.is_empty());
        let (mut counts, mut lead_of_points) = ([0usize; 4], 0i64);
        for cell in cells() {
            let [point, comma] =
                [Decimal::Point, Decimal::Comma].map(|m| quantity(cell, m).is_some());
            lead_of_points += i64::from(point) - i64::from(comma);
            counts[if point || comma { Kind::Number } else { Kind::of(cell) } as usize] += 1;
        }
        let found = [Kind::Text, Kind::Stamp, Kind::Number].into_iter();
        let kind =
            found.filter(|&it| counts[it as usize] > 0).max_by_key(|&it| counts[it as usize]);
        let example = cells().find(|cell| Some(Kind::of(cell)) == kind).unwrap_or("");
        let mark = if lead_of_points > 0 { Decimal::Point } else { Decimal::Comma };
        let mark = Some(mark).filter(|_| lead_of_points != 0 && kind == Some(Kind::Number));
        Column { heading: String::new(), kind, example: shown(example, 80), mark }
    };
    (0..min_width.max(widths.get(widths.len().saturating_sub(1) / 2).copied().unwrap_or(0)))
        .map(column)
        .collect()
}

/// A table whose first rows have been read.
pub(crate) struct Table {
    pub dialect: Dialect,
    /// The lines above the headings.
    pub titles: Vec<Row>,
    pub columns: Vec<Column>,
    pub head: Vec<Row>,
    pub rest: Box<dyn Rows>,
    /// Whether the head is all of it.
    pub is_whole: bool,
    /// The columns that would be series if they had numbers, where all series are wanted.
    pub empty_columns: Vec<String>,
    /// Data rows above the first that can be read.
    pub spoilt_rows: u64,
}

impl Table {
    pub(crate) fn new(
        dialect: Dialect,
        titles: Vec<Row>,
        headings: Vec<String>,
        mut rest: Box<dyn Rows>,
    ) -> Result<Self> {
        let (mut head, mut row, mut size) = (Vec::new(), Row::default(), 0);
        let mut is_whole = false;
        while head.len() < MAX_HEAD_ROWS
            && size < MAX_HEAD_BYTES
            && (head.is_empty() || !rest.is_paused())
        {
            is_whole = !rest.next(&mut row)?;
            if is_whole {
                break;
            }
            size += row.text.len() + row.len().max(headings.len());
            head.push(row.clone());
        }
        ensure!(
            !head.is_empty(),
            "it holds no values: check the query and the time range of the export"
        );
        let mut columns = profile(&head, headings.len());
        for (column, heading) in columns.iter_mut().zip(headings) {
            column.heading = heading;
        }
        Ok(Self {
            dialect,
            titles,
            columns,
            head,
            rest,
            is_whole,
            empty_columns: Vec::new(),
            spoilt_rows: 0,
        })
    }

    /// The cells of one column in the head.
    pub(crate) fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.head.iter().map(move |row| row.get(column))
    }

    /// The first numbers of a column.
    pub(crate) fn numbers(&self, column: usize) -> Vec<f64> {
        let mark = self.columns[column].mark.unwrap_or(Decimal::Point);
        let found = self.cells(column).take(TREND_ROWS).filter_map(|cell| quantity(cell, mark));
        found.map(|(number, _)| number.value()).collect()
    }

    /// What a message calls a column.
    pub(crate) fn name(&self, column: usize) -> String {
        match self.columns[column].heading.as_str() {
            "" => format!("column {}", column + 1),
            heading => heading.to_owned(),
        }
    }

    /// The decimal mark of a column, from its own numbers or else from its neighbours'.
    /// `is_whole` says that its numbers have no fractions.
    pub(crate) fn decimal(
        &self,
        index: usize,
        given: Option<Decimal>,
        is_whole: bool,
    ) -> Result<Decimal> {
        let agree = |cell| Some(quantity(cell, Decimal::Point)? == quantity(cell, Decimal::Comma)?);
        let own = self.columns[index].mark;
        let mut marks = self.columns.iter().filter_map(|column| column.mark);
        let agreed = marks.next().filter(|first| marks.all(|mark| mark == *first));
        let Some(doubtful) = self.cells(index).find(|cell| agree(cell) == Some(false)) else {
            let of_others = agreed.filter(|_| self.columns[index].kind.is_none());
            return Ok(own.or(given).or(of_others).unwrap_or(Decimal::Point));
        };
        let has_integers = self.cells(index).any(|cell| agree(cell) == Some(true));
        let grouped = if doubtful.contains(',') { Decimal::Point } else { Decimal::Comma };
        // Programs write three decimals on every number; spreadsheets group only the large ones.
        let by_a_program = self.dialect.is_document
            || self.dialect.suggests_points && doubtful.contains('.') && !has_integers;
        let grouped = (is_whole && has_integers).then_some(grouped);
        match given.or(own).or(grouped).or(agreed).or(by_a_program.then_some(Decimal::Point)) {
            Some(mark) => Ok(mark),
            None => bail!(
                "in {:?}, {:?} could have a decimal mark or a thousands separator: give --decimal point or --decimal comma",
                self.name(index),
                shown(doubtful, 60)
            ),
        }
    }
}

pub(crate) fn too_many_cells(line: u64) -> String {
    format!(
        "line {line} has more cells than the table has columns: if its numbers have commas in them, save it with semicolons or quotes"
    )
}
