//! A first-in first-out queue of constant capacity, fed by a Markov fluid.
//!
//! `P(Q > x, state)` times the state's speed obeys the same equations in `x` as the flow of level
//! crossings does, with the stationary flow entering at level zero and none at the top. So the loss
//! rate is the part of that flow which crosses the whole buffer, and the tail is what reaches `x`.
//! The bounds are Theorem 1 of Gautam, Kulkarni, Palmowski and Rolski for exponential sojourns, and
//! `state_bounds` tightens the upper one.
//! Probabilities below about 1e-140 lose accuracy and then become zero.

use std::sync::OnceLock;

use nalgebra::{DMatrix, DVector};

use super::bands::{Bands, Fineness};
use super::phases::{Phases, drift};
use super::state_bounds::StateBounds;
use super::tail::{Envelope, Tail};
use crate::model::FluidChain;
use crate::numeric::dot;

/// A Markov fluid through a queue of one capacity. Work is shared between all buffers and levels.
#[derive(Debug)]
pub struct FluidQueue {
    chain: FluidChain,
    capacity: f64,
    /// Absent if the buffer never fills or never drains.
    bands: Option<Bands>,
    /// Stationary probability times drift, for each state that fills the buffer.
    inflow: Vec<f64>,
    envelope: OnceLock<Option<Envelope>>,
    state_bounds: OnceLock<StateBounds>,
}

impl FluidQueue {
    /// The queue that serves `chain` at `capacity`. A capacity that is not positive serves nothing.
    pub fn new(chain: &FluidChain, capacity: f64) -> Self {
        let halvings = if chain.states() <= 8 { 16 } else { 9 };
        Self::with_fineness(chain, capacity, Fineness { halvings, enough: 0.0 })
    }

    /// Good to eight digits where `new` may give five, for a third more work.
    pub(crate) fn precise(chain: &FluidChain, capacity: f64) -> Self {
        let halvings = if chain.states() <= 64 { 16 } else { 12 };
        Self::with_fineness(chain, capacity, Fineness { halvings, enough: 0.0 })
    }

    /// For a search among buffers near `buffer`: good to three digits for losses down to `loss`.
    pub(crate) fn rough(chain: &FluidChain, capacity: f64, buffer: f64, loss: f64) -> Self {
        /// The relative error allowed in the formula at [`Fineness`].
        const ERROR: f64 = 1e-3;
        let exponent = (-loss.ln()).max(1.0);
        let enough = buffer * (12.0 * ERROR / exponent.powi(3)).sqrt();
        Self::with_fineness(chain, capacity, Fineness { halvings: 9, enough })
    }

    fn with_fineness(chain: &FluidChain, capacity: f64, fineness: Fineness) -> Self {
        let capacity = capacity.max(0.0);
        let drifts: Vec<f64> = chain.rates().iter().map(|&rate| drift(rate, capacity)).collect();
        let inflow: Vec<f64> = (drifts.iter().zip(chain.stationary()))
            .filter(|(drift, _)| **drift > 0.0)
            .map(|(drift, chance)| drift * chance)
            .collect();
        let swings = !inflow.is_empty() && drifts.iter().any(|&drift| drift < 0.0);
        let bands = swings.then(|| Bands::new(Phases::new(chain.jumps(), &drifts), fineness));
        let (envelope, state_bounds) = Default::default();
        Self { chain: chain.clone(), capacity, bands, inflow, envelope, state_bounds }
    }

    /// Whether an unlimited buffer has a stationary content.
    pub fn is_stable(&self) -> bool {
        self.inflow.is_empty() || drift(self.chain.mean_rate(), self.capacity) < 0.0
    }

    /// The share of the offered volume that a buffer of this size loses, overloaded or not.
    pub fn loss_ratio(&self, buffer: f64) -> f64 {
        let lost = self.loss_rate(buffer);
        if lost > 0.0 { (lost / self.chain.mean_rate()).min(1.0) } else { 0.0 }
    }

    /// The volume lost per unit of time.
    pub(crate) fn loss_rate(&self, buffer: f64) -> f64 {
        match &self.bands {
            _ if buffer == f64::INFINITY => drift(self.chain.mean_rate(), self.capacity).max(0.0),
            Some(bands) => dot(&self.inflow, &bands.rise_chances(buffer.max(0.0))),
            None => self.inflow.iter().sum(),
        }
    }

    /// The η with which the tail falls like `exp(-η x)`. `None` if the queue is unstable or never
    /// holds anything.
    pub fn decay_rate(&self) -> Option<f64> {
        self.envelope().map(|envelope| envelope.decay_rate)
    }

