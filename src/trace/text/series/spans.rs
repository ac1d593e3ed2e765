//! A series of rates, amounts or counter readings turned into spans.
//!
//! A value covers its own length, or else the time since the row before. Where rows are missing it
//! covers one interval, and the rest is a gap: missing is not zero.

use anyhow::{Result, bail, ensure};

use super::archives::keep_finest;
use super::false_readings::FalseReadings;
use super::lengths::{Lengths, fills};
use super::order::Order;
use super::repeats::Repeats;
use super::sample::{Motion, Sample, Timing, busy_level, median_stride, percentile, usual_step};
use crate::measure::counter::{Counter, Reading, Width};
use crate::measure::{Arrival, Nanos, nanos, seconds};
use crate::trace::bounds::MAX_TIME;
use crate::trace::options::{ReadOptions, Values};
use crate::trace::summary::Output;
use crate::units::Time;

/// SNMP agents keep a counter's value for up to 15 s, and may do so for only part of a file.
const MAX_REFRESH: Nanos = 16_000_000_000;
/// A counter knows the bytes of a few missed polls. Spread over more, they would hide the bursts.
const MAX_POLLS_BRIDGED: Nanos = 10;
/// So many equal steps in a row are a new interval rather than missing rows.
const STEADY_STEPS: usize = 5;
/// Rows that are shorter than a minute are their own peaks, near enough.
const MIN_PEAKED_LENGTH: Nanos = 60_000_000_000;
const BATCH: usize = 4096;

/// Turns one series into arrivals, a part at a time.
pub(crate) struct Series {
    values: Values,
    order: Order,
    lengths: Lengths,
    false_readings: FalseReadings,
    repeats: Repeats,
    interval: Nanos,
    is_interval_given: bool,
    counter: Option<Counter>,
    /// Seconds in which a 32-bit counter wraps at the link's capacity.
    wrap_time: Option<f64>,
    line_rate: Option<f64>,
    busy_level: f64,
    slow_refresh: Option<f64>,
    previous: Option<Nanos>,
    holes: u64,
    slower_rows: u64,
    coarser_copies: u64,
    is_history: bool,
}

/// The step before `samples[index]`, if it is one of a run of equal steps.
fn steady_step(samples: &[Sample], index: usize) -> Option<Nanos> {
    let step_to = |at: usize| Some(samples.get(at)?.time - samples.get(at.checked_sub(1)?)?.time);
    let step = step_to(index).filter(|&step| step > 0)?;
    let is_equal = |at: &usize| step_to(*at).is_some_and(|other| fills(step, other));
    let before = (0..index).rev().take(STEADY_STEPS).take_while(is_equal).count();
    let after = (index..).take(STEADY_STEPS).take_while(is_equal).count();
    (before + after >= STEADY_STEPS).then_some(step)
}

fn check_counter(samples: &[Sample], values: Values) -> Result<()> {
    let motion = Motion::of(samples);
    let remedy = match motion.has_wraps {
        true => "if it wraps at 32 bits, give --values counter32",
        false => "if they are rates or amounts, say so with --values",
    };
    ensure!(
        motion.falls <= 2
            || motion.suits(values)
            || values == Values::Counter32 && motion.has_wraps,
        "the values fall {} times in {} rows, which a counter's do not: {remedy}",
        motion.falls,
        samples.len()
    );
    Ok(())
}

fn interval(
    samples: &[Sample],
    values: Values,
    given: Option<Nanos>,
    beat: Option<Nanos>,
) -> Result<Nanos> {
    let lengths = samples.iter().step_by(median_stride(samples)).map(|sample| sample.length);
    let length = percentile(lengths, 50).filter(|&it| it > 0);
    let is_amount = !values.is_counter() && !values.is_rate();
    let interval = match (given, usual_step(samples)) {
        _ if beat.is_some() => beat,
        (Some(given), Some(found))
            if given - found > found / 4 || !is_amount && found - given > given / 4 =>
        {
            bail!(
                "its rows are {} apart, which --interval contradicts: leave the flag out, or check --time-unit",
                Time(seconds(found))
            )
        }
        (given, found) => given.or(length).or(found),
    };
    let Some(interval) = interval else {
        bail!("it has a value for only one time: export a longer range")
    };
    ensure!(
        (1000..=MAX_TIME / 100).contains(&interval),
        "its rows are {} apart, which no monitor's are: check --time-column and --time-unit",
        Time(seconds(interval))
    );
    Ok(interval)
}

