//! The past of each port in a file that `analyze` reads.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::averages::{Averages, extent};
use super::need::need_in;
use super::subject::{Input, Subject};
use crate::assess::{Analysis, Options};
use crate::caveat::{Caveat, CaveatSet};
use crate::link::Link;
use crate::measure::{Arrival, Timing, seconds};
use crate::outlook::{Past, QUARTER_SECONDS, Sample};
use crate::trace::{PortReader, Progress, ReadOptions, read_every_port};

/// Sizes traffic that shows its bursts as `analyze` does, a quarter of an hour at a time.
struct Bursts {
    link: Link,
    resolution: f64,
    under_way: Option<(Analysis, Sample)>,
}

impl Bursts {
    fn push(&mut self, arrival: &Arrival, past: &mut Past) {
        let Some((start, end, bytes)) = extent(arrival) else { return self.finish(past) };
        let mut from = start;
        if let Some((_, sample)) =
            self.under_way.as_ref().filter(|it| it.1.seconds >= QUARTER_SECONDS)
        {
            from = sample.start + sample.seconds;
            self.finish(past);
        }
        let (analysis, sample) = self.under_way.get_or_insert_with(|| {
            let (options, timing) = (Options::default(), Timing::default());
            let sample = Sample::average(from, 0.0, 0.0);
            (Analysis::new(self.link, options, timing, self.resolution), sample)
        });
        analysis.push(std::slice::from_ref(arrival));
        (sample.seconds, sample.bytes) = (end - sample.start, sample.bytes + bytes);
    }

    fn finish(&mut self, past: &mut Past) {
        if let Some((analysis, sample)) = self.under_way.take() {
            let (need, caveats) = need_in(&analysis.finish(&[]).0);
            past.add(sample.sized(need, caveats));
        }
    }
}

fn read_port(port: PortReader, link: Option<Link>) -> Result<(Subject, Past)> {
    let (resolution, mut past) = (port.resolution(), Past::default());
    let shows_bursts = link.is_some_and(|link| resolution <= link.bottleneck().drain_time());
    let summary = if shows_bursts || resolution == 0.0 {
        let link =
            link.context("single packets are sized for a queue: give --capacity and --buffer")?;
        let mut bursts = Bursts { link, resolution, under_way: None };
        let summary =
            port.read(|arrivals| arrivals.iter().for_each(|it| bursts.push(it, &mut past)))?;
        bursts.finish(&mut past);
        summary
    } else {
        let mut averages = Averages::under(CaveatSet::of(&[Caveat::CoarseData]));
        let summary = port.read(|arrivals| averages.push(arrivals, |sample| past.add(sample)))?;
        for (time, rate) in &summary.peaks {
            past.add_peak(seconds(time.start)..seconds(time.end), *rate);
        }
        summary
    };
    let peaks = if summary.peaks.is_empty() { "" } else { ", with its stored peaks" };
    let missed = (summary.capture_drops > 0).then_some(Caveat::CaptureDrops);
    let subject = Subject {
        input: Input::of(&past, summary.read_as + peaks),
        caveats: Vec::from_iter(missed),
        warnings: summary.warnings,
        ..Subject::default()
    };
    Ok((subject, past))
}

/// One of a file's ports.
pub(crate) struct FilePort {
    pub subject: Subject,
    pub past: Past,
    /// The time of the file's newest reading, if it has several ports.
    pub file_end: Option<f64>,
    /// How many ports the file has.
    pub count: usize,
}

/// Hands each port to `each`. It fails only if no port can be read. `link` is the queue, if the
/// flags give all of it.
pub(crate) fn read(
    paths: &[PathBuf],
    options: &ReadOptions,
    link: Option<Link>,
    progress: &Progress,
    mut each: impl FnMut(FilePort),
) -> Result<()> {
    let file =
        paths.first().and_then(|path| path.file_name()).unwrap_or_default().to_string_lossy();
    let (mut last_error, mut has_read_one) = (None, false);
    read_every_port(paths, options, progress, |name, port, count| {
        let named = Subject::named(name.as_deref().unwrap_or(&file));
        let file_end = port.as_ref().ok().and_then(|port| port.file_end);
        let (subject, past) = match port.and_then(|port| read_port(port, link)) {
            Ok((read, past)) => {
                has_read_one = true;
                let (name, labels, direction) = (named.name, named.labels, options.direction);
                (Subject { name, labels, direction, ..read }, past)
            }
            Err(error) => (named.unreadable(last_error.insert(error)), Past::default()),
        };
        each(FilePort { subject, past, file_end, count });
    })?;
    last_error.filter(|_| !has_read_one).map_or(Ok(()), Err)
}
