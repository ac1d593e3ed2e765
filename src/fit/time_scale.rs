//! Setting the multi-timescale chain's block length and time-scale factor by the virtual queues.
//!
//! A counted chain has the traffic's rates and its mean stay in each state, but forgets how long it
//! has been there, which overstates regular bursts and understates heavy-tailed ones. One factor on
//! its speed mends that at the link's buffer, and leaves the rates and their shares alone. Running
//! the chain k times as fast is the same as giving it k times the buffer, so a factor is cheap to try.

use super::calibration::{Calibration, CalibrationPoint};
use super::comparison::Comparison;
use super::multi_timescale;
use super::sizing::roughly_in_buffers;
use super::steps::RateStep;
use crate::link::Fifo;
use crate::model::FluidChain;
use crate::numeric::roots::Bracket;

/// The block lengths tried, in steps: from an eighth of the buffer's drain time to 16 times it.
const BLOCKS: [f64; 8] = [2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0];

#[derive(Debug, Clone, Copy)]
pub(super) struct TimeScales {
    block: f64,
    factor: f64,
    /// The calibration error when the block length was chosen.
    error: f64,
}

impl TimeScales {
    /// A factor far from 1 is right only where it was set, which matters for a target beyond that.
    fn cost(self, data: &Calibration<'_>) -> f64 {
        /// The calibration error that a factor of e is worth. With none, the study `intervals`
        /// sizes two time scales lower still for a loss of 1e-8.
        const PER_FACTOR: f64 = 0.05;
        self.error
            + if data.target_is_observable { 0.0 } else { PER_FACTOR * self.factor.ln().abs() }
    }

    fn fits_like(self, old: Self) -> bool {
        /// The error may grow by this factor, and then this much, before other block lengths are
        /// tried. Less spends fits on the noise between windows.
        const GROWTH: f64 = 1.5;
        const NOISE: f64 = 0.02;
        self.error <= GROWTH * old.error + NOISE
    }
}

/// The chain that agrees best with `data`. The best block length seldom moves far from the `last`,
/// so the search widens only while the fit is worse than it was.
pub(super) fn fit(
    steps: &[RateStep],
    step: f64,
    data: &Calibration<'_>,
    last: Option<TimeScales>,
    is_held: bool,
) -> Option<(Comparison, TimeScales)> {
    let octaves = |block: f64| last.map_or(f64::INFINITY, |last| (block / last.block).log2().abs());
    let attempt = |block: f64| {
        let guess = last.filter(|_| octaves(block) <= 1.0).map_or(1.0, |last| last.factor);
        let chain = multi_timescale::fit(steps, block * step, data)?;
        let (model, factor) = calibrate(&chain, data, guess);
        let error = model.calibration_error();
        Some((model, TimeScales { block, factor, error }))
    };
    let mut best = None;
    for distance in [0.0..=0.0, 1.0..=1.0, 2.0..=f64::INFINITY] {
        let blocks = BLOCKS.into_iter().filter(|&block| distance.contains(&octaves(block)));
        let all = blocks.filter_map(attempt).chain(best);
        best = all.min_by(|a, b| a.1.cost(data).total_cmp(&b.1.cost(data)));
        match (best.take(), last) {
            (Some((model, new)), Some(last)) if new.fits_like(last) && *distance.end() > 0.0 => {
                return Some((model, new));
            }
            (Some((model, new)), Some(last)) if new.fits_like(last) && is_held => {
                return Some((model, TimeScales { error: last.error, ..new }));
            }
            (worse, _) => best = worse,
        }
    }
    best
}

/// The chain at the factor that best agrees with the calibration points, and that factor.
fn calibrate(chain: &FluidChain, data: &Calibration<'_>, guess: f64) -> (Comparison, f64) {
    /// The factor stays within this of 1. A chain that needs more has the wrong rates.
    const MAX_FACTOR: f64 = 64.0;
    /// The search's first stride, and the relative width at which it interpolates. Finer costs solves.
    const STRIDE: f64 = 1.05;
    const TOLERANCE: f64 = 0.06;
    let queue_at = |&CalibrationPoint { capacity, loss, .. }: &CalibrationPoint| {
        roughly_in_buffers(chain, Fifo { capacity, ..data.queue }, guess, loss)
    };
    let queues: Vec<_> = data.points.iter().map(|at| (*at, queue_at(at))).collect();
    let losses = |factor: f64, wanted: &dyn Fn(&CalibrationPoint) -> bool| {
        let chosen = queues.iter().filter(|pair| wanted(&pair.0));
        chosen.map(|(at, queue)| (*at, queue.loss_ratio(rounded(factor)))).collect::<Vec<_>>()
    };
    let counts = |point: &CalibrationPoint| point.weight > 0.0 || point.loss == data.target;
    let too_fast = |factor: f64| match factor {
        _ if factor < MAX_FACTOR.recip() => f64::NEG_INFINITY,
        MAX_FACTOR.. => f64::INFINITY,
        _ => shortfall(&losses(factor, &counts), data)
            .map_or(factor.ln(), |shortfall| shortfall + speed_up_penalty(factor, data)),
    };
    let bracket = Bracket::around(too_fast, guess, STRIDE).map(|b| b.narrow(too_fast, TOLERANCE));
    let factor = bracket.map_or(1.0, |Bracket { low, high }| {
        let share = low.1 / (low.1 - high.1);
        (low.0 + (high.0 - low.0) * if share.is_finite() { share } else { 0.0 })
            .clamp(MAX_FACTOR.recip(), MAX_FACTOR)
    });
    let scaled = chain.time_scaled(rounded(factor).recip());
    (Comparison::with_losses(scaled, losses(factor, &|_| true), data), factor)
}

