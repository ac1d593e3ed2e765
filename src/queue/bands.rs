//! Bands of doubling thickness, computed when first needed, from which any band is stacked.

use std::sync::OnceLock;

use super::phases::Phases;
use super::slab::{Passage, Slab};
use crate::numeric::Matrix;

/// The most doublings: 2^256 times the thinnest band is as good as unlimited.
const MAX_DOUBLINGS: usize = 256;
/// Squaring an ascent costs a tenth of doubling a band, but doubles its rounding error. This many
/// leave eight digits.
const MAX_SQUARINGS: usize = 25;

#[derive(Debug)]
struct Band {
    slab: Slab,
    ascent: OnceLock<Matrix>,
    next: OnceLock<Box<Band>>,
}

impl Band {
    fn new(slab: Slab) -> Self {
        Self { slab, ascent: OnceLock::new(), next: OnceLock::new() }
    }

    fn next(&self) -> &Self {
        self.next.get_or_init(|| Box::new(Self::new(self.slab.doubled())))
    }
}

/// How thin the thinnest band is. With a band of `h`, the relative error of `exp(-z x)` is about
/// `z x (z h)^2 / 12`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fineness {
    /// How often the shortest mean run of a phase is halved.
    pub(super) halvings: u8,
    /// The halving stops early at a band this thin.
    pub(super) enough: f64,
}

#[derive(Debug)]
pub(super) struct Bands {
    pub(super) phases: Phases,
    thinnest: f64,
    first: OnceLock<Band>,
    unlimited: OnceLock<Passage>,
    squared_ascents: [OnceLock<Matrix>; MAX_SQUARINGS],
}

impl Bands {
    pub(super) fn new(phases: Phases, fineness: Fineness) -> Self {
        let [up, down] = phases.shortest_runs();
        let run = up.min(down).log2().floor();
        let thinnest = fineness.enough.log2().floor().max(run - f64::from(fineness.halvings));
        Self {
            phases,
            thinnest: thinnest.min(run).exp2(),
            first: OnceLock::new(),
            unlimited: OnceLock::new(),
            squared_ascents: Default::default(),
        }
    }

    fn band(&self, doublings: usize) -> &Band {
        let first = self.first.get_or_init(|| Band::new(Slab::thin(&self.phases, self.thinnest)));
        (0..doublings).fold(first, |band, _| band.next())
    }

    /// The share of the thinnest band, and the bands, that make up `thickness`.
    fn parts(&self, thickness: f64) -> (f64, Vec<usize>) {
        let units = (thickness / self.thinnest).min((MAX_DOUBLINGS as f64).exp2());
        let halves = std::iter::successors(Some(units.floor()), |n| Some((0.5 * n).floor()));
        let digits = halves.take_while(|&n| n > 0.0).map(|n| n > 2.0 * (0.5 * n).floor());
        let bands = digits.enumerate().filter_map(|(k, is_set)| is_set.then_some(k));
        (units.fract(), bands.collect())
    }

    fn sliver(&self, share: f64) -> Slab {
        Slab::thin(&self.phases, share * self.thinnest)
    }

    /// For each filling phase, the chance of rising by `thickness` before falling below the start.
    pub(super) fn rise_chances(&self, thickness: f64) -> Vec<f64> {
        let (share, bands) = self.parts(thickness);
        let sliver = (share > 0.0 || bands.is_empty()).then(|| self.sliver(share));
        let mut slabs = sliver.iter().chain(bands.into_iter().map(|k| &self.band(k).slab));
        let top = slabs.next().expect("without a band there is a sliver").up.summed();
        slabs.fold(top, |top, slab| top.above(slab).0).through.row_sums()
    }

    /// The upward passage into a band too thick to cross. The mean drift must be negative.
    pub(super) fn unlimited(&self) -> &Passage {
        self.unlimited.get_or_init(|| {
            let mut slab = Slab::seed(&self.phases);
            for _ in 0..MAX_DOUBLINGS {
                if slab.up.is_settled() {
                    break;
                }
                slab = slab.doubled();
            }
            slab.up
        })
    }

    /// Upward crossings of a band's top per crossing of its bottom, in an unlimited buffer.
    fn band_ascent(&self, doublings: usize) -> &Matrix {
        let Band { slab, ascent, .. } = self.band(doublings);
        ascent.get_or_init(|| slab.up.through.times(&self.unlimited().seam_visits(&slab.down)))
    }

    fn squared_ascent(&self, squarings: usize) -> &Matrix {
        let Some(fewer) = squarings.checked_sub(1) else { return self.band_ascent(0) };
        self.squared_ascents[fewer].get_or_init(|| self.squared_ascent(fewer).squared())
    }

    /// Upward crossings of `level` in an unlimited buffer, from upward crossings of level zero.
    pub(super) fn crossings(&self, start: &[f64], level: f64) -> Vec<f64> {
        let (share, bands) = self.parts(level);
        // Within the thinnest band a straight line is as exact as the band itself.
        let mut flow = self.band_ascent(0).apply_left(start);
        flow.iter_mut().zip(start).for_each(|(top, low)| *top = share * *top + (1.0 - share) * low);
        let may_square = bands.iter().all(|&k| k <= MAX_SQUARINGS);
        let ascent = if may_square { Self::squared_ascent } else { Self::band_ascent };
        bands.into_iter().fold(flow, |flow, k| ascent(self, k).apply_left(&flow))
    }

    /// Upward and downward crossings of each of the rising `levels`, below an absorbing `ceiling`.
    pub(super) fn crossings_below(
        &self,
        start: &[f64],
        levels: &[f64],
        ceiling: f64,
    ) -> Vec<(Vec<f64>, Vec<f64>)> {
        let mut top = self.sliver(0.0).up.summed();
        let mut stack = |thickness: f64| {
            let (share, bands) = self.parts(thickness);
            let (rest, back) = (self.sliver(share), top.back.clone());
            let ascents =
                bands.into_iter().map(|k| &self.band(k).slab).chain([&rest]).map(|slab| {
                    let ascent;
                    (top, ascent) = top.above(slab);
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
