//! The state file, which carries each link's history over a restart.
//!
//! Its first line is `fluidmon-state 1`. Each further line is one link: the CRC-32 of the rest of
//! the line in eight hexadecimal digits, a space, and a [`History`] as JSON. Damage therefore costs
//! only the links that it touches, and memory is needed for one line at a time.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::assess::Saved;
use crate::config::LinkConfig;

const HEADER: &[u8] = b"fluidmon-state 1\n";
const LONGEST_LINE: u64 = 256 << 20;
/// History older than this, or than ten windows if that is longer, is no guide to the present.
const SHELF_LIFE_SECONDS: f64 = 3600.0;

/// What one link has learnt.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct History {
    pub name: String,
    /// What was measured, as in [`LinkConfig::traffic`].
    traffic: String,
    /// When its last window was assessed, in seconds since 1970.
    time: f64,
    pub saved: Saved,
}

impl History {
    pub(super) fn new(config: &LinkConfig, time: f64, saved: Saved) -> Self {
        Self { name: config.name.clone(), traffic: config.traffic.clone(), time, saved }
    }

    /// Whether it is of this link's traffic, and recent at `now`.
    pub(super) fn suits(&self, config: &LinkConfig, now: f64) -> bool {
        let window = config.timing.window.map_or(0.0, |window| window.as_secs_f64());
        self.traffic == config.traffic && now - self.time <= (10.0 * window).max(SHELF_LIFE_SECONDS)
    }
}

/// Whatever can be trusted in the file, by link name. No fault in it keeps the daemon from starting.
pub(super) fn load(path: &Path) -> HashMap<String, History> {
    let mut histories = HashMap::new();
    let keep = |history: History| drop(histories.insert(history.name.clone(), history));
    match open(path).and_then(|file| file.map_or(Ok(0), |lines| read(lines, keep))) {
        Ok(0) => {}
        Ok(lines) => {
            warn!("{} has {lines} damaged lines; those links start afresh", path.display())
        }
        Err(error) => warn!("cannot read the state file {}: {error}", path.display()),
    }
    histories
}

/// The file after its header, or `None` if there is no file or an empty one.
fn open(path: &Path) -> io::Result<Option<BufReader<File>>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
        Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a plain file")),
        Ok(found) if found.len() == 0 => return Ok(None),
        Ok(_) => {}
    }
    let mut file = BufReader::new(File::open(path)?);
    if !file.fill_buf()?.starts_with(HEADER) {
        let cause = "it is damaged, from a newer version, or no state file";
        return Err(io::Error::new(ErrorKind::InvalidData, cause));
    }
    file.consume(HEADER.len());
    Ok(Some(file))
}

/// Hands on each sound line, and counts the others.
fn read(mut lines: impl BufRead, mut keep: impl FnMut(History)) -> io::Result<usize> {
    let (mut line, mut damaged) = (Vec::new(), 0);
    while lines.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
        match decode(&line) {
            Some(history) => keep(history),
            None => damaged += 1,
        }
        line.clear();
    }
    Ok(damaged)
}

fn checksum(json: &[u8]) -> String {
    format!("{:08x} ", crc32fast::hash(json))
}

fn decode(line: &[u8]) -> Option<History> {
    let (sum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    (sum == checksum(json).as_bytes()).then(|| serde_json::from_slice(json).ok())?
}

fn write(mut out: impl Write, histories: impl Iterator<Item = History>) -> io::Result<()> {
    out.write_all(HEADER)?;
    for history in histories {
        let json = serde_json::to_vec(&history)?;
        [checksum(&json).as_bytes(), &json, b"\n"]
            .iter()
            .try_for_each(|part| out.write_all(part))?;
    }
    out.flush()
}

/// Replaces the file in one step: a crash or a full disk leaves the old one as it was.
pub(super) fn save(path: &Path, histories: impl Iterator<Item = History>) -> io::Result<()> {
    match open(path) {
        // What cannot be read may be of value to someone, so it is set aside, not overwritten.
        Err(error) if error.kind() == ErrorKind::InvalidData => {
            let aside = beside(path, ".unreadable");
            fs::rename(path, &aside)?;
            warn!("the unreadable state file is now {}", aside.display());
        }
        outcome => drop(outcome?),
    }
    // A crash may have left a draft. Making it anew follows no link that stands in its place.
    let draft = beside(path, ".new");
    let _ = fs::remove_file(&draft);
    let file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    let outcome = write(BufWriter::new(&file), histories)
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&draft, path));
    if outcome.is_err() {
        // A full disk needs the space back.
        let _ = fs::remove_file(&draft);
    }
    outcome
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
