//! The meter: arrivals in, windows out, with constant work per arrival.

use super::arrival::FlowPacket;
use super::classes::ClassRecorder;
use super::flows::call_probe::{CALL_INTERVAL, CallProbe};
use super::flows::classifier::{ByProtocol, Headers, TrafficClassifier};
use super::flows::traffic_mix::{INITIAL_WINDOW, Senders, TrafficMix};
use super::histogram::BATCH;
use super::kernel::{KernelCounts, KernelWindow};
use super::record::recorder::{Budget, Recorder};
use super::saturation::Saturation;
use super::slots::{Slots, TimedPacket};
use super::{Arrival, Nanos, Record, Timing, Totals, Window, nanos, seconds};
use crate::caveat::Caveat;
use crate::link::{Link, ShadowQueue};

/// One arrival ends at most this many windows. A longer leap is the clock's, and is left out.
const LONGEST_LEAP: Nanos = 1_000_000;
/// Beyond any time watched, and far enough from overflow to add to.
const NEVER: Nanos = Nanos::MAX / 4;

/// Measures one link. Its own clock starts at 0 and stands still during gaps.
#[derive(Debug)]
pub(crate) struct Meter {
    link: Link,
    timing: Timing,
    resolution: f64,
    /// The coarsest that it has been in this window.
    window_resolution: f64,
    /// The source's clock less the meter's. Unknown at first, and after a gap.
    offset: Option<Nanos>,
    now: Nanos,
    window_start: Nanos,
    window_end: Nanos,
    /// The earlier of the window's end and the next check of the load.
    next_pause: Nanos,
    bytes: f64,
    packets: u64,
    arrivals: u64,
    at_window_start: Totals,
    caveats: Vec<Caveat>,
    shadow: ShadowQueue,
    slots: Slots,
    /// Packets that those two have yet to see. Each is far quicker in a loop of its own.
    pending: Vec<TimedPacket>,
    saturation: Saturation,
    recorder: Recorder,
    classes: Vec<ClassRecorder>,
    kernel: KernelWindow,
    classifier: TrafficClassifier,
    /// While senders back off.
    call: Option<Box<CallProbe>>,
}

fn slot_length(link: &Link, timing: Timing, resolution: f64) -> Nanos {
    let slot = timing.slot.map_or(link.bottleneck().default_slot(), |slot| slot.as_secs_f64());
    nanos(slot.max(resolution).clamp(1e-6, 1e7))
}

impl Meter {
    /// `resolution` is the seconds between the source's samples, or 0 for packets.
    pub(crate) fn new(link: Link, timing: Timing, resolution: f64) -> Self {
        let mut meter = Self {
            link,
            timing,
            resolution,
            window_resolution: resolution,
            offset: None,
            now: 0,
            window_start: 0,
            window_end: 0,
            next_pause: 0,
            bytes: 0.0,
            packets: 0,
            arrivals: 0,
            at_window_start: Totals::default(),
            caveats: Vec::new(),
            shadow: link.shadow(),
            slots: Slots::new(
                slot_length(&link, timing, resolution),
                link.bottleneck().capacity,
                0,
            ),
            pending: Vec::new(),
            saturation: Saturation::new(link.bottleneck(), 0, 0.0),
            recorder: Recorder::new(Record::new(link.smallest_buffer()), Budget::WINDOW),
            classes: Vec::new(),
            kernel: KernelWindow::default(),
            classifier: TrafficClassifier::new(Senders::Unresponsive, &link),
            call: None,
        };
        meter.window_end = meter.window_length();
        meter
    }

    /// A meter for a whole file: its one window comes from [`Self::finish`].
    pub(crate) fn whole(link: Link, timing: Timing, resolution: f64) -> Self {
        let new_record = if resolution > 0.0 { Record::of_whole_series } else { Record::new };
        let recorder = Recorder::new(new_record(link.smallest_buffer()), Budget::FILE);
        Self { window_end: NEVER, recorder, ..Self::new(link, timing, resolution) }
    }

