//! One target of a link, held against what the demand does on that link.

use serde::Serialize;

use super::interval::Interval;
use crate::caveat::Caveat;

const DEFAULT_SLOWDOWN_TARGET: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Target {
    /// The share of bytes lost, apart from the expected congestion loss of senders that back off.
    Loss,
    /// The share of the traffic that waits longer than the delay target.
    Delay,
    /// How many times longer than alone transfers take.
    Slowdown,
}

/// At most the share `late` of the accepted bytes may wait longer than `seconds`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DelayTarget {
    pub seconds: f64,
    pub late: f64,
}

/// A link's targets beside its loss target, which is part of the link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Targets {
    pub delay: Option<DelayTarget>,
    pub slowdown: f64,
    pub loss_counting: LossCounting,
}

/// Whether the loss target also counts the drops by which senders find the link's rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LossCounting {
    WithoutCongestion,
    All,
    /// All, only because the loss target was set.
    AllByTarget,
}

impl Default for Targets {
    fn default() -> Self {
        Self {
            delay: None,
            slowdown: DEFAULT_SLOWDOWN_TARGET,
            loss_counting: LossCounting::WithoutCongestion,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Estimate {
    pub value: f64,
    pub interval: Option<Interval>,
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        Self { value, interval: None }
    }
}

/// A figure that is missing carries the reason.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Check {
    pub target: Target,
    pub limit: f64,
    pub predicted: Result<Estimate, Caveat>,
    /// The least capacity that meets the limit, in bytes per second.
    pub required_capacity: Result<Estimate, Caveat>,
    /// The capacity from which the model's uncertainty cannot change the answer, or 0.
    pub safe_capacity: f64,
    /// The worst value in the link's shadow queue, over the history or its last window, or 0.
    pub replayed: f64,
    /// Whether the prediction may err far on the high side, so that it cannot show a miss.
    pub is_upper_bound: bool,
}

impl Check {
    pub(crate) fn new(
        target: Target,
        limit: f64,
        predicted: Result<Estimate, Caveat>,
        required_capacity: Result<Estimate, Caveat>,
    ) -> Self {
        Self {
            target,
            limit,
            predicted,
            required_capacity,
            safe_capacity: 0.0,
            replayed: 0.0,
            is_upper_bound: false,
        }
    }

    pub(crate) fn value(&self) -> Option<f64> {
        Some(self.predicted.ok()?.value)
    }

    pub(crate) fn capacity(&self) -> Option<f64> {
        Some(self.required_capacity.ok()?.value)
    }

    /// Whether the limit is missed, or may be for all that the interval and the replay can tell.
    pub(crate) fn is_marginal(&self, capacity: f64) -> bool {
        let Ok(Estimate { value, interval }) = self.predicted else { return false };
        let worst_case = interval.map_or(value, |range| range.high).max(self.replayed);
        worst_case > self.limit || capacity < self.safe_capacity
    }

    pub(crate) fn is_missed(&self) -> bool {
        self.value() > Some(self.limit)
    }
}
