//! The assessment in one word. A low predicted loss alone is never an all-clear.

use serde::Serialize;

/// How a link stands against all of its targets. The order is that of rising risk: a link of which
/// nothing is known may be worse than one whose need has a floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    /// Every target is met, and nothing casts doubt on that.
    Ok,
    /// No target is known to be missed, but the need may be higher than stated.
    LowerBound,
    /// There is no prediction, or another doubt may hide loss.
    Unknown,
    /// A target is predicted to be missed.
    OverTarget,
}

impl Status {
    pub(crate) const ALL: [Self; 4] = [Self::OverTarget, Self::Unknown, Self::LowerBound, Self::Ok];

    /// The value of the `status` label, and its name in JSON.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::LowerBound => "lower_bound",
            Self::Unknown => "unknown",
            Self::OverTarget => "over_target",
        }
    }

    /// As people read it.
    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::Ok => "OK",
            Self::LowerBound => "Lower bound",
            Self::Unknown => "Unknown",
            Self::OverTarget => "Over target",
        }
    }
}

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
