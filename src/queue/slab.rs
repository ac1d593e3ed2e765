//! How a Markov fluid crosses a band of buffer levels, found by doubling the band.
//!
//! A thin band follows from the trapezoidal rule, and two bands stack into one. This is the
//! structure-preserving doubling algorithm for the fluid Riccati equation, with each step kept
//! because it solves a finite buffer. Every quantity is a probability and nothing is subtracted,
//! so tiny entries keep their relative accuracy, whatever the sign of the mean drift.

use std::sync::OnceLock;

use super::phases::Phases;
use crate::numeric::{Matrix, expected_visits};

/// The most doublings: 2^256 times the thinnest band is as good as unlimited.
const MOST_RUNGS: usize = 256;

/// The fate of fluid that enters a band from one side, by phase of entry and of exit.
#[derive(Debug, Clone)]
pub(super) struct Passage {
    /// Leaves on the far side.
    pub(super) through: Matrix,
    /// Leaves on the side where it entered.
    pub(super) back: Matrix,
}

impl Passage {
    fn normalized(mut through: Matrix, mut back: Matrix) -> Self {
        through.normalize_with(&mut back);
        Self { through, back }
    }

    /// Visits to the seam before this band, by phases heading into it, when `behind` faces it.
    pub(super) fn seam_visits(&self, behind: &Self) -> Matrix {
        let mut exits = self.back.apply(&behind.through.row_sums());
        exits.iter_mut().zip(self.through.row_sums()).for_each(|(exit, sum)| *exit += sum);
        expected_visits(self.back.times(&behind.back), exits)
    }

    /// The passage through a band, entered as `entry` and faced as `behind`, and then this one.
    fn after(&self, entry: &Self, behind: &Self) -> Self {
        let arriving = entry.through.times(&self.seam_visits(behind));
        let back = entry.back.clone().plus_product(&arriving.times(&self.back), &behind.through);
        Self::normalized(arriving.times(&self.through), back)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Slab {
    pub(super) up: Passage,
    pub(super) down: Passage,
}

impl Slab {
    /// A band in which a change of phase is unlikely.
    fn thin(phases: &Phases, thickness: f64) -> Self {
        let (states, filling) = (phases.jumps.rows(), phases.filling.len());
        let rates = Matrix::from_fn(states, states, |i, j| 0.5 * thickness * phases.jumps[(i, j)]);
        let visits = expected_visits(rates, vec![1.0; states]);
        let block = |(row, rows): (usize, usize), (column, columns): (usize, usize)| {
            Matrix::from_fn(rows, columns, |i, j| {
                2.0 * visits[(row + i, column + j)] - f64::from(row + i == column + j)
            })
        };
        let (up, down) = ((0, filling), (filling, states - filling));
        Self {
            up: Passage::normalized(block(up, up), block(up, down)),
            down: Passage::normalized(block(down, down), block(down, up)),
        }
    }

    fn doubled(&self) -> Self {
        // One inverse serves both directions, so take the smaller.
        let swap = self.up.through.rows() > self.down.through.rows();
        let (a, b) = if swap { (&self.down, &self.up) } else { (&self.up, &self.down) };
        let visits = a.seam_visits(b);
        // From the seam, heading as `a` does and then as `b` does: out by a's far side, or by b's.
        let (a_far, a_near) = (visits.times(&a.through), visits.times(&a.back).times(&b.through));
        let (b_near, b_far) =
            (b.back.times(&a_far), b.through.clone().plus_product(&b.back, &a_near));
        let stack = |entry: &Passage, far: &Matrix, near: &Matrix| {
            let back = entry.back.clone().plus_product(&entry.through, near);
            Passage::normalized(entry.through.times(far), back)
        };
        let (a, b) = (stack(a, &a_far, &a_near), stack(b, &b_far, &b_near));
        if swap { Self { up: b, down: a } } else { Self { up: a, down: b } }
    }
}

#[derive(Debug)]
struct Rung {
    slab: Slab,
    next: OnceLock<Box<Rung>>,
}

/// Bands of doubling thickness, computed when first needed, from which any band is stacked.
#[derive(Debug)]
pub(super) struct Ladder {
    pub(super) phases: Phases,
    thinnest: f64,
    first: Rung,
}

impl Ladder {
    pub(super) fn new(phases: Phases) -> Self {
        // The rule's relative error in exp(-z x) is z x (z h)^2 / 12, and z is at most about
        // `fastest`. Small chains can afford more digits.
        let fastest = phases.jumps.row_sums().into_iter().fold(1e-280, f64::max).min(1e280);
        let fineness = if phases.jumps.rows() <= 8 { 16.0 } else { 9.0 };
        let thinnest = (-fastest.log2().ceil() - fineness).exp2();
        let first = Rung { slab: Slab::thin(&phases, thinnest), next: OnceLock::new() };
        Self { phases, thinnest, first }
    }

    fn rungs(&self) -> impl Iterator<Item = &Slab> {
        let mut last: Option<&Rung> = None;
        let climb = move || {
            let rung = last.map_or(&self.first, |rung| {
                let double = || Box::new(Rung { slab: rung.slab.doubled(), next: OnceLock::new() });
                rung.next.get_or_init(double)
            });
            last = Some(rung);
            &rung.slab
        };
        std::iter::repeat_with(climb).take(MOST_RUNGS)
    }

    /// A band thinner than any rung, and the rungs that make up the rest of `thickness`.
    fn parts(&self, thickness: f64) -> (Slab, Vec<&Slab>) {
        let mut units = (thickness / self.thinnest).min((MOST_RUNGS as f64 - 1.0).exp2());
        let rest = Slab::thin(&self.phases, units.fract() * self.thinnest);
        units = units.floor();
        let (mut rungs, mut parts) = (self.rungs(), Vec::new());
        while units > 0.0 {
            let Some(slab) = rungs.next() else { break };
            let half = (0.5 * units).floor();
            if units > 2.0 * half {
                parts.push(slab);
            }
            units = half;
        }
        (rest, parts)
    }

    /// For each filling phase, the chance of rising by `thickness` before falling below the start.
    pub(super) fn rise_chances(&self, thickness: f64) -> Vec<f64> {
        let (rest, parts) = self.parts(thickness);
        let sums = rest.up.through.row_sums();
        let top =
            Passage { through: Matrix::from_fn(sums.len(), 1, |i, _| sums[i]), back: rest.up.back };
        parts.iter().fold(top, |above, slab| above.after(&slab.up, &slab.down)).through.row_sums()
    }

    /// The upward passage into a band too thick to cross. The mean drift must be negative.
    pub(super) fn unlimited(&self) -> &Passage {
        let mut rungs = self.rungs().map(|slab| &slab.up);
        rungs
            .find(|up| up.through.is_zero())
            .or_else(|| self.rungs().last().map(|slab| &slab.up))
            .unwrap_or(&self.first.slab.up)
    }

    /// Upward crossings of `level` in an unlimited buffer, from upward crossings of level zero.
    pub(super) fn crossings(&self, start: &[f64], level: f64) -> Vec<f64> {
        let (rest, parts) = self.parts(level);
        let above = self.unlimited();
        parts.into_iter().chain([&rest]).fold(start.to_vec(), |flow, slab| {
            above.seam_visits(&slab.down).apply_left(&slab.up.through.apply_left(&flow))
        })
    }
}
