//! Reads a counter at a steady pace, and knows when each reading was taken.

use std::time::{Duration, Instant};

use super::{Event, Sink, SourceError, TICK};
use crate::caveat::Caveat;
use crate::measure::{Nanos, nanos};

const FASTEST_SECONDS: f64 = 1e-3;
/// Readings are handed on together, this often.
const BATCH: Duration = Duration::from_millis(100);
/// This many steps is half the buffer's drain time, so such a wait can hide a burst.
const LATE_STEPS: u32 = 8;
/// The samples are coarse if one part in this many of a second was spent in such waits.
const LATE_SHARE: u32 = 5;
/// If this many readings in a row are slow, then reading is slow.
const ATTEMPTS: u32 = 3;

pub(super) struct Poller {
    step: Duration,
    origin: Instant,
    due: Instant,
    last: Option<Instant>,
    watched: Duration,
    late: Duration,
}

impl Poller {
    pub(super) fn new(wanted_slot: f64) -> Self {
        let step = Duration::from_secs_f64(wanted_slot.clamp(FASTEST_SECONDS, TICK.as_secs_f64()));
        let now = Instant::now();
        Self {
            step,
            origin: now,
            due: now,
            last: None,
            watched: Duration::ZERO,
            late: Duration::ZERO,
        }
    }

    pub(super) fn step_seconds(&self) -> f64 {
        self.step.as_secs_f64()
    }

    /// The next batch of readings, each with its time.
    pub(super) fn batch<T>(
        &mut self,
        sink: &mut dyn Sink,
        mut read: impl FnMut() -> Result<T, SourceError>,
    ) -> Result<Vec<(Nanos, T)>, SourceError> {
        if self.last.is_none() {
            ask_for_short_time_slices();
        }
        let end = Instant::now() + BATCH;
        let mut readings = Vec::new();
        while readings.is_empty() || self.due < end {
            std::thread::sleep(self.due.saturating_duration_since(Instant::now()));
            let (time, reading) = self.timed(&mut read)?;
            self.due = (self.due + self.step).max(time + self.step / 2);
            if self.fell_behind(time) {
                sink.send(Event::Caveat(Caveat::CoarseData));
            }
            readings.push((nanos((time - self.origin).as_secs_f64()), reading));
        }
        Ok(readings)
    }

    /// A reading that was interrupted has no known time, and would invent a burst beside it.
    fn timed<T>(
        &self,
        read: &mut impl FnMut() -> Result<T, SourceError>,
    ) -> Result<(Instant, T), SourceError> {
        let mut attempt = 1;
        loop {
            let before = Instant::now();
            let reading = read()?;
            let taken = before.elapsed();
            if taken < self.step / 2 || attempt == ATTEMPTS {
                return Ok((before + taken / 2, reading));
            }
            attempt += 1;
        }
    }

    fn fell_behind(&mut self, time: Instant) -> bool {
        let wait = self.last.replace(time).map_or(Duration::ZERO, |last| time - last);
        self.watched += wait;
        if wait > self.step * LATE_STEPS {
            self.late += wait;
        }
        self.watched >= Duration::from_secs(1)
            && std::mem::take(&mut self.late) > std::mem::take(&mut self.watched) / LATE_SHARE
    }
}

/// From Linux 6.12, a thread with short slices gets a busy CPU as soon as it wakes, though no
/// larger share of it. That needs no privilege, and other kernels ignore or refuse it.
#[expect(unsafe_code)]
fn ask_for_short_time_slices() {
    const SHORTEST_SLICE_NANOS: u64 = 100_000;
    const SIZE: u32 = size_of::<libc::sched_attr>() as u32;
    // SAFETY: the structure is plain integers, and both calls use it within its stated size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, SIZE, 0) == 0
            && attributes.sched_policy == libc::SCHED_OTHER.cast_unsigned()
        {
            attributes.sched_runtime = SHORTEST_SLICE_NANOS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_coarse(waits_in_ms: impl IntoIterator<Item = u64>) -> bool {
        let (mut poller, mut time) = (Poller::new(0.001), Instant::now());
        poller.fell_behind(time);
        waits_in_ms.into_iter().any(|wait| {
            time += Duration::from_millis(wait);
            poller.fell_behind(time)
        })
    }

    #[test]
    fn a_pause_or_steady_lateness_makes_the_samples_coarse() {
        assert!(!is_coarse((0..5000).map(|poll| if poll % 500 == 0 { 30 } else { 1 })));
        assert!(is_coarse((0..5000).map(|poll| if poll % 50 == 0 { 30 } else { 1 })));
        assert!(is_coarse([1, 1, 10_000]));
    }
}
