//! What every source of history hands to the outlook.

use crate::caveat::Caveat;

/// The step of the daemon's stored history.
pub(crate) const QUARTER_SECONDS: f64 = 900.0;
pub(super) const HOUR: f64 = 3600.0;
pub(crate) const DAY: f64 = 24.0 * HOUR;
pub(crate) const WEEK: f64 = 7.0 * DAY;
/// A year, and enough to see the same month again.
pub(crate) const REMEMBERED: f64 = 400.0 * DAY;

/// A stretch of a link's traffic.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Sample {
    /// In seconds since 1970, or on the input's own clock.
    pub start: f64,
    pub seconds: f64,
    pub bytes: f64,
    /// The required capacity. Where it is not known, the mean rate stands for it.
    pub need: Option<f64>,
    pub caveats: CaveatSet,
}

/// The caveats that cast doubt on a need, as bits. Part of the stored history.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CaveatSet(pub u32);

/// A caveat's place here is its bit in the store, so new ones go at the end.
const BY_BIT: [Caveat; 20] = [
    Caveat::WarmingUp,
    Caveat::PoorFit,
    Caveat::CoarseData,
    Caveat::CaptureDrops,
    Caveat::CarriedOnly,
    Caveat::Saturated,
    Caveat::BeyondData,
    Caveat::HeavyTails,
    Caveat::BufferTooSmall,
    Caveat::FilterMatchesNothing,
    Caveat::SeveralQueues,
    Caveat::MissingInterface,
    Caveat::UnexplainedDrops,
    Caveat::UnseenTraffic,
    Caveat::OverstatedLoss,
    Caveat::ShallowBuffer,
    Caveat::SharedFifo,
    Caveat::ProbingLoss,
    Caveat::Unpaced,
    Caveat::ParentFull,
];

impl CaveatSet {
    fn those(holds: impl Fn(Caveat) -> bool) -> Self {
        Self((0..).zip(BY_BIT).map(|(bit, caveat)| u32::from(holds(caveat)) << bit).sum())
    }

    pub(crate) fn of(caveats: &[Caveat]) -> Self {
        Self::those(|caveat| caveats.contains(&caveat))
    }

    /// Of the caveat with this `reason` label. Empty if that casts no doubt on a need.
    pub(crate) fn named(reason: &str) -> Self {
        Self::those(|caveat| caveat.reason() == reason)
    }

    pub(crate) fn and(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Caveat> {
        (0..).zip(BY_BIT).filter(move |(bit, _)| self.0 >> bit & 1 == 1).map(|(_, caveat)| caveat)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_caveat_that_may_hide_loss_in_a_measured_window_has_a_bit() {
        use Caveat::{Idle, LoadRising, SourceDown, Stale, UnknownQueue};
        // Under the last three nothing is measured. A rise shows in the samples that follow.
        let passing = [Idle, LoadRising, SourceDown, Stale, UnknownQueue];
        for caveat in Caveat::ALL.iter().filter(|caveat| !passing.contains(caveat)) {
            let kept: Vec<Caveat> = CaveatSet::of(&[*caveat]).iter().collect();
            assert_eq!(kept == [*caveat], caveat.may_hide_loss(), "{caveat:?}");
        }
    }
}
