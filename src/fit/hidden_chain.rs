//! A hidden Markov chain with Poisson output, fitted to the number of samples in each slot.
//!
//! Fitting is Baum–Welch with scaling (Rabiner, "A tutorial on hidden Markov models", 1989). A path
//! is drawn by forward filtering and backward sampling: unlike the most likely path, it is as bursty
//! as the chain.

use std::collections::HashMap;

use rand::{Rng, RngExt};

/// The numbers of states that are tried in turn.
const STATE_COUNTS: [usize; 5] = [2, 3, 5, 8, 12];
/// The log-likelihood that each added state must gain. Noise gains 2 or 3.
const GAIN_PER_STATE: f64 = 12.0;
/// The fastest state sets the required capacity, so it goes unless it earns this much by itself.
const GAIN_OF_FASTEST: f64 = 6.0;
/// Fitting ends once a round gains less than this, plus the second figure for each slot.
const CONVERGED: f64 = 0.2;
const CONVERGED_PER_SLOT: f64 = 5e-5;
const MAX_ROUNDS: usize = 60;
/// A fit is given up once this many more rounds like the last could not make it good enough.
const HOPEFUL_ROUNDS: f64 = 12.0;
/// The chance that a first guess stays in its state from one slot to the next.
const FIRST_STAY: f64 = 0.9;
/// First guesses are taken from sums over slots with about this many samples, which evens out noise.
const GUESS_COUNT: f64 = 6.0;
/// No chance or rate falls below this, so that no observation is impossible.
const FLOOR: f64 = 1e-9;
/// Exposures are rounded to this many steps in a factor of e, so that few kinds of slot remain.
const EXPOSURE_STEPS: f64 = 12.0;

/// The samples in a slot, and the share of the slot's samples that can have arrived.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct SlotCount {
    pub count: u32,
    pub exposure: f64,
}

impl SlotCount {
    /// The samples in the fullest slot, less what chance may have added.
    pub(crate) fn peak_rate(counts: &[Self]) -> f64 {
        let fullest = f64::from(counts.iter().map(|slot| slot.count).max().unwrap_or(0));
        (fullest - 2.5 * fullest.sqrt()).max(0.0)
    }
}

/// The slots, each as an index into the few `kinds` that there are.
struct Observations {
    kinds: Vec<SlotCount>,
    slots: Vec<u32>,
}

impl Observations {
    fn new(counts: &[SlotCount]) -> Self {
        /// Fully exposed slots with fewer samples than this are their own index.
        const COMMON: u32 = 32;
        let mut kinds = Vec::from_iter((0..COMMON).map(|count| SlotCount { count, exposure: 1.0 }));
        let mut indexes = HashMap::new();
        let index = |&SlotCount { count, exposure }: &SlotCount| {
            if exposure >= 1.0 && count < COMMON {
                return count;
            }
            let step = (EXPOSURE_STEPS * exposure.clamp(FLOOR, 1.0).ln()).round();
            *indexes.entry((count, step as i32)).or_insert_with(|| {
                kinds.push(SlotCount { count, exposure: (step / EXPOSURE_STEPS).exp() });
                kinds.len() as u32 - 1
            })
        };
        let slots = counts.iter().map(index).collect();
        Self { kinds, slots }
    }
}

#[derive(Debug, Clone, PartialEq)]
struct Chain {
    /// Samples per slot.
    rates: Vec<f64>,
    /// The chance of each next state, row by row.
    moves: Vec<Vec<f64>>,
    /// Without the terms that are the same for every chain.
    log_likelihood: f64,
}

impl Chain {
    fn guess(rates: Vec<f64>) -> Self {
        let row = |from: usize| {
            let pull =
                |to: usize| if to == from { 0.0 } else { 0.5_f64.powi(from.abs_diff(to) as i32) };
            let all: f64 = (0..rates.len()).map(pull).sum();
            let chance =
                |to| if to == from { FIRST_STAY } else { (1.0 - FIRST_STAY) * pull(to) / all };
            (0..rates.len()).map(chance).collect()
        };
        let moves = (0..rates.len()).map(row).collect();
        Self { rates, moves, log_likelihood: f64::NEG_INFINITY }
    }

