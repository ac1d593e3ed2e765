//! A past from a series of averages, which hide their bursts.

use crate::caveat::CaveatSet;
use crate::measure::{Arrival, seconds};
use crate::outlook::Sample;

/// Its start, its end and its bytes. `None` for a gap.
pub(super) fn extent(arrival: &Arrival) -> Option<(f64, f64, f64)> {
    match *arrival {
        Arrival::Packet { time, bytes, .. } => Some((seconds(time), seconds(time), bytes.into())),
        Arrival::Span { start, end, bytes, .. } => Some((seconds(start), seconds(end), bytes)),
        Arrival::Quiet { until } => Some((seconds(until), seconds(until), 0.0)),
        Arrival::Gap => None,
    }
}

pub(super) struct Averages {
    caveats: CaveatSet,
    /// The end of the last arrival, if there was one since the last gap.
    watched_until: Option<f64>,
}

impl Averages {
    pub(super) fn under(caveats: CaveatSet) -> Self {
        Self { caveats, watched_until: None }
    }

    /// Hands `each` a sample for every arrival, and one for any silence before it.
    pub(super) fn push(&mut self, arrivals: &[Arrival], mut each: impl FnMut(Sample)) {
        for arrival in arrivals {
            let Some((start, end, bytes)) = extent(arrival) else {
                self.watched_until = None;
                continue;
            };
            let silent_from = self.watched_until.replace(end).unwrap_or(start);
            for (start, end, bytes) in [(silent_from, start, 0.0), (start, end, bytes)] {
                if end > start {
                    let average = Sample::average(start, end - start, bytes);
                    each(Sample { caveats: self.caveats, ..average });
                }
            }
        }
    }
}
