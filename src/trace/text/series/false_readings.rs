//! Readings that cannot be true. They are judged by the series itself and by what ports exist,
//! so that real overload stays in. A port's speed counts only against its own counter.

use anyhow::{Result, ensure};

use super::sample::{Sample, busy_level};
use crate::caveat::Caveat;
use crate::measure::{Arrival, seconds};
use crate::trace::options::Values;
use crate::trace::summary::Output;
use crate::units::Rate;

/// A counter is out of line when it falls, or gains so many times its busy level.
const OUT_OF_LINE: f64 = 100.0;
/// If it is back in line within so many readings, those between were false.
const MAX_STRAYS: usize = 8;
/// In bytes per second, a little above 100 Gbit/s and 1.6 Tbit/s, the fastest Ethernet.
const FAST_PORT: f64 = 110e9 / 8.0;
const FASTEST_PORT: f64 = 1.7e12 / 8.0;
/// Nor is any group of ports offered more than this.
const HIGHEST_RATE: f64 = 6.0 * FASTEST_PORT;
/// So many high readings in a row are traffic. A poller's fault makes one, which an RRD spreads over two.
const MIN_RUN: usize = 3;
/// No port that usually carries less than one part in so many of a rate is built for that rate.
const MAX_PEAK_TO_BUSY: f64 = 1000.0;
/// A lone rate is false at so many times the port's speed. Speed alone is no proof: it may be nominal.
const MAX_RATE_TO_SPEED: f64 = 10.0;

#[derive(Default)]
pub(super) struct FalseReadings {
    /// The largest value of a counter.
    mask: Option<u64>,
    max_gain: f64,
    last: Option<u64>,
    /// Readings that those of the next part will decide on.
    undecided: Vec<Sample>,
    busy_rate: f64,
    port_speed: Option<f64>,
    left_out: u64,
    /// The implausible rates with which the last batch ended.
    open_run: usize,
    /// The lowest rate that was left out for being implausible, in bytes per second.
    lowest_left_out: Option<f64>,
    spikes_kept: u64,
}

impl FalseReadings {
    /// Takes its measure from the `first` part, which loses the zeros of polls that failed at its start.
    pub(super) fn new(first: &mut Vec<Sample>, values: Values) -> Self {
        let mask = values.is_counter().then_some(if values == Values::Counter32 {
            u32::MAX.into()
        } else {
            u64::MAX
        });
        let max_gain = mask.map_or(0.0, |_| OUT_OF_LINE * busy_level(first, true));
        let mut filter = Self { mask, max_gain, ..Self::default() };
        let zeros = first.iter().take_while(|sample| sample.amount.real() <= 0.0).count();
        let later =
            if mask.is_some() && zeros > 0 { busy_level(&first[zeros..], true) } else { 0.0 };
        if later > 0.0 && first[zeros].amount.real() > 20.0 * later {
            filter.left_out = first.drain(..zeros).count() as u64;
        }
        filter
    }

    pub(super) fn remove(&mut self, samples: &mut Vec<Sample>, has_more: bool) -> Result<()> {
        samples.splice(..0, self.undecided.drain(..));
        let rows = samples.len();
        samples.retain(|sample| sample.amount.real() >= 0.0 && !sample.amount.is_all_ones());
        if let Some(mask) = self.mask {
            self.remove_strays(samples, mask, has_more);
            let wide = samples
                .iter()
                .map(|sample| sample.amount.rounded())
                .find(|&reading| reading > mask);
            ensure!(
                wide.is_none(),
                "the reading {} does not fit in 32 bits: give --values counter",
                wide.unwrap_or(0)
            );
        }
        self.left_out += (rows - samples.len() - self.undecided.len()) as u64;
        Ok(())
    }

