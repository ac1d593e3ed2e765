//! What the meter has counted, and what it hands on at the end of each window.

use std::time::Duration;

use super::classes::ClassWindow;
use super::flows::traffic_mix::TrafficMix;
use super::kernel::KernelCounts;
use super::period::{PortPeriod, Sampling};
use super::record::Record;
use crate::caveat::Caveat;

/// One window's measurements.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Window {
    /// Seconds since the first arrival, gaps left out.
    pub start: f64,
    pub end: f64,
    /// Seconds between the source's samples, or 0 for packets.
    pub resolution: f64,
    /// Packets, or samples with traffic in them.
    pub arrivals: u64,
    pub replayed_dropped_bytes: f64,
    /// The most bytes that the shadow queue held.
    pub peak_backlog: f64,
    pub distributions: Distributions,
    pub caveats: Vec<Caveat>,
    pub record: Record,
    pub mix: TrafficMix,
    /// The traffic that does not back off, unless that is all of it.
    pub unresponsive: Option<Record>,
    /// What the kernel counted meanwhile, if it was asked.
    pub kernel: Option<KernelCounts>,
    /// What matched no class, and then each class. Empty on a link without classes.
    pub classes: Vec<ClassWindow>,
    /// A switch port's samples, from which the assessor has yet to estimate all the rest.
    pub period: Option<Box<PortPeriod>>,
    /// Set once it has.
    pub sampling: Option<Sampling>,
}

impl Window {
    /// `start` is the time for which the port has been watched before.
    pub(crate) fn of_period(period: PortPeriod, start: f64) -> Self {
        let (end, kernel) = (start + period.seconds(), period.queue_counts());
        Self { start, end, kernel, period: Some(Box::new(period)), ..Self::default() }
    }
}

/// Running counts since the meter started.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Totals {
    pub offered_bytes: f64,
    pub offered_packets: u64,
    /// What the shadow queue of the link's own size dropped.
    pub replayed_dropped_bytes: f64,
    /// Time watched, gaps left out.
    pub seconds: f64,
}

/// A distribution over one window, to within 1%.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
pub(crate) struct Quantiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

/// The peaks that an average hides. Each is `None` where nothing was seen.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub(crate) struct Distributions {
    /// Bytes per second, slot by slot.
    pub slot_rate: Option<Quantiles>,
    /// Bytes in each run of slots whose rate is above the capacity.
    pub burst_size: Option<Quantiles>,
    /// Seconds that arrivals waited in the shadow queue.
    pub queueing_delay: Option<Quantiles>,
}

/// How a link's traffic is cut up in time. What is `None` takes its default.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Timing {
    pub slot: Option<Duration>,
    pub window: Option<Duration>,
    /// How many windows the model remembers.
    pub history: Option<usize>,
}
