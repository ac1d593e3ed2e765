//! The few numbers that settle a sum of like on-off sources.
//!
//! Such a sum has one correlation time, and the variance of its next change grows in a straight
//! line with its level. The slope of that line is the third cumulant over the variance. Every slot
//! is a fresh look at that slope, while the plain skewness gets one look per correlation time, so
//! it scatters far less.
//!
//! Where it is shaky: slots must be short against the correlation time, yet long enough that single
//! packets do not drown the changes. The slot is chosen for that, but may not exist.

use super::steps::slots;
use crate::measure::{Record, extent};

/// The traffic is split into this many spells, to see how much the moments depend on each.
pub(crate) const SPELLS: usize = 10;
const LEAST_SLOTS: usize = 400;
/// Slots are doubled until neighbours are no more alike than this.
const CORRELATION: f64 = 0.9;

/// In bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Moments {
    pub mean: f64,
    pub variance: f64,
    /// The third cumulant over the variance: a source's peak rate, if sources are seldom on.
    pub skew: f64,
    /// One over the correlation time.
    pub relaxation: f64,
    /// A rate to which the traffic often falls and below which it never does, or else 0.
    pub floor: f64,
}

/// Weighted sums over slots of x, the rate less the mean: 1, x, x², x times each of the two slots
/// before, the squared change, and that times the x midway.
type Sums = [f64; 7];

fn sums(slots: &[(f32, f32)], mean: f64) -> Sums {
    let mut sums = [0.0; 7];
    for three in slots.windows(3) {
        let [older, last, x] = [0, 1, 2].map(|index| f64::from(three[index].0) - mean);
        let change = (x - last) * (x - last);
        let terms = [1.0, x, x * x, x * last, x * older, change, change * 0.5 * (x + last)];
        let weight = f64::from(three[2].1);
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
    }
    sums
}

/// Covariances at lags of 0, 1 and 2 slots.
fn covariances(sums: &Sums) -> [f64; 3] {
    [2, 3, 4].map(|index| sums[index] / sums[0] - (sums[1] / sums[0]).powi(2))
}

fn correlation(slots: &[(f32, f32)], mean: f64) -> f64 {
    let [variance, next, _] = covariances(&sums(slots, mean));
    next / variance
}

fn doubled(slots: &[(f32, f32)]) -> Vec<(f32, f32)> {
    slots
        .chunks_exact(2)
        .map(|two| (two[0].0.midpoint(two[1].0), two[0].1.midpoint(two[1].1)))
        .collect()
}

/// The sums of each spell of a stretch of traffic.
#[derive(Debug, Clone)]
pub(super) struct Spells {
    slot: f64,
    mean: f64,
    floor: f64,
    sums: Vec<Sums>,
}

impl Spells {
    /// `finest` is the shortest slot worth looking at. `None` if the rate never changes.
    pub(super) fn new(records: &[Record], finest: f64) -> Option<Self> {
        let (seconds, bytes) = extent(records);
        let mean = bytes / seconds;
        let pieces = records.iter().flat_map(Record::weighted).flat_map(|run| run.0);
        let (count, kept) =
            pieces.fold((0.0, 0.0), |sum, p| (sum.0 + 1.0, sum.1 + f64::from(p.seconds())));
        let mut slot = finest * (kept / finest / f64::clamp(2.0 * count, 1e5, 5e5)).ceil().max(1.0);
        let mut slots = slots(records, slot);
        let floor = floor(&slots, mean);
        let mut alike = correlation(&slots, mean);
        while slots.len() >= 2 * LEAST_SLOTS {
            let longer = doubled(&slots);
            let longer_alike = correlation(&longer, mean);
            // While doubling makes neighbours more alike, it is removing the noise of packets.
            if alike <= CORRELATION && longer_alike <= alike + 0.01 && alike > -0.05 {
                break;
            }
            (slots, slot, alike) = (longer, 2.0 * slot, longer_alike);
        }
        let edge = |spell: usize| spell * slots.len() / SPELLS;
        let spell = |k: usize| sums(&slots[edge(k).saturating_sub(2)..edge(k + 1)], mean);
        alike.is_finite().then(|| Self {
            slot,
            mean,
            floor,
            sums: (0..SPELLS).map(spell).collect(),
        })
    }

    fn total(&self, without: Option<usize>) -> Sums {
        let kept = self.sums.iter().enumerate().filter(|spell| Some(spell.0) != without);
        kept.fold([0.0; 7], |total, (_, sums)| std::array::from_fn(|k| total[k] + sums[k]))
    }

    /// The moments of all spells, or of all but one.
    pub(super) fn moments(&self, without: Option<usize>) -> Moments {
        let (all, sums) = (self.total(None), self.total(without));
        let offset = sums[1] / sums[0];
        let [same, next, second] = covariances(&sums);
        // Noise adds to the first covariance only, so the others give the truer picture.
        let decay = if next > 0.3 * same { second / next } else { next / same }.clamp(0.0, 0.999);
        let variance = if next > 0.5 * same { (next / decay).min(1.15 * same) } else { same };
        // What a long buffer sees is the variance of long sums, so that is what the chain keeps.
        let long_run = self.slot * (same + 2.0 * next / (1.0 - decay)).max(0.05 * same);
        Moments {
            mean: self.mean + offset - all[1] / all[0],
            variance,
            skew: 2.0 * (sums[6] / sums[5] - offset),
            relaxation: 2.0 * variance / long_run,
            floor: self.floor,
        }
    }
}

fn floor(slots: &[(f32, f32)], mean: f64) -> f64 {
    let lowest = f64::from(slots.iter().fold(f32::INFINITY, |lowest, slot| lowest.min(slot.0)));
    let near = |rate: f32| f64::from(rate) <= lowest + 0.02 * (mean - lowest);
    let often = slots.iter().filter(|slot| near(slot.0)).count() * 50 >= slots.len();
    if often && lowest < mean { lowest } else { 0.0 }
}
