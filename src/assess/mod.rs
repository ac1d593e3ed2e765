//! A link's assessment: its status, its required capacity, and the answers to planning questions.
//!
//! `assessor` adds each window to the history and fits a `demand` to that. Each target gets a
//! `check`, which the `evidence` of the real queue may correct. `judge` alone decides the status.

mod analysis;
mod assessment;
mod assessor;
mod check;
mod classes;
mod closed_loop;
mod contributors;
mod demand;
mod evidence;
mod figures;
mod history;
mod interval;
mod judge;
mod measured;
mod open_loop;
mod outcome;
mod plan;
mod sampled;
#[cfg(test)]
mod scenarios;
mod series;
mod status;

pub use crate::caveat::Caveat;
pub(crate) use analysis::{Analysis, WindowAssessment};
pub use assessment::Assessment;
pub(crate) use assessor::{Assessor, Options, Saved};
pub(crate) use check::{Check, DelayTarget, Estimate, LossCounting, Target, Targets};
pub(crate) use classes::{OTHER_CLASS, SavedClasses, TrafficClass};
pub(crate) use closed_loop::call::{Call, CallQuality};
#[cfg(test)]
pub(crate) use closed_loop::congestion_loss::CongestionLoss;
pub(crate) use closed_loop::congestion_loss::LossSource;
#[cfg(test)]
pub(crate) use closed_loop::figures::ClosedLoopFigures;
pub(crate) use closed_loop::transfer_model::MAX_SLOWDOWN;
pub(crate) use contributors::{Contributors, Share};
pub(crate) use figures::Figures;
pub(crate) use history::link::SplitHistory;
pub(crate) use history::{DEFAULT_HISTORY, Extremes, History, Summary};
pub use interval::Interval;
pub(crate) use judge::Judgement;
pub(crate) use measured::Measured;
pub(crate) use open_loop::advice::{Advice, Cause, TypicalOverflow};
pub(crate) use open_loop::model_figures::ModelFigures;
#[cfg(test)]
pub(crate) use open_loop::model_figures::ModelSummary;
pub use open_loop::model_figures::Overflow;
#[cfg(test)]
pub(crate) use outcome::WindowOutcome;
pub(crate) use plan::Plan;
pub(crate) use plan::admission::{Admission, Flow, Profile};
pub(crate) use plan::forecast::{SavedForecaster, WindowForecast};
pub(crate) use plan::what_if::{Scenario, WhatIf};
pub(crate) use sampled::estimate_window;
pub use status::Standing;
pub(crate) use status::Status;
