//! The capacity that a sum of independent Markov fluids needs, without their joint chain.
//!
//! This is the many-sources regime of Tse, Gallager and Tsitsiklis. A buffer `b` at capacity `c`
//! overflows when more than `b + c t` arrives in some time `t`. The logarithms of the moment
//! generating functions of what arrives in `t` add over sources, so Chernoff's bound at the worst
//! `t` costs the same for any number of them. For a loss ratio the bound is on the mean excess,
//! `E (X - a)+ <= E exp(θ (X - a)) / (e θ)`, over the mean of `X`. In a large buffer about `θ b`
//! times are as bad as the worst, so the loss is multiplied by that.
//!
//! What is left is a modest factor in the loss, mostly on the safe side. `limit` anchors the result
//! to an exact answer.

use std::collections::HashMap;
use std::sync::Arc;

use crate::model::FluidChain;
use crate::numeric::{Matrix, dot};

/// θ times the buffer goes up to this, where the bound is within a few percent of a buffer of the
/// peak rate's.
const STEEPEST: f64 = 256.0;
/// From a nanosecond to far beyond any history.
const MAX_OCTAVES: i32 = 80;
/// The search over θ starts this many steps below the steepest, and that over time ends when the
/// need could rise by no more than this share. Both change only its cost.
const FIRST_STEP: i32 = 6;
const TOLERANCE: f64 = 1e-3;
/// The first time is so short that the chain jumps a quarter of a time in it, and the tilt grows by
/// a sixteenth, which two terms of the series get right to a few parts in a thousand.
const FIRST_TIME_PARTS: (f64, f64) = (4.0, 16.0);
/// These keep every square within a double's range, and clear of its slow subnormal numbers.
const MAX_FIRST_OCTAVE: f64 = 200.0;
const UNSCALED: std::ops::Range<f64> = 0.01..100.0;
const NEGLIGIBLE: f64 = 1e-140;

/// θ is looked at in steps of √2, and time in steps of 2.
fn theta(step: i32) -> f64 {
    (0.5 * f64::from(step)).exp2()
}

/// `exp((generator + θ (rates - mean)) t)` at doubling times.
#[derive(Debug)]
struct Squares {
    first_octave: i32,
    /// The latest power, divided by the exponential of `log_scale`.
    power: Matrix,
    log_scale: f64,
    /// The effective bandwidth less the mean rate, at each time so far.
    excess: Vec<f64>,
}

impl Squares {
    fn new(chain: &FluidChain, theta: f64) -> Self {
        let (states, mean, leaving) = (chain.states(), chain.mean_rate(), chain.jumps().row_sums());
        let fastest = leaving.iter().copied().fold(0.0, f64::max);
        let (jumps, tilt) = FIRST_TIME_PARTS;
        let first_octave = -(jumps * fastest + tilt * theta * chain.peak_rate()).log2().ceil();
        let first_octave = first_octave.clamp(-MAX_FIRST_OCTAVE, MAX_FIRST_OCTAVE);
        let step = Matrix::from_fn(states, states, |i, j| {
            let own = theta * (chain.rates()[i] - mean) - leaving[i];
            first_octave.exp2() * if i == j { own } else { chain.jumps()[(i, j)] }
        });
        let half = Matrix::from_fn(states, states, |i, j| 0.5 * step[(i, j)]);
        let linear = Matrix::from_fn(states, states, |i, j| f64::from(i == j) + step[(i, j)]);
        let power = linear.plus_product(&half, &step);
        Self { first_octave: first_octave as i32, power, log_scale: 0.0, excess: Vec::new() }
    }

    fn excess(&mut self, chain: &FluidChain, theta: f64, octave: i32) -> f64 {
        let index = usize::try_from(octave - self.first_octave).unwrap_or(0);
        while self.excess.len() <= index {
            if !self.excess.is_empty() {
                (self.power, self.log_scale) =
                    (self.power.times(&self.power), 2.0 * self.log_scale);
            }
            let sums = self.power.row_sums();
            let log = dot(chain.stationary(), &sums).ln() + self.log_scale;
            let seconds = (f64::from(self.first_octave) + self.excess.len() as f64).exp2();
            self.excess.push((log / (theta * seconds)).max(0.0));
            let largest = sums.into_iter().fold(0.0, f64::max);
            if !UNSCALED.contains(&largest) {
                self.rescale(largest);
            }
        }
        // Before the chain has moved, the excess is the variance of the rate times θ t / 2.
        self.excess[index] * f64::from((octave - self.first_octave).min(0)).exp2()
    }

