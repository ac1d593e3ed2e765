//! Sets of caveats: as a sorted list, and as the bits of the history file.

use std::collections::BTreeSet;

use strum::VariantArray;

use super::table::{Caveat, Kind};

/// Caveats in the order of their table, each once.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Caveats(Vec<Caveat>);

impl Caveats {
    pub(crate) fn those_that_hold(cases: impl IntoIterator<Item = (bool, Caveat)>) -> Self {
        cases.into_iter().filter_map(|(holds, caveat)| holds.then_some(caveat)).collect()
    }

    pub(crate) fn and(&self, more: &[Caveat]) -> Self {
        self.iter().chain(more).copied().collect()
    }

    pub(crate) fn and_if(&self, holds: bool, caveat: Caveat) -> Self {
        self.and(holds.then_some(caveat).as_slice())
    }

    pub(crate) fn may_hide_loss(&self) -> bool {
        self.iter().any(|caveat| caveat.may_hide_loss())
    }

    pub(crate) fn has_uncertain_fit(&self) -> bool {
        self.iter().any(|caveat| caveat.kind() == Kind::UncertainFit)
    }
}

impl FromIterator<Caveat> for Caveats {
    fn from_iter<I: IntoIterator<Item = Caveat>>(caveats: I) -> Self {
        Self(BTreeSet::from_iter(caveats).into_iter().collect())
    }
}

impl std::ops::Deref for Caveats {
    type Target = [Caveat];

    fn deref(&self) -> &[Caveat] {
        &self.0
    }
}

/// The caveats that cast doubt on a stored required capacity, as the history file has them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CaveatSet(pub u32);

impl CaveatSet {
    pub(crate) fn of(caveats: &[Caveat]) -> Self {
        let bits = caveats.iter().filter_map(|caveat| caveat.stored_bit());
        Self(bits.fold(0, |set, bit| set | 1 << bit))
    }

    /// The set of the caveat with this `reason` label. Empty if that caveat is not stored.
    pub(crate) fn named(reason: &str) -> Self {
        Self::of(reason.parse().ok().as_slice())
    }

    pub(crate) fn and(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Caveat> {
        let all = Caveat::VARIANTS.iter().copied();
        all.filter(move |caveat| caveat.stored_bit().is_some_and(|bit| self.0 >> bit & 1 == 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_released_bits_keep_their_meaning_and_no_two_caveats_share_one() {
        let released = "warming_up poor_fit coarse_data capture_drops carried_only saturated \
            beyond_data heavy_tails buffer_too_small filter_matches_nothing several_queues \
            missing_interface unexplained_drops unseen_traffic overstated_loss shallow_buffer \
            shared_fifo probing_loss unpaced parent_full";
        for (bit, reason) in released.split_whitespace().enumerate() {
            assert_eq!(CaveatSet::named(reason), CaveatSet(1 << bit), "{reason}");
        }
        assert!((0..32).all(|bit| CaveatSet(1 << bit).iter().count() <= 1));
    }
}
