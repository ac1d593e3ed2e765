//! A link's last 400 days on disk: one file, which is a ring of quarters of an hour.
//!
//! The file starts with [`HEADER`]. Then come records of eight little-endian words: a serial
//! number, the quarter since 1970, the seconds watched, the bytes, the need or 0, and the capacity
//! (these four as `f32`), the caveats' bits, and the CRC-32 of the other seven.
//!
//! A record's place is its serial number modulo [`RECORDS`], so a wrong clock overwrites nothing
//! but the oldest. No record spans two sectors, so a crash cannot tear one, and a save touches
//! only the last page or two. Damage costs only the records that it touches.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tracing::warn;

use super::lines::{is_header, set_aside};
use super::quarter::Quarter;
use crate::caveat::CaveatSet;
use crate::outlook::{Past, QUARTER_SECONDS, REMEMBERED};
use crate::past::{Input, Subject};

pub(crate) const RECORD_BYTES: usize = 32;
pub(crate) const HEADER: &[u8; RECORD_BYTES] = b"fluidmon-history 1\n\0\0\0\0\0\0\0\0\0\0\0\0\0";
pub(crate) const RECORDS: u32 = (REMEMBERED / QUARTER_SECONDS) as u32;

#[derive(Debug, Clone, Copy, PartialEq)]
struct Record {
    serial: u32,
    quarter: Quarter,
}

impl Record {
    fn place(&self) -> usize {
        (self.serial % RECORDS) as usize
    }

    fn encode(&self) -> Vec<u8> {
        let Quarter { index, seconds, bytes, need, caveats, capacity } = self.quarter;
        let amounts =
            [seconds, bytes, need.unwrap_or(0.0), capacity].map(|it| (it as f32).to_bits());
        let words = [self.serial, index].into_iter().chain(amounts).chain([caveats.0]);
        let mut record: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
        record.extend(crc32fast::hash(&record).to_le_bytes());
        record
    }

    fn decode(record: &[u8; RECORD_BYTES]) -> Option<Self> {
        let words: &[[u8; 4]; 8] = record.as_chunks().0.try_into().ok()?;
        let [serial, index, amounts @ .., caveats, checksum] = words.map(u32::from_le_bytes);
        let amounts = amounts.map(|bits| f64::from(f32::from_bits(bits)));
        let is_sound = checksum == crc32fast::hash(&record[..RECORD_BYTES - 4])
            && amounts.iter().all(|amount| (0.0..1e30).contains(amount));
        let [seconds, bytes, need, capacity] = amounts;
        let (need, caveats) = (Some(need).filter(|need| *need > 0.0), CaveatSet(caveats));
        let quarter = Quarter { index, seconds, bytes, need, caveats, capacity };
        is_sound.then_some(Self { serial, quarter })
    }
}

pub(crate) fn folder(state_file: &Path) -> PathBuf {
    state_file.with_added_extension("history")
}

/// The file of the link with this name.
pub(crate) fn path(state_file: &Path, link: &str) -> PathBuf {
    let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '_' };
    let readable: String = link.chars().map(plain).collect();
    folder(state_file).join(format!("{readable}-{:08x}", crc32fast::hash(link.as_bytes())))
}

/// The file that lists the discovered links which have a history, since a name cannot be read from a path.
fn index_path(state_file: &Path) -> PathBuf {
    folder(state_file).join("discovered")
}

/// The names of the discovered links that have a history.
pub(crate) fn discovered(state_file: &Path) -> BTreeSet<String> {
    let listed = fs::read(index_path(state_file)).unwrap_or_default();
    let listed = String::from_utf8_lossy(&listed);
    listed.lines().filter(|name| path(state_file, name).exists()).map(str::to_owned).collect()
}

/// Adds to those names.
pub(crate) fn note_discovered<'a>(
    state_file: &Path,
    names: impl Iterator<Item = &'a str>,
) -> io::Result<()> {
    let known = discovered(state_file);
    let is_new = |name: &&str| !known.contains(*name) && path(state_file, name).exists();
    // The line break in front ends a line that a crash has cut short.
    let lines: String = names.filter(is_new).flat_map(|name| ["\n", name]).collect();
    if lines.is_empty() {
        return Ok(());
    }
    let mut file =
        File::options().append(true).create(true).mode(0o600).open(index_path(state_file))?;
    file.write_all(lines.as_bytes()).and_then(|()| file.sync_data())?;
    // A new file outlasts a power cut only once its folder is on the disk.
    File::open(folder(state_file))?.sync_all()
}

