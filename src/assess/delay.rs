//! The share of a link's traffic that waits longer than a delay target.
//!
//! A byte waits longer than `d` if it finds more than `d` times the capacity in the buffer. As much
//! is accepted above a level as is sent from above it, so the late bytes are the capacity times the
//! chance that the finite buffer is above that level. A bucket adds its size to the level. With two
//! stages the answer is an upper bound: the sum over both for a peak rate, and for two hops the wait
//! in one queue with both buffers.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;

use super::history::History;
use super::prediction::{Prediction, Predictor};
use super::search::least;
use super::{Assessment, Caveat, Standing};
use crate::fit::{Family, in_buffers};
use crate::link::{Dial, Egress, Fifo, Link};
use crate::measure::{Record, late_bytes};
use crate::model::FluidChain;
use crate::units::FULL_PACKET_BYTES;

/// At most the share `late` of the accepted bytes may wait longer than `seconds`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DelayTarget {
    pub seconds: f64,
    pub late: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Delay {
    pub target_seconds: f64,
    pub late_target: f64,
    pub standing: Standing,
    pub predicted_late_ratio: Option<f64>,
    pub replayed_late_ratio: Option<f64>,
    /// The least capacity that meets the delay target, the buffer fixed in bytes.
    pub required_capacity: Option<f64>,
}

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

/// The plain queues of `link` in which a byte can wait longer than `seconds`, each with the level
/// above which it does.
pub(super) fn late_levels(link: &Link, seconds: f64) -> Vec<(Fifo, f64)> {
    let slow = link.bottleneck();
    let in_time = |fifo: Fifo, head_start: f64| (fifo, head_start + fifo.capacity * seconds);
    let mut levels = match link.egress {
        Egress::Direct => vec![in_time(slow, 0.0)],
        Egress::TokenBucket { bucket, .. } => {
            let fast = link.fast_stage().map(|fast| in_time(fast, 0.0));
            [in_time(slow, bucket)].into_iter().chain(fast).collect()
        }
        Egress::SecondHop { .. } => {
            let longest = link.buffer / link.capacity + slow.buffer / slow.capacity;
            let both = Fifo { buffer: link.buffer + slow.buffer, ..slow };
            (seconds < longest).then(|| in_time(both, 0.0)).into_iter().collect()
        }
    };
    levels.retain(|(fifo, level)| level * (1.0 + 1e-9) < fifo.buffer);
    levels
}

/// The share of what `link` accepts of `chain` that waits longer than `seconds`.
fn late_ratio(chain: &FluidChain, link: &Link, seconds: f64) -> f64 {
    let (slow, fast) = (link.bottleneck(), link.fast_stage());
    let sum = |levels: Vec<(Fifo, f64)>| {
        let shares = levels.into_iter().map(|(fifo, level)| share_above(chain, fifo, level));
        shares.fold(0.0, |sum, share| sum + share).min(1.0)
    };
    match (link.egress, fast) {
        (Egress::SecondHop { .. }, Some(fast)) if chain.peak_rate() <= fast.capacity => {
            sum(late_levels(&link.plain(slow), seconds))
        }
        // What the second hop cannot hold of the wait must be spent in the first.
        (Egress::SecondHop { .. }, Some(fast)) if seconds * slow.capacity > slow.buffer => {
            let rest = seconds - slow.buffer / slow.capacity;
            sum(late_levels(&link.plain(fast), rest)).min(sum(late_levels(link, seconds)))
        }
        _ => sum(late_levels(link, seconds)),
    }
}

/// The same for the worst of `models`, if there are any.
pub(super) fn worst_late_ratio(
    models: &[Arc<FluidChain>],
    link: &Link,
    seconds: f64,
) -> Option<f64> {
    models.iter().map(|chain| late_ratio(chain, link, seconds)).reduce(f64::max)
}

