//! Traffic that does not react to the link, modelled as a Markov fluid.

pub(super) mod advice;
mod codel;
mod delay;
mod estimate;
mod intervals;
pub(super) mod limit;
pub(super) mod model_figures;
pub(super) mod prediction;
pub(super) mod predictor;
mod stages;
pub(super) mod superposition;

use std::sync::Arc;

use codel::CodelReplay;
use intervals::widest_margin;
use prediction::Prediction;
use predictor::Predictor;

use super::check::{Check, DelayTarget, Estimate, Target};
use super::history::History;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::Link;
use crate::model::FluidChain;

/// Beside transfers, traffic that never needed this share of the link gets no model. Lookups and a
/// call or two are too few to fit one to.
const MODELLED_SHARE: f64 = 0.25;

enum Model<'a> {
    Markov(Box<Prediction>),
    /// The shadow queue's loss, and the highest required capacity of any window.
    Replayed {
        loss: f64,
        required_capacity: f64,
    },
    Codel(CodelReplay<'a>),
    Missing(Caveat),
}

pub(super) struct OpenLoopPart<'a> {
    pub history: &'a History,
    model: Model<'a>,
    /// The models to ask about the delay, of which the worse counts.
    pub delay_models: Vec<Arc<FluidChain>>,
    pub caveats: Caveats,
}

#[derive(Debug)]
pub(super) struct OpenLoopFitter {
    for_loss: Predictor,
    for_delay: Predictor,
}

impl OpenLoopFitter {
    pub(super) fn new(family: Family) -> Self {
        Self { for_loss: Predictor::new(family), for_delay: Predictor::new(family) }
    }

    /// Fits traffic that has the link to itself.
    pub(super) fn fit<'a>(
        &mut self,
        history: &'a History,
        link: &Link,
        delay: Option<DelayTarget>,
    ) -> OpenLoopPart<'a> {
        let (prediction, caveats) = self.for_loss.predict(history, link);
        let delay_models = delay.zip(prediction.as_ref().ok()).map(|(target, prediction)| {
            delay::models(&mut self.for_delay, prediction, history, link, target)
        });
        let hides_delay = delay.is_some_and(|DelayTarget { seconds, .. }| {
            history.is_coarser_than(seconds) && !link.late_levels(seconds).is_empty()
        });
        OpenLoopPart {
            history,
            model: prediction.map_or_else(Model::Missing, |it| Model::Markov(it.into())),
            delay_models: delay_models.unwrap_or_default(),
            caveats: caveats.and_if(hides_delay, Caveat::CoarseData),
        }
    }

    /// Fits the traffic beside senders that back off.
    pub(super) fn fit_part<'a>(
        &mut self,
        history: &'a History,
        link: &Link,
        is_loss_overstated: bool,
    ) -> OpenLoopPart<'a> {
        let part = |model, caveats: &[Caveat]| OpenLoopPart {
            history,
            model,
            delay_models: Vec::new(),
            caveats: caveats.iter().copied().collect(),
        };
        let most = history.summaries.iter().fold(0.0, |most, summary| summary.need.max(most));
        let replayed = Model::Replayed { loss: history.dropped_share(), required_capacity: most };
        if most < MODELLED_SHARE * link.bottleneck().capacity {
            return part(replayed, &[]);
        }
        match (is_loss_overstated, link.queue.is_fifo()) {
            (true, true) => part(Model::Missing(Caveat::OverstatedLoss), &[]),
            (true, false) => {
                part(Model::Codel(CodelReplay::new(history, link)), &[Caveat::BeyondData])
            }
            (false, _) => match self.fit(history, link, None) {
                OpenLoopPart { model: Model::Missing(_), caveats, .. } => part(replayed, &caveats),
                fitted => fitted,
            },
        }
    }
}

impl OpenLoopPart<'_> {
    pub(super) fn prediction(&self) -> Option<&Prediction> {
        if let Model::Markov(prediction) = &self.model { Some(prediction) } else { None }
    }

    /// Its model or, where there is too little of it for one, steady traffic that needs as much.
    pub(super) fn chain(&self, required_capacity: f64) -> Option<Arc<FluidChain>> {
        match &self.model {
            Model::Markov(prediction) => Some(Arc::clone(&prediction.solution.chain)),
            Model::Replayed { .. } => {
                Some(Arc::new(FluidChain::constant(required_capacity.max(1.0))))
            }
            Model::Codel(_) | Model::Missing(_) => None,
        }
    }

    /// The share of its own bytes that is lost on `link`.
    pub(super) fn loss(&self, link: &Link) -> Result<f64, Caveat> {
        match &self.model {
            Model::Markov(fitted) => Ok(prediction::loss(link, &fitted.solution.chain)),
            Model::Replayed { loss, .. } => Ok(*loss),
            Model::Codel(replay) => Ok(replay.loss(link.bottleneck().capacity)),
            Model::Missing(caveat) => Err(*caveat),
        }
    }

    /// The share of the accepted bytes that waits longer than `seconds` on `link`.
    pub(super) fn late_ratio(&self, link: &Link, seconds: f64) -> Result<f64, Caveat> {
        if let Model::Missing(caveat) = self.model {
            return Err(caveat);
        }
        let ratios = self.delay_models.iter().map(|chain| delay::late_ratio(chain, link, seconds));
        Ok(ratios.fold(0.0, f64::max))
    }

    /// The check of the loss target, where fitting has already found the required capacity.
    pub(super) fn loss_check(&self, link: &Link) -> Option<Check> {
        let check = |loss, need| Check::new(Target::Loss, link.target, Ok(loss), need);
        match &self.model {
            Model::Markov(prediction) => {
                let (value, need) = (prediction.estimate.loss, prediction.estimate.requirement);
                let loss = Estimate { value, interval: need.map(|need| need.loss_interval) };
                let required = need.ok_or(Caveat::BufferTooSmall).map(|need| Estimate {
                    value: need.capacity,
                    interval: Some(need.capacity_interval),
                });
                let safe_capacity = need.map_or(0.0, |need| need.capacity_interval.high);
                Some(Check { safe_capacity, ..check(loss, required) })
            }
            &Model::Replayed { loss, required_capacity } => {
                Some(check(loss.into(), Ok(required_capacity.into())))
            }
            Model::Codel(_) | Model::Missing(_) => None,
        }
    }

    /// A required capacity that has no interval of its own, with a margin if the model is uncertain.
    pub(super) fn safe_capacity(&self, required: f64) -> f64 {
        let widest = widest_margin(self.history.mean_rate(), required);
        match self.prediction().and_then(|prediction| prediction.estimate.requirement) {
            _ if !self.caveats.has_uncertain_fit() => 0.0,
            Some(need) => widest.min(required * need.capacity_interval.high / need.capacity),
            None => widest,
        }
    }
}