/// The sound records, oldest first. `None` if the file is not there, or was never filled.
fn records(path: &Path) -> io::Result<Option<Vec<Record>>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
        Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a plain file")),
        Ok(_) => {}
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(RECORD_BYTES as u64 * u64::from(1 + RECORDS)).read_to_end(&mut bytes)?;
    // Records have checksums of their own, so a flipped bit in the header costs nothing.
    let Some(ring) = bytes.get(HEADER.len()..).filter(|_| is_header(&bytes, HEADER)) else {
        let cause = "it is damaged, from a newer version, or no history";
        let foreign = io::Error::new(ErrorKind::InvalidData, cause);
        return if HEADER.starts_with(&bytes) { Ok(None) } else { Err(foreign) };
    };
    let decoded = ring.as_chunks().0.iter().map(Record::decode).enumerate();
    let mut records: Vec<Record> =
        decoded.filter_map(|(place, record)| record.filter(|it| it.place() == place)).collect();
    records.sort_by_key(|record| record.serial);
    Ok(Some(records))
}

/// The sound quarters, oldest first. An unreadable file has none.
#[cfg(any(test, fuzzing))]
pub(crate) fn held(path: &Path) -> Vec<Quarter> {
    records(path).iter().flatten().flatten().map(|record| record.quarter).collect()
}

/// What the file holds of the 400 days up to `now`. A link that was never saved has an empty past.
pub(crate) fn read(path: &Path, link: &str, now: f64) -> anyhow::Result<(Subject, Past)> {
    let records = records(path).with_context(|| format!("cannot read {}", path.display()))?;
    let quarters = records.iter().flatten().map(|record| record.quarter);
    let (sound, ahead): (Vec<_>, Vec<_>) = quarters.partition(|quarter| quarter.start() <= now);
    let recent = sound.iter().filter(|quarter| quarter.start() >= now - REMEMBERED);
    let past: Past = recent.map(Quarter::sample).collect();
    let warning = (!ahead.is_empty()).then(|| {
        "Left out history that is dated in the future. Check this host's clock.".to_owned()
    });
    let subject = Subject {
        capacity: sound.last().map(|quarter| quarter.capacity).filter(|capacity| *capacity > 0.0),
        input: Input::of(&past, format!("the daemon's history in {}", path.display())),
        warnings: Vec::from_iter(warning),
        ..Subject::named(link)
    };
    Ok((subject, past))
}

/// Makes an empty file that will outlast a power cut.
fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    match fs::DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        made => made?,
    }
    // Making it anew follows no link that stands in its place.
    let _ = fs::remove_file(path);
    let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all_at(HEADER, 0)?;
    file.sync_all()?;
    [folder, &folder.join("..")].into_iter().try_for_each(|it| File::open(it)?.sync_all())
}

/// What saving needs to know of a file, so that it is read only once.
#[derive(Debug, Clone, Copy, Default)]
struct Tail {
    newest: Option<Record>,
    /// The time watched that the file holds.
    seconds: f64,
}

/// A file's inode, length and time of change. Another stamp means that someone else has touched it.
type Stamp = (u64, u64, i64, i64);

fn stamp(path: &Path) -> Option<Stamp> {
    fs::metadata(path).ok().map(|it| (it.ino(), it.len(), it.ctime(), it.ctime_nsec()))
}

/// Adds to one link's file.
#[derive(Debug, Default)]
pub(crate) struct Appender(Option<(Tail, Stamp)>);

impl Appender {
    /// Writes the `waiting` quarters, and leaves there those that it cannot. Returns the seconds
    /// watched that are then on the disk.
    pub(crate) fn append(
        &mut self,
        path: &Path,
        waiting: &mut VecDeque<Quarter>,
    ) -> io::Result<f64> {
        let known = self.0.take().filter(|(_, left)| stamp(path) == Some(*left));
        let found = known.map_or_else(|| read_tail(path), |(tail, _)| Ok(Some(tail)))?;
        if found.is_none() && waiting.is_empty() {
            return Ok(0.0);
        } else if found.is_none() {
            create(path)?;
        }
        let mut tail = found.unwrap_or_default();
        if !waiting.is_empty() {
            write(&File::options().read(true).write(true).open(path)?, &mut tail, waiting)?;
        }
        self.0 = stamp(path).map(|stamp| (tail, stamp));
        Ok(tail.seconds)
    }
}

