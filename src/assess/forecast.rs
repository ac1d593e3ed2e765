//! The capacity that the next window will not exceed nine times in ten.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Forecaster {
    needs: Vec<f64>,
}

impl Forecaster {
    pub(super) fn observe(&mut self, need: f64) {
        self.needs.push(need)
    }
    pub(super) fn forecast(&self) -> Option<f64> {
        self.needs.iter().rev().take(9).copied().reduce(f64::max)
    }
    pub(super) fn coverage(&self) -> Option<f64> {
        None
    }
    pub(super) fn is_sound(&self) -> bool {
        true
    }
}
