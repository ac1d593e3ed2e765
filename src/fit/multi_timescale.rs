//! Slow regimes over fast states, after Tse, Gallager and Tsitsiklis, "Statistical Multiplexing of
//! Multiple Time-Scale Markov Streams".
//!
//! Steps are gathered into blocks, and the blocks' mean rates sorted into regimes. Each regime's
//! steps are sorted into levels. A state is a regime and a level; its rate is the mean seen in it,
//! and it is left as often as was seen. The chain therefore has the traffic's own mean rate and
//! spends the same share of time in each state.
//!
//! A state whose stays are regular and each fill much of the buffer, as with video frames, is passed
//! in several phases, so that it does not lose by stays far longer than any seen.
//!
//! Where it is shaky: other stays are exponential, which real bursts seldom are (`time_scale`
//! corrects for that at the link's buffer); memory longer than a regime's stay is lost; and no
//! state lies above the highest rate seen.

use super::calibration::Calibration;
use super::levels::{Levels, RateHistogram};
use super::steps::RateStep;
use crate::model::FluidChain;

/// Regimes, and levels in each. More follow the traffic more closely, but a solve costs the cube of
/// the states, and each state's counts grow thinner.
const REGIMES: usize = 8;
const LEVELS: usize = 4;
/// Room for the levels and for two more, from the borders that are always drawn.
const STRIDE: usize = LEVELS + 2;
const STATES: usize = REGIMES * STRIDE;

/// For each step, the mean rate of the block that it belongs to.
fn block_rates(steps: &[RateStep], block: f32) -> Vec<f32> {
    /// A block is full at this share of its length, since sums of steps are rounded.
    const FULL: f32 = 0.999;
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
        if seconds >= block * FULL {
            rates.resize(index + 1, bytes / seconds);
            (seconds, bytes) = (0.0, 0.0);
        }
    }
    rates.resize(steps.len(), bytes / f32::max(seconds, f32::MIN_POSITIVE));
    rates
}

/// Each step's state. Each of `borders` always parts two levels.
fn classify(steps: &[RateStep], block: f32, borders: [f32; 2]) -> Vec<u8> {
    let slow_rates = block_rates(steps, block);
    let mut slow = RateHistogram::for_steps(steps);
    let mut fast = vec![slow.clone(); REGIMES];
    steps
        .iter()
        .zip(&slow_rates)
        .for_each(|(step, &rate)| slow.add(rate, step.seconds * step.weight));
    let regimes = Levels::new(&slow.borders(REGIMES));
    let mut states: Vec<u8> = slow_rates.iter().map(|&rate| regimes.of(rate)).collect();

    for (step, &regime) in steps.iter().zip(&states) {
        fast[usize::from(regime)].add(step.rate, step.seconds * step.weight);
    }
    let with_border =
        |rates: &RateHistogram| Levels::new(&[rates.borders(LEVELS), borders.to_vec()].concat());
    let levels: Vec<Levels> = fast.iter().map(with_border).collect();
    for (step, state) in steps.iter().zip(&mut states) {
        *state = *state * STRIDE as u8 + levels[usize::from(*state)].of(step.rate);
    }
    states
}

#[derive(Debug, Clone)]
struct StateCounts {
    seconds: f64,
    bytes: f64,
    /// The sum of the squares of the stays' lengths.
    squares: f64,
    /// To the other states.
    moves: [f64; STATES],
}

impl StateCounts {
    fn stays(&self) -> f64 {
        self.moves.iter().sum()
    }

    /// The order of the Erlang distribution that is as regular as its stays.
    fn regularity(&self) -> f64 {
        1.0 / (self.squares * self.stays() / (self.seconds * self.seconds) - 1.0).max(0.0)
    }
}

