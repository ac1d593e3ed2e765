//! What the model and the replay say at other capacities and buffers than the link's.
//!
//! The papers bound the overflow of an unlimited queue, not the loss of a finite one. The bound on
//! loss here follows from the proof of Theorem 1 of Gautam, Kulkarni, Palmowski and Rolski, which
//! holds state by state: `P(Q > x, i) <= upper(x) h[i]`, where `h` is the tilted law. A finite queue
//! is never fuller than an unlimited one, and loses its excess rate only while it is full.

use super::chart::Point;
use crate::link::Fifo;
use crate::measure::{Record, extent, replay, time_above};
use crate::model::FluidChain;
use crate::queue::FluidQueue;

/// The model's loss ratio and its upper bound, against capacity.
pub(super) fn model_loss(chain: &FluidChain, buffer: f64, capacities: &[f64]) -> [Vec<Point>; 2] {
    let at = |&capacity: &f64| {
        let queue = FluidQueue::new(chain, capacity);
        let loss = queue.loss_ratio(buffer);
        ((capacity, loss), (capacity, loss_bound(chain, &queue, Fifo { capacity, buffer })))
    };
    let (losses, bounds) = capacities.iter().map(at).unzip();
    [losses, bounds]
}

fn loss_bound(chain: &FluidChain, queue: &FluidQueue, size: Fifo) -> f64 {
    let excess = |law: &[f64]| {
        let states = chain.rates().iter().zip(law);
        states.map(|(rate, chance)| (rate - size.capacity).max(0.0) * chance).sum::<f64>()
    };
    let with_buffer = queue.envelope().and_then(|envelope| {
        let tilted = chain.tilted_law(envelope.decay_rate, size.capacity)?;
        Some((envelope.log_upper - envelope.decay_rate * size.buffer).exp() * excess(&tilted))
    });
    // No buffer loses more than none.
    excess(chain.stationary()).min(with_buffer.unwrap_or(f64::INFINITY)) / chain.mean_rate()
}

/// The model's lower bound, exact value and upper bound for overflow, against the level.
pub(super) fn model_overflow(chain: &FluidChain, capacity: f64, levels: &[f64]) -> [Vec<Point>; 3] {
    let queue = FluidQueue::new(chain, capacity);
    let at = |&level: &f64| {
        let tail = queue.tail(level);
        ((level, tail.lower), (level, tail.exact), (level, tail.upper))
    };
    let (lower, exact, upper) = levels.iter().map(at).collect();
    [lower, exact, upper]
}

/// The share of bytes that a shadow queue lost, against capacity. It takes one bank's worth.
pub(super) fn replayed_loss(records: &[Record], buffer: f64, capacities: &[f64]) -> Vec<Point> {
    let queues: Vec<Fifo> = capacities.iter().map(|&capacity| Fifo { capacity, buffer }).collect();
    let offered = extent(records).1.max(1.0);
    let losses = replay(records, &queues).into_iter().map(|lost| lost.bytes / offered);
    capacities.iter().copied().zip(losses).collect()
}

/// The share of time that an unlimited shadow queue spent above each level.
pub(super) fn replayed_overflow(records: &[Record], capacity: f64, levels: &[f64]) -> Vec<Point> {
    levels.iter().copied().zip(time_above(records, capacity, levels)).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    fn random_chain(random: &mut Pcg64Mcg) -> FluidChain {
        let states = random.random_range(2..8);
        let mut row = |own: usize| {
            let mut row: Vec<f64> =
                (0..states).map(|_| 10f64.powf(random.random_range(-2.0..2.0))).collect();
            row[own] = 0.0;
            row[own] = -row.iter().sum::<f64>();
            row
        };
        let generator = (0..states).map(&mut row).collect();
        FluidChain::new((0..states).map(|_| random.random()).collect(), generator).unwrap()
    }

    #[test]
    fn the_bound_on_loss_holds_at_any_load() {
        let mut random = Pcg64Mcg::seed_from_u64(1);
        let capacities: Vec<f64> = (1..20).map(|step| f64::from(step) / 20.0).collect();
        for _ in 0..100 {
            let buffer = 10f64.powf(random.random_range(-3.0..1.0));
            let [losses, bounds] = model_loss(&random_chain(&mut random), buffer, &capacities);
            for (loss, bound) in losses.iter().zip(bounds) {
                assert!(loss.1 <= bound.1 * (1.0 + 1e-6) && bound.1 <= 1.0, "{loss:?} {bound:?}");
            }
        }
    }

    #[test]
    fn the_bound_for_one_on_off_source_is_its_closed_form() {
        let chain =
            FluidChain::new(vec![0.0, 3.0], vec![vec![-1.0, 1.0], vec![2.0, -2.0]]).unwrap();
        let bound = model_loss(&chain, 4.0, &[2.0])[1][0].1;
        assert!((bound / ((-1.5 * 4.0_f64).exp() / 3.0) - 1.0).abs() < 1e-9, "{bound}");
    }
}
