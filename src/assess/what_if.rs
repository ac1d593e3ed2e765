//! The link's answers for traffic that has grown, or for several independent copies of it.
//!
//! Traffic grown by a factor meets the link as the present traffic meets one that is smaller by
//! that factor in every rate and size. So it is fitted and judged afresh for that smaller link.
//! Copies come from the many-sources approximation in `limit`.

use serde::Serialize;

use super::advice::{Advice, advise};
use super::delay::{DelayWatch, worst_late_ratio};
use super::history::History;
use super::limit::Limit;
use super::prediction::Predictor;
use super::superposition::Share;
use super::{Assessment, Caveat, DelayTarget, Standing, room};
use crate::fit::Family;
use crate::link::{Egress, Link};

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
    pub caveats: Vec<Caveat>,
}

impl WhatIf {
    /// No answer, and the reasons that `verdict` has for doubt about the traffic.
    pub(crate) fn unknown(scenario: Scenario, verdict: &Assessment) -> Self {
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
            caveats: verdict.caveats.iter().filter(about_traffic).copied().collect(),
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
    pub(super) fn new(factor: f64, family: Family, delay: Option<DelayTarget>) -> Self {
        let delay = delay.map(|target| DelayWatch::new(target, family));
        Self { factor, predictor: Predictor::new(family), delay }
    }

    pub(super) fn assess(&mut self, history: &History, link: &Link, now: &Assessment) -> WhatIf {
        let unknown = WhatIf::unknown(Scenario::Growth(self.factor), now);
        let smaller = link.scaled(self.factor.recip());
        let mut verdict = Assessment { caveats: unknown.caveats.clone(), ..Assessment::default() };
        let predicted =
            now.model.and_then(|_| self.predictor.predict(history, &smaller, &mut verdict));
        let Some(prediction) = predicted else { return unknown };
        room::size(&prediction, &history.records, &smaller, &mut verdict);
        let is_blurred =
            history.records.iter().any(|record| !record.serves(prediction.fifo.buffer));
        verdict.note_if(is_blurred, Caveat::CoarseData);
        let seconds = self.delay.as_ref().map(|delay| delay.target.seconds);
        let late = self.delay.as_mut().and_then(|delay| {
            let models = delay.models(&prediction, history, &smaller);
            worst_late_ratio(&models, &smaller, delay.target.seconds)
        });
        let mut advice = advise(&prediction, &verdict, &smaller, seconds);
        if let Some(overflow) = advice.as_mut().and_then(|advice| advice.typical_overflow.as_mut())
        {
            overflow.rate *= self.factor;
            overflow.lost_bytes *= self.factor;
        }
        let grown = |amount: Option<f64>| amount.map(|amount| amount * self.factor);
        WhatIf {
            standing: verdict.standing(link.target),
            predicted_loss_ratio: verdict.predicted_loss_ratio,
            predicted_late_ratio: late,
            effective_bandwidth: grown(verdict.effective_bandwidth),
            required_capacity: grown(verdict.required_capacity),
            required_buffer: grown(verdict.required_buffer),
            required_bucket: grown(verdict.required_bucket),
            advice,
            caveats: verdict.caveats,
            ..unknown
        }
    }
}

/// The need of copies may be this many times the approximation's.
const COPIES_ERROR: f64 = 1.1;

/// `limits` is empty if the link has no required capacity.
pub(super) fn copies(count: u32, limits: &mut [Limit], link: &Link, now: &Assessment) -> WhatIf {
    let mut answer = WhatIf::unknown(Scenario::Copies(count), now);
    let copies = f64::from(count);
    let (Some(chain), Some(need_now), Some(range)) =
        (&now.chain, now.required_capacity, now.required_capacity_interval)
    else {
        return answer;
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
    if copies * chain.mean_rate() >= capacity {
        answer.caveats.push(Caveat::Overloaded);
        answer.caveats.sort_unstable();
    }
    let doubted = need * COPIES_ERROR * range.high / need_now > capacity || now.may_hide_loss();
    let bucket = match link.egress {
        Egress::TokenBucket { bucket, .. } => Some(bucket),
        _ => None,
    };
    WhatIf {
        standing: Standing::of(Some(lost), link.target, doubted),
        predicted_loss_ratio: Some(lost.min(1.0)),
        predicted_late_ratio: now.delay.map(|_| late),
        effective_bandwidth: now.effective_bandwidth.map(|one| copies * one),
        required_capacity: Some(need),
        required_buffer: room.map(|room| match link.egress {
            Egress::TokenBucket { peak: Some(_), bucket } => (room - bucket).max(link.buffer),
            _ => (room - bucket.unwrap_or(0.0)).max(0.0),
        }),
        required_bucket: bucket.and(room).map(|room| (room - link.buffer).max(0.0)),
        ..answer
    }
}
