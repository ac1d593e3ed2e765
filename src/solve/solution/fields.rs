//! The answer to a model file. Its fields are the keys of `fluidmon solve --json`.

use serde::Serialize;

use crate::caveat::Caveat;
use crate::queue::{Envelope, Loss};
use crate::solve::slotted::timescales::Timescales;

/// The chance of exceeding a level.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Level {
    pub(crate) level: f64,
    pub(crate) lower: Option<f64>,
    pub(crate) exact: Option<f64>,
    pub(crate) upper: Option<f64>,
}

impl Level {
    /// Where a bound is tight, rounding could put it on the wrong side of the exact value. A
    /// greater gap is left to be seen.
    pub(super) fn new(level: f64, exact: Option<f64>, bounds: Option<(f64, f64)>) -> Self {
        let exact = exact.filter(|exact| !exact.is_nan()).map(|exact| exact.clamp(0.0, 1.0));
        let snap = |bound: f64, side: f64| match exact {
            Some(exact) if (0.0..=1e-5 * exact + 1e-100).contains(&(side * (exact - bound))) => {
                exact
            }
            _ => bound.min(1.0),
        };
        Self {
            level,
            exact,
            lower: bounds.map(|bounds| snap(bounds.0, -1.0)),
            upper: bounds.map(|bounds| snap(bounds.1, 1.0)),
        }
    }

    pub(super) fn certain(level: f64, chance: f64) -> Self {
        Self::new(level, Some(chance), Some((chance, chance)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Bounds {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl From<Envelope> for Bounds {
    fn from(envelope: Envelope) -> Self {
        Self { lower: envelope.log_lower.exp(), upper: envelope.log_upper.exp() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct MaxSources {
    pub(crate) guaranteed: usize,
    pub(crate) exact: Option<usize>,
    pub(crate) at_most: usize,
    pub(crate) effective_bandwidth: usize,
}

/// What each source needs for the target on its own, and when all share the queue.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Multiplexing {
    pub(crate) dedicated_capacity: f64,
    pub(crate) shared_capacity: f64,
    pub(crate) dedicated_buffer: Option<f64>,
    pub(crate) shared_buffer: Option<f64>,
    pub(crate) sources_needed: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct OverflowPath {
    pub(crate) mean_rate: f64,
    pub(crate) births: Option<Vec<f64>>,
    pub(crate) deaths: Option<Vec<f64>>,
}

/// A number that is not finite is written as null.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Solution {
    pub(crate) stable: bool,
    pub(crate) mean_rate: Option<f64>,
    pub(crate) peak_rate: Option<f64>,
    pub(crate) decay_rate: Option<f64>,
    pub(crate) effective_bandwidth: Vec<f64>,
    pub(crate) tail: Vec<Level>,
    pub(crate) prefactors: Option<Bounds>,
    pub(crate) mean_content: Option<f64>,
    pub(crate) loss_ratio: Option<f64>,
    pub(crate) loss_bounds: Option<Bounds>,
    pub(crate) required_capacity: Option<f64>,
    pub(crate) max_sources: Option<MaxSources>,
    pub(crate) multiplexing: Option<Multiplexing>,
    pub(crate) overflow_path: Option<OverflowPath>,
    pub(crate) timescales: Option<Timescales>,
    pub(crate) from_empty: Option<Vec<Level>>,
    pub(crate) first_tail: Option<Vec<Level>>,
    pub(crate) joint_tail: Option<Vec<Vec<f64>>>,
    pub(crate) p_first_empty: Option<f64>,
    pub(crate) p_second_empty: Option<f64>,
    pub(crate) p_second_full: Option<f64>,
    pub(crate) mean_sojourn: Option<f64>,
    pub(crate) queue_length: Option<Vec<f64>>,
    /// Those of a saved model.
    pub(crate) caveats: Vec<Caveat>,
    pub(crate) warnings: Vec<String>,
}

impl Solution {
    /// An unlimited buffer that grows for ever is above every level.
    pub(super) fn unstable(levels: &[f64]) -> Self {
        Self {
            tail: levels.iter().map(|&level| Level::certain(level, 1.0)).collect(),
            ..Self::default()
        }
    }

    pub(super) fn set_loss(&mut self, loss: Loss) {
        self.loss_ratio = Some(loss.estimate);
        if loss.lower < loss.upper {
            self.loss_bounds = Some(Bounds { lower: loss.lower, upper: loss.upper });
            self.warn(
                "`loss_ratio` is an estimate for this queue and source; `loss_bounds` are certain",
            );
        }
    }

    pub(super) fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}
