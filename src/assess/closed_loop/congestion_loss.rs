//! The drops by which senders that back off find the link's rate. They are observed, not predicted.

use serde::Serialize;

use crate::assess::check::{Check, Estimate};
use crate::assess::interval::Interval;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum LossSource {
    /// The kernel's own count.
    Measured,
    /// What a shadow queue dropped of the packets.
    #[default]
    Simulated,
}

/// What is known of a link's loss.
#[derive(Debug, Clone, Copy)]
pub(super) struct LossEvidence {
    /// The share of all bytes that the queue has dropped.
    pub observed: f64,
    pub source: LossSource,
    /// The share of the bytes that does not back off.
    pub open_loop_share: f64,
    /// Any other queue lets through bursts that the open-loop model loses.
    pub is_fifo: bool,
    /// The most congestion loss that the loss target leaves out. `None` if it counts every drop.
    pub most_expected: Option<f64>,
}

/// Shares of all bytes. Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct CongestionLoss {
    /// What the senders that back off lose, and the part of it that the loss target leaves out.
    pub ratio: f64,
    pub expected_ratio: f64,
    pub source: LossSource,
    /// With the loss of the other traffic.
    #[serde(skip)]
    pub total: Estimate,
    /// `total` is above this just when the loss target is missed.
    #[serde(skip)]
    pub total_limit: f64,
}

impl LossEvidence {
    /// Adds the congestion loss that counts to `check`, which is that of the open-loop traffic.
    pub(super) fn apply(self, check: &mut Check) -> CongestionLoss {
        let own = check.predicted.unwrap_or(0.0.into());
        let open_loop = self.open_loop_share * own.value;
        let is_modelled = self.is_fifo || self.observed <= check.limit;
        let total = if is_modelled { self.observed.max(open_loop) } else { self.observed };
        let ratio = (total - open_loop).max(0.0);
        let expected_ratio = self.most_expected.map_or(0.0, |most| ratio.min(most));
        // Open-loop traffic is held to the target by its own bytes, however few they are.
        let is_own_missed = self.most_expected.is_some() && own.value > check.limit;
        let allowed = if is_own_missed { self.open_loop_share * check.limit } else { check.limit };
        let counted = match self.most_expected {
            Some(_) => own.value.min(total / self.open_loop_share).max(total - expected_ratio),
            None => total,
        };
        let shifted = |base: f64, share: f64| {
            let shift = |end: f64| (base + share * (end - own.value)).clamp(0.0, 1.0);
            let interval =
                own.interval.map(|it| Interval { low: shift(it.low), high: shift(it.high) });
            Estimate { value: base, interval }
        };
        check.predicted =
            Ok(shifted(counted, self.most_expected.map_or(self.open_loop_share, |_| 1.0)));
        let total = shifted(total, self.open_loop_share);
        let total_limit = expected_ratio + allowed;
        CongestionLoss { ratio, expected_ratio, source: self.source, total, total_limit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::Target;
    use crate::measure::MAX_EXPECTED_LOSS;

    #[test]
    fn the_total_loss_is_above_its_limit_just_when_the_target_is_missed() {
        let by_default = Some(MAX_EXPECTED_LOSS);
        for (observed, open_loop_share, own_loss, most_expected, is_missed) in [
            (0.03, 0.0, 0.0, by_default, false),
            (0.03, 0.2, 9e-5, by_default, false),
            (0.03, 0.01, 2e-4, by_default, true),
            (0.0, 0.01, 2e-4, by_default, true),
            (0.12, 0.0, 0.0, by_default, true),
            (0.3, 0.9, 0.8, by_default, true),
            (0.03, 0.0, 0.0, None, true),
            (0.0, 0.01, 2e-4, None, false),
        ] {
            for is_fifo in [true, false] {
                let source = LossSource::Measured;
                let evidence =
                    LossEvidence { observed, source, open_loop_share, is_fifo, most_expected };
                let mut check = Check::new(Target::Loss, 1e-4, Ok(own_loss.into()), Ok(0.0.into()));
                let CongestionLoss { total, total_limit, .. } = evidence.apply(&mut check);
                assert_eq!([total.value > total_limit, check.is_missed()], [is_missed; 2]);
                assert!(total.value >= observed, "{evidence:?}");
            }
        }
    }
}