/// A link's delay, window after window.
#[derive(Debug)]
pub(super) struct DelayWatch {
    pub target: DelayTarget,
    /// Late and accepted bytes in each window, oldest first.
    replayed: VecDeque<(f64, f64)>,
    predictor: Predictor,
    last_need: Option<f64>,
}

impl DelayWatch {
    pub(super) fn new(target: DelayTarget, family: Family) -> Self {
        Self {
            target,
            replayed: VecDeque::new(),
            predictor: Predictor::new(family),
            last_need: None,
        }
    }

    /// Replays a window, while it still has all its detail.
    pub(super) fn observe(&mut self, record: &Record, link: &Link) {
        self.replayed.push_back(late_bytes(record, link, self.target.seconds));
    }

    /// The models to ask about the delay, of which the worse counts. One that was held to the
    /// link's buffer need not know the short bursts that pass a far lower level.
    pub(super) fn models(
        &mut self,
        prediction: &Prediction,
        history: &History,
        link: &Link,
    ) -> Vec<Arc<FluidChain>> {
        let levels = late_levels(link, self.target.seconds).into_iter();
        let lowest = levels.min_by(|a, b| a.1.total_cmp(&b.1));
        let finer = lowest.filter(|_| !prediction.explains_traffic).and_then(|(fifo, level)| {
            let queue = Fifo { buffer: level + FULL_PACKET_BYTES, ..fifo };
            // A buffer of that size would lose far less than is late in a larger one.
            let link = Link { target: 0.1 * self.target.late, ..link.plain(queue) };
            let is_far = queue.buffer < 0.5 * prediction.fifo.buffer;
            is_far.then(|| self.predictor.fit(history, &link))?
        });
        [Arc::clone(&prediction.chain)].into_iter().chain(finer).collect()
    }

    /// The least capacity at which every model meets the target.
    fn need(&self, models: &[Arc<FluidChain>], link: &Link, guess: Option<f64>) -> Option<f64> {
        let DelayTarget { seconds, late: allowed } = self.target;
        let late =
            |chain, capacity| late_ratio(chain, &link.with(Dial::Capacity, capacity), seconds);
        let search = |chain, guess, step| {
            least(|capacity| late(chain, capacity), allowed, guess, step, 0.01)
        };
        // The finer model comes last, and is most often the worse.
        let (finest, others) = models.split_last()?;
        let first = match self.last_need {
            Some(last) => search(finest, 0.995 * last, 1.01),
            None => search(finest, guess.unwrap_or(link.bottleneck().capacity), 1.2),
        };
        others.iter().try_fold(first?, |need, chain| {
            if late(chain, need) > allowed { search(chain, need, 1.05) } else { Some(need) }
        })
    }

    /// Fills in the delay. `models` is empty if there is no prediction.
    pub(super) fn judge(
        &mut self,
        models: &[Arc<FluidChain>],
        history: &History,
        link: &Link,
        out: &mut Assessment,
    ) {
        let DelayTarget { seconds, late: allowed } = self.target;
        self.replayed.drain(..self.replayed.len().saturating_sub(history.records.len()));
        let can_be_late = !late_levels(link, seconds).is_empty();
        out.note_if(can_be_late && history.is_coarser_than(seconds), Caveat::CoarseData);
        let predicted = worst_late_ratio(models, link, seconds);
        self.last_need = self.need(models, link, out.required_capacity);
        let share = |(late, accepted): (f64, f64)| if late > 0.0 { late / accepted } else { 0.0 };
        let latest = self.replayed.back().copied().map(share);
        let overall = self.replayed.iter().fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        let doubted = share(overall).max(latest.unwrap_or(0.0)) > allowed || out.may_hide_loss();
        out.delay = Some(Delay {
            target_seconds: seconds,
            late_target: allowed,
            standing: Standing::of(predicted, allowed, doubted),
            predicted_late_ratio: predicted,
            replayed_late_ratio: latest,
            required_capacity: self.last_need,
        });
    }
}
