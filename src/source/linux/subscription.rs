//! One link's readings from the sampler, and whether they came so late as to hide bursts.

use std::sync::mpsc::{Receiver, TryRecvError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::onset::{Onset, Placement};
use super::sample::{Checkpoint, Sample};
use crate::link::Fifo;
use crate::measure::{Nanos, nanos};
use crate::source::event::SourceError;

/// This many steps is half the buffer's drain time, so such a wait can hide a burst.
const LATE_STEPS: u32 = 8;
/// The samples are coarse if one part in this many of a second was spent in such waits.
const LATE_SHARE: u32 = 5;

pub(super) struct Reading {
    pub time: Instant,
    pub sample: Sample,
    /// Whether the sampler waited longer than a step on purpose.
    pub was_idle: bool,
}

/// `None` if the subject has gone.
pub(super) type Delivery = Result<Option<Reading>, SourceError>;

/// The size of the link's queue, which the link sets and the sampler weighs traffic against.
#[derive(Clone, Default)]
pub(super) struct SharedSize(Arc<Mutex<Option<Fifo>>>);

impl SharedSize {
    pub(super) fn get(&self) -> Option<Fifo> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Dropping it ends the readings.
pub(crate) struct Subscription {
    first: Option<Delivery>,
    deliveries: Receiver<Delivery>,
    size: SharedSize,
    origin: Instant,
    lateness: Lateness,
    last_received: Option<Checkpoint>,
    last_taken: Option<Sample>,
    /// The readings from the end of an idle spell on, until the first of them can be placed.
    held: Option<(Onset, Vec<Reading>)>,
    ready: Vec<(Nanos, Sample)>,
    is_coarse: bool,
}

impl Subscription {
    pub(super) fn new(
        first: Option<Delivery>,
        deliveries: Receiver<Delivery>,
        size: SharedSize,
        origin: Instant,
        step: Duration,
    ) -> Self {
        Self {
            first,
            deliveries,
            size,
            origin,
            lateness: Lateness::new(step),
            last_received: None,
            last_taken: None,
            held: None,
            ready: Vec::new(),
            is_coarse: false,
        }
    }

    pub(crate) fn step_seconds(&self) -> f64 {
        self.lateness.step.as_secs_f64()
    }

    /// While the queue's size is known, an idle link is read seldom.
    pub(crate) fn set_queue_size(&self, size: Option<Fifo>) {
        *self.size.0.lock().unwrap_or_else(PoisonError::into_inner) = size;
    }

    /// The readings since the last call, and whether they came so late as to hide bursts.
    pub(crate) fn take(&mut self, name: &str) -> Result<(Vec<(Nanos, Sample)>, bool), SourceError> {
        if let Err(fault) = self.receive(name) {
            self.release_held();
            // What came before a fault is handed on first. The fault will repeat.
            if self.ready.is_empty() {
                return Err(fault);
            }
        }
        if let Some((_, sample)) = self.ready.last() {
            self.last_taken = Some(sample.clone());
        }
        Ok((std::mem::take(&mut self.ready), std::mem::take(&mut self.is_coarse)))
    }

    /// Lets the next [`Self::take`] have every reading so far, as the source is closing.
    pub(crate) fn flush(&mut self) {
        // A fault repeats there.
        let _ = self.receive("");
        self.release_held();
    }

    fn receive(&mut self, name: &str) -> Result<(), SourceError> {
        loop {
            match self.first.take().map_or_else(|| self.deliveries.try_recv(), Ok) {
                Ok(Ok(Some(reading))) => self.accept(reading),
                Err(TryRecvError::Empty) => return Ok(()),
                Ok(Err(error)) => return Err(error),
                Ok(Ok(None)) | Err(TryRecvError::Disconnected) => {
                    let cause = format!("the counters of {name} have gone");
                    return Err(SourceError::Unavailable(cause));
                }
            }
        }
    }

    fn accept(&mut self, reading: Reading) {
        let checkpoint = Checkpoint::new(reading.time, &reading.sample);
        let interval = checkpoint.since(self.last_received.replace(checkpoint));
        if reading.was_idle {
            self.release_held();
            if let Some(onset) = self.size.get().and_then(|size| Onset::new(interval, size)) {
                self.held = Some((onset, vec![reading]));
                return;
            }
        } else {
            self.is_coarse |= self.lateness.fell_behind(interval.length);
        }
        let Some((onset, held)) = &mut self.held else {
            return self.push(reading.time, reading.sample);
        };
        let is_known = onset.follow(interval);
        held.push(reading);
        if is_known {
            self.release_held();
        }
    }

    fn release_held(&mut self) {
        let Some((onset, held)) = self.held.take() else { return };
        let Placement { within, is_coarse } = onset.placement(self.lateness.step);
        self.is_coarse |= is_coarse;
        let before = self.ready.last().map(|(_, sample)| sample).or(self.last_taken.as_ref());
        // A repeat of the sample before says that nothing came until then.
        if let Some((before, within)) = before.zip(within) {
            self.push(held[0].time - within, before.clone());
        }
        for reading in held {
            self.push(reading.time, reading.sample);
        }
    }

    fn push(&mut self, time: Instant, sample: Sample) {
        self.ready.push((nanos((time - self.origin).as_secs_f64()), sample));
    }
}

struct Lateness {
    step: Duration,
    watched: Duration,
    late: Duration,
}

impl Lateness {
    fn new(step: Duration) -> Self {
        Self { step, watched: Duration::ZERO, late: Duration::ZERO }
    }

    fn fell_behind(&mut self, wait: Duration) -> bool {
        self.watched += wait;
        if wait > self.step * LATE_STEPS {
            self.late += wait;
        }
        self.watched >= Duration::from_secs(1)
            && std::mem::take(&mut self.late) > std::mem::take(&mut self.watched) / LATE_SHARE
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;
    use crate::source::linux::netlink::Count;

    /// The samples, in milliseconds and bytes, and the coarseness that come of readings. Each
    /// reading is a wait in milliseconds, the bytes in it, and whether the link was idle.
    fn taken(readings: impl IntoIterator<Item = (u64, u64, bool)>) -> (Vec<(Nanos, u64)>, bool) {
        let ((sender, deliveries), origin) = (channel(), Instant::now());
        let step = Duration::from_millis(1);
        let mut link = Subscription::new(None, deliveries, SharedSize::default(), origin, step);
        link.set_queue_size(Some(Fifo { capacity: 1e6, buffer: 3e4 }));
        let (mut time, mut total, mut seen) = (origin, Count::default(), (Vec::new(), false));
        for (wait, bytes, was_idle) in readings {
            let length = Duration::from_millis(wait);
            (time, total.bytes) = (time + length, total.bytes + bytes);
            let sample = Sample::Interface(total);
            sender.send(Ok(Some(Reading { time, sample, was_idle }))).unwrap();
            let (samples, is_coarse) = link.take("wan0").unwrap();
            seen.1 |= is_coarse;
            seen.0.extend(samples.into_iter().map(|(time, sample)| match sample {
                Sample::Interface(count) => (time / 1_000_000, count.bytes),
                other => panic!("{other:?}"),
            }));
        }
        seen
    }

    #[test]
    fn a_pause_or_steady_lateness_makes_the_samples_coarse() {
        let is_coarse = |late_every| {
            taken((0..5000).map(|poll| (if poll % late_every == 0 { 30 } else { 1 }, 0, false))).1
        };
        assert!(!is_coarse(500));
        assert!(is_coarse(50));
        assert!(taken([1, 1, 10_000].map(|wait| (wait, 0, false))).1);
    }

    #[test]
    fn the_slow_readings_of_an_idle_link_are_not_late() {
        let (samples, is_coarse) = taken([(50, 100, true); 100]);
        assert_eq!((samples.len(), is_coarse), (100, false));
    }

    #[test]
    fn a_burst_on_an_idle_link_is_handed_on_only_with_its_placement() {
        let burst = |bytes, quiet_polls| {
            let slow = [(50, 100, true), (50, bytes, true)];
            taken(slow.into_iter().chain(std::iter::repeat_n((1, 0, false), quiet_polls)))
        };
        assert_eq!(burst(25_000, 999), (vec![(50, 100)], false));
        assert!(burst(25_000, 1000).1);
        let (samples, is_coarse) = burst(9000, 1000);
        assert_eq!((&samples[..3], is_coarse), (&[(50, 100), (99, 100), (100, 9100)][..], false));
    }
}
