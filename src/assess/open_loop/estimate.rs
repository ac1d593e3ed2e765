//! From a fitted model and the shadow queues to the loss and the required capacity of a plain queue.

use std::ops::RangeInclusive;

use super::intervals::intervals;
use super::prediction::{LossEstimate, Requirement, Solution};
use crate::caveat::{Caveat, Caveats};
use crate::fit::{Calibration, Fitted};

/// A model whose need is further than this from the shadow queues' fits poorly. Fits of real traces
/// stay within 4% (docs/accuracy.md). Too little is the worse error, so it has the nearer bound.
pub(super) const GOOD_FIT: RangeInclusive<f64> = 0.85..=1.25;

/// For the plain queue that the model was fitted for, which `solution` is of.
pub(crate) fn estimate(
    fitted: &Fitted,
    data: &Calibration<'_>,
    solution: &Solution,
) -> LossEstimate {
    // Where no capacity helps the replay, as with packets larger than the buffer, a fluid's need misleads.
    let requirement = data.required_capacity.map(|_| {
        let mut sizing = fitted.sizing(data, solution.loss);
        let least = data.mean_rate * (1.0 - data.target);
        let capacity = sizing.required_capacity(data.target).max(least);
        let (loss_interval, capacity_interval) = intervals(fitted, data, &mut sizing, capacity);
        Requirement { capacity, capacity_interval, loss_interval }
    });
    let reaches_target = data.target_is_observable || fitted.explains_traffic();
    let is_near = requirement.is_some_and(|need| data.queue.capacity < need.capacity_interval.high);
    let caveats = Caveats::those_that_hold([
        (!reaches_target && is_near, Caveat::BeyondData),
        (requirement.is_none(), Caveat::BufferTooSmall),
        (!solution.queue.is_stable(), Caveat::Overloaded),
        (!fitted.explains_traffic() && !GOOD_FIT.contains(&fitted.error_ratio), Caveat::PoorFit),
        (fitted.heavy_tailed, Caveat::HeavyTails),
    ]);
    LossEstimate { loss: solution.loss, requirement, error_ratio: fitted.error_ratio, caveats }
}
