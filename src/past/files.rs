//! The past of each port in a file that `analyze` reads.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::need::need_in;
use super::subject::{Input, Subject};
use crate::assess::{Analysis, Options};
use crate::caveat::{Caveat, CaveatSet};
use crate::link::Link;
use crate::measure::{Arrival, Timing, seconds};
use crate::outlook::{Past, QUARTER_SECONDS, Sample};
use crate::trace::{PortReader, Progress, ReadOptions, read_every_port};

/// Makes samples of averages, which hide their bursts.
pub(super) struct Averages {
    caveats: CaveatSet,
    /// The end of the last arrival, if there was one since the last gap.
    watched_until: Option<f64>,
}

impl Averages {
    pub(super) fn under(caveats: CaveatSet) -> Self {
        Self { caveats, watched_until: None }
    }

    pub(super) fn push(&mut self, arrival: &Arrival, each: &mut impl FnMut(Sample)) {
        let Some((start, end, bytes)) = extent(arrival) else { return self.watched_until = None };
        let silent_from = self.watched_until.replace(end).unwrap_or(start);
        for (start, end, bytes) in [(silent_from, start, 0.0), (start, end, bytes)] {
            if end > start {
                each(Sample {
                    start,
                    seconds: end - start,
                    bytes,
                    need: None,
                    caveats: self.caveats,
                });
            }
        }
    }
}

/// Its start, its end and its bytes. `None` for a gap.
fn extent(arrival: &Arrival) -> Option<(f64, f64, f64)> {
    match *arrival {
        Arrival::Packet { time, bytes, .. } => Some((seconds(time), seconds(time), bytes.into())),
        Arrival::Span { start, end, bytes, .. } => Some((seconds(start), seconds(end), bytes)),
        Arrival::Quiet { until } => Some((seconds(until), seconds(until), 0.0)),
        Arrival::Gap => None,
    }
}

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
            let caveats = CaveatSet::default();
            let sample = Sample { start: from, seconds: 0.0, bytes: 0.0, need: None, caveats };
            (Analysis::new(self.link, options, timing, self.resolution), sample)
        });
        analysis.push(std::slice::from_ref(arrival));
        (sample.seconds, sample.bytes) = (end - sample.start, sample.bytes + bytes);
    }

    fn finish(&mut self, past: &mut Past) {
        if let Some((analysis, sample)) = self.under_way.take() {
            let (need, caveats) = need_in(&analysis.finish(&[]).0);
            past.add(Sample { need, caveats, ..sample });
        }
    }
}

fn read_port(port: PortReader, link: Option<Link>, on_read: &impl Fn()) -> Result<(Subject, Past)> {
    let (resolution, mut past) = (port.resolution(), Past::default());
    let shows_bursts = link.is_some_and(|link| resolution <= link.bottleneck().drain_time());
    let summary = if shows_bursts || resolution == 0.0 {
        let link =
            link.context("single packets are sized for a queue: give --capacity and --buffer")?;
        let mut bursts = Bursts { link, resolution, under_way: None };
        let summary = port.read(|arrivals| {
            arrivals.iter().for_each(|arrival| bursts.push(arrival, &mut past));
            on_read();
        })?;
        bursts.finish(&mut past);
        summary
    } else {
        let mut averages = Averages::under(CaveatSet::of(&[Caveat::CoarseData]));
        port.read(|arrivals| {
            arrivals.iter().for_each(|it| averages.push(it, &mut |sample| past.add(sample)));
            on_read();
        })?
    };
    let missed = (summary.capture_drops > 0).then_some(Caveat::CaptureDrops);
    let subject = Subject {
        input: Input::of(&past, summary.read_as),
        caveats: Vec::from_iter(missed),
        warnings: summary.warnings,
        ..Subject::default()
    };
    Ok((subject, past))
}

/// Hands each port to `each`. It fails only if no port can be read. `link` is the queue, if the
/// flags give all of it.
pub(crate) fn read(
    paths: &[PathBuf],
    options: &ReadOptions,
    link: Option<Link>,
    (progress, on_read): (&Progress, impl Fn()),
    mut each: impl FnMut(Subject, &Past),
) -> Result<()> {
    let file =
        paths.first().and_then(|path| path.file_name()).unwrap_or_default().to_string_lossy();
    let (mut last_error, mut has_read_one) = (None, false);
    read_every_port(paths, options, progress, |name, port| {
        let named = Subject::named(name.as_deref().unwrap_or(&file));
        match port.and_then(|port| read_port(port, link, &on_read)) {
            Ok((read, past)) => {
                has_read_one = true;
                each(Subject { name: named.name, labels: named.labels, ..read }, &past);
            }
            Err(error) => each(named.unreadable(last_error.insert(error)), &Past::default()),
        }
    })?;
    last_error.filter(|_| !has_read_one).map_or(Ok(()), Err)
}
