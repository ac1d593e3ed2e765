//! Capture files, one or several, as one run of packets.
//!
//! libpcap refuses pcapng files that mix link types or byte orders, and a general parser builds
//! each packet's options on the heap. These readers take the few fields they need in place.

mod pcap;
mod pcapng;
mod select;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::input::{Input, Progress, stored_size};
use super::options::Direction;
use super::{Output, ReadOptions};
use crate::measure::{Nanos, seconds};
use crate::units::Time;
use select::Selection;

/// The longest record that is read. BIG TCP makes packets of up to 512 KiB.
const LONGEST_RECORD: usize = 16 << 20;
/// Rotated files may overlap by the disorder of their packets, and no more.
const LONGEST_OVERLAP: Nanos = 2_000_000_000;

/// One packet as a file holds it.
struct Record<'a> {
    time: Nanos,
    /// On the link, which may be more than was captured.
    length: u32,
    frame: &'a [u8],
    direction: Option<Direction>,
}

/// How far a reader came.
enum Step {
    More,
    End,
    /// The file ends inside a record.
    Cut,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    #[inline(always)]
    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        let field = [bytes[at], bytes[at + 1]];
        if self == Self::Big { u16::from_be_bytes(field) } else { u16::from_le_bytes(field) }
    }

    #[inline(always)]
    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let mut field = [0; 4];
        field.copy_from_slice(&bytes[at..at + 4]);
        if self == Self::Big { u32::from_be_bytes(field) } else { u32::from_le_bytes(field) }
    }
}

enum Format {
    Pcap(pcap::Pcap),
    Pcapng(pcapng::Pcapng),
}

impl Format {
    fn open(input: &mut Input, selection: &mut Selection) -> Result<Self> {
        if input.available().starts_with(&pcapng::MAGIC) {
            return Ok(Self::Pcapng(pcapng::Pcapng::new()));
        }
        pcap::Pcap::open(input, selection).map(Self::Pcap)
    }

    /// Reads the records that are in the buffer, waiting for one if there is none.
    fn step(&mut self, input: &mut Input, selection: &mut Selection) -> Result<Step> {
        match self {
            Self::Pcap(pcap) => pcap.step(input, selection),
            Self::Pcapng(pcapng) => pcapng.step(input, selection),
        }
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Pcap(_) => "pcap",
            Self::Pcapng(_) => "pcapng",
        }
    }
}

pub(super) fn is_capture(input: &mut Input) -> Result<bool> {
    input.fill(4)?;
    Ok(input.available().starts_with(&pcapng::MAGIC) || pcap::has_magic(input.available()))
}

/// The time of a capture's first packet.
fn first_time(mut input: Input) -> Result<Option<Nanos>> {
    ensure!(is_capture(&mut input)?, "it is not a capture, and only captures can be joined");
    let mut selection = Selection::new(&ReadOptions::default());
    let mut format = Format::open(&mut input, &mut selection)?;
    while matches!(format.step(&mut input, &mut selection)?, Step::More) {
        if selection.first_time().is_some() {
            break;
        }
    }
    Ok(selection.first_time())
}

/// Captures that are ready to be read.
pub(super) struct Captures {
    first: Input,
    /// The files after it, each with the time of its first packet.
    later: Vec<(Option<Nanos>, PathBuf)>,
    selection: Selection,
    progress: Progress,
}

impl Captures {
    pub(super) fn single(first: Input, options: &ReadOptions) -> Result<Self> {
        if let Some(flag) = options.text_flag() {
            bail!("{} is a capture, and {flag} is for text files: leave it out", first.name());
        }
        let selection = Selection::new(options);
        Ok(Self { first, later: Vec::new(), selection, progress: Progress::default() })
    }

    /// Rotated files, in the order of their packets: names wrap round, and sort 10 before 2.
    pub(super) fn rotated(
        paths: &[PathBuf],
        options: &ReadOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let mut later = Vec::new();
        for path in paths {
            let name = path.display().to_string();
            match stored_size(path) {
                // tcpdump has opened its next file and not yet written to it.
                Some(0) => continue,
                None if path.as_os_str() == "-" || path.exists() && !path.is_dir() => {
                    bail!(
                        "{name} is a pipe, which cannot be joined with other files: give it alone"
                    )
                }
                _ => {}
            }
            let start = first_time(Input::open(path, &Progress::default())?).context(name)?;
            later.push((start, path.clone()));
        }
        later.sort();
        ensure!(!later.is_empty(), "all the files are empty");
        let identity = |path: &PathBuf| path.canonicalize().ok();
        if let Some(pair) =
            later.windows(2).find(|pair| identity(&pair[0].1) == identity(&pair[1].1))
        {
            bail!("{} is named twice: name each file once", pair[0].1.display());
        }
        let first = Input::open(&later.remove(0).1, progress)?;
        Ok(Self { later, progress: progress.clone(), ..Self::single(first, options)? })
    }

    /// Returns how the files were read.
    pub(super) fn read(self, output: &mut Output) -> Result<String> {
        let Self { first: mut input, later, mut selection, progress } = self;
        let compression = input.compression().map(|method| format!("{method}-compressed "));
        let format = read_file(&mut input, &mut selection, output)?;
        for (start, path) in &later {
            if output.stopped() {
                break;
            }
            let overlap = start.zip(selection.latest_time()).map(|(start, end)| end - start);
            if let Some(overlap) = overlap.filter(|&overlap| overlap > LONGEST_OVERLAP) {
                bail!(
                    "{} starts {} before {} ends, so they are not one rotated capture: to sum them, merge them with `mergecap -w all.pcapng`",
                    path.display(),
                    Time(seconds(overlap)),
                    input.name()
                );
            }
            input = Input::open(path, &progress)?;
            read_file(&mut input, &mut selection, output)?;
        }
        let contents = selection.finish(output).context(input.name().to_owned())?;
        let compression = compression.unwrap_or_default();
        Ok(match later.len() {
            0 => format!("a {compression}{format} capture ({contents})"),
            more => {
                format!("{} {compression}{format} captures in time order ({contents})", more + 1)
            }
        })
    }
}

/// Returns the name of the file's format.
fn read_file(
    input: &mut Input,
    selection: &mut Selection,
    output: &mut Output,
) -> Result<&'static str> {
    let name = input.name().to_owned();
    let mut format = Format::open(input, selection).context(name.clone())?;
    while !output.stopped() {
        match format.step(input, selection).with_context(|| name.clone())? {
            Step::More => selection.release(output).with_context(|| name.clone())?,
            Step::End if !input.cut_short() => break,
            Step::End | Step::Cut => {
                output.warn(format!("{name} is cut short. The packets that are whole were used."));
                break;
            }
        }
    }
    Ok(format.name())
}

/// The error for a record that cannot be right, after which nothing can be found again.
fn damaged(position: u64, what: &str) -> anyhow::Error {
    anyhow::anyhow!(
        "it is damaged at byte {position}, where {what}: copy it again in binary mode, or keep what comes before with `editcap FILE whole.pcapng`"
    )
}