impl Series {
    /// Prepares the `first` part of a series, and takes its measure from it.
    pub(crate) fn new(
        first: &mut Vec<Sample>,
        has_more: bool,
        values: Values,
        timing: Timing,
        options: &ReadOptions,
    ) -> Result<Self> {
        let (given, is_counter) =
            (options.interval.map(|interval| nanos(interval.0)), values.is_counter());
        let may_have_archives = !is_counter && given.is_none() && !timing.is_uptime;
        let coarser_copies = if may_have_archives { keep_finest(first) } else { 0 };
        let mut order = Order::new(timing, is_counter, given);
        order.arrange(first)?;
        if is_counter {
            check_counter(first, values)?;
        }
        let lengths = Lengths::of(first, values, timing, given.is_some())?;
        lengths.apply(first);
        let mut false_readings = FalseReadings::new(first, values);
        let polled = interval(first, values, given, None);
        false_readings.remove(first, has_more)?;
        ensure!(!first.is_empty(), "none of its values can be true: check --column and --values");
        let mut repeats = Repeats::new(first, is_counter);
        repeats.remove(first, has_more);
        let interval = interval(first, values, given, repeats.beat).or(polled)?;
        let width = if values == Values::Counter32 { Width::Bits32 } else { Width::Bits64 };
        let mut series = Self {
            values,
            order,
            lengths,
            false_readings,
            repeats,
            interval,
            is_interval_given: given.is_some(),
            counter: is_counter.then(|| Counter::new(width, MAX_REFRESH)),
            wrap_time: options
                .line_rate
                .filter(|_| width == Width::Bits32)
                .map(|rate| 2f64.powi(32) / rate),
            line_rate: options.line_rate,
            busy_level: busy_level(first, is_counter),
            slow_refresh: None,
            previous: None,
            holes: 0,
            slower_rows: 0,
            coarser_copies,
            is_history: options.is_history,
        };
        let busy_rate = series.bytes(series.busy_level, interval) / seconds(interval);
        let port_speed = options.line_rate.filter(|_| is_counter && options.is_history);
        series.false_readings.expect(busy_rate, port_speed)?;
        Ok(series)
    }

    pub(crate) fn resolution(&self) -> f64 {
        self.interval as f64 / 1e9
    }

    /// Prepares a later part.
    pub(crate) fn prepare(&mut self, samples: &mut Vec<Sample>, has_more: bool) -> Result<()> {
        self.order.arrange(samples)?;
        self.lengths.apply(samples);
        self.false_readings.remove(samples, has_more)?;
        self.repeats.remove(samples, has_more);
        Ok(())
    }

    fn bytes(&self, value: f64, length: Nanos) -> f64 {
        let time = if self.values.is_rate() { length as f64 / 1e9 } else { 1.0 };
        value * time / if self.values.is_bits() { 8.0 } else { 1.0 }
    }

    /// How long `samples[index]` lasts, `step` after the row before.
    fn length(&self, samples: &[Sample], index: usize, step: Option<Nanos>) -> Nanos {
        let longest = if self.counter.is_some() {
            self.interval * MAX_POLLS_BRIDGED
        } else {
            self.interval * 7 / 4
        };
        let steady = |at| steady_step(samples, at).filter(|_| !self.is_interval_given);
        match (samples[index].length, step) {
            (0, Some(step)) if step <= longest => step,
            (0, Some(_)) => steady(index).unwrap_or(self.interval),
            // With no row before it, a value covers what the ones after it do.
            (0, None) => steady(index + 1).unwrap_or(self.interval),
            (own, step) => step.filter(|&step| fills(own, step)).unwrap_or(own),
        }
    }

