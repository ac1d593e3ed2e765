//! What the daemon keeps of a quarter of an hour.

use crate::caveat::{Caveat, CaveatSet};
use crate::outlook::{QUARTER_SECONDS, Sample};

/// All of one, or as much as was watched between two saves.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Quarter {
    /// Quarters since 1970.
    pub index: u32,
    pub seconds: f64,
    pub bytes: f64,
    /// The highest required capacity, and the caveats on that.
    pub need: Option<f64>,
    pub caveats: CaveatSet,
    /// At its end.
    pub capacity: f64,
}

impl Quarter {
    pub(super) fn start(&self) -> f64 {
        f64::from(self.index) * QUARTER_SECONDS
    }

    /// With a `later` part of the same quarter.
    pub(super) fn and(self, later: Self) -> Self {
        let busier = if later.need >= self.need { later } else { self };
        let (seconds, bytes) = (self.seconds + later.seconds, self.bytes + later.bytes);
        // Real loss counts in whichever part it came.
        let losses = CaveatSet::of(&[Caveat::UnexplainedDrops, Caveat::Discards]);
        let caveats = busier.caveats.and(CaveatSet(self.caveats.and(later.caveats).0 & losses.0));
        Self { seconds, bytes, caveats, capacity: later.capacity, ..busier }
    }

    pub(super) fn sample(&self) -> Sample {
        // A fast replay, or a clock that steps back, puts more than its length into a quarter.
        let seconds = self.seconds.min(QUARTER_SECONDS);
        let bytes = self.bytes * (seconds / self.seconds);
        Sample::average(self.start(), seconds, bytes).sized(self.need, self.caveats)
    }
}