    fn rescale(&mut self, largest: f64) {
        self.log_scale += largest.ln();
        for row in 0..self.power.rows() {
            for entry in self.power.row_mut(row) {
                *entry = if *entry > NEGLIGIBLE * largest { *entry / largest } else { 0.0 };
            }
        }
    }
}

/// One source's effective bandwidth over space and time, worked out where it is asked for.
#[derive(Debug)]
pub(crate) struct Bandwidths {
    pub chain: Arc<FluidChain>,
    squares: HashMap<i32, Squares>,
}

impl Bandwidths {
    pub(crate) fn new(chain: Arc<FluidChain>) -> Self {
        Self { chain, squares: HashMap::new() }
    }

    fn excess(&mut self, step: i32, octave: i32) -> f64 {
        let (chain, theta) = (&*self.chain, theta(step));
        let squares = self.squares.entry(step).or_insert_with(|| Squares::new(chain, theta));
        squares.excess(chain, theta, octave)
    }
}

/// Which share is held to a target.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Share {
    /// Of the bytes, those that a buffer of the level's size loses.
    Lost,
    /// Of the time, that in which the backlog is above the level.
    Above,
}

/// The capacity at which the sum of `sources`, each so many times, keeps `share` to `target`.
pub(crate) fn need(
    sources: &mut [(&mut Bandwidths, f64)],
    share: Share,
    level: f64,
    target: f64,
) -> f64 {
    let total = |of: fn(&FluidChain) -> f64| -> f64 {
        sources.iter().map(|(source, count)| count * of(&source.chain)).sum()
    };
    let (mean, peak) = (total(FluidChain::mean_rate), total(FluidChain::peak_rate));
    let least = if share == Share::Lost { mean * (1.0 - target).max(0.0) } else { mean };
    if peak - mean <= 1e-9 * peak {
        return least;
    }
    let steepest = (2.0 * (STEEPEST / level).log2()).round() as i32;
    let shortest = (level / (peak - mean)).log2().floor() as i32;
    let (mut step, mut needs, mut most) = (steepest - FIRST_STEP, Vec::new(), least);
    for octave in shortest..shortest + MAX_OCTAVES {
        let seconds = f64::from(octave).exp2();
        let mut bound = |step: i32| {
            let space = theta(step) * seconds;
            let allowed = match share {
                Share::Lost => (target * space * mean / (theta(step) * level).max(1.0)).ln() + 1.0,
                Share::Above => target.ln(),
            };
            let excess =
                sources.iter_mut().map(|(source, count)| *count * source.excess(step, octave));
            mean + excess.sum::<f64>() - allowed / space
        };
        let mut rate = bound(step);
        for direction in [-1, 1] {
            while (steepest - 4 * MAX_OCTAVES..=steepest).contains(&(step + direction)) {
                let next = bound(step + direction);
                if next >= rate || next.is_nan() {
                    break;
                }
                (step, rate) = (step + direction, next);
            }
        }
        needs.push(rate.min(peak) - level / seconds);
        most = most.max(rate.min(peak) - level / seconds);
        // The rate over a longer time is no higher, so not even an empty buffer could need more.
        if rate.min(peak) <= most * (1.0 + TOLERANCE) {
            break;
        }
    }
    needs.windows(3).map(summit).fold(most, f64::max).min(peak)
}

/// The top of the parabola through three values, if the middle one is the highest.
fn summit(three: &[f64]) -> f64 {
    let (rise, fall) = (three[1] - three[0], three[1] - three[2]);
    if rise <= 0.0 || fall <= 0.0 {
        return three[1];
    }
    // A corner is no parabola, and its top cannot be far above its gentler side.
    three[1] + ((rise - fall).powi(2) / (8.0 * (rise + fall))).min(0.5 * rise.min(fall))
}
