//! A fluid chain seen from the buffer: states that fill it, states that drain it, and the rates
//! between them per unit of level. States that do neither are censored, and their time added back.

use crate::numeric::{Matrix, expected_visits};

#[derive(Debug, Clone)]
pub(super) struct Phases {
    /// The chain's states that fill the buffer, which come first in everything below.
    pub(super) filling: Vec<usize>,
    pub(super) draining: Vec<usize>,
    /// Rates of changing phase per unit of level travelled, with zeros on the diagonal.
    pub(super) jumps: Matrix,
    /// Time per unit of level travelled, including the censored states that follow.
    pub(super) time: Vec<f64>,
}

impl Phases {
    /// Needs at least one drift that is not zero.
    pub(super) fn new(jumps: &Matrix, drifts: &[f64]) -> Self {
        let states = |keep: fn(f64) -> bool| -> Vec<usize> {
            (0..drifts.len()).filter(|&i| keep(drifts[i])).collect()
        };
        let (filling, draining) = (states(|drift| drift > 0.0), states(|drift| drift < 0.0));
        let (moving, still) = ([&filling[..], &draining].concat(), states(|drift| drift == 0.0));
        let resuming = jumps.select(&still, &moving);
        let stay = expected_visits(jumps.select(&still, &still), resuming.row_sums());
        let pauses = jumps.select(&moving, &still).times(&stay);
        let mut jumps = jumps.select(&moving, &moving).plus_product(&pauses, &resuming);
        let mut time = pauses.row_sums();
        for (i, &state) in moving.iter().enumerate() {
            let slowness = 1.0 / drifts[state].abs();
            jumps[(i, i)] = 0.0;
            jumps.row_mut(i).iter_mut().for_each(|rate| *rate *= slowness);
            time[i] = (1.0 + time[i]) * slowness;
        }
        Self { filling, draining, jumps, time }
    }
}

/// `rate - capacity`, or zero where they differ only by rounding.
pub(super) fn drift(rate: f64, capacity: f64) -> f64 {
    let drift = rate - capacity;
    if drift.abs() <= 1e-13 * rate { 0.0 } else { drift }
}
