//! The target for a link's 400-day history file.

use std::collections::VecDeque;
use std::fs;
use std::path::Path;

use super::outlook::check_outlook;
use super::scratch::Scratch;
use super::split_choice;
use crate::outlook::{QUARTER_SECONDS, REMEMBERED};
use crate::store::Quarter;
use crate::store::history::{self, Appender, HEADER, RECORD_BYTES, RECORDS, held};

/// A record that is repeated for this many quarters fills half a day, so a short input makes weeks.
const LONG_RUN: u32 = 48;

/// The records of `file` under a sound header, with right checksums, and with serial numbers that fit
/// their places. Each is repeated for a `run` of quarters.
fn seal(file: &[u8], run: u32) -> Vec<u8> {
    let mut sealed = HEADER.to_vec();
    let records = file.as_chunks::<RECORD_BYTES>().0.iter().skip(1);
    let repeated = records.flat_map(|record| (0..run).map(move |_| *record));
    for (place, mut record) in (0..RECORDS).zip(repeated) {
        let words = record.as_chunks_mut::<4>().0;
        // The serial number chooses the lap of the ring. 65,536 laps take 70,000 years.
        let lap = u32::from_le_bytes(words[0]) >> 16;
        words[0] = (lap * RECORDS + place).to_le_bytes();
        let skipped = place - place / run;
        words[1] = u32::from_le_bytes(words[1]).wrapping_add(skipped).to_le_bytes();
        let content = &record[..RECORD_BYTES - 4];
        sealed.extend(content.iter().chain(&crc32fast::hash(content).to_le_bytes()));
    }
    sealed
}

/// Saves one quarter, which may cost no record but the one whose place in the ring it takes.
fn check_append(appender: &mut Appender, path: &Path, index: u32) {
    let quarter =
        Quarter { index, seconds: 300.0, bytes: 3e8, capacity: 5e6, ..Quarter::default() };
    let (mut before, mut waiting) = (held(path), VecDeque::from([quarter]));
    let stored = appender.append(path, &mut waiting).expect("a quarter can be saved");
    let mut after = held(path);
    let newest = after.pop().expect("the saved quarter is read");
    assert!(waiting.is_empty() && newest.index == index && newest.seconds >= quarter.seconds);

    if before.pop_if(|last| last.index == index).is_none() && before.len() > after.len() {
        let replaced = before.iter().zip(&after).take_while(|(old, new)| old == new).count();
        before.remove(replaced);
    }
    assert_eq!(before, after);

    let reopened = Appender::default().append(path, &mut VecDeque::new()).expect("it reopens");
    assert!((stored - reopened).abs() < 0.01, "{stored} s were stored, and {reopened} s are read");
    assert!(reopened <= REMEMBERED);
}

/// A history file: read, forecast from, written to and reopened.
pub fn history(data: &[u8]) {
    let (choice, file) = split_choice(data);
    let file = match choice % 8 {
        0 => file.to_vec(),
        7 => seal(file, LONG_RUN),
        _ => seal(file, 1),
    };
    let scratch = Scratch::new();
    let path = scratch.state_file();
    fs::write(&path, &file).expect("the file can be written");

    let last = held(&path).last().map_or(2_000_000, |quarter| quarter.index);
    let now = (f64::from(last) + 1.0) * QUARTER_SECONDS;
    // No clock says more than this, so later records count as dated in the future.
    let read = history::read(&path, "wan", now.min(4e9));
    let is_readable = read.is_ok();
    if let Ok((subject, past)) = read {
        check_outlook(subject, past, now.min(4e9));
    }

    let (mut appender, first) = (Appender::default(), last.wrapping_add(u32::from(choice & 2)));
    for index in [first, first.wrapping_add(1)] {
        check_append(&mut appender, &path, index);
    }
    let aside = fs::read(path.with_added_extension("unreadable")).ok();
    assert_eq!(
        aside,
        (!is_readable).then_some(file),
        "only an unreadable file is set aside, whole"
    );
}