    /// Sends a part that has been prepared.
    pub(crate) fn send(&mut self, samples: &[Sample], output: &mut Output) {
        let mut arrivals = Vec::new();
        for (index, sample) in samples.iter().enumerate() {
            let step = self.previous.map(|previous| sample.time - previous);
            if step.is_some_and(|step| step <= 0) || sample.time <= -MAX_TIME {
                continue;
            }
            let (end, length) =
                (*self.previous.insert(sample.time), self.length(samples, index, step));
            let after_hole = step.is_some_and(|step| step > length);
            self.holes += u64::from(after_hole);
            let polls = if self.counter.is_some() { MAX_POLLS_BRIDGED } else { 2 };
            self.slower_rows += u64::from(length > self.interval * polls - self.interval / 4);
            if let Some(counter) = &mut self.counter {
                if after_hole || sample.is_seam {
                    counter.restart(&mut arrivals);
                }
                counter.read(
                    Reading { time: end, bytes: sample.amount.rounded(), packets: 0 },
                    &mut arrivals,
                );
                self.slow_refresh = counter.refresh_seconds().or(self.slow_refresh);
            } else {
                // Of a row that overlaps the one before, only the rest is new.
                let new = length.min(step.unwrap_or(length)).min(end + MAX_TIME);
                let bytes = self.bytes(sample.amount.real(), length) * (new as f64 / length as f64);
                arrivals.extend(after_hole.then_some(Arrival::Gap));
                arrivals.push(Arrival::Span { start: end - new, end, bytes, packets: 0 });
                let has_peak = sample.peak_ratio > 0.0 && self.values.is_rate();
                if has_peak && self.is_history && new >= MIN_PEAKED_LENGTH {
                    let peak = f64::from(sample.peak_ratio) * bytes / seconds(new);
                    if !self.false_readings.rules_out(peak) {
                        output.peaks.push((end - new..end, peak));
                    }
                }
            }
            if arrivals.len() >= BATCH {
                self.flush(&mut arrivals, output);
            }
        }
        self.flush(&mut arrivals, output);
    }

    fn flush(&mut self, arrivals: &mut Vec<Arrival>, output: &mut Output) {
        self.false_readings.remove_spikes(arrivals);
        // An outlook names them in a warning: its long rows cannot hold such a burst.
        if let Some(caveat) =
            self.false_readings.caveat(self.line_rate).filter(|_| !self.is_history)
        {
            output.note(caveat);
        }
        output.send(arrivals);
        arrivals.clear();
    }

    /// Sends what is left, and the warnings. `precision` is the size of the values' last digit.
    pub(crate) fn finish(mut self, precision: f64, output: &mut Output) {
        if let Some(mut counter) = self.counter.take() {
            let mut arrivals = Vec::new();
            counter.finish(&mut arrivals);
            self.flush(&mut arrivals, output);
            self.warn_of_counter(&counter, precision, output);
        }
        self.order.warn(output);
        self.false_readings.warn(output);
        self.repeats.warn(output);
        output.warn_of(self.holes, "gap", |gaps| {
            format!("Left {gaps} between rows out of the duration and the fit.")
        });
        output.warn_of(self.coarser_copies, "row", |rows| {
            format!("Left out {rows} for times that the file also has at a finer resolution.")
        });
        // An outlook makes up for them, and says so.
        let slower_rows = if self.is_history { 0 } else { self.slower_rows };
        output.warn_of(slower_rows, "row", |rows| {
            format!("The interval is longer for {rows}, whose bursts are averaged away, so loss and required capacity may be too low.")
        });
    }

    fn warn_of_counter(&self, counter: &Counter, precision: f64, output: &mut Output) {
        let faults = counter.faults();
        output.warn_of(faults.wraps, "wrap", |wraps| format!("Undid {wraps} of the counter."));
        output
            .warn_of(faults.resets, "reset", |resets| format!("Skipped {resets} of the counter."));
        if faults.resets_like_wraps > 0 {
            output.warn("The counter falls as a 32-bit one does when it wraps. If it is one, give --values counter32.".to_owned());
        }
        output.warn_of(faults.unsure_wraps, "interval", |intervals| {
            format!("In {intervals} the counter may have wrapped unseen, so traffic may be missing. Poll more often, or the 64-bit counter.")
        });
        if let Some(time) = self.wrap_time.filter(|&time| time < self.resolution()).map(Time) {
            output.warn(format!("At this capacity a 32-bit counter can wrap in {time}, less than the time between readings, so traffic may be missing. Poll the 64-bit counter."));
        }
        if let Some(refresh) = self.slow_refresh.map(Time) {
            output.warn(format!("For part of the time the counter changes only every {refresh}. Those bytes were spread evenly."));
        }
        if precision > 1.0 && precision * 20.0 > self.busy_level {
            output.warn("The counter's readings are rounded so much that their differences are mostly noise. Export them with all their digits.".to_owned());
        }
    }
}