/// The solver works by doubling, so a level of few binary digits is quicker to reach.
fn rounded(factor: f64) -> f64 {
    /// These leave an error of under 1%.
    const FRACTION_BITS: f64 = 6.0;
    let unit = (factor.log2().floor() - FRACTION_BITS).exp2();
    (factor / unit).round() * unit
}

/// Beyond what the traffic can show, a few lucky events must not talk the model down.
fn speed_up_penalty(factor: f64, data: &Calibration<'_>) -> f64 {
    /// A faster chain must still lose this many standard errors more than was observed. More errs
    /// higher on every link with little history.
    const STANDARD_ERRORS: f64 = 1.5;
    /// The penalty sets in over this range of the factor's logarithm, so that the search sees no jump.
    const ONSET: f64 = 0.1;
    let rarest = data.rarest_reliable().filter(|_| !data.target_is_observable);
    let penalty = rarest.map_or(0.0, |point| STANDARD_ERRORS / point.events.max(1.0).sqrt());
    penalty * (factor.ln() / ONSET).clamp(0.0, 1.0)
}

/// How far the model may be from the simulation at the target, as logarithms. The tighter of the
/// two holds, and within it the other points have their say.
struct Slack {
    loss: f64,
    capacity: f64,
}

/// Too little capacity is the worse error, so it gets a fifth of the room.
const BELOW: Slack = Slack { loss: 0.2, capacity: 0.01 };
const ABOVE: Slack = Slack { loss: 0.7, capacity: 0.05 };
/// A simulation that meets the target with fewer events may have been lucky. The model may then be
/// up to this many times further above it, so as not to understate what the link is losing.
const LUCKY_EVENTS: f64 = 3.0;

/// The logarithm of how much too little a model with these losses loses. The factor is right at 0.
fn shortfall(losses: &[(CalibrationPoint, f64)], data: &Calibration<'_>) -> Option<f64> {
    /// Keeps the logarithm finite for a chain that loses nothing.
    const MIN_LOSS: f64 = 1e-100;
    /// A slope needs two capacities that differ by more than the precision of their search.
    const DISTINCT: f64 = 0.999;
    let gap = |(point, loss): &(CalibrationPoint, f64)| (point.loss / loss.max(MIN_LOSS)).ln();
    let weights: f64 = losses.iter().map(|pair| pair.0.weight).sum();
    let sum: f64 = losses.iter().map(|pair| pair.0.weight * gap(pair)).sum();
    let overall = (weights > 0.0).then(|| sum / weights);
    let Some(target) = losses.iter().find(|pair| pair.0.loss == data.target) else {
        return overall;
    };
    let next = losses.iter().find(|pair| pair.0.capacity < DISTINCT * target.0.capacity);
    let slope = next
        .map_or(0.0, |next| (next.1 / target.1).ln() / (target.0.capacity / next.0.capacity).ln());
    let slack = |slack: Slack| slack.loss.min(slack.capacity * slope).max(0.0);
    let at_most = |times: f64| {
        gap(target) + if target.0.is_reliable { times * slack(ABOVE) } else { f64::INFINITY }
    };
    let for_target =
        overall.unwrap_or(f64::NEG_INFINITY).min(at_most(1.0)).max(gap(target) - slack(BELOW));
    let luck = (LUCKY_EVENTS / target.0.events.max(1.0)).max(1.0);
    let own = losses.iter().find(|pair| pair.0.capacity == data.queue.capacity);
    let for_link = own.map(|own| gap(own) - own.0.events.sqrt().recip().max(BELOW.loss));
    Some(for_link.map_or(for_target, |for_link| for_target.max(for_link.min(at_most(luck)))))
}
