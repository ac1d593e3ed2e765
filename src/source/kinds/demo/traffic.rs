//! What each kind of generated traffic provides.

use std::f64::consts::TAU;

use crate::measure::{Arrival, Nanos, seconds};

pub(super) const CAPACITY: f64 = 2.5e6;
pub(super) const DRIFT_PERIOD_SECONDS: f64 = 140.0;

pub(super) trait Traffic {
    /// What arrives from where the last call ended.
    fn until(&mut self, end: Nanos) -> Vec<Arrival>;
}

/// A load that starts at the first of `loads`, and drifts to the second and back.
pub(super) fn load_at(time: Nanos, loads: (f64, f64)) -> f64 {
    let rise = (1.0 - (TAU * seconds(time) / DRIFT_PERIOD_SECONDS).cos()) / 2.0;
    loads.0 + (loads.1 - loads.0) * rise
}
