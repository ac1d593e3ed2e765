//! Files of checksummed lines, which the state, the incidents and the spells are kept in.
//!
//! The first line names the format and its version. Each further line is one record: the CRC-32 of the
//! rest of the line in eight hexadecimal digits, a space, and JSON. Damage therefore costs only the
//! records that it touches, and memory is needed for one line at a time.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::warn;

const LONGEST_LINE: u64 = 256 << 20;

/// A format's first line, with its line break.
#[derive(Debug, Clone, Copy)]
pub(super) struct Format(pub &'static [u8]);

fn checksum(json: &[u8]) -> String {
    format!("{:08x} ", crc32fast::hash(json))
}

fn decode<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    let (sum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    (sum == checksum(json).as_bytes()).then(|| serde_json::from_slice(json).ok())?
}

/// Hands on each sound line, and counts the others.
pub(super) fn read<T: DeserializeOwned>(
    mut lines: impl BufRead,
    mut keep: impl FnMut(T),
) -> io::Result<usize> {
    let (mut line, mut damaged) = (Vec::new(), 0);
    while lines.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
        match decode(&line) {
            Some(record) => keep(record),
            None => damaged += 1,
        }
        line.clear();
    }
    Ok(damaged)
}

pub(super) fn write(
    out: &mut impl Write,
    records: impl Iterator<Item = impl Serialize>,
) -> io::Result<()> {
    for record in records {
        let json = serde_json::to_vec(&record)?;
        [checksum(&json).as_bytes(), &json, b"\n"]
            .iter()
            .try_for_each(|part| out.write_all(part))?;
    }
    out.flush()
}

/// Renames a file that cannot be read, since it may be of value to someone. No earlier one is overwritten.
pub(super) fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let numbered = (2..).map(|number: u32| format!("unreadable{number}"));
    let mut names = ["unreadable".to_owned()]
        .into_iter()
        .chain(numbered)
        .map(|it| path.with_added_extension(it));
    let aside =
        names.find(|name| name.symlink_metadata().is_err()).ok_or(ErrorKind::AlreadyExists)?;
    fs::rename(path, &aside).map(|()| aside)
}

/// Whether `found` starts with `header`, but for up to two damaged bytes that make no later version of it.
///
/// One flipped bit turns a 1 into a 3, a 5 or a 9, so no format may ever have those versions.
pub(super) fn is_header(found: &[u8], header: &[u8]) -> bool {
    let is_later_digit = |found: u8, own: u8| {
        own.is_ascii_digit()
            && found.is_ascii_digit()
            && found > own
            && (found ^ own).count_ones() > 1
    };
    let changed: Vec<_> = found.iter().zip(header).filter(|(found, own)| found != own).collect();
    found.len() >= header.len()
        && changed.len() <= 2
        && !changed.iter().any(|(found, own)| is_later_digit(**found, **own))
        && !changed.iter().any(|(found, own)| **own == b'\n' && found.is_ascii_digit())
}

impl Format {
    /// The file after its header, or `None` if there is no file or an empty one.
    fn open(self, path: &Path) -> io::Result<Option<BufReader<File>>> {
        match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(error),
            Ok(found) if !found.is_file() => {
                return Err(io::Error::other("it is not a plain file"));
            }
            Ok(found) if found.len() == 0 => return Ok(None),
            Ok(_) => {}
        }
        let mut file = BufReader::new(File::open(path)?);
        // The lines have checksums of their own, so a flipped bit here costs nothing.
        if !is_header(file.fill_buf()?, self.0) {
            let cause = "it is damaged, from a newer version, or another kind of file";
            return Err(io::Error::new(ErrorKind::InvalidData, cause));
        }
        file.consume(self.0.len());
        Ok(Some(file))
    }

    /// Hands on each sound record, and counts the damaged lines.
    pub(super) fn load<T: DeserializeOwned>(
        self,
        path: &Path,
        keep: impl FnMut(T),
    ) -> io::Result<usize> {
        self.open(path)?.map_or(Ok(0), |lines| read(lines, keep))
    }

    /// Replaces the file in one step: a crash or a full disk leaves the old one as it was.
    pub(super) fn replace(
        self,
        path: &Path,
        records: impl Iterator<Item = impl Serialize>,
    ) -> io::Result<()> {
        match self.open(path) {
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                warn!("the unreadable file is now {}", set_aside(path)?.display());
            }
            outcome => drop(outcome?),
        }
        // A crash may have left a draft. Making it anew follows no link that stands in its place.
        let draft = path.with_added_extension("new");
        let _ = fs::remove_file(&draft);
        let file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        let mut out = BufWriter::new(&file);
        let outcome = (out.write_all(self.0).and_then(|()| write(&mut out, records)))
            .and_then(|()| file.sync_all())
            .and_then(|()| fs::rename(&draft, path));
        if outcome.is_err() {
            // A full disk needs the space back.
            let _ = fs::remove_file(&draft);
        }
        // The rename outlasts a power cut only once its folder is on the disk. Not every folder can be opened.
        if let Ok(folder) = File::open(path.with_file_name(".")) {
            let _ = folder.sync_all();
        }
        outcome
    }

    /// Adds to a file that `replace` has made.
    pub(super) fn append(
        self,
        path: &Path,
        records: impl Iterator<Item = impl Serialize>,
    ) -> io::Result<()> {
        let file = File::options().append(true).custom_flags(libc::O_NOFOLLOW).open(path)?;
        write(&mut BufWriter::new(&file), records).and_then(|()| file.sync_data())
    }
}
