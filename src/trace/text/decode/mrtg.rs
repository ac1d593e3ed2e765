//! MRTG's log: a time and two counters, then newest first a time, the mean bytes per second in and
//! out, and their maxima.

use anyhow::{Result, ensure};

use super::document::Document;
use super::lines::{Line, Lines};

/// The log has about 2,500 lines, however long MRTG has run.
const MAX_LINES: usize = 5000;
const FINEST_STEP: u64 = 300;

fn integers<const N: usize>(line: &Line) -> Option<[u64; N]> {
    let words = line.text.split_ascii_whitespace().take(N + 1);
    let numbers: Option<Vec<u64>> = words.map(|word| word.parse().ok()).collect();
    numbers?.try_into().ok().filter(|numbers: &[u64; N]| numbers[0] <= u32::MAX.into())
}

/// Every row, each of which lasts from the time of the next one, with its five-minute peak.
fn history(mut rows: Vec<[u64; 5]>) -> Document {
    let headings = ["start (s)", "end (s)", "value (bytes/s)", "max value (bytes/s)"];
    let mut document = Document::new("an MRTG log", &headings);
    // The oldest row lasts as long as the one after it. Zeros stand for the time before MRTG ran.
    if let [.., later, oldest] = rows[..] {
        rows.push([(2 * oldest[0]).saturating_sub(later[0]), 0, 0, 0, 0]);
    }
    let used = rows.iter().rposition(|row| row[1..] != [0; 4]).map_or(rows.len(), |last| last + 1);
    for (name, column) in [("in", 1), ("out", 2)] {
        for pair in rows.windows(2).take(used).filter(|pair| pair[1][0] < pair[0][0]) {
            let cells = [pair[1][0], pair[0][0], pair[0][column], pair[0][column + 2]];
            document.push(name, cells.map(|number| number.to_string()));
        }
    }
    document
}

/// `None` if `lines` are something else. Unless `is_history`, only the five-minute rows are read.
pub(super) fn read(lines: &mut Lines, is_history: bool) -> Result<Option<Document>> {
    let [first, second, ..] = lines.head(2)? else { return Ok(None) };
    if integers::<3>(first).zip(integers::<5>(second)).is_none_or(|(a, b)| a[0] != b[0]) {
        return Ok(None);
    }
    let (mut rows, mut has_older) = (Vec::<[u64; 5]>::new(), false);
    for line in &lines.head(MAX_LINES)?[1..] {
        let Some(row) = integers::<5>(line) else {
            let line = line.number;
            ensure!(
                has_older && !is_history,
                "line {line} is not the five numbers of an MRTG log: correct or remove it"
            );
            break;
        };
        // The first rows are at the times of the polls, which may be far apart.
        let is_coarse =
            rows.len() > 3 && rows[rows.len() - 1][0].saturating_sub(row[0]) > FINEST_STEP;
        rows.extend((is_history || !is_coarse).then_some(row));
        has_older |= is_coarse && row[1..] != [0; 4];
    }
    if is_history {
        return Ok(Some(history(rows)));
    }
    // A new log is filled with zeros for the time before MRTG first ran.
    while !has_older && rows.pop_if(|row| row[1..] == [0; 4]).is_some() {}
    let mut document = Document::new("an MRTG log", &["time (s)", "value (bytes/s)"]);
    for (name, column) in [("in", 1), ("out", 2)] {
        rows.iter()
            .for_each(|row| document.push(name, [row[0], row[column]].map(|n| n.to_string())));
    }
    let warning = "Only the log's five-minute averages were used. The older ones are coarser.";
    document.warning = has_older.then_some(warning);
    Ok(Some(document))
}
