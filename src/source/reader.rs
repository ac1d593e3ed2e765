//! What each kind of live source must do. `live` does the rest.

use std::time::Duration;

use super::event::{ObservationPoint, SourceError};
use super::linux::kernel::Kernel;
use super::linux::netlink::Count;
use crate::caveat::Caveat;
use crate::link::Fifo;
use crate::measure::{Arrival, Headers, HostPacket, KernelCounts};

/// How often a source is read that need not hurry.
pub(super) const TICK: Duration = Duration::from_millis(250);

/// What has arrived since the last read.
#[derive(Debug, Default)]
pub(super) struct Batch {
    /// With the packets' own lengths, free of any overhead.
    pub arrivals: Vec<Arrival>,
    /// Set if the lengths are from a queue's statistics, which include its `stab`.
    pub includes_size_table: bool,
    /// A sample of the packets, in which a super-packet counts as one.
    pub whole_packets: Count,
    pub headers: Option<Headers>,
    pub hosts: Vec<HostPacket>,
    pub caveats: Vec<Caveat>,
    /// Packets that the source missed, if it counts them.
    pub missed: Option<u64>,
    /// From a source that has no queue to watch, but can ask its interfaces.
    pub kernel: Option<KernelCounts>,
}

/// An open source on a live interface. None of these waits for traffic.
pub(super) trait Reader {
    fn point(&self) -> ObservationPoint;

    fn read(&mut self) -> Result<Batch, SourceError>;

    /// How soon it must be read again.
    fn pace(&self) -> Duration {
        TICK
    }

    /// Takes the present size of the watched queue.
    fn set_queue_size(&self, _: Option<Fifo>) {}

    /// Checks what the source relies on, and says whether that is still as it was when opened.
    fn suits(&mut self, kernel: &mut Kernel) -> Result<bool, SourceError>;

    /// What is still held back.
    fn close(&mut self) -> Batch {
        self.read().unwrap_or_default()
    }
}
