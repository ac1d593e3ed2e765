//! Slots, and the distributions that keep the peaks between two scrapes.

use hdrhistogram::Histogram;

use super::arrival::{Nanos, seconds};
use super::window::{Distributions, Quantiles};
use crate::numeric::lesser;

/// A distribution in whole multiples of a unit.
#[derive(Debug)]
struct Tally {
    /// Made for the first value above zero, so that an idle link has none. It grows with the largest.
    histogram: Option<Histogram<u64>>,
    /// The values so far, while there is none.
    zeros: u64,
    per_unit: f64,
}

impl Tally {
    fn new(unit: f64) -> Self {
        Self { histogram: None, zeros: 0, per_unit: 1.0 / unit }
    }

    #[inline]
    fn add(&mut self, value: f64, count: u64) {
        // One unit stands for none: the histogram's own test for 0 is a branch often mispredicted.
        let units = (lesser(value * self.per_unit + 0.5, 1e18) as i64).max(1) as u64;
        match &mut self.histogram {
            Some(histogram) => record(histogram, units, count),
            None => self.add_first(units, count),
        }
    }

    #[cold]
    fn add_first(&mut self, units: u64, count: u64) {
        if units == 1 {
            return self.zeros = self.zeros.saturating_add(count);
        }
        let histogram =
            self.histogram.insert(Histogram::new(2).expect("two significant digits are allowed"));
        record(histogram, 1, std::mem::take(&mut self.zeros));
        record(histogram, units, count);
    }

    fn take(&mut self) -> Option<Quantiles> {
        let is_empty = std::mem::take(&mut self.zeros) == 0
            && self.histogram.as_ref().is_none_or(Histogram::is_empty);
        let at = |quantile: f64| match self
            .histogram
            .as_ref()
            .map_or(0, |it| it.value_at_quantile(quantile))
        {
            ..=1 => 0.0,
            units => units as f64 / self.per_unit,
        };
        let quantiles =
            Quantiles { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) };
        self.histogram.take_if(|_| quantiles.max == 0.0);
        if let Some(histogram) = &mut self.histogram {
            histogram.reset();
        }
        (!is_empty).then_some(quantiles)
    }
}

#[inline]
fn record(histogram: &mut Histogram<u64>, units: u64, count: u64) {
    if histogram.record_n(units, count).is_err() {
        histogram.saturating_record_n(units, count);
    }
}

#[derive(Debug)]
pub(super) struct Slots {
    pub length: Nanos,
    capacity: f64,
    start: Nanos,
    bytes: f64,
    /// Bytes in the run of slots above the capacity that is under way.
    burst: f64,
    rates: Tally,
    bursts: Tally,
    delays: Tally,
}

impl Slots {
    pub(super) fn new(length: Nanos, capacity: f64, start: Nanos) -> Self {
        let (rates, bursts, delays) = (Tally::new(1.0), Tally::new(1.0), Tally::new(1e-8));
        Self { length, capacity, start, bytes: 0.0, burst: 0.0, rates, bursts, delays }
    }

    /// Carries on from `now` with another length and capacity. The distributions so far stay.
    pub(super) fn resize(&mut self, length: Nanos, capacity: f64, now: Nanos) {
        if length != self.length {
            (self.length, self.start, self.bytes) = (length, now, 0.0);
        }
        self.capacity = capacity;
    }

    #[inline]
    pub(super) fn packet(&mut self, time: Nanos, bytes: f64) {
        self.quiet_until(time);
        self.bytes += bytes;
    }

    /// Ends the slots that are over by `time`, at no cost per empty one.
    #[inline]
    pub(super) fn quiet_until(&mut self, time: Nanos) {
        if time - self.start >= self.length {
            self.close(self.length, 1);
        }
        if time - self.start >= self.length {
            let empty = (time - self.start) / self.length;
            self.close(empty * self.length, empty);
        }
    }

    /// Spans are never cut to fit the slots, since that would flatten their peaks.
    pub(super) fn span_until(&mut self, end: Nanos, bytes: f64) {
        self.bytes += bytes;
        if end - self.start >= self.length - self.length / 4 {
            self.close(end - self.start, ((end - self.start) / self.length).max(1));
        }
    }

    fn close(&mut self, length: Nanos, slots: i64) {
        let rate = self.bytes / seconds(length);
        self.rates.add(rate, slots as u64);
        if rate > self.capacity {
            self.burst += self.bytes;
        } else {
            self.end_burst();
        }
        (self.start, self.bytes) = (self.start + length, 0.0);
    }

    fn end_burst(&mut self) {
        if self.burst > 0.0 {
            self.bursts.add(std::mem::take(&mut self.burst), 1);
        }
    }

    #[inline]
    pub(super) fn waited(&mut self, seconds: f64, count: u64) {
        self.delays.add(seconds, count);
    }

    /// The distributions since the last call.
    pub(super) fn take(&mut self) -> Distributions {
        self.end_burst();
        Distributions {
            slot_rate: self.rates.take(),
            burst_size: self.bursts.take(),
            queueing_delay: self.delays.take(),
        }
    }
}
