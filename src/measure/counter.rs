//! Counter readings turned into spans, through wraps, resets and slow refreshes.
//!
//! Some drivers and SNMP agents update a counter only every few seconds. Polled faster, it shows
//! silence and then a burst that never was. Changes that come alone, at a steady beat, are taken
//! for that and spread over the beat. Traffic that really is so regular looks the same, which is
//! why the beat is reported as the resolution.

use super::{Arrival, Nanos, seconds};

/// A counter that changes twice within this time is kept up to date.
const SHORTEST_REFRESH: Nanos = 200_000_000;
/// So many quick changes prove it; one may be an accident of a late poll.
const PROOFS: u8 = 3;
/// So many lone changes at a steady beat show a slow refresh.
const BEATS: usize = 4;
/// A rate this many times the highest so far is not believed of a counter that has just fallen.
const IMPLAUSIBLE: f64 = 4.0;
const WRAP_32: f64 = 4_294_967_296.0;

/// Where a counter wraps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Width {
    Bits32,
    Bits64,
}

/// One poll. A poll that failed is no reading: leave it out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Reading {
    pub time: Nanos,
    pub bytes: u64,
    /// 0 throughout where packets are not counted. It may wrap at 32 bits whatever the width.
    pub packets: u64,
}

/// What the counter has done so far besides counting.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Faults {
    pub wraps: u64,
    pub resets: u64,
    /// Resets of a counter said to be 64 bits wide that look like wraps at 32.
    pub resets_like_wraps: u64,
    /// Polls of a 32-bit counter so far apart that a wrap may have gone unseen.
    pub unsure_wraps: u64,
}

/// What the counter gained between two polls.
#[derive(Debug, Clone, Copy)]
struct Change {
    after: Nanos,
    by: Nanos,
    bytes: u64,
    packets: u32,
}

/// Turns the readings of one byte counter into arrivals.
#[derive(Debug)]
pub(crate) struct Counter {
    width: Width,
    longest_refresh: Nanos,
    last: Option<Reading>,
    /// The reading before a reset, until the counter moves again.
    before_reset: Option<Reading>,
    /// Bytes per second.
    peak: f64,
    /// The end of the last arrival, if there was one since the last gap.
    emitted: Option<Nanos>,
    /// The first reading since the last gap.
    baseline: Nanos,
    last_change: Option<Nanos>,
    /// Lone changes that may be the first beats of a slow refresh.
    held: Vec<Change>,
    proofs: u8,
    refresh: Option<Nanos>,
    faults: Faults,
}

impl Counter {
    /// A refresh up to `longest_refresh` is detected, at the cost of holding a lone change back
    /// for up to four times as long. 0 for a counter that is known to be up to date.
    pub(crate) fn new(width: Width, longest_refresh: Nanos) -> Self {
        Self {
            width,
            longest_refresh,
            last: None,
            before_reset: None,
            peak: 0.0,
            emitted: None,
            baseline: 0,
            last_change: None,
            held: Vec::new(),
            proofs: 0,
            refresh: None,
            faults: Faults::default(),
        }
    }

    /// Seconds between the counter's own updates, if that is longer than between polls.
    pub(crate) fn refresh_seconds(&self) -> Option<f64> {
        self.refresh.map(seconds)
    }

    pub(crate) fn faults(&self) -> Faults {
        self.faults
    }

    /// Appends what `reading` shows to `out`.
    pub(crate) fn read(&mut self, reading: Reading, out: &mut Vec<Arrival>) {
        if self.last.is_some_and(|last| reading.time < last.time) {
            self.restart(out);
        }
        let Some(last) = self.last else {
            (self.last, self.baseline) = (Some(reading), reading.time);
            return;
        };
        if reading.time == last.time {
            return;
        }
        match self.gain(last, reading) {
            None => {
                self.restart(out);
                self.baseline = reading.time;
            }
            Some(0) => self.stood_still(last.time, reading.time, out),
            Some(bytes) => {
                let packets = (reading.packets as u32).wrapping_sub(last.packets as u32);
                self.changed(Change { after: last.time, by: reading.time, bytes, packets }, out);
            }
        }
        self.last = Some(reading);
    }

    /// Makes a gap: the next reading is a new baseline, as after an interface was recreated.
    pub(crate) fn restart(&mut self, out: &mut Vec<Arrival>) {
        self.finish(out);
        if self.emitted.take().is_some() {
            out.push(Arrival::Gap);
        }
        (self.last, self.last_change) = (None, None);
    }

    /// Appends what was held back.
    pub(crate) fn finish(&mut self, out: &mut Vec<Arrival>) {
        self.release_held(out);
        if let (Some(last), None) = (self.last, self.refresh) {
            self.quiet(last.time, out);
        }
    }

