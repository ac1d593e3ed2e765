//! Setting a chain's pace by the shadow queues.
//!
//! A counted chain has the traffic's rates and its mean stay in each state, but exponential stays,
//! which overstate regular bursts and understate heavy-tailed ones. One factor on all stays mends
//! that at the link's buffer, and leaves the rates and their shares alone. Running the chain k
//! times as fast is the same as giving it k times the buffer, so trying a pace costs little.

use super::evidence::{Evidence, Probe};
use super::fitted::Trial;
use crate::model::FluidChain;
use crate::numeric::roots::Bracket;
use crate::queue::FluidQueue;

const SLOWEST: f64 = 1.0 / 64.0;
const FASTEST: f64 = 64.0;
/// How far below the target, as a logarithm, the model's loss may be where the replay just meets it.
const SHORTFALL: f64 = 0.2;

/// The chain at the pace that best agrees with the probes, and that pace.
pub(super) fn set(chain: &FluidChain, evidence: &Evidence<'_>, guess: f64) -> (Trial, f64) {
    let is_new = |target: &&Probe| evidence.probes.iter().all(|probe| probe.loss != target.loss);
    let probes: Vec<&Probe> =
        evidence.probes.iter().chain(evidence.at_target.iter().filter(is_new)).collect();
    let queues: Vec<FluidQueue> =
        probes.iter().map(|p| FluidQueue::new(chain, p.capacity)).collect();
    let losses = |pace: f64, wanted: &dyn Fn(&Probe) -> bool| {
        let chosen = probes.iter().zip(&queues).filter(|pair| wanted(pair.0));
        let buffer = evidence.queue.buffer * pace;
        chosen.map(|(&probe, queue)| (probe, queue.loss_ratio(buffer))).collect::<Vec<_>>()
    };
    let is_target =
        |probe: &Probe| evidence.at_target.is_some_and(|target| target.loss == probe.loss);
    // How much too kind the model is. It rises with the pace.
    let kindness = |pace: f64| {
        let (mut sum, mut weights, mut at_target) = (0.0, 0.0, f64::NEG_INFINITY);
        for (probe, loss) in
            losses(pace.clamp(SLOWEST, FASTEST), &|p| p.weight > 0.0 || is_target(p))
        {
            let short = (probe.loss / loss.max(1e-100)).ln();
            (sum, weights) = (sum + probe.weight * short, weights + probe.weight);
            if is_target(probe) {
                at_target = short - SHORTFALL;
            }
        }
        match pace {
            ..SLOWEST => f64::NEG_INFINITY,
            FASTEST.. => f64::INFINITY,
            _ if weights > 0.0 => at_target.max(sum / weights),
            _ => at_target.max(pace.ln()),
        }
    };
    let bracket =
        Bracket::around(kindness, guess, 1.1).map(|bracket| bracket.narrow(kindness, 0.01));
    let pace = bracket.map_or(1.0, |Bracket { low, high }| {
        let share = low.1 / (low.1 - high.1);
        (low.0 + (high.0 - low.0) * if share.is_finite() { share } else { 0.0 })
            .clamp(SLOWEST, FASTEST)
    });
    let losses = losses(pace, &|_| true).into_iter().map(|(probe, loss)| (*probe, loss)).collect();
    (Trial { chain: chain.time_scaled(1.0 / pace), losses }, pace)
}