    /// The chance that an unlimited buffer holds more than `level`: one if the queue is unstable.
    pub fn tail(&self, level: f64) -> Tail {
        let exact = self.exact_tail(level);
        let Some(envelope) = self.envelope().filter(|_| level >= 0.0) else {
            return Tail::certain(exact);
        };
        let (chain, (lower, upper)) = (&self.chain, envelope.at(level));
        let by_state = (self.state_bounds)
            .get_or_init(|| StateBounds::new(chain, self.capacity, envelope.decay_rate));
        let upper = upper.min(by_state.upper(chain, self.capacity, level));
        // Where a bound is tight, rounding could put it on the wrong side.
        Tail { lower: lower.min(exact), exact, upper: upper.max(exact) }
    }

    pub(crate) fn exact_tail(&self, level: f64) -> f64 {
        if level < 0.0 || !self.is_stable() {
            return 1.0;
        }
        self.tail_by_state(level.max(0.0)).iter().sum::<f64>().min(1.0)
    }

    /// `P(Q > level, state)` in a stable queue with an unlimited buffer.
    pub(crate) fn tail_by_state(&self, level: f64) -> Vec<f64> {
        self.by_state(|bands| bands.crossings(&self.inflow, level))
    }

    /// `E[(Q - level)^+; state]` in a stable queue with an unlimited buffer.
    pub(crate) fn excess_by_state(&self, level: f64) -> Vec<f64> {
        self.by_state(|bands| {
            // Upward crossings of x fall off like exp(K x), which integrates to the inverse of -K.
            let (jumps, filling) = (&bands.phases.jumps, self.inflow.len());
            let phases: Vec<usize> = (0..jumps.rows()).collect();
            let (up, down) = phases.split_at(filling);
            let rates =
                jumps.select(up, up).plus_product(&bands.unlimited().back, &jumps.select(down, up));
            let leaving = jumps.row_sums();
            let transposed = DMatrix::from_fn(filling, filling, |j, i| {
                if i == j { leaving[i] - rates[(i, i)] } else { -rates[(i, j)] }
            });
            let solution =
                transposed.lu().solve(&DVector::from_vec(bands.crossings(&self.inflow, level)));
            solution.map_or_else(|| vec![f64::INFINITY; filling], |flow| flow.data.into())
        })
    }

    pub(crate) fn mean_content(&self) -> f64 {
        if self.is_stable() { self.excess_by_state(0.0).iter().sum() } else { f64::INFINITY }
    }

    fn by_state(&self, upward: impl Fn(&Bands) -> Vec<f64>) -> Vec<f64> {
        let Some(bands) = &self.bands else { return vec![0.0; self.chain.states()] };
        let up = upward(bands);
        bands.phases.time_by_state(&up, &bands.unlimited().back.apply_left(&up))
    }

    /// `P(Q > level, state)` in a buffer of this size, for each of the rising `levels`. A level
    /// equal to the size stands for a full buffer.
    pub(crate) fn tails_within(&self, levels: &[f64], buffer: f64) -> Vec<Vec<f64>> {
        match &self.bands {
            _ if buffer.is_infinite() && self.is_stable() => {
                levels.iter().map(|&level| self.tail_by_state(level)).collect()
            }
            Some(bands) if buffer.is_finite() => {
                let crossings = bands.crossings_below(&self.inflow, levels, buffer);
                crossings.iter().map(|(up, down)| bands.phases.time_by_state(up, down)).collect()
            }
            _ if self.inflow.is_empty() => vec![vec![0.0; self.chain.states()]; levels.len()],
            _ => vec![self.chain.stationary().to_vec(); levels.len()],
        }
    }

    /// The chance that a buffer of this size holds more than `level`, or is full if that is its size.
    pub(crate) fn tail_within(&self, level: f64, buffer: f64) -> f64 {
        self.tails_within(&[level], buffer).concat().iter().sum::<f64>().min(1.0)
    }

