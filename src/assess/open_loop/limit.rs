//! What a link can carry beside its present traffic, or of several times that traffic.
//!
//! Each target is a limit on one plain queue. The many-sources approximation is matched there to
//! the exact need of the present traffic. A link of two stages is held to half the target in each,
//! taken as if it were fed directly, which errs towards loss.

use std::sync::Arc;

use super::delay::share_above;
use super::superposition::{Bandwidths, Share, need};
use crate::assess::check::DelayTarget;
use crate::assess::plan::search::least;
use crate::fit::Sizing;
use crate::link::{Fifo, Link};
use crate::model::FluidChain;
use crate::numeric::roots;

/// Matching the exact need may move the target by a factor between these. Near the peak rate or the mean, the
/// need hardly depends on the target, and says nothing about it.
const SLACK: (f64, f64) = (0.05, 3.0);
/// New flows are held to this share of the target, for the error of the approximation.
const ADMISSION_SHARE: f64 = 0.5;
/// The searches here end within this share, which is well inside the approximation's own error:
/// the tests below hold that between 0.93 and 1.3.
const TOLERANCE: f64 = 0.01;
/// A count of flows must be right to one in a thousand, since it is rounded down.
const FLOW_TOLERANCE: f64 = 1e-3;
/// Shares are sought between e to minus these, to within this share of the exponent.
const RARITIES: (f64, f64) = (1e-6, 100.0);
const RARITY_TOLERANCE: f64 = 2e-3;
/// The first step from the need for loss towards that for delay. It changes only the cost.
const DELAY_STEP: f64 = 1.1;
/// The model says nothing of buffers below this share of the one that it was held to.
const SMALLEST_BUFFER: f64 = 1.0 / 16.0;

#[derive(Debug)]
pub(crate) struct Limit {
    pub fifo: Fifo,
    pub share: Share,
    level: f64,
    target: f64,
    traffic: Bandwidths,
    /// What the present traffic needs.
    exact: f64,
    /// The factor on the target at which the approximation needs the same.
    slack: f64,
}

impl Limit {
    /// The limits that the loss target sets. `need` is the link's required capacity.
    pub(crate) fn on_loss(chain: &Arc<FluidChain>, link: &Link, need: f64) -> Vec<Self> {
        let limit = |fifo: Fifo, target, exact| {
            Self::new(chain, fifo, Share::Lost, fifo.buffer, target, exact)
        };
        let Some(fast) = link.fast_stage() else {
            return vec![limit(link.bottleneck(), link.target, need)];
        };
        let half = 0.5 * link.target;
        let stage = |fifo: Fifo| {
            limit(fifo, half, Sizing::new(chain, fifo.buffer, Vec::new()).required_capacity(half))
        };
        vec![stage(link.bottleneck()), stage(fast)]
    }

    /// The limits that a delay target sets. `guess` is about the capacity that it needs.
    pub(crate) fn on_delay(
        chain: &Arc<FluidChain>,
        link: &Link,
        delay: DelayTarget,
        guess: f64,
    ) -> Vec<Self> {
        let levels = link.late_levels(delay.seconds);
        let target = delay.late / levels.len() as f64;
        let limit = |(fifo, level): (Fifo, f64)| {
            let late_at = |capacity| share_above(chain, Fifo { capacity, ..fifo }, level);
            let exact = least(late_at, target, guess, DELAY_STEP, TOLERANCE);
            Self::new(chain, fifo, Share::Above, level, target, exact.unwrap_or(chain.peak_rate()))
        };
        levels.into_iter().map(limit).collect()
    }

    fn new(
        chain: &Arc<FluidChain>,
        fifo: Fifo,
        share: Share,
        level: f64,
        target: f64,
        exact: f64,
    ) -> Self {
        let mut traffic = Bandwidths::new(Arc::clone(chain));
        let spare =
            |slack: f64| exact - need(&mut [(&mut traffic, 1.0)], share, level, target * slack);
        let slack =
            roots::between(spare, SLACK.0, SLACK.1.min(1.0 / target), 2.0 * TOLERANCE).low.0;
        Self { fifo, share, level, target, traffic, exact, slack }
    }

