//! What causes a link's loss, and what its typical overflow looks like.
//!
//! Tse, Gallager and Tsitsiklis tell two regimes apart: bursts that a buffer absorbs, where the loss
//! falls exponentially with it, and swings that outlast any buffer, where it levels off. Here the
//! model's loss in larger buffers decides between them.
//!
//! The typical overflow is that of the typical lost byte, just before which the traffic had run one
//! bufferful ahead of the capacity. The time that this took comes from the loss of a chain that is
//! cut short at random; as the buffer grows it becomes that of de Veciana, Olivier and Walrand's
//! tilted chain. One more byte of buffer saves one byte in each busy period that loses, so the slope
//! of the loss counts the overflows.

use serde::Serialize;

use super::prediction::{Prediction, Solution, loss};
use crate::caveat::Caveat;
use crate::fit::loss_in;
use crate::link::{Fifo, Link, SizingParameter};
use crate::measure::{Record, extent, overflows};
use crate::model::FluidChain;
use crate::numeric::Matrix;

/// There is no advice about a loss below the least target that can be set.
const MIN_LOSS: f64 = 1e-15;
/// A loss below this share of the target needs no remedy.
const NEGLIGIBLE: f64 = 0.01;
/// Bursts are fast if a buffer of this many times the link's absorbs them, or one that drains in
/// this many seconds, which is about a round trip across a continent.
const REACH: f64 = 4.0;
const QUICK_DRAIN: f64 = 0.1;
/// Where the target is met, bursts count as absorbed once their loss falls to this share.
const ABSORBED: f64 = 0.1;
/// Without a delay target, a larger buffer is a remedy while it drains within this many seconds.
/// After that TCP takes a packet for lost anyway (the least timeout of RFC 6298).
const MAX_USEFUL_WAIT: f64 = 1.0;
/// The slope of the loss is taken over this share of the buffer.
const SLOPE_STEP: f64 = 1.0 / 64.0;
/// So rare an interruption leaves the first-order term of the fill time's transform, to within 1%.
const INTERRUPTIONS_PER_FILL: f64 = 0.01;
/// An interruption lasts this many drain times on average, so it nearly always empties the buffer.
const PAUSE_DRAINS: f64 = 1e4;
/// The fit is chosen by its loss, which hardly depends on how long a spell lasts beyond this many
/// drain times.
const FITTED_DRAINS: f64 = 100.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// Bursts that a buffer within reach would absorb.
    FastBursts,
    /// Spells above the capacity that outlast such a buffer.
    SlowSwings,
    /// A mean rate that is not below the capacity.
    Overload,
}

