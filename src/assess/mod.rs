//! A link's assessment: loss, required capacity, forecast, and the answers to planning questions.
//!
//! Each stage takes values and returns a new one. `assessor` calls them in order, and `judge`, the
//! last, is the only one that decides the link's status.

mod analysis;
mod assessment;
mod assessor;
mod classes;
mod closed_loop;
mod contributors;
mod figures;
mod history;
mod interval;
mod judge;
mod measured;
mod open_loop;
mod plan;
mod predicted;
mod series;
mod status;

pub use crate::caveat::Caveat;
pub(crate) use analysis::{Analysis, WindowVerdict};
pub use assessment::Assessment;
pub(crate) use assessor::{Assessor, Options, Saved};
pub(crate) use classes::{OTHER_CLASS, SavedClasses, TrafficClass};
pub(crate) use closed_loop::call::{Call, CallQuality};
pub(crate) use closed_loop::{SavedResponsive, Slowdown, Targets};
pub(crate) use contributors::{Contributors, Share};
pub(crate) use figures::Figures;
pub(crate) use history::model_state::DEFAULT_HISTORY;
pub(crate) use history::{Extremes, History, Summary};
pub use interval::Interval;
pub(crate) use judge::Judgement;
pub(crate) use measured::Measured;
pub(crate) use open_loop::advice::{Advice, Cause, TypicalOverflow};
pub(crate) use open_loop::delay::{Delay, DelayTarget};
#[cfg(test)]
pub(crate) use plan::Answers;
pub(crate) use plan::Plan;
pub(crate) use plan::admission::{Admission, Flow, Profile};
pub(crate) use plan::forecast::{SavedForecaster, WindowForecast};
pub(crate) use plan::what_if::{Scenario, WhatIf};
#[cfg(test)]
pub(crate) use predicted::ModelSummary;
pub use predicted::Overflow;
pub(crate) use predicted::Predicted;
pub use status::Standing;
pub(crate) use status::Status;
