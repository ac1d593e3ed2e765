//! What all live sources share: waiting for the interface, following its queue, and reopening.

use std::time::{Duration, Instant};

use nix::time::ClockId;

use super::watch::Watch;
use super::{Discovered, Event, Sink, SourceError, TICK, Vantage, sleep_until};
use crate::measure::Arrival;

/// How often the interface is looked at, where that is cheap.
const LOOK_PERIOD: Duration = Duration::from_millis(500);
/// On a host with very many queues, looking takes at most one part in this many of a core.
const LOOK_SHARE: u32 = 200;
const LONGEST_LOOK_PERIOD: Duration = Duration::from_secs(10);
/// A permission or a setting does not change by itself, so there is no hurry.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(10);

/// An open source on a live interface.
pub(super) trait Live {
    fn vantage(&self) -> Vantage;

    /// Waits for about a [`TICK`] at most, and sends what arrived.
    fn read(&mut self, sink: &mut dyn Sink) -> Result<(), SourceError>;

    /// Checks what the source relies on, and says whether it is still as it was when opened.
    fn look(&mut self, sink: &mut dyn Sink) -> Result<bool, SourceError>;

    /// Sends what is still held back.
    fn close(&mut self, _sink: &mut dyn Sink) {}
}

fn thread_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

pub(super) struct Opened {
    pub source: Box<dyn Live>,
    pub watch: Option<Watch>,
    /// Why `auto` took this source.
    pub reason: Option<String>,
}

impl Opened {
    pub(super) fn vantage(&self) -> Vantage {
        let mut vantage = self.source.vantage();
        if let Some(watch) = &self.watch {
            vantage.description += &format!("; {}", watch.description());
            vantage.caveats.extend(watch.caveats());
        }
        if let Some(reason) = &self.reason {
            vantage.description += &format!("; {reason}");
        }
        vantage
    }

    pub(super) fn queue(&self) -> Option<Discovered> {
        self.watch.as_ref().map(Watch::queue)
    }

    /// Reads until the link stops or the source has to be opened anew.
    fn follow(&mut self, sink: &mut dyn Sink) -> Result<(), SourceError> {
        let (mut told_queue, mut told_vantage) = (None, None);
        loop {
            if let Some(queue) = self.queue().filter(|&queue| Some(queue) != told_queue) {
                sink.send(Event::Queue(*told_queue.insert(queue)));
            }
            if told_vantage != Some(self.vantage()) {
                sink.send(Event::Up(told_vantage.insert(self.vantage()).clone()));
            }
            let (started, used) = (Instant::now(), thread_time());
            if !self.look(sink)? {
                return Ok(());
            }
            if self.queue() != told_queue {
                continue;
            }
            let cost = thread_time().saturating_sub(used);
            let period = (cost * LOOK_SHARE).clamp(LOOK_PERIOD, LONGEST_LOOK_PERIOD);
            while started.elapsed() < period {
                if sink.stopping() {
                    return Ok(());
                }
                self.source.read(sink)?;
            }
        }
    }

    fn look(&mut self, sink: &mut dyn Sink) -> Result<bool, SourceError> {
        if let Some(watch) = &mut self.watch {
            let (drops, suits) = watch.refresh()?;
            if watch.layout().place.is_some() {
                sink.send(Event::KernelDrops(drops));
            }
            if !suits {
                return Ok(false);
            }
        }
        self.source.look(sink)
    }
}

pub(super) fn run(open: &dyn Fn() -> Result<Opened, SourceError>, sink: &mut dyn Sink) {
    let mut told_error = None;
    while !sink.stopping() {
        let started = Instant::now();
        let outcome = open().and_then(|mut opened| {
            told_error = None;
            let outcome = opened.follow(sink);
            opened.source.close(sink);
            sink.send(Event::Arrivals(&[Arrival::Gap]));
            outcome
        });
        let pause = match &outcome {
            Ok(()) => TICK,
            Err(SourceError::Unavailable(_)) => LOOK_PERIOD,
            Err(SourceError::Refused(_)) => RETRY_AFTER_REFUSAL,
        };
        if let Some(error) = outcome.err().filter(|error| Some(error) != told_error.as_ref()) {
            sink.send(Event::Down(told_error.insert(error).to_string()));
        }
        sleep_until(started + pause, sink);
    }
}
