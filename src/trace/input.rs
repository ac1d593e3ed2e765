//! The bytes of a file or a pipe, decompressed, in a buffer that readers parse in place.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail, ensure};

use super::zstd::Zstd;

/// Few system calls, yet small enough to stay in the processor's cache while it is parsed.
const CHUNK: usize = 128 << 10;

/// Files that are recognised only to say what to do with them.
const FOREIGN: [(&[u8], &str); 12] = [
    (b"\xfd7zXZ\0", "is compressed with xz: pipe it in, as in `xz -dc FILE | fluidmon analyze -`"),
    (b"BZh91AY", "is compressed with bzip2: pipe it in, as in `bzcat FILE | fluidmon analyze -`"),
    (
        b"\x04\x22\x4d\x18",
        "is compressed with lz4: pipe it in, as in `lz4cat FILE | fluidmon analyze -`",
    ),
    (b"PK\x03\x04", "is a zip archive or a spreadsheet: unpack it, or save the sheet as CSV"),
    (b"7z\xbc\xaf", "is a 7-Zip archive: unpack it"),
    (b"\xd0\xcf\x11\xe0", "is an Excel workbook: save the sheet as CSV"),
    (b"RRD\0", "is an RRD database: export it with `rrdtool fetch FILE AVERAGE`"),
    (b"\x96\xd5", "is a sysstat data file: export it with `sadf -d FILE -- -n DEV`"),
    (b"snoop\0", "is a snoop capture: convert it with `editcap -F pcapng`"),
    (b"GMBU", "is a Network Monitor capture: convert it with `editcap -F pcapng`"),
    (b"%PDF-", "is a PDF document: export the data as CSV"),
    (b"\x89PNG", "is a picture: export the graph's data as CSV"),
];

/// How far reading has come, in bytes as stored. Clones share the count.
#[derive(Debug, Clone, Default)]
pub(crate) struct Progress {
    read: Arc<AtomicU64>,
    total: Option<u64>,
}

impl Progress {
    pub(super) fn of(paths: &[PathBuf]) -> Self {
        let size = |path: &PathBuf| stored_size(path);
        Self { read: Arc::default(), total: paths.iter().map(size).sum() }
    }

    pub(crate) fn bytes_read(&self) -> u64 {
        self.read.load(Ordering::Relaxed)
    }

    /// `None` for a pipe.
    pub(crate) fn total_bytes(&self) -> Option<u64> {
        self.total
    }
}

/// `None` for what can be read only once.
pub(super) fn stored_size(path: &Path) -> Option<u64> {
    let metadata = path.metadata().ok().filter(|_| path != Path::new("-"))?;
    metadata.is_file().then_some(metadata.len())
}

type Stream = Box<dyn Read + Send>;

struct Counted(Stream, Progress);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// An open file, with the bytes that have been read and not yet consumed.
pub(super) struct Input {
    name: String,
    stream: Stream,
    compression: Option<&'static str>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    consumed: u64,
    ended: bool,
    cut_short: bool,
}

impl Input {
    pub(super) fn open(path: &Path, progress: &Progress) -> Result<Self> {
        let (name, stream): (String, Stream) = if path == Path::new("-") {
            ensure!(
                !io::stdin().is_terminal(),
                "standard input is a terminal: name a file, or pipe one in"
            );
            ("standard input".to_owned(), Box::new(io::stdin()))
        } else {
            let name = path.display().to_string();
            ensure!(!path.is_dir(), "{name} is a directory: name the files in it");
            let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
            (name, Box::new(file))
        };
        Self::unpack(name.clone(), Box::new(Counted(stream, progress.clone()))).context(name)
    }

    /// Reads `stream` through the decompressor that its first bytes call for.
    pub(super) fn unpack(name: String, stream: Stream) -> Result<Self> {
        let mut input = Self::plain(name.clone(), stream, None);
        input.fill(8)?;
        let mut input = match input.available() {
            [0x1f, 0x8b, ..] => {
                Self::plain(name, Box::new(flate2::read::MultiGzDecoder::new(input)), Some("gzip"))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Self::plain(name, Box::new(Zstd::new(input)), Some("zstd"))
            }
            _ => input,
        };
        input.fill(8)?;
        let head = input.available();
        ensure!(
            !head.is_empty() || !input.cut_short,
            "it is cut short before any data: copy it again"
        );
        ensure!(!head.is_empty(), "it is empty");
        if let Some((_, remedy)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            bail!("it {remedy}");
        }
        Ok(input)
    }

    fn plain(name: String, stream: Stream, compression: Option<&'static str>) -> Self {
        Self {
            name,
            stream,
            compression,
            buffer: vec![0; CHUNK],
            start: 0,
            end: 0,
            consumed: 0,
            ended: false,
            cut_short: false,
        }
    }

    /// The same input, as `decoder` gives it.
    pub(super) fn through<R: Read + Send + 'static>(self, decoder: impl FnOnce(Self) -> R) -> Self {
        Self::plain(self.name.clone(), Box::new(decoder(self)), None)
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn compression(&self) -> Option<&'static str> {
        self.compression
    }

    /// Whether the compressed stream broke off before its end.
    pub(super) fn cut_short(&self) -> bool {
        self.cut_short
    }

    /// How many bytes have been consumed.
    pub(super) fn position(&self) -> u64 {
        self.consumed
    }

    pub(super) fn available(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub(super) fn consume(&mut self, count: usize) {
        self.start += count;
        self.consumed += count as u64;
    }

    /// Reads until `count` bytes are available. False if the input ends first.
    pub(super) fn fill(&mut self, count: usize) -> io::Result<bool> {
        if self.end - self.start >= count {
            return Ok(true);
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
        }
        (self.start, self.end) = (0, self.end - self.start);
        if self.buffer.len() < count {
            self.buffer.resize(count + CHUNK, 0);
        }
        while self.end < count && !self.ended {
            match self.stream.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(read) => self.end += read,
                Err(error) => self.fail(error)?,
            }
        }
        Ok(self.end >= count)
    }

    fn fail(&mut self, error: io::Error) -> io::Result<()> {
        match (error.kind(), self.compression) {
            (ErrorKind::Interrupted, _) => {}
            (ErrorKind::UnexpectedEof, _) => (self.ended, self.cut_short) = (true, true),
            (_, Some(method)) => {
                let cause =
                    format!("its {method} data cannot be unpacked ({error}): copy it again");
                return Err(io::Error::other(cause));
            }
            (_, None) => return Err(error),
        }
        Ok(())
    }

    /// Consumes `count` bytes without holding them. False if the input ends first.
    pub(super) fn skip(&mut self, mut count: usize) -> io::Result<bool> {
        while count > 0 && self.fill(1)? {
            let step = count.min(self.available().len());
            self.consume(step);
            count -= step;
        }
        Ok(count == 0)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.fill(1)? && self.cut_short {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let count = self.available().read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
