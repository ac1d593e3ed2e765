//! Counter readings that come from no file, cleaned by the same steps as a file's.

use std::ops::ControlFlow;

use anyhow::Result;

use super::roles::vocabulary::counter_named;
use super::series::sample::{Amount, Sample, Timing};
use super::series::spans::Series;
use crate::measure::{Arrival, nanos};
use crate::trace::options::{ReadOptions, Values};
use crate::trace::summary::{Output, Summary};

/// One poll of a byte counter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct CounterReading {
    /// In seconds since 1970.
    pub time: f64,
    pub bytes: f64,
    /// Tells the counters of a port apart, if it has had several.
    pub counter: usize,
}

/// Hands the traffic between `readings`, which are in time order, to `sink`. The counter's `name`
/// may say that it has 32 bits. `speed` is the port's, in bytes per second.
pub(crate) fn read_counter(
    name: &str,
    readings: &[CounterReading],
    speed: Option<f64>,
    mut sink: impl FnMut(&[Arrival]),
) -> Result<Summary> {
    let mut previous = None;
    let sample = |reading: &CounterReading| Sample {
        is_seam: previous.replace(reading.counter).is_some_and(|it| it != reading.counter),
        ..Sample::new(nanos(reading.time), 0, Amount::Whole(reading.bytes as u64))
    };
    let mut samples: Vec<Sample> = readings.iter().map(sample).collect();
    let values = counter_named(name).map_or(Values::Counter, |(values, _)| values);
    let options = ReadOptions { line_rate: speed, is_history: true, ..ReadOptions::default() };
    let mut series = Series::new(&mut samples, false, values, Timing::default(), &options)?;
    let mut sink = |arrivals: &[Arrival]| {
        sink(arrivals);
        ControlFlow::Continue(())
    };
    let mut output = Output::new(series.resolution(), &mut sink);
    series.send(&samples, &mut output);
    series.finish(1.0, &mut output);
    Ok(output.into_summary(name.to_owned()))
}
