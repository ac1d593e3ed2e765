//! The way in for a file that may hold several ports, all of which are wanted.

use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::capture::is_capture;
use super::open::{Progress, open};
use super::options::ReadOptions;
use super::reader::Reader;
use super::summary::{Output, Summary};
use super::text::{Contents, Port, contents};
use crate::measure::Arrival;

/// One port's traffic, yet to be read.
pub(crate) struct PortReader<'a> {
    kind: Kind<'a>,
    /// The time in seconds of the file's newest reading, if it has several ports.
    pub file_end: Option<f64>,
}

enum Kind<'a> {
    Only(Reader),
    OneOfSeveral(Box<Port<'a>>),
}

impl PortReader<'_> {
    /// Seconds between samples, or 0 for single packets.
    pub(crate) fn resolution(&self) -> f64 {
        match &self.kind {
            Kind::Only(reader) => reader.resolution(),
            Kind::OneOfSeveral(port) => port.resolution(),
        }
    }

    pub(crate) fn read(self, mut sink: impl FnMut(&[Arrival])) -> Result<Summary> {
        let mut sink = |arrivals: &[Arrival]| {
            sink(arrivals);
            ControlFlow::Continue(())
        };
        match self.kind {
            Kind::Only(reader) => reader.read(&mut sink),
            Kind::OneOfSeveral(port) => {
                let mut output = Output::new(port.resolution(), &mut sink);
                let read_as = port.read(&mut output);
                Ok(output.into_summary(read_as))
            }
        }
    }
}

/// Opens what [`Reader::open`] does, and hands each port to `each`, with its name if the file names
/// its series, and the number of ports. `progress` is that of `paths`.
pub(crate) fn read_every_port(
    paths: &[PathBuf],
    options: &ReadOptions,
    progress: &Progress,
    mut each: impl FnMut(Option<String>, Result<PortReader>, usize),
) -> Result<()> {
    options.check()?;
    let reader = if let [path] = paths {
        let mut input = open(path, progress)?;
        let name = input.name().to_owned();
        if is_capture(&mut input).context(name.clone())? {
            Reader::recognise(input, options, progress.clone())?
        } else {
            match contents(input, options).context(name.clone())? {
                Contents::One(export) => Reader::of_export(export, progress.clone()),
                Contents::Several(mut ports) => {
                    let ports: Vec<_> = ports.drain(options).collect();
                    let ends = ports.iter().filter_map(|(_, port)| port.as_ref().ok()?.end());
                    let (file_end, count) = (ends.reduce(f64::max), ports.len());
                    for (series, port) in ports {
                        let kind = port.map(|port| Kind::OneOfSeveral(Box::new(port)));
                        let reader = kind.map(|kind| PortReader { kind, file_end });
                        each(Some(series), reader.context(name.clone()), count);
                    }
                    return Ok(());
                }
            }
        }
    } else {
        Reader::of_captures(paths, options, progress.clone())?
    };
    each(None, Ok(PortReader { kind: Kind::Only(reader), file_end: None }), 1);
    Ok(())
}
