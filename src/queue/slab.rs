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

    /// Puts `slab` under this upward passage. Also gives the crossings of the seam per entry.
    fn above(&self, slab: &Slab) -> (Self, Matrix) {
        let arriving = slab.up.through.times(&self.seam_visits(&slab.down));
        let returning = arriving.times(&self.back);
        let back = slab.up.back.clone().plus_product(&returning, &slab.down.through);
        (Self::normalized(arriving.times(&self.through), back), arriving)
    }

    /// Forgets the phase of leaving on the far side.
    fn summed(&self) -> Self {
        let sums = self.through.row_sums();
        Self { through: Matrix::from_fn(sums.len(), 1, |i, _| sums[i]), back: self.back.clone() }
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
    /// Upward crossings of the top per crossing of the bottom, in an unlimited buffer.
    ascent: OnceLock<Matrix>,
    next: OnceLock<Box<Rung>>,
}

impl Rung {
    fn new(slab: Slab) -> Self {
        Self { slab, ascent: OnceLock::new(), next: OnceLock::new() }
    }

    fn next(&self) -> &Self {
        self.next.get_or_init(|| Box::new(Self::new(self.slab.doubled())))
    }
}

/// Bands of doubling thickness, computed when first needed, from which any band is stacked.
#[derive(Debug)]
pub(super) struct Ladder {
    pub(super) phases: Phases,
    thinnest: f64,
    first: Rung,
}

impl Ladder {
    /// The thinnest band is `halvings` times halved from the shortest mean run of a phase. The
    /// relative error of `exp(-z x)` is then at most about `z x / 12 / 4^halvings`.
    pub(super) fn new(phases: Phases, halvings: u8) -> Self {
        let fastest = phases.jumps.row_sums().into_iter().fold(1e-280, f64::max).min(1e280);
        let thinnest = (-fastest.log2().ceil() - f64::from(halvings)).exp2();
        Self { first: Rung::new(Slab::thin(&phases, thinnest)), phases, thinnest }
    }

    /// A band thinner than any rung, and the rungs that make up the rest of `thickness`.
    fn parts(&self, thickness: f64) -> (Rung, Vec<&Rung>) {
        let units = (thickness / self.thinnest).min((MOST_RUNGS as f64).exp2());
        let rest = Rung::new(Slab::thin(&self.phases, units.fract() * self.thinnest));
        let (mut units, mut rung, mut parts) = (units.floor(), &self.first, Vec::new());
        loop {
            let half = (0.5 * units).floor();
            if units > 2.0 * half {
                parts.push(rung);
            }
            if half == 0.0 {
                return (rest, parts);
            }
            (units, rung) = (half, rung.next());
        }
    }

    /// For each filling phase, the chance of rising by `thickness` before falling below the start.
    pub(super) fn rise_chances(&self, thickness: f64) -> Vec<f64> {
        let (rest, parts) = self.parts(thickness);
        let top = rest.slab.up.summed();
        parts.iter().fold(top, |top, rung| top.above(&rung.slab).0).through.row_sums()
    }

    /// The upward passage into a band too thick to cross. The mean drift must be negative.
    pub(super) fn unlimited(&self) -> &Passage {
        let mut rung = &self.first;
        for _ in 0..MOST_RUNGS {
            if rung.slab.up.through.is_zero() {
                break;
            }
            rung = rung.next();
        }
        &rung.slab.up
    }

    /// Upward crossings of `level` in an unlimited buffer, from upward crossings of level zero.
    pub(super) fn crossings(&self, start: &[f64], level: f64) -> Vec<f64> {
        let (rest, parts) = self.parts(level);
        let top = self.unlimited();
        parts.into_iter().chain([&rest]).fold(start.to_vec(), |flow, rung| {
            let ascent = || rung.slab.up.through.times(&top.seam_visits(&rung.slab.down));
            rung.ascent.get_or_init(ascent).apply_left(&flow)
        })
    }

    /// Upward and downward crossings of each of the rising `levels`, below an absorbing `ceiling`.
    pub(super) fn crossings_below(
        &self,
        start: &[f64],
        levels: &[f64],
        ceiling: f64,
    ) -> Vec<(Vec<f64>, Vec<f64>)> {
        let mut top = Slab::thin(&self.phases, 0.0).up.summed();
        let mut stack = |thickness: f64| {
            let (rest, parts) = self.parts(thickness);
            let back = top.back.clone();
            let ascents = parts.into_iter().chain([&rest]).map(|rung| {
                let ascent;
                (top, ascent) = top.above(&rung.slab);
                ascent
            });
            (ascents.reduce(|upper, lower| lower.times(&upper)), back)
        };
        let edges = [&[0.0], levels, &[ceiling]].concat();
        let bands: Vec<_> = edges.windows(2).rev().map(|edge| stack(edge[1] - edge[0])).collect();
        let mut up = start.to_vec();
        let climb = |(ascent, back): &(Option<Matrix>, Matrix)| {
            up = ascent.iter().fold(up.clone(), |flow, ascent| ascent.apply_left(&flow));
            (up.clone(), back.apply_left(&up))
        };
        bands.iter().rev().take(levels.len()).map(climb).collect()
    }
}
