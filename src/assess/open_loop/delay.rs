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

use super::prediction::Prediction;
use super::predictor::Predictor;
use crate::assess::history::History;
use crate::assess::plan::search::least;
use crate::fit::{Family, in_buffers};
use crate::link::{Fifo, Link, SizingParameter};
use crate::measure::{Record, late_bytes};
use crate::model::FluidChain;
use crate::units::FULL_PACKET_BYTES;

/// A second model is fitted for a late level below this share of the buffer.
const FAR_BELOW_BUFFER: f64 = 0.5;
/// It is held to this share of the late target: a buffer of the level's size loses far less than is
/// late in a larger one.
const LOSS_PER_LATE: f64 = 0.1;
/// The delay's required capacity is found to within this share, as the loss's is near enough.
const TOLERANCE: f64 = 0.01;
/// The first steps of that search: from the last answer, from the answer for another model, and
/// from the need for loss. They change only how many solves it takes.
const STEPS: [f64; 3] = [1.01, 1.05, 1.2];

/// At most the share `late` of the accepted bytes may wait longer than `seconds`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DelayTarget {
    pub seconds: f64,
    pub late: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct Delay {
    pub target_seconds: f64,
    pub late_target: f64,
    pub predicted_late_ratio: Option<f64>,
    pub replayed_late_ratio: Option<f64>,
    /// The least capacity that meets the delay target, the buffer fixed in bytes.
    pub required_capacity: Option<f64>,
    /// The higher of the replayed shares of the last window and of the history.
    #[serde(skip)]
    pub worst_replayed_ratio: f64,
}

impl Delay {
    /// Whether the model or the last window misses the target.
    pub(crate) fn is_late(&self) -> bool {
        [self.predicted_late_ratio, self.replayed_late_ratio]
            .iter()
            .any(|&late| late > Some(self.late_target))
    }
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

/// The share of what `link` accepts of `chain` that waits longer than `seconds`.
fn late_ratio(chain: &FluidChain, link: &Link, seconds: f64) -> f64 {
    let sum = |levels: Vec<(Fifo, f64)>| {
        let shares = levels.into_iter().map(|(fifo, level)| share_above(chain, fifo, level));
        shares.fold(0.0, |sum, share| sum + share)
    };
    link.late_bounds(seconds, chain.peak_rate()).into_iter().map(sum).fold(1.0, f64::min)
}

/// The same for the worst of `models`, if there are any.
pub(crate) fn worst_late_ratio(
    models: &[Arc<FluidChain>],
    link: &Link,
    seconds: f64,
) -> Option<f64> {
    models.iter().map(|chain| late_ratio(chain, link, seconds)).reduce(f64::max)
}

/// A link's delay, window after window.
#[derive(Debug)]
pub(crate) struct DelayWatch {
    pub target: DelayTarget,
    /// Late and accepted bytes in each window, oldest first.
    replayed: VecDeque<(f64, f64)>,
    predictor: Predictor,
    last_need: Option<f64>,
}

impl DelayWatch {
    pub(crate) fn new(target: DelayTarget, family: Family) -> Self {
        Self {
            target,
            replayed: VecDeque::new(),
            predictor: Predictor::new(family),
            last_need: None,
        }
    }

    /// Replays a window, while it still has all its detail.
    pub(crate) fn observe(&mut self, record: &Record, link: &Link) {
        self.replayed.push_back(late_bytes(record, link, self.target.seconds));
    }

    /// The models to ask about the delay, of which the worse counts. One that was held to the
    /// link's buffer need not know the short bursts that pass a far lower level.
    pub(crate) fn models(
        &mut self,
        prediction: &Prediction,
        history: &History,
        link: &Link,
    ) -> Vec<Arc<FluidChain>> {
        let levels = link.late_levels(self.target.seconds).into_iter();
        let lowest = levels.min_by(|a, b| a.1.total_cmp(&b.1));
        let finer = lowest.filter(|_| !prediction.explains_traffic).and_then(|(fifo, level)| {
            let queue = Fifo { buffer: level + FULL_PACKET_BYTES, ..fifo };
            let link = Link { target: LOSS_PER_LATE * self.target.late, ..link.plain(queue) };
            let is_far = queue.buffer < FAR_BELOW_BUFFER * prediction.solution.fifo.buffer;
            is_far.then(|| self.predictor.chain(history, &link))?
        });
        [Arc::clone(&prediction.solution.chain)].into_iter().chain(finer).collect()
    }

    /// The least capacity at which every model meets the target.
    fn need(&self, models: &[Arc<FluidChain>], link: &Link, guess: Option<f64>) -> Option<f64> {
        let DelayTarget { seconds, late: allowed } = self.target;
        let late = |chain, capacity| {
            late_ratio(chain, &link.with(SizingParameter::Capacity, capacity), seconds)
        };
        let search = |chain, guess, step| {
            least(|capacity| late(chain, capacity), allowed, guess, step, TOLERANCE)
        };
        // The finer model comes last, and is most often the worse.
        let (finest, others) = models.split_last()?;
        let first = match self.last_need {
            Some(last) => search(finest, last * (1.0 - TOLERANCE / 2.0), STEPS[0]),
            None => search(finest, guess.unwrap_or(link.bottleneck().capacity), STEPS[2]),
        };
        others.iter().try_fold(first?, |need, chain| {
            if late(chain, need) > allowed { search(chain, need, STEPS[1]) } else { Some(need) }
        })
    }

    /// `models` is empty if there is no prediction. `guess` is the capacity required for loss.
    pub(crate) fn assess(
        &mut self,
        models: &[Arc<FluidChain>],
        history: &History,
        link: &Link,
        guess: Option<f64>,
    ) -> Delay {
        self.replayed.drain(..self.replayed.len().saturating_sub(history.records.len()));
        self.last_need = self.need(models, link, guess);
        let share = |(late, accepted): (f64, f64)| if late > 0.0 { late / accepted } else { 0.0 };
        let latest = self.replayed.back().copied().map(share);
        let overall = self.replayed.iter().fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        Delay {
            target_seconds: self.target.seconds,
            late_target: self.target.late,
            predicted_late_ratio: worst_late_ratio(models, link, self.target.seconds),
            replayed_late_ratio: latest,
            required_capacity: self.last_need,
            worst_replayed_ratio: share(overall).max(latest.unwrap_or(0.0)),
        }
    }
}
