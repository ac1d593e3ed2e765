//! A Markov fluid: an irreducible continuous-time chain that emits at a constant rate in each state.
//!
//! Its effective bandwidth at θ is the largest eigenvalue of `diag(rates) + generator / θ`
//! (Liu, Nain and Towsley, section 3.2). That is found as the point where an elimination stops
//! having positive pivots, which stays accurate when time scales lie far apart.

use super::error::ModelError;
use super::tilt::Tilt;
use super::validate;
use crate::numeric::{Elimination, Matrix, dot, roots};

/// Traffic whose rate follows a continuous-time Markov chain, in any consistent units.
#[derive(Debug, Clone, PartialEq)]
pub struct FluidChain {
    rates: Vec<f64>,
    /// The generator, with zeros on the diagonal.
    jumps: Matrix,
    stationary: Vec<f64>,
}

impl FluidChain {
    /// A chain that emits `rates[i]` in state `i` and moves to `j` at the rate `generator[i][j]`.
    ///
    /// # Errors
    /// If the sizes differ, a rate is negative or not finite, a row of the generator does not sum
    /// to zero, or some state cannot be reached from another.
    pub fn new(rates: Vec<f64>, generator: Vec<Vec<f64>>) -> Result<Self, ModelError> {
        validate::non_negative("rates", &rates)?;
        let jumps = validate::generator(&generator, rates.len())?;
        Self::from_jumps(rates, jumps)
    }

    /// From the rates between different states, which must link them all.
    pub(crate) fn from_jumps(rates: Vec<f64>, jumps: Matrix) -> Result<Self, ModelError> {
        let stationary = validate::stationary("generator", &jumps)?;
        Ok(Self { rates, jumps, stationary })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.rates.len()
    }

    /// The rate emitted in each state.
    pub fn rates(&self) -> &[f64] {
        &self.rates
    }

    /// The share of time spent in each state.
    pub fn stationary(&self) -> &[f64] {
        &self.stationary
    }

    /// The generator, with zeros on the diagonal.
    pub(crate) fn jumps(&self) -> &Matrix {
        &self.jumps
    }

    /// The long-run average rate.
    pub fn mean_rate(&self) -> f64 {
        dot(&self.stationary, &self.rates).min(self.peak_rate())
    }

    pub(crate) fn rate_variance(&self) -> f64 {
        let mean = self.mean_rate();
        self.rates
            .iter()
            .zip(&self.stationary)
            .map(|(rate, chance)| chance * (rate - mean).powi(2))
            .sum()
    }

    /// Traffic of one rate.
    pub(crate) fn constant(rate: f64) -> Self {
        Self { rates: vec![rate], jumps: Matrix::from_fn(1, 1, |_, _| 0.0), stationary: vec![1.0] }
    }

    /// The highest rate of any state.
    pub fn peak_rate(&self) -> f64 {
        self.rates.iter().copied().fold(0.0, f64::max)
    }

    /// Λ(θ)/θ, which rises from the mean rate at `theta` = 0 to the peak rate at infinity.
    /// `theta` is per unit of volume; one that is not positive gives the mean rate.
    pub fn effective_bandwidth(&self, theta: f64) -> f64 {
        let (mean, peak) = (self.mean_rate(), self.peak_rate());
        if theta <= 0.0 || theta.is_nan() {
            return mean;
        }
        if (theta * peak).is_infinite() {
            return peak;
        }
        roots::between(|capacity| self.spare(theta, capacity), mean, peak, 1e-14).high.0
    }

    /// The same traffic with every sojourn `factor` (positive) times as long.
    pub(crate) fn time_scaled(&self, factor: f64) -> Self {
        let jumps =
            Matrix::from_fn(self.states(), self.states(), |i, j| self.jumps[(i, j)] / factor);
        Self { rates: self.rates.clone(), jumps, stationary: self.stationary.clone() }
    }

    /// The same traffic with every emitted rate `factor` (not negative) times as high.
    pub(crate) fn rate_scaled(&self, factor: f64) -> Self {
        Self { rates: self.rates.iter().map(|rate| rate * factor).collect(), ..self.clone() }
    }

    fn tilted(&self, theta: f64, capacity: f64) -> Option<Elimination> {
        let exits = self.rates.iter().map(|rate| theta * (capacity - rate)).collect();
        Elimination::new(self.jumps.clone(), exits)
    }

    /// Has the sign of `capacity` less the effective bandwidth at `theta`.
    pub(super) fn spare(&self, theta: f64, capacity: f64) -> f64 {
        self.tilted(theta, capacity).map_or(f64::NEG_INFINITY, |factors| factors.last_pivot())
    }

    /// The θ whose effective bandwidth is `capacity`, if that lies between the mean and the peak.
    pub(crate) fn decay_rate(&self, capacity: f64) -> Option<f64> {
        // No tail falls faster than the chance of staying in one state that fills the buffer.
        let limit = (self.jumps.row_sums().iter().zip(&self.rates))
            .filter(|(_, rate)| **rate > capacity)
            .map(|(leaving, rate)| leaving / (rate - capacity))
            .reduce(f64::min)
            .filter(|_| self.mean_rate() < capacity)?;
        let excess = |theta: f64| -self.spare(theta, capacity) / theta;
        roots::positive(excess, limit, 1e-14).map(|root| root.low.0)
    }

    /// The left Perron vector of `generator + θ diag(rates)`, summing to one.
    pub(crate) fn tilted_law(&self, theta: f64, bandwidth: f64) -> Option<Vec<f64>> {
        Some(self.tilted(theta, bandwidth)?.null_vectors()?.0)
    }

    /// The chain tilted by `theta`, whose effective bandwidth, rounded up, is `bandwidth`.
    pub(crate) fn tilt(&self, theta: f64, bandwidth: f64) -> Option<Tilt> {
        let (left, right) = self.tilted(theta, bandwidth)?.null_vectors()?;
        Some(Tilt::markov(&self.stationary, &left, &right, &self.rates))
    }
}
