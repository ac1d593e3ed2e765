//! The shape of a table, from its first lines: where the data starts, and what each column holds.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::cells::{Cells, Delimiter, Kind, MOST_COLUMNS, quantity};
use super::date::Stamp;
use super::lines::Line;
use super::names;
use super::unit::{self, Unit};
use crate::trace::options::{DateOrder, Decimal};

/// So many rows, spread over the head, show the delimiter and the columns' kinds.
const SAMPLED: usize = 200;
/// Longer headings are cut, so that a message can show them.
const LONGEST_HEADING: usize = 400;

/// One column, as the head shows it.
#[derive(Debug, Clone, Default)]
pub(super) struct Column {
    /// Empty if it has none.
    pub heading: String,
    /// What most cells that are not missing are. `None` if all are.
    pub kind: Option<Kind>,
    /// The first cell of that kind.
    pub example: String,
    /// How many numbers can be read only with a decimal point, and only with a comma.
    pub marks: [usize; 2],
    /// A number that both can read, to different values.
    pub doubtful: Option<String>,
    pub has_plain_integers: bool,
    /// The first unit after a number, preferring one that does not start with a small m.
    pub cell_unit: Option<String>,
    pub has_positive: bool,
    pub has_negative: bool,
    pub has_dates: bool,
    pub has_times: bool,
    pub date_order: Option<DateOrder>,
}

impl Column {
    fn note_number(&mut self, cell: &str) {
        let readings = [Decimal::Point, Decimal::Comma].map(|mark| quantity(cell, mark));
        match readings {
            [Some(point), Some(comma)] if point == comma => self.has_plain_integers = true,
            [Some(_), Some(_)] => drop(self.doubtful.get_or_insert_with(|| cell.to_owned())),
            [point, _] => self.marks[usize::from(point.is_none())] += 1,
        }
        let Some((number, unit)) = readings[0].or(readings[1]) else { return };
        self.has_positive |= number.value() > 0.0;
        self.has_negative |= number.negative;
        if !unit.is_empty() && self.cell_unit.as_ref().is_none_or(|known| known.starts_with('m')) {
            self.cell_unit = Some(unit.to_owned());
        }
    }

    fn note_stamp(&mut self, cell: &str) {
        let Some(stamp) = Stamp::parse(cell) else { return };
        self.has_dates |= stamp.date.is_some();
        self.has_times |= stamp.time.is_some();
        self.date_order = self.date_order.or(stamp.date.and_then(|date| date.only_order()));
    }

    /// The decimal mark, if this column's own numbers show it.
    pub(super) fn own_mark(&self) -> Option<Decimal> {
        let [points, commas] = self.marks;
        (points + commas > 0).then_some(if points >= commas {
            Decimal::Point
        } else {
            Decimal::Comma
        })
    }
}

/// A table's head, understood.
pub(super) struct Layout<'a> {
    pub delimiter: Delimiter,
    pub columns: Vec<Column>,
    /// The rows of data in the head.
    pub rows: Vec<&'a Line>,
    /// The lines above the data: titles, headings and units.
    pub preamble: &'a [Line],
}

/// Rows from all over `lines`, but for the first few, which may be titles.
fn spread<'a>(lines: &[&'a Line]) -> Vec<&'a Line> {
    let later = &lines[(lines.len() / 2).min(50)..];
    later.iter().step_by(later.len().div_ceil(SAMPLED).max(1)).copied().collect()
}

/// The commonest kind in each column of `rows`, missing cells aside.
fn kinds(rows: &[&Line], delimiter: Delimiter) -> Result<Vec<Option<Kind>>> {
    const KINDS: [Kind; 3] = [Kind::Text, Kind::Stamp, Kind::Number];
    let (mut cells, mut counts) = (Cells::default(), Vec::<[usize; 3]>::new());
    for row in rows {
        cells.split(&row.text, delimiter);
        ensure!(
            cells.len() <= MOST_COLUMNS,
            "line {} has more than {MOST_COLUMNS} columns: export fewer series, with one row for each time",
            row.number
        );
        counts.resize(counts.len().max(cells.len()), [0; 3]);
        for (count, kind) in counts.iter_mut().zip(cells.iter(&row.text).map(Kind::of)) {
            if let Some(index) = KINDS.iter().position(|known| *known == kind) {
                count[index] += 1;
            }
        }
    }
    let commonest = |count: &[usize; 3]| (0..3).filter(|&i| count[i] > 0).max_by_key(|&i| count[i]);
    Ok(counts.iter().map(|count| commonest(count).map(|index| KINDS[index])).collect())
}

