//! The link's answers for traffic that has grown, or for several independent copies of it.
//!
//! Traffic grown by a factor meets the link as the present traffic meets one that is smaller by
//! that factor in every rate and size. So it is fitted and judged afresh for that smaller link.
//! Copies come from the many-sources approximation in `limit`.

use serde::Serialize;

use crate::assess::history::History;
use crate::assess::open_loop::advice::{Advice, TypicalOverflow};
use crate::assess::open_loop::delay::{DelayTarget, DelayWatch, worst_late_ratio};
use crate::assess::open_loop::limit::Limit;
use crate::assess::open_loop::predictor::Predictor;
use crate::assess::open_loop::superposition::Share;
use crate::assess::predicted::Predicted;
use crate::assess::status::Standing;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::Link;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(tag = "change", content = "factor", rename_all = "snake_case")]
pub(crate) enum Scenario {
    /// Every rate is this many times as high, in the same bursts.
    Growth(f64),
    /// This many independent copies of the traffic share the link.
    Copies(u32),
}

impl Scenario {
    pub(crate) fn change(self) -> &'static str {
        match self {
            Self::Growth(_) => "growth",
            Self::Copies(_) => "copies",
        }
    }

    pub(crate) fn factor(self) -> f64 {
        match self {
            Self::Growth(factor) => factor,
            Self::Copies(count) => count.into(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct WhatIf {
    #[serde(flatten)]
    pub scenario: Scenario,
    pub standing: Standing,
    pub predicted_loss_ratio: Option<f64>,
    pub predicted_late_ratio: Option<f64>,
    pub effective_bandwidth: Option<f64>,
    pub required_capacity: Option<f64>,
    pub required_buffer: Option<f64>,
    pub required_bucket: Option<f64>,
    /// Only for growth.
    pub advice: Option<Advice>,
    pub caveats: Caveats,
}

impl WhatIf {
    /// No answer, and those of the link's `caveats` that are about the traffic.
    pub(crate) fn unknown(scenario: Scenario, caveats: &[Caveat]) -> Self {
        let about_traffic = |caveat: &&Caveat| **caveat != Caveat::Overloaded;
        Self {
            scenario,
            standing: Standing::Unknown,
            predicted_loss_ratio: None,
            predicted_late_ratio: None,
            effective_bandwidth: None,
            required_capacity: None,
            required_buffer: None,
            required_bucket: None,
            advice: None,
            caveats: caveats.iter().filter(about_traffic).copied().collect(),
        }
    }
}

/// One factor of growth, window after window.
#[derive(Debug)]
pub(super) struct Growth {
    factor: f64,
    predictor: Predictor,
    delay: Option<DelayWatch>,
}

impl Growth {
    pub(crate) fn new(factor: f64, family: Family, delay: Option<DelayTarget>) -> Self {
        let delay = delay.map(|target| DelayWatch::new(target, family));
        Self { factor, predictor: Predictor::new(family), delay }
    }

    /// `history` is `None` if the link as it is has no prediction.
    pub(crate) fn assess(
        &mut self,
        history: Option<&History>,
        link: &Link,
        caveats: &[Caveat],
    ) -> WhatIf {
        let unknown = WhatIf::unknown(Scenario::Growth(self.factor), caveats);
        let smaller = link.scaled(self.factor.recip());
        let Some(history) = history else { return unknown };
        let Some(prediction) = self.predictor.predict(history, &smaller) else { return unknown };
        let seconds = self.delay.as_ref().map(|delay| delay.target.seconds);
        let predicted = Predicted::of(&prediction, &history.records, &smaller, seconds, false);
        let buffer = prediction.solution.fifo.buffer;
        let is_blurred = history.records.iter().any(|record| !record.serves(buffer));
        let caveats = unknown
            .caveats
            .and(&prediction.estimate.caveats)
            .and_if(is_blurred, Caveat::CoarseData);
        let late = self.delay.as_mut().and_then(|delay| {
            let models = delay.models(&prediction, history, &smaller);
            worst_late_ratio(&models, &smaller, delay.target.seconds)
        });
        let grown = |amount: Option<f64>| amount.map(|amount| amount * self.factor);
        let grown_overflow = |overflow: TypicalOverflow| TypicalOverflow {
            rate: overflow.rate * self.factor,
            lost_bytes: overflow.lost_bytes * self.factor,
            ..overflow
        };
        WhatIf {
            standing: predicted.standing(link.target, caveats.may_hide_loss()),
            predicted_loss_ratio: predicted.predicted_loss_ratio,
            predicted_late_ratio: late,
            effective_bandwidth: grown(predicted.effective_bandwidth),
            required_capacity: grown(predicted.required_capacity),
            required_buffer: grown(predicted.required_buffer),
            required_bucket: grown(predicted.required_bucket),
            advice: predicted.advice.map(|advice| Advice {
                typical_overflow: advice.typical_overflow.map(grown_overflow),
                ..advice
            }),
            caveats,
            ..unknown
        }
    }
}

/// The need of copies may be this many times the approximation's. Against their joint chain it is
/// never under 0.93 of the truth, which a test in `limit` holds it to.
const COPIES_ERROR: f64 = 1.1;

/// `limits` is empty if the link has no required capacity.
pub(crate) fn copies(
    count: u32,
    limits: &mut [Limit],
    link: &Link,
    now: &Predicted,
    caveats: &Caveats,
    has_delay_target: bool,
) -> WhatIf {
    let (unknown, copies) = (WhatIf::unknown(Scenario::Copies(count), caveats), f64::from(count));
    let (Some(chain), Some(need_now), Some(range)) =
        (&now.chain, now.required_capacity, now.required_capacity_interval)
    else {
        return unknown;
    };
    let (mut lost, mut late, mut need) = (0.0, 0.0_f64, 0.0_f64);
    let mut room = None;
    for (index, limit) in limits.iter_mut().enumerate() {
        let share = limit.share_of_copies(copies);
        if limit.share == Share::Above {
            late = late.max(share);
            continue;
        }
        lost += share;
        let own = limit.need_of_copies(copies);
        if index == 0 {
            (need, room) = (own, limit.buffer_of_copies(copies));
        } else if own > limit.fifo.capacity {
            // The fast stage falls short, and has to be raised along with the capacity.
            (need, room) = (need.max(own), None);
        }
    }
    let capacity = link.bottleneck().capacity;
    let doubted = need * COPIES_ERROR * range.high / need_now > capacity || caveats.may_hide_loss();
    let bucket = link.bucket();
    // Tokens cannot stand in for the buffer that a peak rate needs.
    let least_buffer = bucket.and(link.fast_stage()).map_or(0.0, |fast| fast.buffer);
    WhatIf {
        standing: Standing::of(Some(lost), link.target, doubted),
        predicted_loss_ratio: Some(lost.min(1.0)),
        predicted_late_ratio: has_delay_target.then_some(late),
        effective_bandwidth: now.effective_bandwidth.map(|one| copies * one),
        required_capacity: Some(need),
        required_buffer: room.map(|room| (room - bucket.unwrap_or(0.0)).max(least_buffer)),
        required_bucket: bucket.and(room).map(|room| (room - link.buffer).max(0.0)),
        caveats: unknown.caveats.and_if(copies * chain.mean_rate() >= capacity, Caveat::Overloaded),
        ..unknown
    }
}