    /// Also records each of `count` classes, and what matches none of them.
    pub(crate) fn with_classes(self, count: usize) -> Self {
        let recorder = |_| ClassRecorder::new(self.link.bottleneck().buffer, self.now);
        Self { classes: (0..count + usize::from(count > 0)).map(recorder).collect(), ..self }
    }

    /// Also tells the traffic that backs off from the rest.
    pub(crate) fn with_senders(self, senders: Senders) -> Self {
        Self { classifier: TrafficClassifier::new(senders, &self.link), ..self }
    }

    pub(crate) fn add_kernel_counts(&mut self, counts: KernelCounts) {
        self.kernel.add(counts);
    }

    pub(crate) fn slot_seconds(&self) -> f64 {
        seconds(self.slots.length)
    }

    pub(crate) fn window_seconds(&self) -> f64 {
        seconds(self.window_length())
    }

    fn window_length(&self) -> Nanos {
        match self.timing.window {
            Some(window) => nanos(window.as_secs_f64().max(self.resolution).clamp(1e-6, 1e9)),
            None => nanos(10.0).max(100 * self.slots.length),
        }
    }

    pub(crate) fn totals(&self) -> Totals {
        Totals {
            offered_bytes: self.bytes,
            offered_packets: self.packets,
            replayed_dropped_bytes: self.shadow.dropped,
            seconds: seconds(self.now),
        }
    }

    /// Puts a caveat on the current window.
    pub(crate) fn note(&mut self, caveat: Caveat) {
        if !self.caveats.contains(&caveat) {
            self.caveats.push(caveat);
        }
    }

    /// Follows a change to the queue or the source. The totals and the window under way carry on.
    pub(crate) fn follow(&mut self, link: Link, resolution: f64) {
        if (link, resolution) == (self.link, self.resolution) {
            return;
        }
        if link.capacity == self.link.capacity && link.buffer > self.link.buffer {
            // A limit in packets has turned out to hold more, so the real queue lost none of that.
            self.at_window_start.replayed_dropped_bytes = self.shadow.dropped;
            self.kernel = KernelWindow::default();
        }
        // The counts that are held back are of the former queue, so they stay in this window.
        self.kernel.flush();
        (self.link, self.resolution) = (link, resolution);
        self.window_resolution = self.window_resolution.max(resolution);
        self.shadow = link.shadow().after(&self.shadow);
        self.classifier.follow(&link);
        if let Some(call) = &mut self.call {
            call.follow(&link);
        }
        let slot = slot_length(&link, self.timing, resolution);
        self.slots.resize(slot, link.bottleneck().capacity, self.now);
        self.saturation = Saturation::new(link.bottleneck(), self.now, self.bytes);
    }

    /// Measures `arrivals`, and hands each window that they end to `on_window`.
    pub(crate) fn push(&mut self, arrivals: &[Arrival], on_window: &mut impl FnMut(Window)) {
        for batch in arrivals.chunks(BATCH) {
            self.push_batch(batch, on_window);
            self.replay_pending();
            let (queue, budget) = (self.link.bottleneck(), self.recorder.budget);
            if self.recorder.is_over_budget() {
                let (seconds, bytes) = self.window_so_far();
                self.recorder.close(seconds, bytes);
                self.recorder.shrink(queue);
                self.classifier.trim(seconds, bytes);
            }
            self.classes.iter_mut().for_each(|class| class.trim(budget.most / 2, queue));
        }
    }

    /// As [`Self::push`], with what the source has read from the headers of its spans, if anything.
    pub(crate) fn push_with(
        &mut self,
        mut arrivals: &[Arrival],
        headers: Option<&Headers>,
        on_window: &mut impl FnMut(Window),
    ) {
        let Some(headers) = headers else { return self.push(arrivals, on_window) };
        let mut shares = &headers.shares[..];
        // A leading gap and silence set the offset that the flows' times need.
        while let Some(Arrival::Gap | Arrival::Quiet { .. }) = arrivals.first() {
            self.push(&arrivals[..1], on_window);
            (arrivals, shares) = (&arrivals[1..], shares.get(1..).unwrap_or_default());
        }
        if let Some(offset) = self.offset {
            let own_time =
                |packet: &FlowPacket| FlowPacket { time: packet.time - offset, ..*packet };
            self.classifier.read_flows(headers, headers.flows.iter().map(own_time));
            if let Some(call) = &mut self.call {
                call.expect(headers.flows.iter().map(own_time));
            }
        }
        for alike in shares.chunk_by(|one, next| one == next) {
            let Some(run) = arrivals.split_off(..alike.len()) else { break };
            self.classifier.expect(alike[0], &mut self.recorder);
            self.push(run, on_window);
        }
        self.classifier.expect(ByProtocol::default(), &mut self.recorder);
        self.push(arrivals, on_window);
    }