    pub(crate) fn envelope(&self) -> Option<Envelope> {
        *self.envelope.get_or_init(|| {
            let bands = self.bands.as_ref().filter(|_| self.is_stable())?;
            let decay_rate = self.chain.decay_rate(self.capacity)?;
            let weights = self.chain.tilt(decay_rate, self.capacity).map(|tilt| tilt.weights);
            let ratios = (bands.phases.filling.iter())
                .filter_map(|&i| Some(weights.as_ref()?[i].high))
                .filter(|ratio| !ratio.is_nan());
            Some(Envelope {
                decay_rate,
                log_lower: ratios.clone().reduce(f64::min).unwrap_or(f64::NEG_INFINITY),
                log_upper: ratios.reduce(f64::max).unwrap_or(f64::INFINITY),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_off(peak: f64, start: f64, stop: f64) -> FluidChain {
        FluidChain::new(vec![0.0, peak], vec![vec![-start, start], vec![stop, -stop]]).unwrap()
    }

    fn assert_close(found: f64, expected: f64) {
        assert!((found / expected - 1.0).abs() < 1e-7, "{found:e} is not {expected:e}");
    }

    #[test]
    fn one_on_off_source_matches_the_closed_form_at_any_load() {
        let chain = on_off(3e9, 100.0, 200.0);
        for capacity in [1e8, 0.9e9, 1.1e9, 2.5e9] {
            let queue = FluidQueue::new(&chain, capacity);
            let (up, down) = (200.0 / (3e9 - capacity), 100.0 / capacity);
            for buffer in [0.0, 1234.5, 3e6, 2e8] {
                let crossing = (up - down) / (up * ((up - down) * buffer).exp() - down);
                assert_close(queue.loss_ratio(buffer), (1.0 - capacity / 3e9) * crossing);
                let expected = (1e9 / capacity * ((down - up) * buffer).exp()).min(1.0);
                assert_close(queue.tail(buffer).exact, expected);
                assert_close(queue.tail(buffer).upper, expected);
            }
            assert_eq!(queue.decay_rate().is_some(), capacity > 1e9);
        }
    }

    #[test]
    fn a_rough_queue_has_three_digits_near_its_buffer() {
        let chain = on_off(3.0, 1.0, 2.0);
        for (capacity, buffer) in [(1.02, 400.0), (1.5, 30.0), (2.9, 1.3), (2.0, 0.01)] {
            let exact = FluidQueue::precise(&chain, capacity).loss_ratio(buffer);
            let rough = FluidQueue::rough(&chain, capacity, buffer, exact).loss_ratio(buffer);
            assert!(exact > 1e-13 && (rough / exact - 1.0).abs() < 1e-3, "{rough:e} {exact:e}");
        }
    }

    #[test]
    fn a_tail_keeps_seven_digits_on_both_sides_of_the_limit_to_squaring() {
        for doublings in 0..30 {
            let headroom = f64::from(-doublings).exp2().min(0.5);
            let queue = FluidQueue::new(&on_off(2.0, 1.0, 1.0), 1.0 + headroom);
            let decay_rate = 2.0 * headroom / (1.0 - headroom * headroom);
            let level = 0.3 * f64::from(doublings / 2).exp2();
            assert_close(queue.exact_tail(level), (-decay_rate * level).exp() / (1.0 + headroom));
        }
    }

    #[test]
    fn zero_mean_drift_loses_in_inverse_proportion_to_the_buffer() {
        let queue = FluidQueue::new(&on_off(2.0, 1.0, 1.0), 1.0);
        for buffer in [1.0, 1e3, 1e6] {
            assert_close(queue.loss_ratio(buffer), 0.5 / (1.0 + buffer));
        }
    }

    #[test]
    fn the_extremes_of_capacity_and_buffer_have_plain_answers() {
        let chain = on_off(2.0, 1.0, 1.0);
        assert_eq!(FluidQueue::new(&chain, 2.0).loss_ratio(0.0), 0.0);
        assert_eq!(FluidQueue::new(&chain, 2.0).tail(0.0), Tail::certain(0.0));
        assert_eq!(FluidQueue::new(&chain, 0.0).loss_ratio(5.0), 1.0);
        assert_eq!(FluidQueue::new(&chain, 1.5).loss_ratio(f64::INFINITY), 0.0);
        assert_close(FluidQueue::new(&chain, 0.5).loss_ratio(f64::INFINITY), 0.5);
    }

    #[test]
    fn splitting_states_with_far_faster_jumps_changes_nothing() {
        let states = 12;
        let mut generator = vec![vec![0.0; states]; states];
        for (i, row) in generator.iter_mut().enumerate() {
            row[(i + 2) % states] = 1e7;
            row[i ^ 1] = if i % 2 == 0 { 1e-5 } else { 1e-3 };
            row[i] = -row.iter().sum::<f64>();
        }
        let rates = (0..states).map(|i| (i % 2) as f64).collect();
        let (split, plain) = (FluidChain::new(rates, generator).unwrap(), on_off(1.0, 1e-5, 1e-3));
        assert_close(split.effective_bandwidth(1e-3), plain.effective_bandwidth(1e-3));
        let (split, plain) = (FluidQueue::new(&split, 0.5), FluidQueue::new(&plain, 0.5));
        assert_close(split.loss_ratio(3e4), plain.loss_ratio(3e4));
        assert_close(split.tail(3e4).exact, plain.tail(3e4).exact);
        assert_close(split.tail(3e4).upper, plain.tail(3e4).upper);
        assert_close(split.tail(3e4).lower, plain.tail(3e4).lower);
    }
}