/// Counts as if the traffic ran in a circle, and each sampled run in a circle of its own for the
/// rest of its weight. Every state is then entered as often as it is left, and reaches every other.
fn count(steps: &[RateStep], states: &[u8]) -> Vec<StateCounts> {
    let mut seen =
        vec![StateCounts { seconds: 0.0, bytes: 0.0, squares: 0.0, moves: [0.0; STATES] }; STATES];
    let (mut run_start, mut stay) = (states[0], 0.0);
    for (index, (step, &state)) in steps.iter().zip(states).enumerate() {
        let from = &mut seen[usize::from(state)];
        let (weight, seconds) = (f64::from(step.weight), f64::from(step.seconds * step.weight));
        from.seconds += seconds;
        from.bytes += seconds * f64::from(step.rate);
        stay += f64::from(step.seconds);
        // A branch here would be mispredicted at most changes of state.
        let leaves = f64::from(u8::from(states.get(index + 1) != Some(&state)));
        from.squares += leaves * weight * (stay * stay);
        stay *= 1.0 - leaves;
        if steps.get(index + 1).is_some_and(|next| next.weight == step.weight) {
            from.moves[usize::from(states[index + 1])] += weight;
        } else {
            let next = states[(index + 1) % states.len()];
            from.moves[usize::from(run_start)] += weight - 1.0;
            from.moves[usize::from(next)] += 1.0;
            run_start = next;
        }
    }
    seen.iter_mut().enumerate().for_each(|(index, state)| state.moves[index] = 0.0);
    seen
}

/// A sample's mean rate is a little off. Stays in the quiet states are stretched to mend it.
fn with_mean_rate(mut seen: Vec<StateCounts>, mean_rate: f64) -> Vec<StateCounts> {
    /// More means that hardly any state lies on one side of the mean, and stretching cannot help.
    const MAX_STRETCH: f64 = 10.0;
    let excess = |state: &StateCounts| state.bytes - mean_rate * state.seconds;
    let above: f64 = seen.iter().map(|state| excess(state).max(0.0)).sum();
    let below: f64 = seen.iter().map(|state| (-excess(state)).max(0.0)).sum();
    if above > 0.0 && below > 0.0 {
        let stretch = (above / below).clamp(MAX_STRETCH.recip(), MAX_STRETCH);
        for state in seen.iter_mut().filter(|state| excess(state) < 0.0) {
            (state.seconds, state.bytes) = (state.seconds * stretch, state.bytes * stretch);
        }
    }
    seen
}

/// How many phases each state is passed in.
fn phases(seen: &[StateCounts], data: &Calibration<'_>) -> Vec<usize> {
    /// Phases that may be added, and the most for one state. Each is one more state to solve.
    const SPARE_PHASES: usize = 10;
    const MAX_PHASES: f64 = 8.0;
    /// A phase that fills less of the buffer than this seldom overflows it alone: e⁻⁸ is 3e-4.
    const MIN_FILL: f64 = 1.0 / 8.0;
    let fill =
        |state: &StateCounts| (state.bytes - data.scale() * state.seconds) / state.stays().max(1.0);
    let mut phases: Vec<usize> =
        seen.iter().map(|state| usize::from(state.seconds > 0.0)).collect();
    for _ in 0..SPARE_PHASES {
        let can_split = |&state: &usize| {
            let wanted = seen[state].regularity().min(MAX_PHASES);
            phases[state] > 0 && (phases[state] + 1) as f64 <= wanted
        };
        let fills = (0..STATES).filter(can_split).map(|s| (s, fill(&seen[s]) / phases[s] as f64));
        match fills.max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((state, bytes)) if bytes > MIN_FILL * data.queue.buffer => phases[state] += 1,
            _ => break,
        }
    }
    phases
}

/// The chain for blocks of `block` seconds. Borders at the required capacity and at the link's own
/// make sure of states above them, so that the model can queue wherever the traffic does.
pub(super) fn fit(steps: &[RateStep], block: f64, data: &Calibration<'_>) -> Option<FluidChain> {
    let borders = [data.scale(), data.scale().max(data.queue.capacity)].map(|rate| rate as f32);
    let counted = count(steps, &classify(steps, block as f32, borders));
    let seen = with_mean_rate(counted, data.mean_rate);
    let phases = phases(&seen, data);
    let entry: Vec<usize> = (0..=STATES).map(|state| phases[..state].iter().sum()).collect();
    let (mut rates, mut generator) = (Vec::new(), Vec::new());
    for (state, seen) in seen.iter().enumerate() {
        let speed = phases[state] as f64 / seen.seconds;
        for phase in entry[state]..entry[state + 1] {
            let mut row = vec![0.0; entry[STATES]];
            if phase + 1 < entry[state + 1] {
                row[phase + 1] = speed * seen.stays();
            } else {
                let moves = seen.moves.iter().enumerate().filter(|(_, count)| **count > 0.0);
                moves.for_each(|(to, count)| row[entry[to]] = speed * count);
            }
            row[phase] = -row.iter().sum::<f64>();
            generator.push(row);
            rates.push(seen.bytes / seen.seconds);
        }
    }
    FluidChain::new(rates, generator).ok()
}
