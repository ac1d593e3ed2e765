//! What all live sources share: waiting for the interface, following its queue, and reopening.

use std::time::{Duration, Instant};

use super::collectors::{Collectors, Probe, Source};
use super::context::Context;
use super::event::{Event, Links, ObservationPoint, Sink, SourceError};
use super::linux::kernel::{Kernel, LOOK_PERIOD};
use super::linux::overhead::{Offloads, Overheads};
use super::linux::survey::OwnDrops;
use super::linux::watch::QueueWatch;
use super::reader::{Batch, Reader, TICK};
use crate::caveat::Caveat;
use crate::measure::Arrival;

/// A permission or a setting does not change by itself, so there is no hurry.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(10);

pub(super) struct Opened {
    pub reader: Box<dyn Reader>,
    pub watch: Option<QueueWatch>,
    /// Why `auto` took this source, or what it cannot see.
    pub remark: Option<String>,
}

impl Opened {
    fn probe(&self) -> Probe {
        let ObservationPoint { kind, description, resolution, mut caveats } = self.reader.point();
        let parts = [
            Some(description),
            self.watch.as_ref().map(QueueWatch::description),
            self.remark.clone(),
        ];
        let description = parts.into_iter().flatten().collect::<Vec<_>>().join("; ");
        caveats.extend(self.watch.iter().flat_map(|watch| &watch.survey().queue.caveats));
        let point = ObservationPoint { kind, description, resolution, caveats };
        (point, self.watch.as_ref().map(QueueWatch::queue))
    }

    /// Says whether the source may stay open.
    fn look(&mut self, kernel: &mut Kernel, sink: &mut dyn Sink) -> Result<bool, SourceError> {
        if let Some(watch) = &mut self.watch {
            let Some(counts) = watch.refresh(kernel, OwnDrops::Counted)? else { return Ok(false) };
            self.reader.set_queue_size(watch.queue_size());
            sink.send(Event::Kernel(counts));
            if let Some(state) = watch.survey().state() {
                sink.send(Event::State(state));
            }
            if watch.has_vanished_bytes() {
                sink.send(Event::Caveat(Caveat::UnexplainedDrops));
            }
        }
        Ok(self.watch.as_ref().is_none_or(QueueWatch::slot_suits) && self.reader.suits(kernel)?)
    }

    fn send(&mut self, mut batch: Batch, context: &Context, sink: &mut dyn Sink) {
        let mut overheads =
            Overheads { shaper: context.framing.overhead(), ..Overheads::default() };
        let mut offloads = Offloads::default();
        if let Some(watch) = &mut self.watch {
            watch.saw_whole(batch.whole_packets);
            // Only the eBPF program, which alone reads headers into spans, counts right at the interface.
            if batch.headers.is_some() {
                watch.saw_offered(batch.whole_packets.bytes);
            }
            (overheads, offloads) = (watch.survey().overheads, watch.offloads());
        }
        if !batch.includes_size_table {
            overheads.size_table.apply(&mut batch.arrivals, offloads);
        }
        overheads.shaper.apply(&mut batch.arrivals, offloads);
        if !batch.hosts.is_empty() {
            overheads.size_table.apply_to_hosts(&mut batch.hosts, offloads);
            overheads.shaper.apply_to_hosts(&mut batch.hosts, offloads);
            sink.send(Event::Hosts(&batch.hosts));
        }
        let missed = batch.missed.map(Event::CaptureDrops);
        let notes = missed.into_iter().chain(batch.caveats.into_iter().map(Event::Caveat));
        let arrivals = match &batch.headers {
            Some(headers) => Event::Read(&batch.arrivals, headers),
            None => Event::Arrivals(&batch.arrivals),
        };
        let after = [Some(arrivals), batch.kernel.map(Event::Kernel)];
        notes.for_each(|event| sink.send(event));
        after.into_iter().flatten().for_each(|event| sink.send(event));
    }
}

type Open<S> = fn(&S, &Context, &mut Collectors) -> Result<Opened, SourceError>;

pub(super) struct Live<S> {
    open: Open<S>,
    settings: S,
    context: Context,
    /// With the time of its last look.
    opened: Option<(Opened, Instant)>,
    /// What the link has been told, so that it hears only of changes.
    told: Option<Result<Probe, SourceError>>,
}

impl<S: 'static> Live<S> {
    pub(super) fn of(open: Open<S>, settings: S, context: Context) -> Box<dyn Source> {
        Box::new(Self { open, settings, context, opened: None, told: None })
    }

    /// Says how soon to read again, or `None` if the source has to be opened anew.
    fn read(
        &mut self,
        collectors: &mut Collectors,
        sink: &mut dyn Sink,
    ) -> Result<Option<Duration>, SourceError> {
        let last_look = collectors.kernel.last_look();
        let Some((opened, looked)) = &mut self.opened else {
            let opened = (self.open)(&self.settings, &self.context, collectors)?;
            let pace = opened.reader.pace();
            self.tell(Ok(opened.probe()), sink);
            self.opened = Some((opened, last_look));
            return Ok(Some(pace));
        };
        let batch = opened.reader.read()?;
        opened.send(batch, &self.context, sink);
        let pace = opened.reader.pace();
        if std::mem::replace(looked, last_look) != last_look {
            if !collectors.kernel.look(|kernel| opened.look(kernel, sink))? {
                return Ok(None);
            }
            let probe = opened.probe();
            self.tell(Ok(probe), sink);
        }
        Ok(Some(pace))
    }

    fn tell(&mut self, state: Result<Probe, SourceError>, sink: &mut dyn Sink) {
        if self.told.as_ref() == Some(&state) {
            return;
        }
        match self.told.insert(state).clone() {
            Ok((point, queue)) => {
                queue.into_iter().for_each(|queue| sink.send(Event::Queue(queue)));
                sink.send(Event::Up(point));
            }
            Err(error) => sink.send(Event::Down(error.to_string())),
        }
    }
}

impl<S: 'static> Source for Live<S> {
    fn probe(&self, collectors: &mut Collectors) -> Result<Probe, SourceError> {
        Ok((self.open)(&self.settings, &self.context, collectors)?.probe())
    }

    fn poll(
        &mut self,
        collectors: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<Option<Instant>, SourceError> {
        let sink = links.configured();
        let outcome = self.read(collectors, sink);
        let pause = match outcome {
            Ok(Some(pace)) => return Ok(Some(collectors.kernel.next(pace))),
            Ok(None) => TICK / 8,
            Err(SourceError::Unavailable(_)) => LOOK_PERIOD,
            Err(SourceError::Refused(_)) => RETRY_AFTER_REFUSAL,
        };
        if let Some((mut opened, _)) = self.opened.take() {
            let rest = opened.reader.close();
            opened.send(rest, &self.context, sink);
            sink.send(Event::Arrivals(&[Arrival::Gap]));
        }
        if let Err(error) = outcome {
            self.tell(Err(error), sink);
        }
        Ok(Some(collectors.kernel.next(pause)))
    }
}