    fn push_batch(&mut self, arrivals: &[Arrival], on_window: &mut dyn FnMut(Window)) {
        for &arrival in arrivals {
            match arrival {
                Arrival::Packet { time, bytes, segments, class, tag } => {
                    let mut time = self.own_time(time);
                    if time >= self.next_pause {
                        time = self.pause_before_packet(time, on_window);
                    }
                    self.classifier.read_tag(tag, &mut self.recorder);
                    if let Some(call) = &mut self.call {
                        call.packet(time, bytes.into(), segments, tag);
                    }
                    self.packet(FlowPacket { time, bytes, tag }, segments);
                    if let Some(class) = self.classes.get_mut(usize::from(class)) {
                        class.packet(time, bytes.into(), segments, tag.protocol().is_some());
                    }
                }
                Arrival::Span { start, end, bytes, packets } => {
                    self.packets += u64::from(packets);
                    let start = self.own_time(start);
                    self.advance(start, None, on_window);
                    let end = self.own_time(end);
                    self.advance(end, Some(bytes), on_window);
                }
                Arrival::Quiet { until } => {
                    let until = self.own_time(until);
                    self.advance(until, None, on_window);
                }
                Arrival::Gap => {
                    self.offset = None;
                    self.replay_pending();
                    self.shadow.empty();
                }
            }
        }
    }

    #[inline]
    fn own_time(&mut self, time: Nanos) -> Nanos {
        let offset = *self.offset.get_or_insert(time.wrapping_sub(self.now));
        time.wrapping_sub(offset).max(self.now).min(NEVER - 1)
    }

    #[inline]
    fn packet(&mut self, packet: FlowPacket, segments: u16) {
        let (time, bytes) = (packet.time, f64::from(packet.bytes));
        // A division would be the slowest step of a packet.
        let silence = (time - self.now) as f64 * 1e-9;
        self.now = time;
        self.bytes += bytes;
        self.packets += u64::from(segments);
        self.arrivals += 1;
        // A queue that drops by delay never drops a packet for its own size, however large.
        let is_spread =
            !self.link.queue.is_fifo() && 2.0 * bytes > f64::from(segments) * self.link.buffer;
        self.classifier.packet(silence, packet, is_spread);
        self.pending.push(TimedPacket { time, silence, bytes, segments, is_spread });
        if is_spread {
            self.recorder.even(silence, bytes);
        } else if segments > 1 {
            // Segments are lost one by one, which is closer to a fluid than to one packet.
            self.recorder.even(silence, 0.0);
            self.recorder.even(0.0, bytes);
        } else {
            self.recorder.packet(silence, bytes);
        }
    }

    fn replay_pending(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        self.slots.packets(&self.pending);
        self.slots.packets_waited(self.pending.drain(..).filter_map(|packet| {
            let TimedPacket { silence, bytes, segments, .. } = packet;
            if packet.is_spread {
                self.shadow.even(silence, bytes);
                return None;
            }
            Some((self.shadow.packet(silence, bytes, segments)?, segments))
        }));
    }

    #[cold]
    fn pause_before_packet(&mut self, time: Nanos, on_window: &mut dyn FnMut(Window)) -> Nanos {
        if time < self.window_end {
            self.check_load(time);
            return time;
        }
        self.advance(time, None, on_window);
        self.now
    }

