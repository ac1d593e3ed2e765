//! An upper bound on a fluid queue's tail, state by state.
//!
//! The papers bound the tail with one exponential martingale of the time-reversed chain, scaled for
//! the least likely state that can fill the buffer (Gautam, Kulkarni, Palmowski and Rolski, Theorem
//! 1). With rare fast states that bound is 1. The same argument holds for any supermartingale that
//! is at least 1 in the filling states, and the least one solves an optimal stopping problem.
//! As much fluid crosses a level upwards as downwards, which limits the states' sum further.

use nalgebra::{DMatrix, DVector};

use super::phases::drift;
use crate::model::FluidChain;

/// The exponents that are tried, as shares of the decay rate. A lower one has a smaller prefactor.
const EXPONENT_SHARES: [f64; 2] = [0.7, 0.97];
/// The cost grows with the cube of the states. No fitted model has more.
pub(crate) const MAX_BOUNDED_STATES: usize = 128;

#[derive(Debug, Clone, Default)]
pub(super) struct StateBounds {
    /// Each exponent, with a prefactor for the chance of the tail given each state.
    exponentials: Vec<(f64, Vec<f64>)>,
}

impl StateBounds {
    pub(super) fn new(chain: &FluidChain, capacity: f64, decay_rate: f64) -> Self {
        let exponents = EXPONENT_SHARES.map(|share| share * decay_rate).into_iter();
        let solved = exponents
            .filter(|_| chain.states() <= MAX_BOUNDED_STATES)
            .filter_map(|theta| Some((theta, least_prefactors(chain, capacity, theta)?)));
        Self { exponentials: solved.collect() }
    }

    /// The most that `P(Q > level)` can be.
    pub(super) fn upper(&self, chain: &FluidChain, capacity: f64, level: f64) -> f64 {
        let mut by_speed: Vec<(f64, f64)> = (0..chain.states())
            .map(|state| {
                let bounds = self.exponentials.iter();
                let given_state =
                    bounds.map(|(theta, factors)| factors[state] * (-theta * level).exp());
                let chance = chain.stationary()[state] * given_state.fold(1.0, f64::min);
                (drift(chain.rates()[state], capacity), chance)
            })
            .collect();
        by_speed.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        let most_flow = |sign: f64| -> f64 {
            by_speed.iter().map(|(drift, chance)| (sign * drift).max(0.0) * chance).sum()
        };
        // The slowest states spend the most time on a given flow across the level.
        let mut flow_left = [most_flow(1.0).min(most_flow(-1.0)); 2];
        let time_spent = |&(drift, chance): &(f64, f64)| {
            let left = &mut flow_left[usize::from(drift > 0.0)];
            let spent = if drift == 0.0 { chance } else { chance.min(*left / drift.abs()) };
            *left = (*left - spent * drift.abs()).max(0.0);
            spent
        };
        by_speed.iter().map(time_spent).sum::<f64>().min(1.0)
    }
}

/// The least `f` that is at least 1 in the filling states, and makes `f(state) exp(θ work)` a
/// supermartingale of the reversed chain. It is found by policy iteration.
fn least_prefactors(chain: &FluidChain, capacity: f64, theta: f64) -> Option<Vec<f64>> {
    let (states, law, leaving) = (chain.states(), chain.stationary(), chain.jumps().row_sums());
    let growth = DMatrix::from_fn(states, states, |i, j| {
        let own = theta * drift(chain.rates()[i], capacity) - leaving[i];
        (if i == j { own } else { law[j] * chain.jumps()[(j, i)] / law[i] }) / leaving[i]
    });
    let mut stops: Vec<bool> = chain.rates().iter().map(|&r| drift(r, capacity) > 0.0).collect();
    loop {
        let system = DMatrix::from_fn(states, states, |i, j| match stops[i] {
            true => f64::from(i == j),
            false => -growth[(i, j)],
        });
        let factors = system.lu().solve(&DVector::from_fn(states, |i, _| f64::from(stops[i])))?;
        let (gains, before) = (&growth * &factors, stops.clone());
        stops.iter_mut().zip(&gains).for_each(|(stops, &gain)| *stops &= gain <= 0.0);
        if stops == before {
            let is_sound =
                stops.contains(&true) && factors.iter().all(|f| (0.0..1e300).contains(f));
            return is_sound.then(|| factors.data.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::numeric::Matrix;
    use crate::queue::FluidQueue;

    #[test]
    fn the_bound_holds_and_is_far_below_the_papers_where_fast_states_are_rare() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let (mut vacuous, mut mended) = (0, 0);
        for case in 0..300 {
            let states = 2 + case % 9;
            let mut spread = |decades: f64| 10_f64.powf(decades * random.random::<f64>());
            let rates: Vec<f64> = (0..states).map(|_| spread(2.0)).collect();
            let jumps: Vec<f64> = (0..states * states).map(|_| spread(3.0)).collect();
            let jumps = Matrix::from_fn(states, states, |i, j| {
                f64::from(i != j) * jumps[i * states + j] / rates[j].powi(2)
            });
            let chain = FluidChain::from_jumps(rates, jumps).unwrap();
            let capacity =
                chain.mean_rate().midpoint(chain.peak_rate().min(3.0 * chain.mean_rate()));
            let queue = FluidQueue::precise(&chain, capacity);
            let envelope = queue.envelope().unwrap();
            let bounds = StateBounds::new(&chain, capacity, envelope.decay_rate);
            for level in [0.0, 0.1, 1.0, 10.0].map(|decays| decays / envelope.decay_rate) {
                let (upper, exact) =
                    (bounds.upper(&chain, capacity, level), queue.exact_tail(level));
                assert!(upper >= exact * (1.0 - 1e-6), "{case}: {upper} < {exact}");
                vacuous += usize::from(envelope.at(level).1 == 1.0);
                mended += usize::from(envelope.at(level).1 == 1.0 && upper < 0.8);
            }
        }
        assert!(vacuous > 100 && mended > vacuous * 9 / 10, "{mended} of {vacuous}");
    }
}
