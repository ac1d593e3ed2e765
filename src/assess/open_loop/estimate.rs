//! From a fitted model and the shadow queues to the loss and the required capacity of a plain queue.

use std::ops::RangeInclusive;

use super::prediction::{Estimate, Requirement, Solution};
use crate::assess::interval::{Interval, intervals};
use crate::caveat::{Caveat, Caveats};
use crate::fit::{Calibration, Fitted};

/// A model whose need is further than this from the shadow queues' fits poorly. Fits of real traces
/// stay within 4% (docs/accuracy.md). Too little is the worse error, so it has the nearer bound.
pub(super) const GOOD_FIT: RangeInclusive<f64> = 0.85..=1.25;
/// With this many times the required capacity, it no longer matters that the need is a guess: at a
/// loss of 1e-8 a replay finds 0.4 to 0.9 of the true need, and a model more.
const AMPLE: f64 = 2.0;
/// A shadow queue that loses this many times the prediction, and more than its interval allows,
/// shows something that the model has missed. It is the accuracy claimed for the loss.
const MISSED_LOSS_RATIO: f64 = 3.0;

/// For the plain queue that the model was fitted for, which `solution` is of.
pub(crate) fn estimate(fitted: &Fitted, data: &Calibration<'_>, solution: &Solution) -> Estimate {
    // Where no capacity helps the replay, as with packets larger than the buffer, a fluid's need misleads.
    let requirement = data.required_capacity.map(|_| {
        let mut sizing = fitted.sizing(data, solution.loss);
        let capacity = sizing.required_capacity(data.target);
        let (loss_interval, capacity_interval) = intervals(fitted, data, &mut sizing, capacity);
        Requirement { capacity, capacity_interval, loss_interval }
    });
    let reaches_target = data.target_is_observable || fitted.explains_traffic();
    let is_near = requirement.is_some_and(|need| data.queue.capacity < AMPLE * need.capacity);
    let caveats = Caveats::those_that_hold([
        (!reaches_target && is_near, Caveat::BeyondData),
        (requirement.is_none(), Caveat::BufferTooSmall),
        (!solution.queue.is_stable(), Caveat::Overloaded),
        (!fitted.explains_traffic() && !GOOD_FIT.contains(&fitted.error_ratio), Caveat::PoorFit),
        (fitted.heavy_tailed, Caveat::HeavyTails),
    ]);
    Estimate { loss: solution.loss, requirement, error_ratio: fitted.error_ratio, caveats }
}

/// The estimate, given that the link's own shadow queue lost the share `seen`. That sees every
/// packet, while the history may be a sample, or drawn too roughly for the smaller of two buffers.
pub(crate) fn given_shadow(estimate: Estimate, seen: f64, target: f64) -> Estimate {
    let Some(requirement) = estimate.requirement else { return estimate };
    let Interval { low, high } = requirement.loss_interval;
    let is_missed = seen > target.max(high).max(MISSED_LOSS_RATIO * estimate.loss);
    let loss_interval = Interval { low, high: high.max(seen) };
    Estimate {
        requirement: Some(Requirement { loss_interval, ..requirement }),
        caveats: estimate.caveats.and_if(is_missed, Caveat::PoorFit),
        ..estimate
    }
}
