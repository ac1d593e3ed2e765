//! Each class of a link's traffic on its own, and the gain from sharing the link.
//!
//! A class is remembered and fitted as a link is, for the link's buffer and target. Effective
//! bandwidths are all at the link's θ, so those of independent classes add up to the link's.

use std::slice;
use std::sync::Arc;

use serde::Serialize;

use super::demand::Demand;
use super::history::{DEFAULT_HISTORY, History, HistoryLength, Summary};
use super::open_loop::predictor::Predictor;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::{ClassRule, Fifo, Link};
use crate::measure::{ClassWindow, RESPONSIVE_SHARE, extent, replayed_need};
use crate::model::FluidChain;

/// The class of the packets that match no rule.
pub(crate) const OTHER_CLASS: &str = "other";

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct TrafficClass {
    pub name: String,
    /// Over the same traffic as the link's.
    pub mean_rate: Option<f64>,
    pub effective_bandwidth: Option<f64>,
    /// On a link of its own, with the same buffer and target.
    pub required_capacity: Option<f64>,
    pub caveats: Caveats,
    /// Its part in the sharing gain. A handful of packets has no model, and goes by the replay.
    #[serde(skip)]
    pub need_alone: Option<f64>,
    #[serde(skip)]
    pub chain: Option<Arc<FluidChain>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SavedClasses {
    /// A packet's class depends on every rule before its own, so all must be as they were.
    pub rules: Vec<(Option<String>, Vec<u8>)>,
    pub histories: Vec<History>,
}

#[derive(Debug)]
pub(super) struct Classes {
    rules: Vec<ClassRule>,
    family: Family,
    /// One for each rule and then one for the other packets, or none.
    models: Vec<ClassModel>,
}

#[derive(Debug)]
struct ClassModel {
    history: History,
    predictor: Predictor,
    /// Of the latest window.
    mean_rate: Option<f64>,
    /// Its bytes that back off, less the share that would make it count as backing off. Older
    /// windows count for less.
    responsive_excess: f64,
}

impl Classes {
    pub(super) fn new(rules: &[ClassRule], family: Family) -> Self {
        let model = |_| ClassModel {
            history: History::default(),
            predictor: Predictor::new(family),
            mean_rate: None,
            responsive_excess: 0.0,
        };
        let models = (0..rules.len() + usize::from(!rules.is_empty())).map(model).collect();
        Self { rules: rules.to_vec(), family, models }
    }

    /// Takes in the classes' parts of a window.
    pub(super) fn add(
        &mut self,
        mut windows: Vec<ClassWindow>,
        length: HistoryLength,
        link: &Link,
    ) {
        // The meter puts the other packets first.
        let first = windows.len().min(1);
        windows.rotate_left(first);
        for (model, window) in self.models.iter_mut().zip(windows) {
            let ClassWindow { packets, responsive_bytes, record } = window;
            model.mean_rate = (record.seconds > 0.0).then(|| record.mean_rate());
            model.responsive_excess *= 1.0 - 1.0 / DEFAULT_HISTORY as f64;
            model.responsive_excess += responsive_bytes - RESPONSIVE_SHARE * record.bytes;
            let need = replayed_need(slice::from_ref(&record), link).unwrap_or(record.mean_rate());
            let summary = Summary { need, arrivals: packets, ..Summary::default() };
            model.history.add(record, summary, length, link.bottleneck());
        }
    }

    /// Each class. `demand` is the whole link's, and `None` if that cannot be sized.
    pub(super) fn assess(
        &mut self,
        demand: Option<&Demand<'_>>,
        formula_error: Option<f64>,
    ) -> Vec<TrafficClass> {
        let all_bytes: f64 = self.models.iter().map(|it| extent(&it.history.records).1).sum();
        let names = self.rules.iter().map(|rule| rule.name.as_str()).chain([OTHER_CLASS]);
        let seen = names.zip(&mut self.models).filter(|(_, it)| !it.history.records.is_empty());
        let each = seen.map(|(name, model)| {
            let mean_rate = model.mean_rate;
            let class =
                TrafficClass { name: name.to_owned(), mean_rate, ..TrafficClass::default() };
            let Some(Demand { link, closed_loop, .. }) = demand else { return class };
            let Some(part) = closed_loop.as_ref().filter(|_| model.responsive_excess > 0.0) else {
                return sized(class, &model.history, &mut model.predictor, link);
            };
            // Its transfers are taken to be like those of the whole link.
            let share = extent(&model.history.records).1 / all_bytes.max(1.0);
            let chain =
                part.chain(link.bottleneck().capacity, share, None).map(|it| Arc::new(it.1));
            let need = part.scaled(share, formula_error).required_capacity();
            TrafficClass {
                effective_bandwidth: chain.as_ref().map(|it| it.effective_bandwidth(theta(link))),
                required_capacity: need,
                need_alone: need,
                caveats: Caveats::from_iter([Caveat::BacksOff]),
                chain,
                ..class
            }
        });
        each.collect()
    }

    pub(super) fn adapt(&mut self, former: Option<&Link>, link: &Link) {
        for model in &mut self.models {
            model.history.adapt(former, link, true);
            model.predictor = Predictor::new(self.family);
        }
    }

    fn matching(&self) -> Vec<(Option<String>, Vec<u8>)> {
        self.rules.iter().map(|rule| (rule.filter.clone(), rule.dscp.clone())).collect()
    }

    pub(super) fn saved(&self, queue: Fifo) -> Option<SavedClasses> {
        let mut histories: Vec<_> = self.models.iter().map(|model| model.history.clone()).collect();
        histories.iter_mut().for_each(|history| history.shrink_for_saving(queue));
        (!self.rules.is_empty()).then(|| SavedClasses { rules: self.matching(), histories })
    }

    pub(super) fn restore(&mut self, saved: SavedClasses) {
        if saved.rules == self.matching() && saved.histories.iter().all(History::is_sound) {
            self.models
                .iter_mut()
                .zip(saved.histories)
                .for_each(|(model, past)| model.history = past);
        }
    }
}

fn theta(link: &Link) -> f64 {
    -link.target.ln() / link.bottleneck().buffer
}

fn sized(
    class: TrafficClass,
    history: &History,
    predictor: &mut Predictor,
    link: &Link,
) -> TrafficClass {
    let (prediction, caveats) = predictor.predict(history, link);
    let need = prediction.as_ref().ok().and_then(|it| Some(it.estimate.requirement?.capacity));
    let chain = prediction.ok().map(|it| it.solution.chain);
    let nothing = (extent(&history.records).1 == 0.0).then_some(0.0);
    TrafficClass {
        effective_bandwidth: chain
            .as_ref()
            .map(|it| it.effective_bandwidth(theta(link)))
            .or(nothing),
        required_capacity: need.or(nothing),
        need_alone: need.or_else(|| replayed_need(&history.records, link)),
        caveats,
        chain,
        ..class
    }
}

/// What the classes need on links of their own, over what they need `together`.
pub(super) fn sharing_gain(classes: &[TrafficClass], together: Option<f64>) -> Option<f64> {
    let apart: Option<f64> = classes.iter().map(|class| class.need_alone).sum();
    Some(apart.filter(|_| !classes.is_empty())? / together?)
}