    /// The capacity that `copies` of the traffic need to keep the share to `target` at `level`.
    fn need_of(&mut self, copies: f64, level: f64, target: f64) -> f64 {
        // The slack mends what is peculiar to one source, which fades as copies are added.
        let target = (target * self.slack.powf(copies.recip())).min(1.0);
        need(&mut [(&mut self.traffic, copies)], self.share, level, target)
    }

    pub(crate) fn need_of_copies(&mut self, copies: f64) -> f64 {
        self.need_of(copies, self.level, self.target)
    }

    /// The share that `copies` of the traffic lose, or are late by.
    pub(crate) fn share_of_copies(&mut self, copies: f64) -> f64 {
        let (capacity, chain) = (self.fifo.capacity, Arc::clone(&self.traffic.chain));
        if copies * chain.peak_rate() <= capacity {
            return 0.0;
        }
        let overload = 1.0 - capacity / (copies * chain.mean_rate());
        if overload >= 0.0 && self.share == Share::Above {
            return 1.0;
        }
        let lacking = |rarity: f64| self.need_of(copies, self.level, (-rarity).exp()) - capacity;
        let share =
            (-roots::between(lacking, RARITIES.0, RARITIES.1, RARITY_TOLERANCE).low.0).exp();
        // No queue loses more than one without a buffer, nor less than its overload.
        share.min(self.bufferless_bound(copies)).max(overload)
    }

    /// The mean excess of the rate over the capacity, bounded by the rate's variance (Scarf).
    fn bufferless_bound(&self, copies: f64) -> f64 {
        let chain = &self.traffic.chain;
        let (mean, spread) = (copies * chain.mean_rate(), (copies * chain.rate_variance()).sqrt());
        let spare = self.fifo.capacity - mean;
        if self.share == Share::Lost { 0.5 * (spread.hypot(spare) - spare) / mean } else { 1.0 }
    }

    /// The least buffer in which `copies` of the traffic meet the target, if any does.
    pub(crate) fn buffer_of_copies(&mut self, copies: f64) -> Option<f64> {
        let Fifo { capacity, buffer } = self.fifo;
        if copies * self.traffic.chain.mean_rate() >= capacity {
            return None;
        }
        let smallest = buffer * SMALLEST_BUFFER;
        let mut need_in = |buffer: f64| self.need_of(copies, buffer, self.target);
        if need_in(smallest) <= capacity {
            return Some(smallest);
        }
        least(need_in, capacity, buffer, 2.0, TOLERANCE)
    }