    /// Moves into the fastest state go to the next fastest instead.
    fn without_fastest(&self) -> Self {
        let mut order = Vec::from_iter(0..self.rates.len());
        order.sort_by(|&a, &b| self.rates[a].total_cmp(&self.rates[b]));
        let (kept, fastest) = (&order[..order.len() - 1], order[order.len() - 1]);
        let row = |&from: &usize| {
            let mut row: Vec<f64> = kept.iter().map(|&to| self.moves[from][to]).collect();
            row[kept.len() - 1] += self.moves[from][fastest];
            row
        };
        let rates = kept.iter().map(|&state| self.rates[state]).collect();
        Self { rates, moves: kept.iter().map(row).collect(), log_likelihood: f64::NEG_INFINITY }
    }
}

/// Calls `$method` on the narrowest [`Lattice`] that holds the chain.
macro_rules! on_lattice {
    ($chain:expr, $data:expr, $method:ident($($argument:expr),*)) => {
        match $chain.rates.len() {
            ..=2 => Lattice::<2>::new($chain, $data).$method($($argument),*),
            3..=4 => Lattice::<4>::new($chain, $data).$method($($argument),*),
            5..=6 => Lattice::<6>::new($chain, $data).$method($($argument),*),
            7..=8 => Lattice::<8>::new($chain, $data).$method($($argument),*),
            _ => Lattice::<12>::new($chain, $data).$method($($argument),*),
        }
    };
}

/// A chain against the observations, in arrays of a fixed width. Spare states have no chance.
struct Lattice<'a, const W: usize> {
    data: &'a Observations,
    states: usize,
    rates: [f64; W],
    moves: [[f64; W]; W],
    /// For each kind of slot, its likelihood in each state over that in the likeliest.
    outputs: Vec<[f64; W]>,
    /// For each slot, the chance of each state given the slots up to it.
    filtered: Vec<[f64; W]>,
}

impl<'a, const W: usize> Lattice<'a, W> {
    fn new(chain: &Chain, data: &'a Observations) -> Self {
        let padded = |row: &[f64]| std::array::from_fn(|at| row.get(at).copied().unwrap_or(0.0));
        let moves = std::array::from_fn(|from| padded(chain.moves.get(from).map_or(&[], |it| it)));
        let (outputs, filtered) = (Vec::new(), Vec::with_capacity(data.slots.len()));
        let (states, rates) = (chain.rates.len(), padded(&chain.rates));
        Self { data, states, rates, moves, outputs, filtered }
    }

    /// Fills `outputs`, and returns the logarithm of each kind's divisor.
    fn set_outputs(&mut self) -> Vec<f64> {
        let log_rates = self.rates.map(|rate| rate.max(FLOOR).ln());
        let (outputs, divisors) = (self.data.kinds.iter())
            .map(|kind| {
                let log = |at: usize| {
                    f64::from(kind.count) * log_rates[at] - kind.exposure * self.rates[at]
                };
                let top = (0..self.states).map(log).fold(f64::NEG_INFINITY, f64::max);
                let output =
                    |at| if at < self.states { (log(at) - top).exp().max(1e-60) } else { 0.0 };
                (std::array::from_fn(output), top)
            })
            .unzip();
        self.outputs = outputs;
        divisors
    }

