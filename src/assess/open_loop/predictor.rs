//! A Markov model of a history, fitted and solved for one link, window after window.

use std::sync::Arc;

use super::estimate::estimate;
use super::prediction::{LossEstimate, Prediction, Solution};
use super::stages::{EquivalentQueue, binding_stage};
use crate::assess::history::History;
use crate::caveat::{Caveat, Caveats};
use crate::fit::{Calibration, Family, Fitted, Fitter};
use crate::link::{Fifo, Link};
use crate::model::FluidChain;

/// What carries over from one window to the next: the family in use, and where to start searching.
#[derive(Debug)]
pub(crate) struct Predictor {
    fitter: Fitter,
    last_need: Option<f64>,
}

impl Predictor {
    pub(crate) fn new(family: Family) -> Self {
        Self { fitter: Fitter::new(family), last_need: None }
    }

    fn fit<'a>(&mut self, history: &'a History, link: &Link) -> Option<(Fitted, Calibration<'a>)> {
        let data = Calibration::gather(&history.records, link, self.last_need);
        self.last_need = data.required_capacity;
        Some((self.fitter.fit(&data, history.resolution())?, data))
    }

    /// Only the model, for a plain queue.
    pub(super) fn chain(&mut self, history: &History, link: &Link) -> Option<Arc<FluidChain>> {
        Some(self.fit(history, link)?.0.chain)
    }

    /// The prediction or why there is none, and the caveats on the traffic and on the fit.
    pub(crate) fn predict(
        &mut self,
        history: &History,
        link: &Link,
    ) -> (Result<Prediction, Caveat>, Caveats) {
        let prediction =
            history.can_be_fitted().and_then(|()| self.solve(history, link).ok_or(Caveat::PoorFit));
        let caveats = match &prediction {
            Ok(prediction) => prediction.estimate.caveats.clone(),
            Err(Caveat::Idle) => return (prediction, history.caveats().and(&[Caveat::Idle])),
            Err(caveat) => Caveats::from_iter([*caveat]),
        };
        // Samples that are fine enough for a capacity that suffices are so for any higher one.
        let need = prediction.as_ref().ok().and_then(|prediction| prediction.estimate.requirement);
        let queue = link.bottleneck();
        let capacity =
            need.map_or(queue.capacity, |it| it.capacity_interval.high.min(queue.capacity));
        let is_coarse = history.is_coarser_than(Fifo { capacity, ..queue }.drain_time());
        let caveats = (caveats.and(&history.caveats()).and_if(is_coarse, Caveat::CoarseData))
            .and_if(history.is_warming_up(link), Caveat::WarmingUp);
        (prediction, caveats)
    }

    fn solve(&mut self, history: &History, link: &Link) -> Option<Prediction> {
        let equivalent = EquivalentQueue::find(&history.records, link, self.last_need);
        let plain = link.plain(equivalent.map_or(link.bottleneck(), |found| found.queue));
        let (fitted, data) = self.fit(history, &plain)?;
        let solution = Solution::new(Arc::clone(&fitted.chain), data.queue);
        let for_plain = estimate(&fitted, &data, &solution);
        let (solution, estimate) = match equivalent {
            None => (solution, for_plain),
            Some(equivalent) => {
                let staged = equivalent.estimate(&for_plain, &fitted, &data, link);
                let binding = binding_stage(solution, link);
                let is_coarse = Some(binding.fifo) == link.fast_stage()
                    && history.is_coarser_than(binding.fifo.drain_time());
                let caveats = staged.caveats.and_if(is_coarse, Caveat::CoarseData);
                (binding, LossEstimate { caveats, ..staged })
            }
        };
        let explains_traffic = fitted.explains_traffic();
        Some(Prediction { family: fitted.kind, explains_traffic, solution, estimate })
    }
}
