//! Reading capture files and text exports.
//!
//! What a file is comes from its content, never from its name. Where the content leaves a doubt
//! that would change the answer, reading stops with the flag that settles it.

mod capture;
mod classify;
mod frame;
mod input;
mod options;
#[cfg(any(test, fuzzing))]
pub(crate) mod scrutiny;
mod summary;
mod text;
mod zstd;

use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::measure::{Arrival, Nanos};
use capture::Captures;
pub(crate) use classify::Classifier;
use input::Input;
pub(crate) use input::Progress;
pub(crate) use options::{DateOrder, Decimal, Direction, ReadOptions, TimeUnit, Values};
use summary::Output;
pub(crate) use summary::{InputTotals, Summary};
use text::Export;

/// A silence this long among packets means that nobody was capturing.
const LONGEST_SILENCE: Nanos = 3_600_000_000_000;
/// Times are kept within this of zero (the year 2115), so that any two can be subtracted.
const LATEST_TIME: Nanos = 4_600_000_000_000_000_000;

/// One trace, whose kind has been recognised.
pub(crate) struct Reader {
    content: Content,
    progress: Progress,
}

enum Content {
    Captures(Box<Captures>),
    Export(Box<Export>),
}

impl Content {
    fn recognise(mut input: Input, options: &ReadOptions) -> Result<Self> {
        let name = input.name().to_owned();
        Ok(if capture::is_capture(&mut input).context(name.clone())? {
            Self::Captures(Box::new(Captures::single(input, options)?))
        } else {
            Self::Export(Box::new(Export::open(input, options).context(name)?))
        })
    }
}

impl Reader {
    /// Opens one export, or captures that follow each other in time. `-` is standard input, on
    /// which this waits for the first bytes.
    pub(crate) fn open(paths: &[PathBuf], options: &ReadOptions) -> Result<Self> {
        options.check()?;
        let progress = Progress::of(paths);
        let content = match paths {
            [] => bail!("name a file to read"),
            [path] => Content::recognise(Input::open(path, &progress)?, options)?,
            _ => Content::Captures(Box::new(Captures::rotated(paths, options, &progress)?)),
        };
        Ok(Self { content, progress })
    }

    /// Seconds between samples, or 0 for single packets.
    pub(crate) fn resolution(&self) -> f64 {
        match &self.content {
            Content::Captures(_) => 0.0,
            Content::Export(export) => export.resolution(),
        }
    }

    pub(crate) fn progress(&self) -> Progress {
        self.progress.clone()
    }

    /// Passes all arrivals to `sink` in time order, or as many as it wants.
    pub(crate) fn read(
        self,
        sink: &mut impl FnMut(&[Arrival]) -> ControlFlow<()>,
    ) -> Result<Summary> {
        let mut output = Output::new(self.resolution(), sink);
        let read_as = match self.content {
            Content::Captures(captures) => captures.read(&mut output)?,
            Content::Export(export) => export.read(&mut output)?,
        };
        Ok(output.into_summary(read_as))
    }
}
