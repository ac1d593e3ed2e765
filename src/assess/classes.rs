//! Each class of a link's traffic on its own, and the gain from sharing the link.
//!
//! A class is remembered and fitted as a link is, for the link's buffer and target. Effective
//! bandwidths are all at the link's θ, so those of independent classes add up to the link's.

use std::slice;
use std::sync::Arc;

use serde::Serialize;

use super::history::model_state::{HistoryLength, ModelState};
use super::history::{History, Summary};
use crate::caveat::Caveats;
use crate::fit::Family;
use crate::link::{ClassRule, Link};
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

///
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SavedClasses {
    /// A packet's class depends on every rule before its own, so all must be as they were.
    pub rules: Vec<(Option<String>, Vec<u8>)>,
    pub histories: Vec<History>,
}

#[derive(Debug)]
pub(super) struct Classes {
    rules: Vec<ClassRule>,
    /// One for each rule and then one for the rest, or none.
    memories: Vec<ModelState>,
}

impl Classes {
    pub(super) fn new(rules: &[ClassRule], family: Family) -> Self {
        let count = rules.len() + usize::from(!rules.is_empty());
        Self {
            rules: rules.to_vec(),
            memories: (0..count).map(|_| ModelState::new(family)).collect(),
        }
    }

    /// Takes in the classes' parts of a window, and gives each class. Their sizes are left out
    /// unless the link `can_be_sized`.
    pub(super) fn assess(
        &mut self,
        mut windows: Vec<ClassWindow>,
        reach: HistoryLength,
        link: &Link,
        can_be_sized: bool,
    ) -> Vec<TrafficClass> {
        if windows.is_empty() {
            return Vec::new();
        }
        // The meter puts the rest first.
        windows.rotate_left(1);
        let names = self.rules.iter().map(|rule| rule.name.as_str()).chain([OTHER_CLASS]);
        let each = names.zip(&mut self.memories).zip(windows).map(|((name, memory), window)| {
            let mean_rate = remember(memory, window, reach, link);
            let measured =
                TrafficClass { name: name.to_owned(), mean_rate, ..TrafficClass::default() };
            if can_be_sized { sized(measured, memory, link) } else { measured }
        });
        each.collect()
    }

    pub(super) fn adapt(&mut self, link: &Link) {
        self.memories.iter_mut().for_each(|memory| memory.adapt(link));
    }

    fn matching(&self) -> Vec<(Option<String>, Vec<u8>)> {
        self.rules.iter().map(|rule| (rule.filter.clone(), rule.dscp.clone())).collect()
    }

    pub(super) fn saved(&self, link: &Link) -> Option<SavedClasses> {
        let histories = self.memories.iter().map(|memory| memory.sample(link.bottleneck()));
        (!self.rules.is_empty())
            .then(|| SavedClasses { rules: self.matching(), histories: histories.collect() })
    }

    pub(super) fn restore(&mut self, saved: SavedClasses) {
        if saved.rules == self.matching() && saved.histories.iter().all(History::is_sound) {
            let pairs = self.memories.iter_mut().zip(saved.histories);
            pairs.for_each(|(memory, history)| memory.restore(history));
        }
    }
}

/// Adds the window to the class's history, and gives its mean rate.
fn remember(
    memory: &mut ModelState,
    window: ClassWindow,
    reach: HistoryLength,
    link: &Link,
) -> Option<f64> {
    let ClassWindow { packets, record } = window;
    let mean_rate = (record.seconds > 0.0).then(|| record.mean_rate());
    let need = replayed_need(slice::from_ref(&record), link).unwrap_or(record.mean_rate());
    let summary = Summary { need, arrivals: packets, ..Summary::default() };
    memory.take(record, summary, reach, link.bottleneck());
    mean_rate
}

fn sized(measured: TrafficClass, memory: &mut ModelState, link: &Link) -> TrafficClass {
    let (prediction, caveats) = memory.predict(link);
    let (prediction, records) = (prediction.as_ref(), &memory.history.records);
    let nothing = (extent(records).1 == 0.0).then_some(0.0);
    let bandwidth =
        prediction.and_then(|it| it.effective_bandwidth(link.bottleneck().buffer, link.target));
    let need = prediction.and_then(|it| Some(it.estimate.requirement?.capacity)).or(nothing);
    TrafficClass {
        effective_bandwidth: bandwidth.or(nothing),
        required_capacity: need,
        need_alone: need.or_else(|| replayed_need(records, link)),
        caveats: caveats.and(prediction.map_or(&[], |it| &it.estimate.caveats)),
        chain: prediction.map(|it| Arc::clone(&it.solution.chain)),
        ..measured
    }
}

/// What the classes need on links of their own, over what they need `together`.
pub(super) fn sharing_gain(classes: &[TrafficClass], together: Option<f64>) -> Option<f64> {
    let apart: Option<f64> = classes.iter().map(|class| class.need_alone).sum();
    Some(apart.filter(|_| !classes.is_empty())? / together?)
}