    /// How many flows fit beside traffic that needs `margin` times what the model does. One flow is
    /// each of `flow`'s sources so many times.
    pub(crate) fn spare_flows(&mut self, flow: &mut [(Bandwidths, f64)], margin: f64) -> f64 {
        let room = self.fifo.capacity - margin * self.exact;
        let mean: f64 = flow.iter().map(|(source, count)| count * source.chain.mean_rate()).sum();
        if room <= 0.0 {
            return 0.0;
        }
        // Slack that the present traffic has, the flows may lack.
        let target = self.target * self.slack.min(1.0) * ADMISSION_SHARE;
        let (share, level) = (self.share, self.level);
        let alone = need(&mut [(&mut self.traffic, 1.0)], share, level, target);
        let most = (self.fifo.capacity - self.traffic.chain.mean_rate()) / mean;
        let lacking = |flows: f64| {
            let added = flow.iter_mut().map(|(source, count)| (source, flows * *count));
            let mut sum: Vec<_> = added.chain([(&mut self.traffic, 1.0)]).collect();
            need(&mut sum, share, level, target) - alone - room
        };
        if most < 1.0 {
            0.0
        } else {
            roots::between(lacking, 0.5, most, FLOW_TOLERANCE).low.0.floor()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Matrix;

    fn on_off(count: usize, peak: f64, on: f64, off: f64) -> FluidChain {
        let jumps = Matrix::from_fn(count + 1, count + 1, |i, j| {
            f64::from(j == i + 1) * (count - i) as f64 / off + f64::from(j + 1 == i) * i as f64 / on
        });
        FluidChain::from_jumps((0..=count).map(|i| i as f64 * peak).collect(), jumps).unwrap()
    }

    fn sum(a: &FluidChain, b: &FluidChain) -> FluidChain {
        let (each, states) = (b.states(), a.states() * b.states());
        let jumps = Matrix::from_fn(states, states, |i, j| {
            f64::from(i / each == j / each) * b.jumps()[(i % each, j % each)]
                + f64::from(i % each == j % each) * a.jumps()[(i / each, j / each)]
        });
        let rates = (0..states).map(|i| a.rates()[i / each] + b.rates()[i % each]).collect();
        FluidChain::from_jumps(rates, jumps).unwrap()
    }

    /// Targets, sources on the link, their off time, and buffers in bursts.
    fn cases() -> impl Iterator<Item = (f64, usize, f64, f64)> {
        let with_target = |target| [(1, 2.0), (1, 20.0), (4, 4.0)].map(|(n, off)| (target, n, off));
        let with_buffer = |(target, n, off)| [0.05, 1.0, 10.0, 100.0].map(|b| (target, n, off, b));
        [1e-2, 1e-4, 1e-7].into_iter().flat_map(with_target).flat_map(with_buffer)
    }

    fn exact_need(chain: &FluidChain, buffer: f64, target: f64) -> f64 {
        Sizing::new(chain, buffer, Vec::new()).required_capacity(target)
    }

    fn limit(chain: FluidChain, fifo: Fifo, target: f64) -> Limit {
        let exact = exact_need(&chain, fifo.buffer, target);
        Limit::new(&Arc::new(chain), fifo, Share::Lost, fifo.buffer, target, exact)
    }

    /// The least, the median and the most. `--nocapture` shows them.
    fn spread(mut ratios: Vec<f64>) -> [f64; 3] {
        ratios.sort_by(f64::total_cmp);
        let spread = [0, ratios.len() / 2, ratios.len() - 1].map(|index| ratios[index]);
        println!("{} cases: {spread:.3?}", ratios.len());
        spread
    }

    #[test]
    fn copies_need_about_what_their_joint_chain_does() {
        let ratios = cases().flat_map(|(target, sources, off, buffer)| {
            let fifo = Fifo { capacity: 1.0, buffer };
            let mut limit = limit(on_off(sources, 1.0, 1.0, off), fifo, target);
            [2, 4, 12, 48 / sources - 1].map(|copies| {
                let exact = exact_need(&on_off(copies * sources, 1.0, 1.0, off), buffer, target);
                limit.need_of_copies(copies as f64) / exact
            })
        });
        let [least, median, most] = spread(ratios.collect());
        assert!(least > 0.93 && (1.0..1.04).contains(&median) && most < 1.3);
    }

    #[test]
    fn no_flow_is_admitted_that_the_joint_chain_has_no_room_for() {
        let flows = [
            (12, 0.2, 0.3, 0.6),
            (3, 1.0, 100.0, 20.0),
            (6, 2.0, 0.5, 10.0),
            (12, 0.3, 20.0, 100.0),
        ];
        let ratios = cases().flat_map(|(target, sources, off, buffer)| {
            flows.map(|(count, peak, flow_on, flow_off)| {
                let present = on_off(sources, 1.0, 1.0, off);
                let joint = sum(&present, &on_off(count, peak, flow_on, flow_off));
                let capacity = exact_need(&joint, buffer, target);
                let flow = Bandwidths::new(Arc::new(on_off(1, peak, flow_on, flow_off)));
                let mut limit = limit(present, Fifo { capacity, buffer }, target);
                limit.spare_flows(&mut [(flow, 1.0)], 1.0) / count as f64
            })
        });
        let [least, median, most] = spread(ratios.collect());
        // Too many is the fault. The bound and `ADMISSION_SHARE` err the other way, which is a large
        // share where few flows fit.
        assert!(least > 0.3 && median > 0.8 && most <= 1.0);
    }

    #[test]
    fn a_million_copies_need_their_mean_and_a_few_standard_deviations() {
        let fifo = Fifo { capacity: 1.0, buffer: 0.01 };
        let need = limit(on_off(1, 1.0, 1.0, 1.0), fifo, 1e-9).need_of_copies(1e6);
        // The normal distribution's mean excess is 1e-6 at 4.42 standard deviations.
        assert!((4.3..5.0).contains(&((need - 5e5) / 500.0)), "{need}");
    }
}
