//! The transfers as a Markov fluid: what they would offer if the link never slowed them.
//!
//! Transfers arrive at random and each sends at its own rate, so their number is the birth-death
//! chain of de Veciana, Olivier and Walrand, "Large deviations for birth death Markov fluids",
//! Proposition 6. Its rate and its time constant are matched to the variance and the correlation of
//! the measured transfers. Busy and quiet minutes are two slow regimes above it.

use super::job::Job;
use super::regimes::Regime;
use super::transfer_model::TransferModel;
use crate::fit::Family;
use crate::model::FluidChain;
use crate::numeric::Matrix;

/// More transfers than this on average are lumped into fewer and faster ones, with the same
/// variance. That keeps the chain small, and overstates its tail a little.
const MAX_MEAN_COUNT: f64 = 4.0;
/// Busy minutes are a regime of their own if they have this many times the load of the others.
const DISTINCT_LOADS: f64 = 1.3;
/// Transfers whose flows were not seen are taken to be this many bytes long. It matters only in a
/// buffer of that order.
const UNSEEN_SIZE: f64 = 3e5;

/// The count of transfers in one regime.
struct Level {
    mean_count: f64,
    /// In bytes per second: with no transfer, and what each adds.
    base_rate: f64,
    step: f64,
    duration: f64,
    /// How often the regime ends, per second.
    leaving: f64,
}

/// The fewest transfers that are exceeded with a chance below `target`.
fn top_count(mean: f64, target: f64) -> usize {
    let chances = (1..).scan((-mean).exp(), |chance, count: u32| {
        *chance *= mean / f64::from(count);
        Some((count, *chance))
    });
    let likely = chances.take_while(|&(count, chance)| f64::from(count) <= mean || chance > target);
    likely.count().max(1)
}

/// The regimes in two groups, or in one, each with how many times it occurs.
fn quiet_and_busy(regimes: &[Regime]) -> Vec<(Regime, f64)> {
    let all = Regime::mean(regimes);
    let is_busy = |regime: &Regime| regime.total_rate() > all.total_rate();
    let (busy, quiet): (Vec<_>, Vec<_>) = regimes.iter().copied().partition(is_busy);
    let (busy, quiet) = (Regime::mean(&busy), Regime::mean(&quiet));
    if quiet.seconds == 0.0 || busy.total_rate() <= DISTINCT_LOADS * quiet.total_rate() {
        return vec![(all, 0.0)];
    }
    let spells = (regimes.chunk_by(|one, next| is_busy(one) == is_busy(next)).count() / 2) as f64;
    vec![(quiet, spells), (busy, spells)]
}

/// `mean_rate` is that of all the traffic, and `other_variance` that of the rate of the traffic that
/// does not back off. The chain ends where its chance falls to `target`.
pub(super) fn chain(
    model: &TransferModel,
    (capacity, target): (f64, f64),
    (mean_rate, other_variance): (f64, f64),
) -> Option<(Family, FluidChain)> {
    // Over the transfers' bytes, the mean of their rate and of their size.
    let mean = |value: &dyn Fn(&Job) -> f64, of_unseen: f64| {
        let bytes: f64 = model.sample.iter().map(|job| job.weight * job.bytes).sum();
        let sum: f64 = model.sample.iter().map(|job| job.weight * job.bytes * value(job)).sum();
        if bytes > 0.0 { sum / bytes } else { of_unseen }
    };
    let rate = mean(&|job| job.bytes / job.sending_seconds(capacity), capacity);
    let size = mean(&|job| job.bytes, UNSEEN_SIZE);
    let level = |(regime, spells): (Regime, f64)| {
        let (finite, greedy) = (regime.load.finite, regime.load.unseen + regime.download_rate);
        let of_transfers = finite * rate + greedy * capacity;
        let variance = of_transfers + other_variance;
        let varying = finite + greedy + if other_variance > 0.0 { regime.load.steady } else { 0.0 };
        let mean_count = (varying * varying / variance.max(1.0)).clamp(1e-9, MAX_MEAN_COUNT);
        let step = (variance / mean_count).sqrt();
        let squares = finite * size + greedy * UNSEEN_SIZE;
        Level {
            mean_count,
            base_rate: (regime.total_rate() - mean_count * step).max(0.0),
            step,
            duration: if squares > 0.0 { squares / (2.0 * of_transfers) } else { 1.0 },
            leaving: spells / regime.seconds,
        }
    };
    let levels: Vec<_> = quiet_and_busy(&model.regimes).into_iter().map(level).collect();
    let each = 1 + levels.iter().map(|level| top_count(level.mean_count, target)).max()?;
    let states = each * levels.len();
    let jumps = Matrix::from_fn(states, states, |from, to| {
        let (level, count) = (&levels[from / each], from % each);
        match (to / each == from / each, to % each) {
            (true, more) if more == count + 1 => level.mean_count / level.duration,
            (true, fewer) if fewer + 1 == count => count as f64 / level.duration,
            (false, same) if same == count => level.leaving,
            _ => 0.0,
        }
    });
    let rate_in = |state: usize| {
        let level = &levels[state / each];
        level.base_rate + (state % each) as f64 * level.step
    };
    let chain = FluidChain::from_jumps((0..states).map(rate_in).collect(), jumps).ok()?;
    let family = if levels.len() > 1 { Family::MultiTimescale } else { Family::BirthDeath };
    let factor = mean_rate / chain.mean_rate();
    factor.is_finite().then(|| (family, chain.rate_scaled(factor)))
}
