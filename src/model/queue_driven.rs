//! A fluid with one rate while an M/M/1 queue is idle and another while it is busy.
//!
//! Scheinhardt, "Markov-modulated and feedback fluid queues", sections 2.4.2 and 2.5.2. It is an
//! on-off source whose busy periods have a decreasing failure rate and a transform with a branch
//! point, beyond which the bounds of Gautam et al. (section 7.3) do not apply.

use super::birth_death::BirthDeath;
use super::tilt::{Tilt, Weight};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct QueueDriven {
    /// The birth rate while idle. It differs from `birth` for the output of a fluid buffer.
    pub(crate) restart: f64,
    pub(crate) birth: f64,
    /// Above `birth`.
    pub(crate) death: f64,
    pub(crate) idle_rate: f64,
    pub(crate) busy_rate: f64,
}

impl QueueDriven {
    pub(crate) fn busy_share(&self) -> f64 {
        self.restart / (self.restart + self.death - self.birth)
    }

    pub(super) fn mean_rate(&self) -> f64 {
        self.idle_rate + (self.busy_rate - self.idle_rate) * self.busy_share()
    }

    /// How fast the chance of a long busy period falls.
    fn branch_point(&self) -> f64 {
        (self.death.sqrt() - self.birth.sqrt()).powi(2)
    }

    /// `(E exp(s B) - 1) / s` and the inverse of the tilted mean of a busy period `B`.
    fn busy_transform(&self, s: f64) -> (f64, f64) {
        let near = self.branch_point() - s;
        let root = (near * (near + 4.0 * (self.birth * self.death).sqrt())).sqrt();
        (2.0 / (self.death - self.birth - s + root), root)
    }

    fn exponents(&self, theta: f64, capacity: f64) -> (f64, f64) {
        (theta * (self.idle_rate - capacity), theta * (self.busy_rate - capacity))
    }

    pub(super) fn spare(&self, theta: f64, capacity: f64) -> f64 {
        let (idle, busy) = self.exponents(theta, capacity);
        if busy > self.branch_point() {
            return f64::NEG_INFINITY;
        }
        -idle - self.restart * busy * self.busy_transform(busy).0
    }

    pub(super) fn tilt(&self, theta: f64, bandwidth: f64) -> Tilt {
        let (idle, busy) = self.exponents(theta, bandwidth);
        if busy >= self.branch_point() * (1.0 - 1e-9) {
            let unknown =
                Weight { rate: self.busy_rate, low: f64::NEG_INFINITY, high: f64::INFINITY };
            return Tilt { mean_rate: self.busy_rate, law: Vec::new(), weights: vec![unknown] };
        }
        let (slope, pace) = self.busy_transform(busy);
        let factor = ((1.0 / self.restart + slope) * self.restart * (1.0 - self.busy_share())).ln();
        let (young, old) = ((busy * slope).ln_1p(), -(-busy / self.branch_point()).ln_1p());
        let weights = vec![
            Weight { rate: self.idle_rate, low: factor, high: factor },
            Weight {
                rate: self.busy_rate,
                low: factor - young.max(old),
                high: factor - young.min(old),
            },
        ];
        let share = (self.restart - idle) / (self.restart - idle + pace);
        Tilt {
            mean_rate: self.idle_rate + (self.busy_rate - self.idle_rate) * share,
            law: Vec::new(),
            weights,
        }
    }

    /// The chain with a waiting room that is hardly ever full, within `most` states.
    pub(super) fn truncated(&self, most: usize) -> Option<BirthDeath> {
        let top =
            Some((36.0 / (self.death / self.birth).ln()) as usize + 8).filter(|&top| top < most)?;
        let (mut rates, mut births) = (vec![self.busy_rate; top + 1], vec![self.birth; top]);
        (rates[0], births[0]) = (self.idle_rate, self.restart);
        Some(BirthDeath { rates, births, deaths: vec![self.death; top] })
    }
}
