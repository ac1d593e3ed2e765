//! The way in: one trace of any kind, as arrivals.

use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use super::capture::{self, Captures};
use super::input::Input;
use super::open::{Progress, open};
use super::options::ReadOptions;
use super::summary::{Aside, Output, Summary};
use super::text::Export;
use crate::measure::Arrival;

/// One trace, whose kind has been recognised.
pub(crate) struct Reader {
    content: Content,
    progress: Progress,
}

enum Content {
    Captures(Box<Captures>),
    Export(Box<Export>),
}

impl Reader {
    /// Opens one export, or captures that follow each other in time. `-` is standard input, on
    /// which this waits for the first bytes.
    pub(crate) fn open(paths: &[PathBuf], options: &ReadOptions) -> Result<Self> {
        options.check()?;
        let progress = Progress::of(paths);
        match paths {
            [] => bail!("name a file to read"),
            [path] => Self::recognise(open(path, &progress)?, options, progress),
            _ => Self::of_captures(paths, options, progress),
        }
    }

    pub(super) fn of_captures(
        paths: &[PathBuf],
        options: &ReadOptions,
        progress: Progress,
    ) -> Result<Self> {
        let captures = Captures::rotated(paths, options, &progress)?;
        Ok(Self { content: Content::Captures(Box::new(captures)), progress })
    }

    pub(super) fn recognise(
        mut input: Input,
        options: &ReadOptions,
        progress: Progress,
    ) -> Result<Self> {
        let name = input.name().to_owned();
        let content = if capture::is_capture(&mut input).context(name.clone())? {
            Content::Captures(Box::new(Captures::single(input, options)?))
        } else {
            Content::Export(Box::new(Export::open(input, options).context(name)?))
        };
        Ok(Self { content, progress })
    }

    pub(super) fn of_export(export: Box<Export>, progress: Progress) -> Self {
        Self { content: Content::Export(export), progress }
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
        self.read_with_asides(sink, &mut |_| {})
    }

    /// The same, with all else that is found on the way going to `aside`.
    pub(crate) fn read_with_asides(
        self,
        sink: &mut impl FnMut(&[Arrival]) -> ControlFlow<()>,
        aside: &mut impl FnMut(Aside<'_>),
    ) -> Result<Summary> {
        let mut output = Output::new(self.resolution(), sink);
        output.aside = Some(aside);
        let read_as = match self.content {
            Content::Captures(captures) => captures.read(&mut output)?,
            Content::Export(export) => export.read(&mut output)?,
        };
        Ok(output.into_summary(read_as))
    }
}