/// Whether `row` has numbers and times where the table has them.
fn is_data(row: &[&str], kinds: &[Option<Kind>]) -> bool {
    let (mut fitting, mut numbers, mut misfits) = (0, 0, 0);
    for (kind, cell) in kinds.iter().zip(row) {
        match (*kind, Kind::of(cell)) {
            (None | Some(Kind::Text), _) => {}
            (Some(Kind::Number), Kind::Missing) => numbers += usize::from(!cell.is_empty()),
            (_, Kind::Missing) => {}
            (Some(wanted), found) if wanted == found => {
                fitting += 1;
                numbers += usize::from(found == Kind::Number);
            }
            (Some(Kind::Stamp), _) => return false,
            _ if names::is_time(cell) => return false,
            _ => misfits += 1,
        }
    }
    let starts_right = row.first().is_some_and(|cell| Kind::of(cell) != Kind::Text);
    let first = kinds.iter().position(Option::is_some).and_then(|index| row.get(index));
    let is_whole = fitting > 1
        || kinds.iter().flatten().nth(1).is_none()
        || row.len() > 1 && first != Some(&"");
    (numbers > 0 || fitting > 0 && !kinds.contains(&Some(Kind::Number)))
        && is_whole
        && (fitting > misfits || fitting == misfits && starts_right && fitting > 0)
}

fn is_unit_row(row: &[String]) -> bool {
    let is_unit = |cell: &String| {
        let bare = cell.trim_matches(['(', ')', '[', ']']);
        bare.len() + 2 <= cell.len()
            || Unit::parse(bare).is_some()
            || unit::is_foreign(bare)
            || matches!(bare, "" | "-" | "s" | "ms" | "us" | "µs" | "ns" | "UTC" | "unit" | "units")
    };
    row.iter().all(is_unit)
}

/// Headings from the rows above the data: names, perhaps with units below and groups above.
fn headings(mut above: Vec<Vec<String>>, width: usize) -> Vec<String> {
    let fits = |row: &Vec<String>| row.len() >= width;
    let under_names = above.len() > 1 && fits(&above[above.len() - 2]);
    let units = above.pop_if(|row| under_names && is_unit_row(row));
    let Some(index) = above.iter().rposition(fits) else { return Vec::new() };
    let mut names = above[index].clone();
    let mut seen = HashSet::new();
    let has_repeats = names.iter().any(|name| !name.is_empty() && !seen.insert(name));
    if let Some(groups) = above[..index].last().filter(|groups| groups.len() > 1) {
        let mut group = "";
        for (column, name) in names.iter_mut().enumerate() {
            // A merged cell is saved in the first of its columns.
            group = groups.get(column).filter(|cell| !cell.is_empty()).map_or(group, |cell| cell);
            if has_repeats || name.is_empty() {
                *name = format!("{group} {name}").trim().to_owned();
            }
        }
    }
    for (name, unit) in names.iter_mut().zip(units.unwrap_or_default()) {
        let unit = unit.trim_matches(['(', ')', '[', ']', '-']);
        if !unit.is_empty() {
            *name = format!("{name} ({unit})");
        }
    }
    names
}

impl<'a> Layout<'a> {
    pub(super) fn of(head: &'a [Line], decimal: Option<Decimal>) -> Result<Self> {
        let has_digit = |line: &&Line| line.text.contains(|c: char| c.is_ascii_digit());
        let lines: Vec<&Line> =
            head.iter().filter(|line| line.comment().is_none()).filter(has_digit).collect();
        let sample = spread(&lines);
        let declared = head.first().and_then(Delimiter::declared);
        let found = Delimiter::of(&sample, decimal);
        // A file saved again with another delimiter may keep its old `sep=` line.
        let delimiter = declared.filter(|_| found == Delimiter::Blanks).unwrap_or(found);
        let sampled_kinds = kinds(&sample, delimiter)?;

        let mut cells = Cells::default();
        let start = head.iter().position(|line| {
            cells.split(&line.text, delimiter);
            line.comment().is_none()
                && is_data(&cells.iter(&line.text).collect::<Vec<_>>(), &sampled_kinds)
        });
        let Some(start) = start else {
            bail!(
                "it has no rows of numbers: give a capture, or a table with a time and a value in each row"
            );
        };
        let (preamble, rest) = head.split_at(start);
        let rows: Vec<&Line> = rest.iter().filter(|line| line.comment().is_none()).collect();
        let mut layout = Self { delimiter, columns: Vec::new(), rows, preamble };
        layout.profile()?;
        layout.name_columns()?;
        Ok(layout)
    }

    fn profile(&mut self) -> Result<()> {
        let kinds = kinds(&self.rows, self.delimiter)?;
        self.columns = kinds.into_iter().map(|kind| Column { kind, ..Column::default() }).collect();
        let (mut cells, mut widths) = (Cells::default(), Vec::new());
        for row in &self.rows {
            cells.split(&row.text, self.delimiter);
            widths.push(cells.len());
            for (column, cell) in self.columns.iter_mut().zip(cells.iter(&row.text)) {
                if column.example.is_empty() && column.kind == Some(Kind::of(cell)) {
                    column.example = names::shown(cell, 80);
                }
                match column.kind {
                    Some(Kind::Number) => column.note_number(cell),
                    Some(Kind::Stamp) => column.note_stamp(cell),
                    _ => {}
                }
            }
        }
        // The odd row with a cell too many, or a sentence at the end, makes no column.
        widths.sort_unstable();
        let headed = self.rows_above().last().map_or(0, Vec::len);
        self.columns.truncate(widths[widths.len() / 2].max(headed));
        Ok(())
    }

