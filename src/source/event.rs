//! What a source tells its link.

use crate::caveat::Caveat;
use crate::link::{Egress, QueueKind};
use crate::measure::{Arrival, Headers, HostPacket, KernelCounts, PortPeriod};
use crate::trace::sflow::{CollectorCounts, PortKey};

/// Why a source cannot be opened or read. Each message names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum SourceError {
    /// An interface is absent or down. It may come back, so `run` waits for it.
    #[error("{0}")]
    Unavailable(String),
    /// A permission or a setting has to change first.
    #[error("{0}")]
    Refused(String),
}

/// What an open source can see.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ObservationPoint {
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
    /// Unless it is a FIFO, the buffer follows from the capacity, once that is known.
    pub kind: QueueKind,
}

impl Discovered {
    pub(crate) const fn fifo(capacity: f64, buffer: f64) -> Self {
        let (capacity, buffer) = (Some(capacity), Some(buffer));
        Self { capacity, buffer, egress: Egress::Direct, kind: QueueKind::Fifo }
    }
}

/// What a queue says of itself at one moment, as far as its kind does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QueueState {
    pub backlog_bytes: u32,
    pub delay_micros: Option<u32>,
    pub peak_delay_micros: Option<u32>,
    /// Sparse, bulk and unresponsive.
    pub flows: [Option<u32>; 3],
}

/// The seconds for which a shaper class had a backlog, of all that were `watched`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct LimitedTime {
    pub by_ceiling: f64,
    pub by_parent: f64,
    pub watched: f64,
}

impl LimitedTime {
    /// This time weighted by `kept`, and the `later` time in full.
    pub(crate) fn followed_by(self, later: Self, kept: f64) -> Self {
        Self {
            by_ceiling: kept * self.by_ceiling + later.by_ceiling,
            by_parent: kept * self.by_parent + later.by_parent,
            watched: kept * self.watched + later.watched,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Event<'a> {
    /// The source is open. Sent again after each reopening, and when what it sees changes.
    Up(ObservationPoint),
    /// The source is closed, with the cause and the remedy. It keeps trying to reopen.
    Down(String),
    /// The next arrivals. An open source sends some, if only `Quiet`, several times a second.
    Arrivals(&'a [Arrival]),
    /// The same from a source of spans, with what it has read from the headers.
    Read(&'a [Arrival], &'a Headers),
    /// The same traffic, or a sample of it, with its addresses. Only for a link that asks.
    Hosts(&'a [HostPacket]),
    /// The interface's queue, before the first arrivals and after each change.
    Queue(Discovered),
    /// What the kernel has counted since the last such event.
    Kernel(KernelCounts),
    State(QueueState),
    /// More packets that the source itself missed, which puts a caveat on the window; 0 says that
    /// drops are being counted.
    CaptureDrops(u64),
    /// A caveat on the current window.
    Caveat(Caveat),
    /// How a shaper class has fared since the last such event.
    Limited(LimitedTime),
    /// What held the link back has been removed, so its past is no guide any more.
    Unblocked,
    /// A switch port's samples and counters, which make one whole window.
    Period(PortPeriod),
    /// What its switch calls it.
    PortName(&'a str),
    /// What has become of an sFlow receiver's datagrams since it began.
    Datagrams(CollectorCounts),
}

/// A link, as its source sees it.
pub(crate) trait Sink {
    fn send(&mut self, event: Event<'_>);
    /// Whether windows wait to be assessed, so that a source that can wait should.
    fn is_behind(&self) -> bool;
}

/// A link that a source finds by itself.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum LinkKey {
    /// By its id in tc, or the name of cake's tin.
    ShaperClass(String),
    SwitchPort(PortKey),
}

/// The links that one source feeds.
pub(crate) trait Links {
    /// The link that the settings name.
    fn configured(&mut self) -> &mut dyn Sink;
    /// Creates the link on first use. `None` once the daemon has as many as it can watch.
    fn discovered(&mut self, key: &LinkKey) -> Option<&mut dyn Sink>;
    fn remove(&mut self, key: &LinkKey);
}
