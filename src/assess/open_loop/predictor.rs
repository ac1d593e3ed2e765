//! A model of the history, fitted and solved for one link, window after window.

use std::sync::Arc;

use super::estimate::estimate;
use super::prediction::{Estimate, Prediction, Solution};
use super::stages::{EquivalentQueue, binding_stage};
use crate::assess::history::History;
use crate::caveat::Caveat;
use crate::fit::{Calibration, Family, Fitted, Fitter};
use crate::link::Link;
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
        let (fitted, fitter) = self.fitter.fit(&data, history.resolution());
        *self = Self { fitter, last_need: data.required_capacity };
        Some((fitted?, data))
    }

    /// Only the model, for a plain queue.
    pub(crate) fn chain(&mut self, history: &History, link: &Link) -> Option<Arc<FluidChain>> {
        Some(Arc::new(self.fit(history, link)?.0.chain))
    }

    /// `None` if no model can be fitted.
    pub(crate) fn predict(&mut self, history: &History, link: &Link) -> Option<Prediction> {
        let equivalent = EquivalentQueue::find(&history.records, link, self.last_need);
        let plain = link.plain(equivalent.map_or(link.bottleneck(), |found| found.queue));
        let (fitted, data) = self.fit(history, &plain)?;
        let solution = Solution::new(Arc::new(fitted.chain.clone()), data.queue);
        let for_plain = estimate(&fitted, &data, &solution);
        let (solution, estimate) = match equivalent {
            None => (solution, for_plain),
            Some(equivalent) => {
                let staged = equivalent.estimate(&for_plain, &fitted, &data, link);
                let binding = binding_stage(solution, link);
                let is_coarse = history.is_coarser_than(binding.fifo.drain_time());
                let caveats = staged.caveats.and_if(is_coarse, Caveat::CoarseData);
                (binding, Estimate { caveats, ..staged })
            }
        };
        let explains_traffic = fitted.explains_traffic();
        Some(Prediction { family: fitted.kind, explains_traffic, solution, estimate })
    }
}
