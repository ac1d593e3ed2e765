//! Setting a chain's pace by the shadow queues.
//!
//! A counted chain has the traffic's rates and its mean stay in each state, but forgets how long it
//! has been there, which overstates regular bursts and understates heavy-tailed ones. One factor on
//! all stays mends that at the link's buffer, and leaves the rates and their shares alone. Running
//! the chain k times as fast is the same as giving it k times the buffer, so a pace is cheap to try.

use super::evidence::{Evidence, Probe};
use super::fitted::Trial;
use super::sizing::roughly_in_buffers;
use crate::link::Fifo;
use crate::model::FluidChain;
use crate::numeric::roots::Bracket;
use crate::queue::FluidQueue;

const SLOWEST: f64 = 1.0 / 64.0;
const FASTEST: f64 = 64.0;
/// How far below and above the replay the model may be at the target, as logarithms: in loss, and
/// in capacity. Within that, the other probes have their say.
const BELOW: (f64, f64) = (0.2, 0.01);
const ABOVE: (f64, f64) = (0.7, 0.05);
/// A replay that meets the target with fewer episodes than this may have been lucky. The model may
/// then be up to this many times further above it, so as not to understate what the link is losing.
const LUCKY_EPISODES: f64 = 3.0;

/// How much too kind a model with these losses is: the pace is right where this is 0.
fn kindness(losses: &[(Probe, f64)], evidence: &Evidence<'_>) -> Option<f64> {
    let shortfall = |(probe, loss): &(Probe, f64)| (probe.loss / loss.max(1e-100)).ln();
    let weights: f64 = losses.iter().map(|(probe, _)| probe.weight).sum();
    let sum: f64 = losses.iter().map(|pair| pair.0.weight * shortfall(pair)).sum();
    let overall = (weights > 0.0).then(|| sum / weights);
    let Some(at_target) = losses.iter().find(|pair| pair.0.loss == evidence.target) else {
        return overall;
    };
    let next = losses.iter().find(|pair| pair.0.capacity < 0.999 * at_target.0.capacity);
    let slope = next.map_or(0.0, |next| {
        (next.1 / at_target.1).ln() / (at_target.0.capacity / next.0.capacity).ln()
    });
    let slack = |limit: (f64, f64)| limit.0.min(limit.1 * slope).max(0.0);
    let at_most = |times: f64| {
        shortfall(at_target)
            + if at_target.0.visible { times * slack(ABOVE) } else { f64::INFINITY }
    };
    let for_target = overall
        .unwrap_or(f64::NEG_INFINITY)
        .min(at_most(1.0))
        .max(shortfall(at_target) - slack(BELOW));
    let luck = (LUCKY_EPISODES / at_target.0.episodes.max(1.0)).max(1.0);
    let own = losses.iter().find(|pair| pair.0.capacity == evidence.queue.capacity);
    let for_link = own.map(|own| shortfall(own) - own.0.episodes.sqrt().recip().max(BELOW.0));
    Some(for_link.map_or(for_target, |for_link| for_target.max(for_link.min(at_most(luck)))))
}

/// The pace to seven binary digits, which is quicker to solve for.
fn rounded(pace: f64) -> f64 {
    let unit = (pace.log2().floor() - 6.0).exp2();
    (pace / unit).round() * unit
}

/// The chain at the pace that best agrees with the probes, and that pace.
pub(super) fn set(chain: &FluidChain, evidence: &Evidence<'_>, guess: f64) -> (Trial, f64) {
    let queue_at =
        |capacity: f64| roughly_in_buffers(chain, Fifo { capacity, ..evidence.queue }, guess);
    let queues: Vec<(Probe, FluidQueue)> =
        evidence.probes.iter().map(|probe| (*probe, queue_at(probe.capacity))).collect();
    let losses = |pace: f64, wanted: &dyn Fn(&Probe) -> bool| {
        let chosen = queues.iter().filter(|pair| wanted(&pair.0));
        chosen.map(|(probe, queue)| (*probe, queue.loss_ratio(rounded(pace)))).collect::<Vec<_>>()
    };
    let has_say = |probe: &Probe| probe.weight > 0.0 || probe.loss == evidence.target;
    // Beyond what the traffic can show, a few lucky episodes must not talk the model down.
    let unseen = evidence.anchor().filter(|_| !evidence.target_is_visible);
    let doubt = unseen.map_or(0.0, |anchor| 1.5 / anchor.episodes.max(1.0).sqrt());
    let too_fast = |pace: f64| match pace {
        ..SLOWEST => f64::NEG_INFINITY,
        FASTEST.. => f64::INFINITY,
        _ => kindness(&losses(pace, &has_say), evidence)
            .map_or(pace.ln(), |kindness| kindness + pace.ln().clamp(0.0, 0.1) * 10.0 * doubt),
    };
    let bracket =
        Bracket::around(too_fast, guess, 1.05).map(|bracket| bracket.narrow(too_fast, 0.06));
    let pace = bracket.map_or(1.0, |Bracket { low, high }| {
        let share = low.1 / (low.1 - high.1);
        (low.0 + (high.0 - low.0) * if share.is_finite() { share } else { 0.0 })
            .clamp(SLOWEST, FASTEST)
    });
    (
        Trial::with_losses(
            chain.time_scaled(1.0 / rounded(pace)),
            losses(pace, &|_| true),
            evidence,
        ),
        pace,
    )
}
