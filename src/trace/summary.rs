//! What was read: the totals, kept as arrivals pass by, and the warnings.

use std::net::IpAddr;
use std::ops::{ControlFlow, Range};

use serde::Serialize;

use super::mirror::sides::TwoSides;
use crate::caveat::Caveat;
use crate::measure::order::Disorder;
use crate::measure::{Arrival, HostPacket, Nanos};

/// The `input` object of the JSON answer, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct InputTotals {
    /// `None` for a series, which does not count them.
    pub packets: Option<u64>,
    pub bytes: u64,
    /// Gaps left out.
    pub duration_seconds: f64,
    /// `None` if no time passed.
    pub mean_rate: Option<f64>,
    pub resolution_seconds: f64,
}

/// The outcome of reading a trace.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Summary {
    pub input: InputTotals,
    /// How the input was understood, to follow "read as": `a pcap capture (Ethernet)`.
    pub read_as: String,
    /// Whole sentences.
    pub warnings: Vec<String>,
    /// Packets that the capturing program says it missed, so that the loss is a lower bound.
    pub capture_drops: u64,
    /// Reasons why the arrivals may not be all of one queue's traffic, or not only that.
    pub caveats: Vec<Caveat>,
    /// If a capture holds both directions.
    pub sides: Option<TwoSides>,
    /// The highest rate that a history has stored for each of these times.
    pub peaks: Vec<(Range<Nanos>, f64)>,
}

/// What a reader hands on beside the arrivals.
pub(crate) enum Aside<'a> {
    /// The packets with their addresses, if the options ask for them.
    Hosts(&'a [HostPacket]),
    /// A UDP payload with its sender and its time, if the options ask for those instead of arrivals.
    Datagram(&'a [u8], IpAddr, Nanos),
    /// Sent once, as soon as it is known.
    Caveat(Caveat),
}

/// Where a reader sends its arrivals and warnings.
pub(super) struct Output<'a> {
    sink: &'a mut dyn FnMut(&[Arrival]) -> ControlFlow<()>,
    pub aside: Option<&'a mut dyn FnMut(Aside<'_>)>,
    caveats: Vec<Caveat>,
    pub sides: Option<TwoSides>,
    stopped: bool,
    resolution: f64,
    packets: u64,
    packet_bytes: u64,
    span_bytes: f64,
    /// The first and last time since the last gap.
    run: Option<(Nanos, Nanos)>,
    earlier_runs: i128,
    warnings: Vec<String>,
    capture_drops: u64,
    pub peaks: Vec<(Range<Nanos>, f64)>,
}

/// `1 packet`, `2 packets`.
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl<'a> Output<'a> {
    pub(super) fn new(
        resolution: f64,
        sink: &'a mut dyn FnMut(&[Arrival]) -> ControlFlow<()>,
    ) -> Self {
        Self {
            sink,
            aside: None,
            caveats: Vec::new(),
            sides: None,
            stopped: false,
            resolution,
            packets: 0,
            packet_bytes: 0,
            span_bytes: 0.0,
            run: None,
            earlier_runs: 0,
            warnings: Vec::new(),
            capture_drops: 0,
            peaks: Vec::new(),
        }
    }

    /// Whether the sink has had enough.
    pub(super) fn stopped(&self) -> bool {
        self.stopped
    }

    pub(super) fn send(&mut self, arrivals: &[Arrival]) {
        if self.stopped || arrivals.is_empty() {
            return;
        }
        // Nearly every batch is of packets alone, which need no more than this.
        let (packets, bytes) =
            arrivals.iter().fold((0, 0), |(packets, sum), arrival| match *arrival {
                Arrival::Packet { bytes, .. } => (packets + 1, sum + u64::from(bytes)),
                _ => (packets, sum),
            });
        self.packets += packets as u64;
        self.packet_bytes += bytes;
        if packets == arrivals.len() {
            self.note_time(&arrivals[0]);
            self.note_time(&arrivals[packets - 1]);
        } else {
            for arrival in arrivals {
                self.note_time(arrival);
                if let Arrival::Span { bytes, .. } = arrival {
                    self.span_bytes += bytes;
                }
            }
        }
        self.stopped = (self.sink)(arrivals).is_break();
    }

    fn note_time(&mut self, arrival: &Arrival) {
        let (start, end) = match *arrival {
            Arrival::Packet { time, .. } | Arrival::Quiet { until: time } => (time, time),
            Arrival::Span { start, end, .. } => (start, end),
            Arrival::Gap => return self.earlier_runs += length(self.run.take()),
        };
        self.run = Some((self.run.map_or(start, |(first, _)| first), end));
    }

    /// Takes back bytes that were sent for the queue's sake, and that the file does not have.
    pub(super) fn leave_out_of_totals(&mut self, bytes: u64) {
        self.packet_bytes = self.packet_bytes.saturating_sub(bytes);
    }

    /// Adds packets and bytes that the file has, and that were not sent.
    pub(super) fn add_to_totals(&mut self, packets: u64, bytes: u64) {
        self.packets += packets;
        self.packet_bytes += bytes;
    }

    pub(super) fn note(&mut self, caveat: Caveat) {
        if !self.caveats.contains(&caveat) {
            self.caveats.push(caveat);
            if let Some(aside) = &mut self.aside {
                aside(Aside::Caveat(caveat));
            }
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// Warns of `count` things, if there are any. `warning` gets them as "3 packets".
    pub(super) fn warn_of(&mut self, count: u64, noun: &str, warning: impl Fn(String) -> String) {
        if count > 0 {
            self.warn(warning(counted(count, noun)));
        }
    }

    pub(super) fn missed_packets(&mut self, packets: u64) {
        self.capture_drops = packets;
        if packets > 0 {
            self.note(Caveat::CaptureDrops);
        }
        self.warn_of(packets, "packet", |packets| {
            format!("The capture records that it missed {packets}, so loss and required capacity are too low.")
        });
    }

    pub(super) fn warn_of_disorder(&mut self, disorder: Disorder) {
        self.warn_of(disorder.reordered, "packet", |packets| {
            format!("Sorted {packets} that came out of time order.")
        });
        self.warn_of(disorder.restamped, "packet", |packets| {
            format!("Counted {packets} with a timestamp far out of order at the time of the packets around.")
        });
        self.warn_of(disorder.steps_back, "time", |times| {
            format!("The clock steps back {times}. What follows a step is read as later traffic.")
        });
        self.warn_of(disorder.silences, "silence", |silences| {
            format!("Left {silences} of an hour or more out of the duration and the fit.")
        });
    }

    pub(super) fn into_summary(self, read_as: String) -> Summary {
        let bytes = self.packet_bytes as f64 + self.span_bytes;
        let duration_seconds = (self.earlier_runs + length(self.run)) as f64 / 1e9;
        let input = InputTotals {
            packets: (self.resolution == 0.0 || self.packets > 0).then_some(self.packets),
            bytes: self.packet_bytes.saturating_add(self.span_bytes.round() as u64),
            duration_seconds,
            mean_rate: (duration_seconds > 0.0).then(|| bytes / duration_seconds),
            resolution_seconds: self.resolution,
        };
        let Self { warnings, capture_drops, caveats, sides, peaks, .. } = self;
        Summary { input, read_as, warnings, capture_drops, caveats, sides, peaks }
    }
}

fn length(run: Option<(Nanos, Nanos)>) -> i128 {
    run.map_or(0, |(first, last)| i128::from(last) - i128::from(first))
}
