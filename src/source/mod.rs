//! Arrivals from the outside, one file per kind. Each link's source runs on a thread of its own.

use crate::assess::Caveat;
use crate::link::Egress;
use crate::measure::Arrival;

/// What an open source can see.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Vantage {
    /// The source's `kind`; for `auto`, the one chosen.
    pub kind: &'static str,
    /// One line for the log and for `check`: what is watched, and why that.
    pub description: String,
    /// Seconds between samples, or 0 for single packets.
    pub resolution: f64,
    /// What holds for as long as the source is open.
    pub caveats: Vec<Caveat>,
}

/// The queue that the kernel reports for an interface, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Discovered {
    pub capacity: Option<f64>,
    pub buffer: Option<f64>,
    pub egress: Egress,
}

/// What a source tells its link.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Event<'a> {
    /// The source is open. Sent again after each reopening, and when its vantage changes.
    Up(Vantage),
    /// The source is closed, with the cause and the remedy. It keeps trying to reopen.
    Down(String),
    /// The next arrivals. An open source sends some, if only `Quiet`, several times a second.
    Arrivals(&'a [Arrival]),
    /// The interface's queue, before the first arrivals and after each change.
    Queue(Discovered),
    /// More packets that the kernel's queue dropped; 0 says that drops are being counted.
    KernelDrops(u64),
    /// More packets that the source itself missed; 0 says that drops are being counted.
    CaptureDrops(u64),
    /// A caveat on the current window.
    Caveat(Caveat),
}

/// A link, as its source sees it.
pub(crate) trait Sink {
    fn send(&mut self, event: Event<'_>);
    /// Whether the source should return. It asks at least every 200 ms.
    fn stopping(&self) -> bool;
}