fn read_tail(path: &Path) -> io::Result<Option<Tail>> {
    let found = match records(path) {
        // What cannot be read may be of value to someone, so it is set aside, not overwritten.
        Err(error) if error.kind() == ErrorKind::InvalidData => {
            let aside = set_aside(path)?;
            warn!("a link's history cannot be read, and is now {}: {error}", aside.display());
            None
        }
        found => found?,
    };
    Ok(found.map(|records| Tail {
        newest: records.last().copied(),
        seconds: records.iter().fold(0.0, |sum, record| sum + record.quarter.sample().seconds),
    }))
}

fn write(file: &File, tail: &mut Tail, waiting: &mut VecDeque<Quarter>) -> io::Result<()> {
    while let Some(&quarter) = waiting.front() {
        let record = match tail.newest {
            Some(begun) if begun.quarter.index == quarter.index => {
                Record { quarter: begun.quarter.and(quarter), ..begun }
            }
            newest => Record { serial: newest.map_or(0, |it| it.serial.wrapping_add(1)), quarter },
        };
        let (offset, mut bytes) = ((RECORD_BYTES * (1 + record.place())) as u64, [0; RECORD_BYTES]);
        let replaced =
            file.read_exact_at(&mut bytes, offset).ok().and_then(|()| Record::decode(&bytes));
        file.write_all_at(&record.encode(), offset)?;
        // A record out of its place was never counted.
        let counted = replaced.filter(|it| it.place() == record.place());
        let lost = counted.map_or(0.0, |it| it.quarter.sample().seconds);
        *tail = Tail {
            newest: Some(record),
            seconds: tail.seconds + record.quarter.sample().seconds - lost,
        };
        waiting.pop_front();
    }
    file.sync_data()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::caveat::Caveat;
    use crate::outlook::DAY;

    /// Three quarters, written by the first release that kept history. Every later one must read it.
    const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-v1");
    const FIRST: u32 = 2_000_000;

    fn quarter(index: u32) -> Quarter {
        let caveats = CaveatSet::of(&[Caveat::Saturated]);
        Quarter { index, seconds: 900.0, bytes: 9e8, need: Some(3e6), caveats, capacity: 5e6 }
    }

    fn new_store() -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let path = path(&folder.path().join("state"), "wan");
        (folder, path)
    }

    fn save(path: &Path, quarters: impl IntoIterator<Item = Quarter>) -> f64 {
        Appender::default().append(path, &mut quarters.into_iter().collect()).unwrap()
    }

    #[test]
    fn one_appender_keeps_count_through_a_wrap_and_notices_a_file_that_was_removed() {
        let ((_folder, path), mut appender) = (new_store(), Appender::default());
        let mut add = |indices: std::ops::Range<u32>| {
            appender.append(&path, &mut indices.map(quarter).collect()).unwrap() / 900.0
        };
        assert_eq!(add(FIRST..FIRST + 3), 3.0);
        assert_eq!(add(FIRST + 3..FIRST + RECORDS + 9), f64::from(RECORDS));
        fs::remove_file(&path).unwrap();
        assert_eq!(add(FIRST..FIRST + 2), 2.0);
    }

    #[test]
    fn a_file_of_version_1_is_still_read_and_written() {
        let unsized_ = Quarter { need: None, caveats: CaveatSet::default(), ..quarter(FIRST + 5) };
        let quarters = [quarter(FIRST), quarter(FIRST + 1), unsized_];
        assert_eq!(held(Path::new(VERSION_1)), quarters);
        let (_folder, path) = new_store();
        save(&path, quarters);
        assert_eq!(fs::read(&path).unwrap(), fs::read(VERSION_1).unwrap());
        assert!(path.ends_with("state.history/wan-7813b17e"), "{}", path.display());
    }

    #[test]
    fn eight_weeks_that_a_release_stored_open_whole() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/released/1f3bb87/history");
        let end = held(Path::new(path)).last().unwrap().start() + QUARTER_SECONDS;
        let (subject, _) = read(Path::new(path), "stored", end).unwrap();
        assert_eq!(subject.input.duration_seconds, 56.0 * DAY);
        assert_eq!(subject.input.mean_rate.map(f64::round), Some(299_697.0));
    }

    #[test]
    fn two_years_leave_the_last_400_days_in_a_file_of_fixed_size() {
        let (_folder, path) = new_store();
        let end = FIRST + 730 * 96;
        let indexes: Vec<u32> = (FIRST..end).collect();
        let saves =
            indexes.chunks(10 * 96).map(|days| save(&path, days.iter().copied().map(quarter)));
        assert_eq!(saves.fold(0.0, f64::max), 400.0 * DAY);
        assert_eq!(fs::metadata(&path).unwrap().len(), 1_228_832);
        assert!(held(&path).into_iter().eq((end - RECORDS..end).map(quarter)));
    }

    #[test]
    fn saves_within_a_quarter_share_its_record() {
        let (_folder, path) = new_store();
        let third = Quarter { seconds: 300.0, bytes: 3e8, need: Some(1e6), ..quarter(FIRST) };
        let parts = [third, Quarter { need: Some(3e6), ..third }, third];
        assert_eq!(parts.map(|part| save(&path, [part])), [300.0, 600.0, 900.0]);
        assert_eq!(held(&path), [quarter(FIRST)]);
    }

    #[test]
    fn a_flipped_bit_or_a_cut_costs_one_record_and_saving_carries_on() {
        let (_folder, path) = new_store();
        save(&path, (FIRST..FIRST + 3).map(quarter));
        let whole = fs::read(&path).unwrap();
        for at in RECORD_BYTES..whole.len() {
            let (mut flipped, hit) = (whole.clone(), FIRST + (at / RECORD_BYTES - 1) as u32);
            flipped[at] ^= 1 << (at % 8);
            fs::write(&path, flipped).unwrap();
            assert!(
                held(&path).into_iter().eq((FIRST..FIRST + 3).filter(|it| *it != hit).map(quarter))
            );
        }
        for length in (0..whole.len()).step_by(13) {
            fs::write(&path, &whole[..length]).unwrap();
            let left = (length / RECORD_BYTES).saturating_sub(1);
            assert_eq!(save(&path, [quarter(FIRST + 9)]), 900.0 * (left + 1) as f64, "{length}");
        }
    }

    #[test]
    fn no_flipped_bit_in_the_header_costs_a_record() {
        let (_folder, path) = new_store();
        save(&path, (FIRST..FIRST + 3).map(quarter));
        let whole = fs::read(&path).unwrap();
        for bit in 0..8 * HEADER.len() {
            let mut flipped = whole.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            fs::write(&path, flipped).unwrap();
            assert_eq!(save(&path, [quarter(FIRST + 3)]), 3600.0, "bit {bit}");
            assert!(held(&path).into_iter().eq((FIRST..FIRST + 4).map(quarter)), "bit {bit}");
        }
    }

    #[test]
    fn overwriting_a_record_that_is_out_of_its_place_loses_no_stored_time() {
        let (_folder, path) = new_store();
        save(&path, [quarter(FIRST)]);
        let mut file = fs::read(&path).unwrap();
        file.extend_from_within(RECORD_BYTES..);
        fs::write(&path, file).unwrap();
        assert_eq!(save(&path, [quarter(FIRST + 1)]), 1800.0);
    }

    #[test]
    fn a_clock_in_the_future_spoils_nothing_else() {
        let (_folder, path) = new_store();
        save(&path, [FIRST, FIRST + RECORDS, 2 * FIRST, FIRST + 1].map(quarter));
        let (subject, past) = read(&path, "wan", quarter(FIRST + 2).start()).unwrap();
        assert_eq!((past.extent(), subject.capacity), ((1800.0, 18e8), Some(5e6)));
        assert!(subject.warnings[0].contains("clock"));
    }

    #[test]
    fn a_file_of_a_newer_version_is_refused_and_then_set_aside() {
        let (_folder, path) = new_store();
        save(&path, [quarter(FIRST)]);
        fs::write(&path, "fluidmon-history 2\nand more").unwrap();
        assert!(format!("{:#}", read(&path, "wan", 2e9).unwrap_err()).contains("newer version"));
        assert_eq!(save(&path, [quarter(FIRST)]), 900.0);
        assert!(fs::read(path.with_extension("unreadable")).unwrap().ends_with(b"and more"));
    }

    #[test]
    fn any_name_has_a_file_of_its_own_inside_the_folder() {
        let state = Path::new("/var/lib/fluidmon/state");
        let paths = ["../x", "__/x", "wan/1:10", &"ü".repeat(64)].map(|name| path(state, name));
        assert!(paths.iter().all(|path| path.parent() == Some(&state.with_extension("history"))));
        assert_ne!(paths[0], paths[1]);
    }
}
