//! Slow regimes over fast states, after Tse, Gallager and Tsitsiklis, "Statistical Multiplexing of
//! Multiple Time-Scale Markov Streams".
//!
//! Steps are gathered into blocks, and the blocks' mean rates sorted into regimes. Each regime's
//! steps are sorted into levels. A state is a regime and a level; its rate is the mean seen in it,
//! and it is left as often as was seen. The chain therefore has the traffic's own mean rate and
//! spends the same share of time in each state.
//!
//! Where it is shaky: times in a state are exponential, which real bursts seldom are (`pace`
//! corrects for that at the link's buffer); memory longer than a regime's stay is lost; and no
//! state lies above the highest rate seen.

use super::levels::{Levels, RateHistogram};
use super::steps::Step;
use crate::model::FluidChain;

const REGIMES: usize = 8;
const LEVELS: usize = 4;
/// Room for the levels and one more, from the border that is always drawn.
const STRIDE: usize = LEVELS + 1;
const STATES: usize = REGIMES * STRIDE;

/// For each step, the mean rate of the block that it belongs to.
fn block_rates(steps: &[Step], block: f32) -> Vec<f32> {
    let mut rates = Vec::with_capacity(steps.len());
    let (mut seconds, mut bytes) = (0.0, 0.0);
    for (index, step) in steps.iter().enumerate() {
        if step.seconds >= block {
            rates.resize(index, (bytes + (block - seconds) * step.rate) / block);
            rates.push(step.rate);
            (seconds, bytes) = (0.0, 0.0);
            continue;
        }
        (seconds, bytes) = (seconds + step.seconds, bytes + step.seconds * step.rate);
        if seconds >= block * 0.999 {
            rates.resize(index + 1, bytes / seconds);
            (seconds, bytes) = (0.0, 0.0);
        }
    }
    rates.resize(steps.len(), bytes / f32::max(seconds, f32::MIN_POSITIVE));
    rates
}

/// Each step's state. `border` always parts two levels.
fn classify(steps: &[Step], block: f32, border: f32) -> Vec<u8> {
    let highest = steps.iter().fold(0.0_f32, |highest, step| highest.max(step.rate));
    let slow_rates = block_rates(steps, block);
    let mut slow = RateHistogram::new(highest);
    steps
        .iter()
        .zip(&slow_rates)
        .for_each(|(step, &rate)| slow.add(rate, step.seconds * step.weight));
    let regimes = Levels::new(&slow.borders(REGIMES));
    let mut states: Vec<u8> = slow_rates.iter().map(|&rate| regimes.of(rate)).collect();

    let mut fast = vec![RateHistogram::new(highest); REGIMES];
    for (step, &regime) in steps.iter().zip(&states) {
        fast[usize::from(regime)].add(step.rate, step.seconds * step.weight);
    }
    let with_border =
        |rates: &RateHistogram| Levels::new(&[rates.borders(LEVELS), vec![border]].concat());
    let levels: Vec<Levels> = fast.iter().map(with_border).collect();
    for (step, state) in steps.iter().zip(&mut states) {
        *state = *state * STRIDE as u8 + levels[usize::from(*state)].of(step.rate);
    }
    states
}

#[derive(Debug, Clone)]
struct Seen {
    seconds: f64,
    bytes: f64,
    moves: [f64; STATES],
}

/// Counts as if the traffic ran in a circle, and each sampled run in a circle of its own for the
/// rest of its weight. Every state is then entered as often as it is left, and reaches every other.
fn count(steps: &[Step], states: &[u8]) -> Vec<Seen> {
    let mut seen = vec![Seen { seconds: 0.0, bytes: 0.0, moves: [0.0; STATES] }; STATES];
    let mut run_start = states[0];
    for (index, (step, &state)) in steps.iter().zip(states).enumerate() {
        let from = &mut seen[usize::from(state)];
        let (weight, seconds) = (f64::from(step.weight), f64::from(step.seconds * step.weight));
        from.seconds += seconds;
        from.bytes += seconds * f64::from(step.rate);
        if steps.get(index + 1).is_some_and(|next| next.weight == step.weight) {
            from.moves[usize::from(states[index + 1])] += weight;
        } else {
            let next = states[(index + 1) % states.len()];
            from.moves[usize::from(run_start)] += weight - 1.0;
            from.moves[usize::from(next)] += 1.0;
            run_start = next;
        }
    }
    seen
}

/// A sample's mean rate is a little off. Stays in the quiet states are stretched to mend it.
fn restore_mean(seen: &mut [Seen], mean_rate: f64) {
    let excess = |state: &Seen| state.bytes - mean_rate * state.seconds;
    let above: f64 = seen.iter().map(|state| excess(state).max(0.0)).sum();
    let below: f64 = seen.iter().map(|state| (-excess(state)).max(0.0)).sum();
    if above > 0.0 && below > 0.0 {
        let stretch = (above / below).clamp(0.1, 10.0);
        for state in seen.iter_mut().filter(|state| excess(state) < 0.0) {
            (state.seconds, state.bytes) = (state.seconds * stretch, state.bytes * stretch);
        }
    }
}

/// The chain for blocks of `block` seconds. A border at the rate `border` makes sure of a state
/// above it if any step is, so that the model can lose at the capacity where the traffic does.
pub(super) fn fit(steps: &[Step], block: f64, border: f64, mean_rate: f64) -> Option<FluidChain> {
    let mut seen = count(steps, &classify(steps, block as f32, border as f32));
    restore_mean(&mut seen, mean_rate);
    let used: Vec<usize> = (0..STATES).filter(|&state| seen[state].seconds > 0.0).collect();
    let row = |(position, &from): (usize, &usize)| {
        let mut row: Vec<f64> =
            used.iter().map(|&to| seen[from].moves[to] / seen[from].seconds).collect();
        row[position] = 0.0;
        row[position] = -row.iter().sum::<f64>();
        row
    };
    let rates = used.iter().map(|&state| seen[state].bytes / seen[state].seconds).collect();
    FluidChain::new(rates, used.iter().enumerate().map(row).collect()).ok()
}
