//! From a fitted model and the shadow queues to the figures that an operator reads.

use std::sync::Arc;

use super::interval::intervals;
use super::{Assessment, Caveat, ModelSummary, Overflow};
use crate::fit::{Evidence, Fitted};
use crate::link::Link;
use crate::measure::{Ladder, Sought};
use crate::numeric::roots::Bracket;
use crate::queue::FluidQueue;

/// A model whose need is further than this from the shadow queues' fits poorly.
const GOOD_FIT: std::ops::RangeInclusive<f64> = 0.85..=1.25;
/// With this many times the required capacity, it no longer matters that the need is a guess.
const AMPLE: f64 = 2.0;

/// Fills in what the model says about the link.
pub(super) fn judge(fitted: Fitted, evidence: &Evidence<'_>, link: &Link, out: &mut Assessment) {
    let (own, chain) = (evidence.queue, &fitted.chain);
    let queue = FluidQueue::new(chain, own.capacity);
    let (loss, tail) = (queue.loss_ratio(own.buffer), queue.tail(own.buffer));
    out.model = Some(ModelSummary { kind: fitted.kind, states: chain.states() });
    out.predicted_loss_ratio = Some(loss);
    out.overflow_probability =
        Some(Overflow { lower: tail.lower, estimate: tail.exact, upper: tail.upper });
    out.decay_rate = queue.decay_rate();
    out.effective_bandwidth = Some(chain.effective_bandwidth(-link.target.ln() / own.buffer));
    out.model_error_ratio = Some(fitted.error_ratio);
    let bucket = own.buffer - link.buffer;
    out.required_buffer = required_buffer(&queue, &fitted, evidence, link.target)
        .map(|bytes| (bytes - bucket.max(0.0)).max(0.0));

    // Where no capacity helps the replay, as with packets larger than the buffer, a fluid's need misleads.
    if evidence.need.is_some() {
        let mut sizing = fitted.sizing(evidence, loss);
        let need = sizing.need(link.target);
        let (losses, needs) = intervals(&fitted, evidence, &mut sizing, link.target, need);
        out.required_capacity = Some(need);
        out.predicted_loss_interval = Some(losses);
        out.required_capacity_interval = Some(needs);
        let reaches_target = evidence.target_is_visible || fitted.explains_traffic();
        out.note_if(!reaches_target && own.capacity < AMPLE * need, Caveat::BeyondData);
    }
    out.note_if(evidence.need.is_none(), Caveat::BufferTooSmall);
    out.note_if(!queue.is_stable(), Caveat::Overloaded);
    out.note_if(
        !fitted.explains_traffic() && !GOOD_FIT.contains(&fitted.error_ratio),
        Caveat::PoorFit,
    );
    out.chain = Some(Arc::new(fitted.chain));
}

/// The least buffer that meets the target at the link's capacity, if any does.
fn required_buffer(
    queue: &FluidQueue,
    fitted: &Fitted,
    evidence: &Evidence<'_>,
    target: f64,
) -> Option<f64> {
    let own = evidence.queue;
    if own.capacity <= evidence.mean_rate * (1.0 - target) {
        return None;
    }
    let spare = |buffer: f64| (target / queue.loss_ratio(buffer)).ln();
    let modelled = match spare(0.0) {
        0.0.. => 0.0,
        _ => Bracket::around(spare, own.buffer, 2.0)?.narrow(spare, 1e-3).high.0,
    };
    if fitted.explains_traffic() && modelled > 0.25 * own.buffer {
        return Some(modelled);
    }
    // The model was held to the link's own buffer. Far from it, slow swings or single packets may
    // matter that it does not know, so the replay sets a floor.
    let sought = Sought::Buffer { capacity: own.capacity };
    let (replayed, _) = Ladder::new(evidence.records, sought, modelled.max(1e3)).least(target)?;
    let blur = evidence.records.iter().fold(0.0, |most, record| record.tolerance.max(most));
    Some(modelled.max(replayed).max(2.0 * blur))
}
