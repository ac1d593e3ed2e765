//! Links of two stages: a token bucket with a peak rate, or two hops.
//!
//! Fitting takes dozens of solves, and a two-stage solve is slow. So the model is fitted for a plain
//! queue that needs the same capacity in the replay, and so overflows in the same bursts. The
//! answers then come from that model through the real link.

use std::sync::Arc;

use super::estimate::GOOD_FIT;
use super::prediction::{LossEstimate, Requirement, Solution, loss};
use crate::assess::interval::Interval;
use crate::assess::plan::search::least_in_few_steps;
use crate::caveat::Caveat;
use crate::fit::{Calibration, Fitted};
use crate::link::{Fifo, Link, SizingParameter};
use crate::measure::{LossCurve, Record, SearchTarget, extent};

/// A buffer this close to the bottleneck's is taken to be that. It is two steps of the search for it.
const SAME_BUFFER: f64 = 0.02;

/// The plain queue that a two-stage link's model is fitted for.
#[derive(Debug, Clone, Copy)]
pub(super) struct EquivalentQueue {
    pub queue: Fifo,
    /// The least capacity at which the replay of the real link meets the target, if any does.
    replayed_need: Option<f64>,
}

impl EquivalentQueue {
    /// `None` for a link of one stage. `guess` is the last need, if there was one.
    pub(crate) fn find(records: &[Record], link: &Link, guess: Option<f64>) -> Option<Self> {
        let (fast, slow) = (link.fast_stage()?, link.bottleneck());
        let (seconds, bytes) = extent(records);
        let least = |sought: SearchTarget, guess: f64| {
            LossCurve::new(records, sought, guess).least(link.target).map(|found| found.0)
        };
        let guess = guess.unwrap_or(0.0).max(bytes / seconds);
        let replayed_need = least(SearchTarget::Of(*link, SizingParameter::Capacity), guess);
        let most = if link.is_tandem() { fast.buffer + slow.buffer } else { slow.buffer };
        let buffer = match replayed_need.filter(|&need| need < fast.capacity) {
            None => fast.buffer,
            Some(capacity) => least(SearchTarget::Buffer { capacity }, slow.buffer)
                .filter(|buffer| (buffer / slow.buffer - 1.0).abs() > SAME_BUFFER && capacity > 0.0)
                .map_or(slow.buffer, |buffer| buffer.clamp(link.smallest_buffer(), most)),
        };
        Some(Self { queue: Fifo { buffer, ..slow }, replayed_need })
    }

    /// The estimate for `link`, from that for this queue.
    pub(crate) fn estimate(
        self,
        plain: &LossEstimate,
        fitted: &Fitted,
        data: &Calibration<'_>,
        link: &Link,
    ) -> LossEstimate {
        let (chain, lost) = (&fitted.chain, loss(link, &fitted.chain));
        let Some((plain_need, replayed)) = plain.requirement.zip(self.replayed_need) else {
            let caveats = plain.caveats.and(&[Caveat::BufferTooSmall]);
            return LossEstimate {
                loss: lost,
                requirement: None,
                error_ratio: plain.error_ratio,
                caveats,
            };
        };
        let loss_at = |capacity: f64| loss(&link.with(SizingParameter::Capacity, capacity), chain);
        let known = (link.bottleneck().capacity, lost);
        let guess = (plain_need.capacity, loss_at(plain_need.capacity));
        let capacity = least_in_few_steps(loss_at, link.target, known, guess).unwrap_or(guess.0);
        let is_borne_out = data.target_is_observable && data.rarest_reliable().is_some();
        let replayed = if is_borne_out && !fitted.explains_traffic() { replayed } else { capacity };
        let (range, factor) = (plain_need.capacity_interval, capacity / plain_need.capacity);
        let (low, high) = ((range.low * factor).min(replayed), (range.high * factor).max(replayed));
        // Traffic that needs k times more meets this link as the model meets one k times slower.
        let shifted =
            |other: f64| loss(&link.scaled(capacity / other), &chain.time_scaled(capacity / other));
        let error = capacity / replayed;
        let is_worse = error.ln().abs() >= plain.error_ratio.ln().abs();
        LossEstimate {
            loss: lost,
            requirement: Some(Requirement {
                capacity,
                capacity_interval: Interval { low, high },
                loss_interval: Interval {
                    low: shifted(low).min(lost),
                    high: shifted(high).max(lost),
                },
            }),
            error_ratio: if is_worse { error } else { plain.error_ratio },
            caveats: plain.caveats.and_if(!GOOD_FIT.contains(&error), Caveat::PoorFit),
        }
    }
}

/// The solution for the stage that loses more, from that for the equivalent queue.
pub(super) fn binding_stage(equivalent: Solution, link: &Link) -> Solution {
    let stage = |fifo| Solution::new(Arc::clone(&equivalent.chain), fifo);
    let (fast, slow) = (link.fast_stage().map(stage), link.bottleneck());
    let slow = if slow.buffer > equivalent.fifo.buffer { stage(slow) } else { equivalent };
    fast.filter(|fast| fast.loss > slow.loss).unwrap_or(slow)
}
