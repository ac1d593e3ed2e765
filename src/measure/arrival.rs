//! What every source and file reader hands to the pipeline. Time comes in with the data.

use super::flows::tag::Tag;

/// Nanoseconds on the source's clock. Only differences matter.
pub(crate) type Nanos = i64;

pub(crate) fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / 1e9
}

pub(crate) fn nanos(seconds: f64) -> Nanos {
    (seconds * 1e9).round() as Nanos
}

/// A packet, and what its headers say.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FlowPacket {
    pub time: Nanos,
    pub bytes: u32,
    pub tag: Tag,
}

/// One observation of offered traffic. They come in time order, except across a [`Self::Gap`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    /// A packet that arrives whole. A super-packet stands for `segments` packets on the wire, and
    /// `bytes` covers them all. `class` is 1 + the index of the first class that matches, or 0.
    Packet { time: Nanos, bytes: u32, segments: u16, class: u8, tag: Tag },
    /// Bytes that arrive evenly from `start` to `end`. `packets` is 0 where it is not known.
    Span { start: Nanos, end: Nanos, bytes: f64, packets: u32 },
    /// The link was watched until then and nothing came, so that an idle link still ends windows.
    Quiet { until: Nanos },
    /// The link was not watched from here to the next arrival, whose clock may have stepped either
    /// way. That time is left out of durations and fits.
    Gap,
}

impl Arrival {
    /// An ordinary packet of no class.
    pub(crate) const fn packet(time: Nanos, bytes: u32) -> Self {
        Self::Packet { time, bytes, segments: 1, class: 0, tag: Tag::UNREAD }
    }
}