    /// Fills `filtered`, and returns the log-likelihood.
    fn forward(&mut self) -> f64 {
        let divisors = self.set_outputs();
        self.filtered.clear();
        let mut predicted = [1.0 / self.states as f64; W];
        let (mut log_likelihood, mut product) = (0.0, 1.0);
        for &kind in &self.data.slots {
            let output = &self.outputs[kind as usize];
            let joint = product_of(&predicted, output);
            let total = sum_of(&joint);
            let scale = [total.recip(); W];
            self.filtered.push(product_of(&joint, &scale));
            predicted = product_of(&weighted_rows(&joint, &self.moves), &scale);
            log_likelihood += divisors[kind as usize];
            product *= total;
            // A logarithm for each slot would take longer than all the rest.
            if product < 1e-200 {
                log_likelihood += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        log_likelihood + product.ln()
    }

    /// The backward pass, and the new parameters.
    fn reestimate(&mut self) {
        let reversed: [[f64; W]; W] = std::array::from_fn(|to| self.moves.map(|row| row[to]));
        let mut time_by_kind = vec![[0.0; W]; self.data.kinds.len()];
        let mut flows = [[0.0; W]; W];
        // The likelihood of the later slots, given the state in the next one.
        let mut ahead = [1.0; W];
        for (filtered, &kind) in self.filtered.iter().zip(&self.data.slots).rev() {
            let later = weighted_rows(&ahead, &reversed);
            let scale = [sum_of(&product_of(filtered, &later)).recip(); W];
            let (weights, time) = (product_of(filtered, &scale), &mut time_by_kind[kind as usize]);
            for from in 0..W {
                time[from] += weights[from] * later[from];
                for to in 0..W {
                    flows[from][to] += weights[from] * ahead[to];
                }
            }
            ahead = product_of(&product_of(&self.outputs[kind as usize], &later), &scale);
        }
        for from in 0..self.states {
            let (mut samples, mut exposure) = (0.0, FLOOR);
            for (kind, time) in self.data.kinds.iter().zip(&time_by_kind) {
                samples += time[from] * f64::from(kind.count);
                exposure += time[from] * kind.exposure;
            }
            self.rates[from] = samples / exposure;
            let row = &mut self.moves[from][..self.states];
            row.iter_mut().zip(flows[from]).for_each(|(chance, flow)| *chance *= flow);
            let total = row.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            row.iter_mut().for_each(|chance| *chance = (*chance / total).max(FLOOR));
        }
    }

    /// The fitted chain, if its log-likelihood reaches `wanted`.
    fn fit(mut self, wanted: f64) -> Option<Chain> {
        let mut log_likelihood = self.forward();
        let converged = CONVERGED + CONVERGED_PER_SLOT * self.data.slots.len() as f64;
        for _ in 0..MAX_ROUNDS {
            self.reestimate();
            let before = std::mem::replace(&mut log_likelihood, self.forward());
            let gain = log_likelihood - before;
            if gain < converged || log_likelihood + HOPEFUL_ROUNDS * gain < wanted {
                break;
            }
        }
        let used = |row: &[f64; W]| row[..self.states].to_vec();
        let moves = self.moves[..self.states].iter().map(used).collect();
        (log_likelihood >= wanted).then(|| Chain {
            rates: used(&self.rates),
            moves,
            log_likelihood,
        })
    }

    fn draw(mut self, rng: &mut impl Rng) -> Vec<u8> {
        self.forward();
        let mut path = vec![0; self.filtered.len()];
        let mut next: Option<usize> = None;
        for (state, filtered) in path.iter_mut().zip(&self.filtered).rev() {
            let weight = |at: usize| filtered[at] * next.map_or(1.0, |to| self.moves[at][to]);
            let mut left = rng.random::<f64>() * (0..self.states).map(weight).sum::<f64>();
            let drawn = (0..self.states).find(|&at| {
                left -= weight(at);
                left < 0.0
            });
            *state = *next.insert(drawn.unwrap_or(0)) as u8;
        }
        path
    }
}

#[inline(always)]
fn product_of<const W: usize>(one: &[f64; W], other: &[f64; W]) -> [f64; W] {
    let mut product = *one;
    for at in 0..W {
        product[at] *= other[at];
    }
    product
}

#[inline(always)]
fn sum_of<const W: usize>(values: &[f64; W]) -> f64 {
    let mut sum = 0.0;
    for value in values {
        sum += value;
    }
    sum
}

#[inline(always)]
fn weighted_rows<const W: usize>(weights: &[f64; W], rows: &[[f64; W]; W]) -> [f64; W] {
    let mut sum = [0.0; W];
    for (weight, row) in weights.iter().zip(rows) {
        for at in 0..W {
            sum[at] += weight * row[at];
        }
    }
    sum
}

/// The lowest and the highest rate to start from: those of short sums, and of the fullest slot.
fn rate_range(counts: &[SlotCount], mean: f64) -> (f64, f64) {
    let length = (GUESS_COUNT / mean).clamp(1.0, counts.len() as f64).ceil() as usize;
    let rate = |slots: &[SlotCount]| {
        slots.iter().map(|slot| f64::from(slot.count)).sum::<f64>() / slots.len() as f64
    };
    let (low, high) = (counts.chunks_exact(length).map(rate))
        .fold((mean, mean), |(low, high), rate| (rate.min(low), rate.max(high)));
    (low.max(0.02 * mean), high.max(SlotCount::peak_rate(counts)))
}

/// A chain's states, and one path through them that could have given the counts.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct HiddenPath {
    /// Samples per slot.
    pub rates: Vec<f64>,
    /// An index into `rates` for each slot.
    pub states: Vec<u8>,
}

impl HiddenPath {
    /// With as few states as the counts call for.
    pub(crate) fn fit(counts: &[SlotCount], rng: &mut impl Rng) -> Self {
        let data = Observations::new(counts);
        let kinds = data.slots.iter().map(|&kind| data.kinds[kind as usize]);
        let (samples, exposure) = kinds
            .fold((0.0, FLOOR), |sum, slot| (sum.0 + f64::from(slot.count), sum.1 + slot.exposure));
        let mean = samples / exposure;
        let steady = || Self { rates: vec![mean], states: vec![0; counts.len()] };
        if samples < 2.0 {
            return steady();
        }
        let log_likelihood = samples * (mean.ln() - 1.0);
        let mut best = Chain { rates: vec![mean], moves: vec![vec![1.0]], log_likelihood };
        let (low, high) = rate_range(counts, mean);
        for states in STATE_COUNTS {
            // The square root of a Poisson count has the same spread at every rate.
            let step = (high.sqrt() - low.sqrt()) / states as f64;
            let even = (0..states).map(|at| (low.sqrt() + (at as f64 + 0.5) * step).powi(2));
            // Rare bursts hardly move a fit that starts from evenly spread rates.
            let with_bursts = (states == 2).then(|| vec![mean, high]);
            let wanted = best.log_likelihood + GAIN_PER_STATE * (states - best.rates.len()) as f64;
            let guesses = [even.collect()].into_iter().chain(with_bursts).map(Chain::guess);
            let fitted = guesses.filter_map(|guess| on_lattice!(&guess, &data, fit(wanted)));
            match fitted.max_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood)) {
                Some(better) => best = better,
                None => break,
            }
        }
        // Two or three states have each been held to the larger gain.
        while best.rates.len() > 3 {
            let (fewer, wanted) = (best.without_fastest(), best.log_likelihood - GAIN_OF_FASTEST);
            let Some(simpler) = on_lattice!(&fewer, &data, fit(wanted)) else { break };
            best = simpler;
        }
        if best.rates.len() == 1 {
            return steady();
        }
        Self { states: on_lattice!(&best, &data, draw(rng)), rates: best.rates }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Poisson};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    /// `truth` gives each slot's rate and exposure. The fitted rates are sorted.
    fn fitted_rates(seed: u64, truth: impl Fn(usize) -> (f64, f64)) -> Vec<f64> {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let slot = |(rate, exposure): (f64, f64)| {
            let count = Poisson::new(rate * exposure).unwrap().sample(&mut rng) as u32;
            SlotCount { count, exposure }
        };
        let counts: Vec<_> = (0..4000).map(truth).map(slot).collect();
        let mut rates = HiddenPath::fit(&counts, &mut rng).rates;
        rates.sort_by(f64::total_cmp);
        rates
    }

    fn is_near(rates: &[f64], expected: &[f64]) -> bool {
        rates.len() == expected.len()
            && rates.iter().zip(expected).all(|(rate, truth)| (rate / truth - 1.0).abs() < 0.15)
    }

    #[test]
    fn noise_and_lost_samples_make_no_second_state() {
        for seed in 0..10 {
            let rates = fitted_rates(seed, |slot| (3.0, if slot % 50 < 10 { 0.3 } else { 1.0 }));
            assert!(is_near(&rates, &[3.0]), "{seed}: {rates:?}");
        }
    }

    #[test]
    fn levels_and_rare_bursts_are_found() {
        for seed in 0..5 {
            let rates = fitted_rates(seed, |slot| ([1.0, 5.0, 14.0][slot / 40 % 3], 1.0));
            assert!(is_near(&rates, &[1.0, 5.0, 14.0]), "{seed}: {rates:?}");
            let rates = fitted_rates(seed, |slot| (if slot % 500 < 2 { 30.0 } else { 2.0 }, 1.0));
            assert!(is_near(&rates, &[2.0, 30.0]), "{seed}: {rates:?}");
        }
    }

    #[test]
    fn extreme_counts_give_finite_rates() {
        let slot = |count| SlotCount { count, exposure: 1.0 };
        for counts in
            [vec![], vec![slot(0); 9], vec![slot(9)], [0, 4_000_000, 0, 0, 1].map(slot).into()]
        {
            let path = HiddenPath::fit(&counts, &mut Pcg64Mcg::seed_from_u64(1));
            assert!(path.rates.iter().all(|rate| rate.is_finite()), "{path:?}");
            assert_eq!(path.states.len(), counts.len());
        }
    }
}
