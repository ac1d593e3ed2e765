//! The required capacity that a link's past records for an assessment.

use crate::assess::Assessment;
use crate::caveat::{Caveat, CaveatSet};

/// What an assessment says the traffic needs, and the caveats. While it is too early for a model,
/// that is what a replay needs.
pub(crate) fn need_in(assessment: &Assessment) -> (Option<f64>, CaveatSet) {
    let is_warm = !assessment.caveats().contains(&Caveat::WarmingUp);
    let need = assessment.overall_required_capacity().filter(|_| is_warm);
    let replayed = assessment.figures.measured.replayed_required_capacity;
    (need.or(replayed), CaveatSet::of(assessment.caveats()))
}
