//! The loss of a link whose senders back off, and how much of it is excused.

/// In the lab, TCP loses up to 3% in a FIFO that suits it, and 12% in one that is too shallow.
pub(super) const MAX_EXCUSED_LOSS: f64 = 0.08;

/// What is known of a link's loss.
#[derive(Debug, Clone, Copy)]
pub(super) struct Evidence {
    /// The share of all bytes that the queue has dropped.
    pub measured: f64,
    /// The share of the bytes that does not back off, and what its model loses of those.
    pub rest_share: f64,
    pub rest_loss: f64,
    /// Any other queue forgives bursts that the model loses.
    pub is_fifo: bool,
}

/// Shares of all bytes. `loss` is above `target` just when loss is the link's fault.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub loss: f64,
    pub target: f64,
    /// The drops by which senders find the link's rate, and the part of those that is not excused.
    pub probing: f64,
    pub unexcused: f64,
}

impl Evidence {
    /// `most_excused` is `None` where the `target` counts all loss.
    pub(crate) fn allowance(self, target: f64, most_excused: Option<f64>) -> Allowance {
        let of_rest = self.rest_share * self.rest_loss;
        let is_modelled = self.is_fifo || self.measured <= target;
        let loss = if is_modelled { self.measured.max(of_rest) } else { self.measured };
        let probing = (loss - of_rest).max(0.0);
        let excused = most_excused.map_or(0.0, |most| probing.min(most));
        // The rest is held to the target by its own bytes, however few they are.
        let is_rest_over = most_excused.is_some() && self.rest_loss > target;
        let allowed = if is_rest_over { self.rest_share * target } else { target };
        Allowance { loss, target: excused + allowed, probing, unexcused: probing - excused }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_loss_is_above_the_target_just_when_it_is_at_fault() {
        let by_default = Some(MAX_EXCUSED_LOSS);
        for (measured, rest_share, rest_loss, most_excused, expected) in [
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
                let evidence = Evidence { measured, rest_share, rest_loss, is_fifo };
                let Allowance { loss, target, .. } = evidence.allowance(1e-4, most_excused);
                assert!((loss > target) == expected && loss >= measured, "{evidence:?}");
            }
        }
    }
}
