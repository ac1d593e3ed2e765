//! Each class of a link's traffic on its own, and the gain from sharing the link.
//!
//! A class is remembered and fitted as a link is, for the link's buffer and target. Effective
//! bandwidths are all at the link's θ, so those of independent classes add up to the link's.

use std::slice;
use std::sync::Arc;

use serde::Serialize;

use super::history::{History, HistoryLength, Summary};
use super::open_loop::predictor::Predictor;
use crate::caveat::Caveats;
use crate::fit::Family;
use crate::link::{ClassRule, Fifo, Link};
use crate::measure::{ClassWindow, extent, replayed_need};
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
    models: Vec<(History, Predictor)>,
}

impl Classes {
    pub(super) fn new(rules: &[ClassRule], family: Family) -> Self {
        let count = rules.len() + usize::from(!rules.is_empty());
        let models = (0..count).map(|_| (History::default(), Predictor::new(family))).collect();
        Self { rules: rules.to_vec(), family, models }
    }

    /// Takes in the classes' parts of a window, and gives each class. Their sizes are left out
    /// unless the link `can_be_sized`.
    pub(super) fn assess(
        &mut self,
        mut windows: Vec<ClassWindow>,
        length: HistoryLength,
        link: &Link,
        can_be_sized: bool,
    ) -> Vec<TrafficClass> {
        if windows.is_empty() {
            return Vec::new();
        }
        // The meter puts the other packets first.
        windows.rotate_left(1);
        let names = self.rules.iter().map(|rule| rule.name.as_str()).chain([OTHER_CLASS]);
        let each = names.zip(&mut self.models).zip(windows).map(|((name, model), window)| {
            let ((history, predictor), ClassWindow { packets, record }) = (model, window);
            let mean_rate = (record.seconds > 0.0).then(|| record.mean_rate());
            let need = replayed_need(slice::from_ref(&record), link).unwrap_or(record.mean_rate());
            let summary = Summary { need, arrivals: packets, ..Summary::default() };
            history.add(record, summary, length, link.bottleneck());
            let class =
                TrafficClass { name: name.to_owned(), mean_rate, ..TrafficClass::default() };
            if can_be_sized { sized(class, history, predictor, link) } else { class }
        });
        each.collect()
    }

    pub(super) fn adapt(&mut self, former: Option<&Link>, link: &Link) {
        for (history, predictor) in &mut self.models {
            history.adapt(former, link, true);
            *predictor = Predictor::new(self.family);
        }
    }

    fn matching(&self) -> Vec<(Option<String>, Vec<u8>)> {
        self.rules.iter().map(|rule| (rule.filter.clone(), rule.dscp.clone())).collect()
    }

    pub(super) fn saved(&self, queue: Fifo) -> Option<SavedClasses> {
        let mut histories: Vec<_> = self.models.iter().map(|model| model.0.clone()).collect();
        histories.iter_mut().for_each(|history| history.shrink_for_saving(queue));
        (!self.rules.is_empty()).then(|| SavedClasses { rules: self.matching(), histories })
    }

    pub(super) fn restore(&mut self, saved: SavedClasses) {
        if saved.rules == self.matching() && saved.histories.iter().all(History::is_sound) {
            self.models.iter_mut().zip(saved.histories).for_each(|(model, past)| model.0 = past);
        }
    }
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
    let theta = -link.target.ln() / link.bottleneck().buffer;
    let nothing = (extent(&history.records).1 == 0.0).then_some(0.0);
    TrafficClass {
        effective_bandwidth: chain.as_ref().map(|it| it.effective_bandwidth(theta)).or(nothing),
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
