//! The verdict in one word. A low predicted loss alone is never an all-clear.

use serde::Serialize;

use super::Assessment;

/// How a link stands against its loss target.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// The predicted loss meets the target, and nothing casts doubt on that.
    Clear,
    /// The predicted loss meets the target, but its interval or the replay does not, or a caveat
    /// may hide loss.
    Unsure,
    /// The predicted loss is above the target.
    Over,
    /// There is no prediction.
    Unknown,
}

impl Standing {
    pub(super) fn of(predicted: Option<f64>, target: f64, doubted: bool) -> Self {
        match predicted {
            None => Self::Unknown,
            Some(share) if share > target => Self::Over,
            Some(_) if doubted => Self::Unsure,
            Some(_) => Self::Clear,
        }
    }
}

impl Assessment {
    /// How the link stands against `target`.
    pub fn standing(&self, target: f64) -> Standing {
        let highest = self.predicted_loss_interval.map(|interval| interval.high);
        let doubted = [highest, self.replayed_loss_ratio].into_iter().flatten().any(|l| l > target);
        Standing::of(self.predicted_loss_ratio, target, doubted || self.may_hide_loss())
    }
}