impl Cause {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::FastBursts => "fast_bursts",
            Self::SlowSwings => "slow_swings",
            Self::Overload => "overload",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct TypicalOverflow {
    /// The offered rate while the buffer fills.
    pub rate: f64,
    /// How long that rate takes to fill the buffer and lose `lost_bytes`.
    pub duration_seconds: f64,
    pub lost_bytes: f64,
    /// The mean time from one overflow to the next.
    pub interval_seconds: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Advice {
    pub cause: Cause,
    /// Whether there is a required buffer, and it keeps nothing waiting longer than `longest_wait`.
    pub more_buffer_helps: bool,
    #[serde(skip)]
    pub longest_wait: f64,
    /// Whether the loss is near enough to the target to call for a remedy.
    #[serde(skip)]
    pub matters: bool,
    pub doubled_buffer_loss_ratio: f64,
    pub typical_overflow: Option<TypicalOverflow>,
}

pub(crate) fn advise(
    prediction: &Prediction,
    records: &[Record],
    required_buffer: Option<f64>,
    link: &Link,
    delay_target: Option<f64>,
) -> Option<Advice> {
    let Prediction { solution, estimate, .. } = prediction;
    let lost = Some(estimate.loss).filter(|&loss| loss >= MIN_LOSS)?;
    let (fifo, buffer, capacity) =
        (solution.fifo, link.adjustable_buffer(), link.bottleneck().capacity);
    let doubled_buffer_loss_ratio = match link.fast_stage() {
        Some(_) => {
            loss(&link.with(SizingParameter::Buffer, 2.0 * buffer), &solution.chain).min(lost)
        }
        None => solution.loss_with(fifo.buffer + buffer),
    };
    let reach = fifo.buffer * REACH.max((QUICK_DRAIN / fifo.drain_time()).round());
    let absorbed = match required_buffer.filter(|_| lost > link.target) {
        Some(needed) => needed <= reach - (fifo.buffer - buffer).max(0.0),
        None => solution.loss_with(reach) <= link.target.min(ABSORBED * solution.loss),
    };
    let cause = match absorbed {
        _ if estimate.caveats.contains(&Caveat::Overloaded) => Cause::Overload,
        true => Cause::FastBursts,
        false => Cause::SlowSwings,
    };
    // A buffer no larger than the link's adds no wait.
    let longest_wait = delay_target.unwrap_or(MAX_USEFUL_WAIT).max(buffer / capacity);
    let is_useful =
        required_buffer.is_some_and(|needed| needed <= buffer.max(longest_wait * capacity));
    Some(Advice {
        cause,
        more_buffer_helps: is_useful
            && (absorbed || lost > link.target)
            && cause != Cause::Overload,
        longest_wait,
        matters: lost > NEGLIGIBLE * link.target,
        doubled_buffer_loss_ratio,
        typical_overflow: typical_overflow(solution)
            .filter(|_| cause != Cause::Overload)
            .map(|modelled| replayed_instead(modelled, records, fifo).unwrap_or(modelled)),
    })
}

fn typical_overflow(solution: &Solution) -> Option<TypicalOverflow> {
    let Solution { chain, fifo, queue, loss: fifo_loss } = solution;
    let further = queue.loss_ratio(1.0 + SLOPE_STEP);
    let lost_bytes = SLOPE_STEP * fifo.buffer / (fifo_loss / further).ln();
    let fill = fill_seconds(chain, *fifo, *fifo_loss)?;
    let overflow = TypicalOverflow {
        rate: fifo.capacity + fifo.buffer / fill,
        duration_seconds: fill * (1.0 + lost_bytes / fifo.buffer),
        lost_bytes,
        interval_seconds: lost_bytes / (fifo_loss * chain.mean_rate()),
    };
    let figures = [overflow.rate, overflow.duration_seconds, overflow.interval_seconds];
    figures.iter().all(|figure| figure.is_normal() && *figure > 0.0).then_some(overflow)
}

/// The mean overflow of the traffic itself, if the model's lasts longer than any of them.
fn replayed_instead(
    modelled: TypicalOverflow,
    records: &[Record],
    fifo: Fifo,
) -> Option<TypicalOverflow> {
    let is_unfitted = modelled.duration_seconds > FITTED_DRAINS * fifo.drain_time();
    let seen = is_unfitted.then(|| overflows(records, fifo))?;
    (seen.seconds > 0.0 && seen.longest_seconds < modelled.duration_seconds).then(|| {
        TypicalOverflow {
            rate: fifo.capacity + (seen.lost_bytes + seen.count * fifo.buffer) / seen.seconds,
            duration_seconds: seen.seconds / seen.count,
            lost_bytes: seen.lost_bytes / seen.count,
            interval_seconds: extent(records).0 / seen.count,
        }
    })
}

/// Interrupting the traffic at the rate `s` leaves the share `E exp(-s T)` of the loss.
fn fill_seconds(chain: &FluidChain, fifo: Fifo, loss: f64) -> Option<f64> {
    let (states, excess) = (chain.states(), chain.peak_rate() - fifo.capacity);
    let shortest = Some(fifo.buffer / excess).filter(|_| excess > 0.0)?;
    let drain = fifo.drain_time();
    let interruptions = INTERRUPTIONS_PER_FILL / shortest.max((shortest * drain).sqrt());
    let jumps =
        Matrix::from_fn(states + 1, states + 1, |from, to| match (from < states, to < states) {
            (true, true) => chain.jumps()[(from, to)],
            (true, false) => interruptions,
            // A pause long enough to empty the buffer, and then a fresh start.
            (false, true) => chain.stationary()[to] / (PAUSE_DRAINS * drain),
            (false, false) => 0.0,
        });
    let interrupted = FluidChain::from_jumps([chain.rates(), &[0.0]].concat(), jumps).ok()?;
    let left = loss_in(&interrupted, fifo) / loss;
    Some((-left.ln() / interruptions).max(shortest))
}
