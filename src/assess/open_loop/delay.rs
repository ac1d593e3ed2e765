//! The share of a link's traffic that waits longer than a delay target.
//!
//! A byte waits longer than `d` if it finds more than `d` times the capacity in the buffer. As much
//! is accepted above a level as is sent from above it, so the late bytes are the capacity times the
//! chance that the finite buffer is above that level. A bucket adds its size to the level. With two
//! stages the answer is an upper bound: the sum over both for a peak rate, and for two hops the wait
//! in one queue with both buffers.

use std::sync::Arc;

use super::prediction::Prediction;
use super::predictor::Predictor;
use crate::assess::check::DelayTarget;
use crate::assess::history::History;
use crate::fit::in_buffers;
use crate::link::{Fifo, Link};
use crate::model::FluidChain;
use crate::units::FULL_PACKET_BYTES;

/// A second model is fitted for a late level below this share of the buffer.
const FAR_BELOW_BUFFER: f64 = 0.5;
/// It is held to this share of the late target: a buffer of the level's size loses far less than is
/// late in a larger one.
const LOSS_PER_LATE: f64 = 0.1;

/// The share of what `fifo` accepts of `chain` that finds more than `level` bytes in it.
pub(super) fn share_above(chain: &FluidChain, fifo: Fifo, level: f64) -> f64 {
    if level * (1.0 + 1e-9) >= fifo.buffer {
        return 0.0;
    }
    let queue = in_buffers(chain, fifo);
    let above: f64 = queue.tails_within(&[level / fifo.buffer], 1.0).concat().iter().sum();
    let accepted = chain.mean_rate() * (1.0 - queue.loss_ratio(1.0));
    if above > 0.0 { (fifo.capacity * above / accepted).min(1.0) } else { 0.0 }
}

/// The share of what `link` accepts of `chain` that waits longer than `seconds`.
pub(super) fn late_ratio(chain: &FluidChain, link: &Link, seconds: f64) -> f64 {
    let sum = |levels: Vec<(Fifo, f64)>| {
        let shares = levels.into_iter().map(|(fifo, level)| share_above(chain, fifo, level));
        shares.fold(0.0, |sum, share| sum + share)
    };
    link.late_bounds(seconds, chain.peak_rate()).into_iter().map(sum).fold(1.0, f64::min)
}

/// The models to ask about the delay. One that was held to the link's buffer need not know the
/// short bursts that pass a far lower level, so `predictor` fits a second for that level.
pub(super) fn models(
    predictor: &mut Predictor,
    prediction: &Prediction,
    history: &History,
    link: &Link,
    target: DelayTarget,
) -> Vec<Arc<FluidChain>> {
    let lowest = link.late_levels(target.seconds).into_iter().min_by(|a, b| a.1.total_cmp(&b.1));
    let finer = lowest.filter(|_| !prediction.explains_traffic).and_then(|(fifo, level)| {
        let queue = Fifo { buffer: level + FULL_PACKET_BYTES, ..fifo };
        let link = Link { target: LOSS_PER_LATE * target.late, ..link.plain(queue) };
        let is_far = queue.buffer < FAR_BELOW_BUFFER * prediction.solution.fifo.buffer;
        is_far.then(|| predictor.chain(history, &link))?
    });
    [Arc::clone(&prediction.solution.chain)].into_iter().chain(finer).collect()
}