    /// The bytes between two readings, or `None` if they cannot be known.
    fn gain(&mut self, last: Reading, now: Reading) -> Option<u64> {
        let elapsed =
            |since: Reading| seconds((now.time - since.time).max(self.refresh.unwrap_or(0)));
        let (interval, at_peak) = (elapsed(last), self.peak * elapsed(last));
        let believable = |bytes: u64| bytes as f64 <= IMPLAUSIBLE * at_peak;
        let wrapped_32 = u64::from((now.bytes as u32).wrapping_sub(last.bytes as u32));
        let bytes = if now.bytes >= last.bytes {
            let bytes = now.bytes - last.bytes;
            // An agent that answers 0 for a while and then carries on has sent no burst.
            let before = self.before_reset.take_if(|_| bytes > 0);
            if before.is_some_and(|before| now.bytes >= before.bytes) && !believable(bytes) {
                return None;
            }
            bytes
        } else {
            let wrapped = match self.width {
                Width::Bits32 => Some(wrapped_32).filter(|&bytes| {
                    let from_zero = now.bytes as f64 <= 2.0 * at_peak;
                    believable(bytes) || !from_zero || (self.peak == 0.0 && now.bytes > 0)
                }),
                Width::Bits64 => Some(now.bytes.wrapping_sub(last.bytes)).filter(|&b| b < 1 << 56),
            };
            let Some(bytes) = wrapped else {
                let narrow = (last.bytes as f64) < WRAP_32 && believable(wrapped_32);
                self.faults.resets += 1;
                self.faults.resets_like_wraps += u64::from(narrow);
                self.before_reset = Some(last);
                return None;
            };
            self.faults.wraps += 1;
            bytes
        };
        if self.width == Width::Bits32 && at_peak.max(bytes as f64) > WRAP_32 / 2.0 {
            self.faults.unsure_wraps += 1;
            if at_peak > 1.5 * WRAP_32 {
                return None;
            }
        }
        self.peak = self.peak.max(bytes as f64 / interval);
        Some(bytes)
    }

    fn stood_still(&mut self, since: Nanos, now: Nanos, out: &mut Vec<Arrival>) {
        if self.held.last().is_some_and(|change| now - change.by > self.longest_refresh) {
            self.release_held(out);
        }
        if !self.held.is_empty() {
            return;
        }
        // The next refresh may yet bring bytes for the time since the last.
        let unsettled = match self.refresh {
            Some(refresh) => (refresh * 3 / 2).saturating_add(now - since),
            None if self.proofs < PROOFS && now - since <= self.longest_refresh / 2 => {
                self.longest_refresh
            }
            None => 0,
        };
        self.quiet(now.saturating_sub(unsettled), out);
    }

    fn changed(&mut self, change: Change, out: &mut Vec<Arrival>) {
        let previous = self.last_change.replace(change.by);
        let beat = previous.map(|previous| change.by - previous);
        let too_soon = self.refresh.map_or(SHORTEST_REFRESH, |refresh| refresh / 3);
        let quick = previous == Some(change.after) || beat.is_some_and(|beat| beat < too_soon);
        self.proofs = self.proofs.saturating_add(u8::from(quick));
        if self.proofs >= PROOFS {
            self.refresh = None;
        }
        if let Some(refresh) = self.refresh {
            if let Some(beat) = beat.filter(|beat| !quick && *beat <= refresh * 3 / 2) {
                self.refresh = Some(refresh + (beat - refresh) / 16);
                self.proofs = 0;
            }
            return self.spread(change, refresh, out);
        }
        let poll = change.by - change.after;
        if quick || self.proofs >= PROOFS || poll > self.longest_refresh / 2 {
            self.release_held(out);
            return self.span(change.after, change.by, change, out);
        }
        if let ([first, second, ..], Some(beat)) = (&self.held[..], beat)
            && (second.by - first.by - beat).abs() > (poll * 3 / 2).max(beat / 10)
        {
            self.release_held(out);
        }
        self.held.push(change);
        if self.held.len() == BEATS {
            self.start_spreading(out);
        }
    }

    fn start_spreading(&mut self, out: &mut Vec<Arrival>) {
        let held = std::mem::take(&mut self.held);
        let refresh = (held[BEATS - 1].by - held[0].by) / (BEATS as Nanos - 1);
        (self.refresh, self.proofs) = (Some(refresh), 0);
        // The first beat starts a refresh earlier, though that be before the first reading.
        let start = held[0].by - refresh;
        if self.emitted.is_some_and(|emitted| emitted > start) {
            out.push(Arrival::Gap);
        }
        self.quiet_from_baseline(start, out);
        self.emitted = Some(start);
        for change in held {
            self.spread(change, refresh, out);
        }
    }

    /// The refresh fell somewhere between two polls. Keeping to the beat invents least.
    fn spread(&mut self, change: Change, refresh: Nanos, out: &mut Vec<Arrival>) {
        let on_beat = self.emitted.filter(|&emitted| change.after - emitted < refresh * 3 / 2);
        let (start, end) = match on_beat {
            Some(start) => (start, (start + refresh).clamp(change.after + 1, change.by)),
            None => (change.by - refresh, change.by),
        };
        self.span(start.max(self.emitted.unwrap_or(start)), end, change, out);
    }

    fn release_held(&mut self, out: &mut Vec<Arrival>) {
        for index in 0..self.held.len() {
            let change = self.held[index];
            self.span(change.after, change.by, change, out);
        }
        self.held.clear();
    }

    fn span(&mut self, start: Nanos, end: Nanos, change: Change, out: &mut Vec<Arrival>) {
        self.quiet_from_baseline(start, out);
        out.push(Arrival::Span { start, end, bytes: change.bytes as f64, packets: change.packets });
        self.emitted = Some(end);
    }

    /// Starts the clock at the first reading, if the first arrival is later than that.
    fn quiet_from_baseline(&self, first_arrival: Nanos, out: &mut Vec<Arrival>) {
        if self.emitted.is_none() && self.baseline < first_arrival {
            out.push(Arrival::Quiet { until: self.baseline });
        }
    }

    fn quiet(&mut self, until: Nanos, out: &mut Vec<Arrival>) {
        if until > self.emitted.unwrap_or(self.baseline) {
            self.quiet_from_baseline(until, out);
            out.push(Arrival::Quiet { until });
            self.emitted = Some(until);
        }
    }
}

#[cfg(test)]
mod tests;