    fn remove_strays(&mut self, samples: &mut Vec<Sample>, mask: u64, has_more: bool) {
        let (mut kept, mut next) = (0, 0);
        while let Some(&sample) = samples.get(next) {
            next += 1;
            let (reading, ahead) =
                (sample.amount.rounded(), &samples[next..samples.len().min(next + MAX_STRAYS)]);
            let last = self.last.filter(|_| !sample.is_seam).unwrap_or(reading);
            let is_in_line = |reading: u64| {
                (reading.wrapping_sub(last) & mask) as f64 <= self.max_gain && reading <= mask
            };
            // After a reset, the counter goes on from zero with a usual gain.
            let restarts =
                |it: &Sample| (1.0..=4.0 * self.max_gain / OUT_OF_LINE).contains(&it.amount.real());
            if reading == 0 && last > 0 && (mask < u64::MAX || !ahead.first().is_some_and(restarts))
            {
                continue;
            } else if !is_in_line(reading) {
                if ahead.iter().any(|it| it.amount.rounded() > 0 && is_in_line(it.amount.rounded()))
                {
                    continue;
                } else if has_more && ahead.len() < MAX_STRAYS {
                    self.undecided = samples[next - 1..].to_vec();
                    break;
                }
                self.max_gain = self.max_gain.max(2.0 * reading.saturating_sub(last) as f64);
            }
            (samples[kept], self.last) = (sample, Some(reading));
            kept += 1;
        }
        samples.truncate(kept);
    }

    /// Sets the bytes per second that the series reaches when it is busy, and those of its port.
    pub(super) fn expect(&mut self, busy_rate: f64, port_speed: Option<f64>) -> Result<()> {
        ensure!(
            busy_rate <= HIGHEST_RATE,
            "read so, it often carries {}, which no link does: check --values, and give the right unit with --unit",
            Rate(busy_rate)
        );
        (self.busy_rate, self.port_speed) = (busy_rate, port_speed);
        Ok(())
    }

    /// Whether `rate` is too high for a port with this series' usual traffic.
    fn is_implausible(&self, rate: f64) -> bool {
        let highest = FASTEST_PORT.max(10.0 * self.busy_rate);
        rate > (MAX_PEAK_TO_BUSY * self.busy_rate).clamp(FAST_PORT, highest)
    }

    /// Whether a stored peak is implausible, which is then counted as left out.
    pub(super) fn rules_out(&mut self, rate: f64) -> bool {
        let is_false = self.is_implausible(rate);
        self.left_out += u64::from(is_false);
        is_false
    }

    /// Makes gaps of the spans that this port cannot have carried.
    pub(super) fn remove_spikes(&mut self, arrivals: &mut [Arrival]) {
        let rate_of = |arrival: &Arrival| match *arrival {
            Arrival::Span { start, end, bytes, .. } => bytes / seconds(end - start),
            _ => 0.0,
        };
        for at in 0..arrivals.len() {
            let rate = rate_of(&arrivals[at]);
            let is_lone = || {
                let around = [at.wrapping_sub(1), at + 1].map(|it| arrivals.get(it).map(rate_of));
                around.into_iter().flatten().all(|other| rate > OUT_OF_LINE * other)
            };
            let exceeds_port =
                self.port_speed.is_some_and(|speed| rate > MAX_RATE_TO_SPEED * speed) && is_lone();
            let ahead = arrivals[at..].iter().take(MIN_RUN);
            let ahead = ahead.take_while(|it| self.is_implausible(rate_of(it))).count();
            let is_spike = ahead > 0 && (self.open_run + ahead < MIN_RUN || rate > HIGHEST_RATE);
            self.open_run = if ahead > 0 { self.open_run + 1 } else { 0 };
            if exceeds_port || is_spike {
                (arrivals[at], self.left_out) = (Arrival::Gap, self.left_out + 1);
                self.lowest_left_out = Some(self.lowest_left_out.unwrap_or(rate).min(rate));
            } else {
                let far_above = (MAX_PEAK_TO_BUSY * self.busy_rate).max(FAST_PORT / 100.0);
                self.spikes_kept += u64::from(rate > far_above);
            }
        }
    }

    /// Set if a rate was left out that the link could have been offered. An interface's counter
    /// cannot gain much faster than the `line_rate`.
    pub(super) fn caveat(&self, line_rate: Option<f64>) -> Option<Caveat> {
        let counted = line_rate.filter(|_| self.mask.is_some());
        let highest = counted.map_or(HIGHEST_RATE, |rate| MAX_RATE_TO_SPEED * rate);
        self.lowest_left_out.filter(|&rate| rate <= highest).map(|_| Caveat::ReadingsLeftOut)
    }

    pub(super) fn warn(&self, output: &mut Output) {
        output.warn_of(self.left_out, "reading", |readings| {
            format!("Left out {readings} that cannot be true: negative, all ones, a counter that is briefly zero or out of line, or a rate that no such port could carry.")
        });
        output.warn_of(self.spikes_kept, "reading", |readings| {
            format!("Kept {readings} of more than {MAX_PEAK_TO_BUSY} times the usual peak. If that was a fault of the poller, remove it.")
        });
    }
}