    /// Moves on to `time`, with a span's bytes arriving evenly on the way or else in silence.
    fn advance(&mut self, mut time: Nanos, span: Option<f64>, on_window: &mut dyn FnMut(Window)) {
        self.replay_pending();
        let mut bytes = span.unwrap_or(0.0);
        if time >= self.window_end && (time - self.window_end) / self.window_length() > LONGEST_LEAP
        {
            let left_out = time - self.window_end;
            self.offset = self.offset.map(|offset| offset.wrapping_add(left_out));
            time = self.window_end;
        }
        while time > self.now || bytes > 0.0 {
            let stop = time.min(self.window_end);
            let length = seconds(stop - self.now);
            let share =
                if stop == time { bytes } else { bytes * length / seconds(time - self.now) };
            if let Some(call) = &mut self.call {
                call.span(self.now, stop, share);
            }
            self.classifier.span((self.now, stop), share);
            (self.now, bytes) = (stop, bytes - share);
            self.bytes += share;
            self.shadow.even(length, share);
            self.recorder.even(length, share);
            if span.is_some() {
                self.slots.span_until(stop, share);
            } else {
                self.slots.quiet_until(stop);
            }
            if share > 0.0 {
                self.arrivals += 1;
                self.slots.waited(self.shadow.wait(), share.clamp(1.0, 1e12) as u64);
            }
            self.check_load(stop);
            if stop == self.window_end {
                on_window(self.end_window());
            }
        }
    }

    fn check_load(&mut self, time: Nanos) {
        if self.saturation.is_saturated(time, self.bytes) {
            self.note(Caveat::Saturated);
        }
        let in_window = self.bytes - self.at_window_start.offered_bytes;
        self.classifier.note_load(time, in_window);
        if self.call.is_none() && self.classifier.backs_off(in_window) {
            self.start_call();
        }
        self.next_pause = self.window_end.min(self.saturation.due()).min(self.classifier.due());
    }

    fn start_call(&mut self) {
        // Estimated traffic has no packets for a call to wait behind.
        if self.resolution <= seconds(CALL_INTERVAL) && !self.caveats.contains(&Caveat::Sampled) {
            self.call.get_or_insert_with(|| Box::new(CallProbe::new(&self.link, self.now)));
        }
    }

    /// The seconds and the bytes of the window under way.
    fn window_so_far(&self) -> (f64, f64) {
        (seconds(self.now - self.window_start), self.bytes - self.at_window_start.offered_bytes)
    }

    fn take_record(&mut self) -> Record {
        let (seconds, bytes) = self.window_so_far();
        self.recorder.close(seconds, bytes);
        let next = Recorder::new(Record::new(self.link.smallest_buffer()), self.recorder.budget);
        std::mem::replace(&mut self.recorder, next).finish()
    }

    fn end_window(&mut self) -> Window {
        let record = self.take_record();
        let (kernel, queue) = (self.kernel.take(), self.link.bottleneck());
        let (mix, unresponsive) = self.classifier.take(&record, kernel, self.now);
        let mix = TrafficMix { probed: self.call.as_mut().map(|call| call.take()), ..mix };
        if mix.backs_off() {
            self.start_call();
        } else if mix.bytes() >= INITIAL_WINDOW {
            self.call = None;
        }
        let classes = self.classes.iter_mut().map(|class| class.take(self.now, queue.buffer));
        let window = Window {
            classes: classes.collect(),
            start: seconds(self.window_start),
            end: seconds(self.now),
            resolution: std::mem::replace(&mut self.window_resolution, self.resolution),
            kernel,
            mix,
            unresponsive,
            arrivals: std::mem::take(&mut self.arrivals),
            replayed_dropped_bytes: self.shadow.dropped
                - self.at_window_start.replayed_dropped_bytes,
            peak_backlog: std::mem::take(&mut self.shadow.peak_backlog),
            distributions: self.slots.take(),
            caveats: std::mem::take(&mut self.caveats),
            record,
            ..Window::default()
        };
        self.classifier.start_remainders(&mut self.recorder);
        self.at_window_start = self.totals();
        (self.window_start, self.window_end) = (self.now, self.now + self.window_length());
        self.next_pause = self.now;
        window
    }

    /// Ends the window under way early, if anything was seen in it.
    pub(crate) fn finish(&mut self) -> Option<Window> {
        (self.totals() != self.at_window_start).then(|| self.end_window())
    }
}
