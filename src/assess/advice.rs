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

use super::prediction::Prediction;
use super::stages::loss;
use super::{Assessment, Caveat};
use crate::fit::loss_in;
use crate::link::{Dial, Egress, Fifo, Link};
use crate::model::FluidChain;
use crate::numeric::Matrix;

/// There is no advice about a loss below this.
const LEAST_LOSS: f64 = 1e-15;
/// A buffer is within reach if it is at most this many times the link's, or drains this quickly.
const REACH: f64 = 4.0;
const QUICK_DRAIN: f64 = 0.1;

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
    /// Only for fast bursts, and not if the buffer that they need outlasts the delay target.
    pub more_buffer_helps: bool,
    pub doubled_buffer_loss_ratio: f64,
    pub typical_overflow: Option<TypicalOverflow>,
}

/// Advice on a link whose loss and required buffer are in `verdict`.
pub(super) fn advise(
    prediction: &Prediction,
    verdict: &Assessment,
    link: &Link,
    delay_target: Option<f64>,
) -> Option<Advice> {
    let lost = verdict.predicted_loss_ratio.filter(|&loss| loss >= LEAST_LOSS)?;
    let Prediction { fifo, fifo_loss, .. } = prediction;
    let capacity = link.bottleneck().capacity;
    let buffer = match link.egress {
        Egress::SecondHop { buffer, .. } => buffer,
        _ => link.buffer,
    };
    let doubled_buffer_loss_ratio = match link.fast_stage() {
        Some(_) => loss(&link.with(Dial::Buffer, 2.0 * buffer), &prediction.chain).min(lost),
        None => prediction.loss_with(fifo.buffer + buffer),
    };
    let reach = fifo.buffer * REACH.max((QUICK_DRAIN * fifo.capacity / fifo.buffer).round());
    let absorbed = if lost > link.target && verdict.required_buffer.is_some() {
        verdict.required_buffer <= Some(reach - (fifo.buffer - buffer).max(0.0))
    } else {
        prediction.loss_with(reach) <= link.target.min(0.1 * fifo_loss)
    };
    let cause = match absorbed {
        _ if verdict.caveats.contains(&Caveat::Overloaded) => Cause::Overload,
        true => Cause::FastBursts,
        false => Cause::SlowSwings,
    };
    let in_time =
        |needed: f64| delay_target.is_none_or(|delay| needed <= buffer.max(delay * capacity));
    Some(Advice {
        cause,
        more_buffer_helps: cause == Cause::FastBursts
            && verdict.required_buffer.is_some_and(in_time),
        doubled_buffer_loss_ratio,
        typical_overflow: typical_overflow(prediction).filter(|_| cause != Cause::Overload),
    })
}

fn typical_overflow(prediction: &Prediction) -> Option<TypicalOverflow> {
    const STEP: f64 = 1.0 / 64.0;
    let Prediction { chain, fifo, queue, fifo_loss, .. } = prediction;
    let further = queue.loss_ratio(1.0 + STEP);
    let lost_bytes = STEP * fifo.buffer / (fifo_loss / further).ln();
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

/// Interrupting the traffic at the rate `s` leaves the share `E exp(-s T)` of the loss.
fn fill_seconds(chain: &FluidChain, fifo: Fifo, loss: f64) -> Option<f64> {
    let (states, excess) = (chain.states(), chain.peak_rate() - fifo.capacity);
    let shortest = Some(fifo.buffer / excess).filter(|_| excess > 0.0)?;
    let drain = fifo.buffer / fifo.capacity;
    let interruptions = 0.01 / shortest.max((shortest * drain).sqrt());
    let jumps =
        Matrix::from_fn(states + 1, states + 1, |from, to| match (from < states, to < states) {
            (true, true) => chain.jumps()[(from, to)],
            (true, false) => interruptions,
            // A pause long enough to empty the buffer, and then a fresh start.
            (false, true) => chain.stationary()[to] / (1e4 * drain),
            (false, false) => 0.0,
        });
    let interrupted = FluidChain::from_jumps([chain.rates(), &[0.0]].concat(), jumps).ok()?;
    let left = loss_in(&interrupted, fifo) / loss;
    Some((-left.ln() / interruptions).max(shortest))
}