    /// The last few lines above the data that have words in them.
    fn rows_above(&self) -> Vec<Vec<String>> {
        let mut cells = Cells::default();
        let lines = self.preamble.iter().rev().filter(|line| Delimiter::declared(line).is_none());
        let rows = lines.filter_map(|line| {
            let text = line.comment().unwrap_or(&line.text);
            cells.split(text, self.delimiter);
            let has_words = cells.iter(text).any(|cell| Kind::of(cell) == Kind::Text);
            let tidy = |cell: &str| names::shown(&cell.replace("\"\"", "\""), LONGEST_HEADING);
            has_words.then(|| cells.iter(text).map(tidy).collect::<Vec<_>>())
        });
        let mut rows: Vec<_> = rows.take(8).collect();
        rows.reverse();
        rows
    }

    fn name_columns(&mut self) -> Result<()> {
        let mut above = self.rows_above();
        let width = self
            .columns
            .iter()
            .rposition(|column| column.kind.is_some())
            .map_or(0, |last| last + 1);
        let is_fetch = self.is_rrdtool_fetch();
        if let Some(last) = above.last_mut() {
            let has_two_words =
                self.columns.first().is_some_and(|first| first.example.contains(' '));
            if is_fetch && last.len() + 1 >= width && !names::is_time(&last[0]) {
                last.insert(0, "time".to_owned());
            } else if self.delimiter == Delimiter::Blanks
                && has_two_words
                && last.len() == width + 1
            {
                // "date time" above what was joined into one cell.
                last.remove(0);
            } else if self.delimiter == Delimiter::Byte(b',')
                && (2..width).contains(&last.len())
                && self.preamble.last().is_some_and(|line| line.comment().is_none())
                && last.iter().any(|name| names::is_time(name))
            {
                bail!(too_many_cells(self.rows[0].number));
            }
        }
        if self.delimiter == Delimiter::Blanks {
            // More words than columns are a sentence, or names that cannot be told apart.
            above.retain(|row| row.len() <= self.columns.len().max(width) || is_fetch);
            if let ([], [line], 1) = (&above[..], self.preamble, width) {
                above.push(vec![names::shown(line.text.trim(), LONGEST_HEADING)]);
            }
        }
        for (index, heading) in headings(above, width).into_iter().enumerate().take(MOST_COLUMNS) {
            self.columns.resize_with(self.columns.len().max(index + 1), Column::default);
            self.columns[index].heading = heading;
        }
        Ok(())
    }

    pub(super) fn is_rrdtool_fetch(&self) -> bool {
        self.columns
            .first()
            .is_some_and(|first| first.kind == Some(Kind::Number) && first.example.ends_with(':'))
    }

    /// The cells of one column, in the first `most` rows.
    pub(super) fn cells(&self, column: usize, most: usize) -> impl Iterator<Item = &'a str> {
        let mut cells = Cells::default();
        self.rows.iter().take(most).map(move |row| {
            cells.split(&row.text, self.delimiter);
            cells.get(&row.text, column)
        })
    }

    /// What a message calls a column.
    pub(super) fn name(&self, column: usize) -> String {
        match self.columns[column].heading.as_str() {
            "" => format!("column {}", column + 1),
            heading => heading.to_owned(),
        }
    }

    /// The decimal mark of a column, from its own numbers or else from its neighbours'.
    pub(super) fn decimal(&self, index: usize, given: Option<Decimal>) -> Result<Decimal> {
        let column = &self.columns[index];
        let Some(doubtful) = column.doubtful.as_ref().filter(|_| column.own_mark().is_none())
        else {
            return Ok(given
                .filter(|_| column.doubtful.is_some())
                .or(column.own_mark())
                .or(given)
                .unwrap_or(Decimal::Point));
        };
        let mut marks = self.columns.iter().filter_map(Column::own_mark);
        let agreed = marks.next().filter(|first| marks.all(|mark| mark == *first));
        // Programs write three decimals on every number; spreadsheets group only the large ones.
        let by_a_program = doubtful.contains('.')
            && !column.has_plain_integers
            && matches!(self.delimiter, Delimiter::Blanks | Delimiter::Byte(b','));
        match given.or(agreed).or(by_a_program.then_some(Decimal::Point)) {
            Some(mark) => Ok(mark),
            None => bail!(
                "in {:?}, {doubtful:?} could have a decimal mark or a thousands separator: give --decimal point or --decimal comma",
                self.name(index)
            ),
        }
    }
}

pub(super) fn too_many_cells(line: u64) -> String {
    format!(
        "line {line} has more cells than the table has columns: if its numbers have commas in them, save it with semicolons or quotes"
    )
}
