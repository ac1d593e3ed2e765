//! A link's assessment: loss, required capacity, forecast, and the answers to planning questions.
//!
//! Each stage takes values and returns a new one. `assessor` calls them in order, and `judge`, the
//! last, is the only one that decides the link's status.

mod admission;
mod advice;
mod allowance;
mod analysis;
mod assessment;
mod assessor;
mod audit;
mod call;
mod change_point;
mod classes;
mod contributors;
mod delay;
mod estimate;
mod figures;
mod forecast;
mod history;
mod interval;
mod judge;
mod limit;
mod measured;
mod memory;
mod plan;
mod predicted;
mod prediction;
mod predictor;
mod responsive;
mod rest;
mod room;
#[cfg(test)]
mod scenarios;
mod search;
mod series;
mod slowdown;
mod stages;
mod status;
mod superposition;
mod what_if;

pub use crate::caveat::Caveat;
pub(crate) use admission::{Admission, Flow, Profile};
pub(crate) use advice::{Advice, Cause, TypicalOverflow};
pub(crate) use analysis::{Analysis, WindowVerdict};
pub use assessment::Assessment;
pub(crate) use assessor::{Assessor, Options, Saved};
pub(crate) use call::{Call, CallQuality};
pub(crate) use classes::{Class, OTHER_CLASS, SavedClasses};
pub(crate) use contributors::{Contributors, Share};
pub(crate) use delay::{Delay, DelayTarget};
pub(crate) use figures::Figures;
pub(crate) use forecast::{Forecast, SavedForecaster};
pub(crate) use history::{Extremes, History, Summary};
pub use interval::Interval;
pub(crate) use judge::Judgement;
pub(crate) use measured::Measured;
pub(crate) use memory::DEFAULT_HISTORY;
#[cfg(test)]
pub(crate) use plan::Answers;
pub(crate) use plan::Plan;
#[cfg(test)]
pub(crate) use predicted::ModelSummary;
pub use predicted::Overflow;
pub(crate) use predicted::Predicted;
pub(crate) use responsive::{SavedResponsive, Slowdown, Targets};
pub use status::Standing;
pub(crate) use status::Status;
pub(crate) use what_if::{Scenario, WhatIf};
