//! A model's loss against the link's capacity, worked out only where it is asked for.

use crate::link::Fifo;
use crate::model::FluidChain;
use crate::queue::FluidQueue;

/// Capacities are found to within this share, which is below the three digits that people read.
const PRECISION: f64 = 2e-4;
/// Losses have three digits down to this.
const RAREST_LOSS: f64 = 1e-12;

/// A secant is believed without a solve if its relative step, and the logarithm of the loss that it
/// makes up, are below these. Its error is of the order of their product.
#[derive(Debug, Clone, Copy)]
struct Extrapolation {
    step: f64,
    loss: f64,
}

const FINE: Extrapolation = Extrapolation { step: 10.0 * PRECISION, loss: 0.1 };
const ROUGH: Extrapolation = Extrapolation { step: 0.1, loss: 1.0 };
/// From one point, a factor of e in loss is guessed to take this share of the headroom. It and the
/// number of secants before bisection joins in change only how soon the search ends.
const FIRST_STEP: f64 = 0.02;
const SECANT_ROUNDS: usize = 5;

/// The queue with its buffer as the unit of volume. The solver works by doubling, so it gets to a
/// level of 1, or to any with few binary digits, at half the usual cost.
pub(crate) fn in_buffers(chain: &FluidChain, queue: Fifo) -> FluidQueue {
    FluidQueue::new(&chain.rate_scaled(1.0 / queue.buffer), queue.capacity / queue.buffer)
}

/// The same, only as precise as a search near a level of `buffers` and a `loss` needs.
pub(super) fn roughly_in_buffers(
    chain: &FluidChain,
    queue: Fifo,
    buffers: f64,
    loss: f64,
) -> FluidQueue {
    let chain = chain.rate_scaled(1.0 / queue.buffer);
    FluidQueue::rough(&chain, queue.capacity / queue.buffer, buffers, loss)
}

pub(crate) fn loss_in(chain: &FluidChain, queue: Fifo) -> f64 {
    in_buffers(chain, queue).loss_ratio(1.0)
}

#[derive(Debug)]
pub(crate) struct Sizing<'a> {
    chain: &'a FluidChain,
    buffer: f64,
    /// Capacities and the loss at each.
    known: Vec<(f64, f64)>,
}

impl<'a> Sizing<'a> {
    pub(crate) fn new(chain: &'a FluidChain, buffer: f64, known: Vec<(f64, f64)>) -> Self {
        Self { chain, buffer, known }
    }

    pub(crate) fn loss(&mut self, capacity: f64) -> f64 {
        if let Some(point) = self.known.iter().find(|point| point.0 == capacity) {
            return point.1;
        }
        let queue = Fifo { capacity, buffer: self.buffer };
        let loss = roughly_in_buffers(self.chain, queue, 1.0, RAREST_LOSS).loss_ratio(1.0);
        self.known.push((capacity, loss));
        loss
    }

    /// The least capacity that loses at most `target`.
    ///
    /// The logarithm of the loss is close to a straight line in the capacity, so secants through
    /// the nearest known points get there in a solve or two. Bisection backs them up.
    pub(crate) fn required_capacity(&mut self, target: f64) -> f64 {
        self.search(target, FINE)
    }

    /// The same to within a few percent, which known points often give without a solve.
    pub(crate) fn rough_capacity(&mut self, target: f64) -> f64 {
        self.search(target, ROUGH)
    }

    fn search(&mut self, target: f64, allowed: Extrapolation) -> f64 {
        let (least, peak) = (self.chain.mean_rate() * (1.0 - target), self.chain.peak_rate());
        let mut round = 0;
        loop {
            let missing = self.known.iter().filter(|point| point.1 > target);
            let low = missing.fold(least, |low, point| low.max(point.0));
            let meeting = self.known.iter().filter(|point| point.1 <= target);
            let high = meeting.fold(peak, |high, point| high.min(point.0));
            if high - low <= PRECISION * high {
                return high;
            }
            let losing = self.known.iter().filter(|point| point.1 > 0.0);
            let mut near: Vec<(f64, f64)> = losing.map(|p| (p.0, (p.1 / target).ln())).collect();
            near.sort_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
            let secant = match near[..] {
                [a, b, ..] => a.0 - a.1 * (a.0 - b.0) / (a.1 - b.1),
                [a] => a.0 + FIRST_STEP * a.1 * (a.0 - least),
                [] => low,
            };
            let inside = low < secant && secant < high;
            let close = |a: &(f64, f64)| {
                a.1.abs() < allowed.loss && (secant - a.0).abs() < allowed.step * secant
            };
            if inside && near.len() > 1 && near.first().is_some_and(close) {
                return secant;
            }
            round += 1;
            let trusted = inside && (round < SECANT_ROUNDS || round % 2 == 0);
            self.loss(if trusted { secant } else { (low * high).sqrt() });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_required_capacity_just_meets_the_target_whatever_the_buffer() {
        let generator = vec![vec![-1.0, 1.0, 0.0], vec![5.0, -5.5, 0.5], vec![0.0, 9.0, -9.0]];
        let chain = FluidChain::new(vec![0.0, 1e3, 1e5], generator).unwrap();
        for buffer in [1e-3, 1e2, 1e4, 1e9] {
            for target in [0.3, 1e-4, 1e-12] {
                let mut sizing = Sizing::new(&chain, buffer, vec![]);
                let capacity = sizing.required_capacity(target);
                assert!(sizing.loss(capacity * 1.001) <= target, "{buffer} {target}");
                assert!(sizing.loss(capacity * 0.999) > target, "{buffer} {target}");
            }
        }
    }
}
