//! The few numbers that settle a sum of like on-off sources.
//!
//! Such a sum has one correlation time, and the variance of its next change grows in a straight
//! line with its level. The slope of that line is the third cumulant over the variance. Every slot
//! is a fresh look at that slope, while the plain skewness gets one look per correlation time, so
//! it scatters far less.
//!
//! Where it is shaky: slots must be short against the correlation time, yet long enough that single
//! packets do not drown the changes. The slot is chosen for that, but may not exist.

use std::borrow::Cow;

use super::spacing;
use super::steps::{RateSlot, rate_range, slots};
use crate::measure::{Record, extent};

/// The traffic is left out in this many parts. More give a steadier standard error, but each costs
/// a solve and must outlast the traffic's memory. The intervals' Student quantile is for this count.
pub(super) const JACKKNIFE_BLOCKS: usize = 10;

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
    /// The gap between the rates at which the traffic dwells, if it does.
    pub spacing: Option<f64>,
    /// How many correlation times were seen, and how many slots.
    pub correlation_times: f64,
    pub slots: f64,
}

impl Moments {
    /// The effective sample size. Where bursts are rare, the calm between them tests nothing.
    pub(super) fn sample_size(&self) -> f64 {
        self.correlation_times / (1.0 + self.skew * self.skew / self.variance)
    }
}

/// Weighted sums over slots of x, the rate less the mean: 1, x, x², x times each of the two slots
/// before, the squared change, and that times the x midway.
type Sums = [f64; 7];

fn sums(slots: &[RateSlot], mean: f64) -> Sums {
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

fn neighbour_correlation(slots: &[RateSlot], mean: f64) -> f64 {
    let [variance, next, _] = covariances(&sums(slots, mean));
    next / variance
}

fn doubled(slots: &[RateSlot]) -> Vec<RateSlot> {
    slots
        .chunks_exact(2)
        .map(|two| (two[0].0.midpoint(two[1].0), two[0].1.midpoint(two[1].1)))
        .collect()
}

/// The slots as long as the moments need them, and how often they were doubled. `None` if the rate
/// never changes. `alike` is the correlation of neighbours in `slots`.
fn coarsened(slots: &[RateSlot], mean: f64, mut alike: f64) -> Option<(Cow<'_, [RateSlot]>, u32)> {
    /// These give a correlation to about 0.05.
    const MIN_SLOTS: usize = 400;
    /// Slots are doubled until their neighbours' correlation lies here. Above, the changes drown in
    /// rounding; below, packets alternate between slots.
    const CORRELATION: std::ops::RangeInclusive<f64> = -0.05..=0.8;
    /// While doubling raises the correlation by this, it is removing the noise of packets.
    const MIN_GAIN: f64 = 0.01;
    let (mut slots, mut times) = (Cow::from(slots), 0);
    while slots.len() >= 2 * MIN_SLOTS {
        let longer = doubled(&slots);
        let longer_alike = neighbour_correlation(&longer, mean);
        if CORRELATION.contains(&alike) && longer_alike <= alike + MIN_GAIN {
            break;
        }
        (slots, alike, times) = (longer.into(), longer_alike, times + 1);
    }
    alike.is_finite().then_some((slots, times))
}

/// The sums of each jackknife block of a stretch of traffic.
#[derive(Debug, Clone)]
pub(super) struct BlockSums {
    slot: f64,
    mean: f64,
    floor: f64,
    pub spacing: Option<f64>,
    /// Whether slots average a rate that changes within them.
    averaged: bool,
    sums: Vec<Sums>,
    /// The slots, doubled again and again: their length, number and variance.
    scales: Vec<(f64, f64, f64)>,
}

impl BlockSums {
    /// Slots start from `step` for packets, and from the `resolution` of a series. `None` if the
    /// rate never changes.
    pub(super) fn new(records: &[Record], step: f64, resolution: f64) -> Option<Self> {
        /// There are at most two slots to a piece, but within these limits: more only cost time.
        const SLOT_BUDGET: [f64; 2] = [1e5, 5e5];
        /// A series is taken as free of averaging if its covariances fall geometrically to within
        /// this share. Slots that average a changing rate fall short by a third or more.
        const GEOMETRIC_SLACK: f64 = 0.1;
        let finest = if resolution > 0.0 { resolution } else { step };
        let (seconds, bytes) = extent(records);
        let mean = bytes / seconds;
        let pieces = records.iter().flat_map(Record::weighted).flat_map(|run| run.0);
        let (count, kept) =
            pieces.fold((0.0, 0.0), |sum, p| (sum.0 + 1.0, sum.1 + f64::from(p.seconds())));
        let budget = f64::clamp(2.0 * count, SLOT_BUDGET[0], SLOT_BUDGET[1]);
        let slot = finest * (kept / finest / budget).ceil().max(1.0);
        let finest = slots(records, slot);
        let [same, next, second] = covariances(&sums(&finest, mean));
        let (floor, (coarse, times)) =
            (floor(&finest, mean), coarsened(&finest, mean, next / same)?);
        let averaged = Self::of(&coarse, slot * f64::from(1 << times), mean, floor);
        let Moments { variance, skew, .. } = averaged.moments(None);
        // Packets make a comb of their own in short slots.
        let combed = if resolution > 0.0 { &finest[..] } else { &coarse };
        let spacing = spacing::find(combed, skew.max(2.0 * variance / (mean - floor) - skew));
        // Samples that hold whole sources have no noise to average away.
        let is_pure = resolution > 0.0
            && spacing.is_some()
            && ((same - next) * next / (same * (next - second)) - 1.0).abs() < GEOMETRIC_SLACK;
        let sums =
            if is_pure && times > 0 { Self::of(&finest, slot, mean, floor) } else { averaged };
        Some(Self { spacing, averaged: !is_pure, ..sums })
    }

    fn of(slots: &[RateSlot], slot: f64, mean: f64, floor: f64) -> Self {
        let edge = |block: usize| block * slots.len() / JACKKNIFE_BLOCKS;
        let block = |k: usize| sums(&slots[edge(k).saturating_sub(2)..edge(k + 1)], mean);
        let (sums, scales) =
            ((0..JACKKNIFE_BLOCKS).map(block).collect(), scales(slots, slot, mean));
        Self { slot, mean, floor, spacing: None, averaged: true, sums, scales }
    }

    fn total(&self, without: Option<usize>) -> Sums {
        let kept = self.sums.iter().enumerate().filter(|block| Some(block.0) != without);
        kept.fold([0.0; 7], |total, (_, sums)| std::array::from_fn(|k| total[k] + sums[k]))
    }

    /// The largest z-score of the variance over a longer time, if the traffic had one time
    /// scale. Slow swings raise it and periodic traffic lowers it.
    pub(super) fn largest_variance_z(&self) -> f64 {
        /// Slots and packets bend the variance of true on-off sources by about this share.
        const SLACK: f64 = 0.04;
        /// The excess kurtosis of a gamma distribution, over its squared skewness.
        const KURTOSIS_PER_SKEWNESS: f64 = 1.5;
        /// The shortest scales are those that the moments were read from.
        const FITTED_SCALES: usize = 2;
        let Moments { variance, skew, relaxation, .. } = self.moments(None);
        let one = |&(seconds, count, seen): &(f64, f64, f64)| {
            let x = relaxation * seconds;
            let share = averaged_share(x);
            // Slots that hold few bursts have a large kurtosis, and so an unsteady variance.
            let kurtosis = KURTOSIS_PER_SKEWNESS * skew * skew / variance * share;
            let error = ((2.0 + kurtosis) / (count * (0.5 * x).min(1.0))).sqrt();
            // The cube root of a variance is close to normal, even from few slots.
            3.0 * ((seen / (variance * share)).cbrt() - 1.0).abs() / error.hypot(SLACK)
        };
        self.scales
            .iter()
            .skip(FITTED_SCALES)
            .filter(|scale| relaxation * scale.0 > 1.0)
            .map(one)
            .fold(0.0, f64::max)
    }

    /// The moments of all jackknife blocks, or of all but one.
    pub(super) fn moments(&self, without: Option<usize>) -> Moments {
        /// Below this correlation of neighbours, the second covariance is mostly noise.
        const MIN_CORRELATION: f64 = 0.3;
        /// These keep the correlation time finite, and above a fortieth of a slot.
        const MAX_DECAY: f64 = 0.999;
        const MIN_LONG_RUN_SHARE: f64 = 0.05;
        /// Averaging flattens the slope by about this times the slot over the correlation time.
        /// Without it, many sources are sized too low for a rare loss.
        const FLATTENING: f64 = 0.15;
        let (all, sums) = (self.total(None), self.total(without));
        let offset = sums[1] / sums[0];
        let [same, next, second] = covariances(&sums);
        // Noise adds to the first covariance only, so the others give the truer picture.
        let is_correlated = next > MIN_CORRELATION * same;
        let decay = if is_correlated { second / next } else { next / same }.clamp(0.0, MAX_DECAY);
        // No more variance is given back than averaging can have taken away.
        let most = if self.averaged { same / averaged_share(-decay.ln()) } else { same };
        let variance = if is_correlated { (next / decay).min(most) } else { same };
        // What a long buffer sees is the variance of long sums, so that is what the chain keeps.
        let long_run =
            self.slot * (same + 2.0 * next / (1.0 - decay)).max(MIN_LONG_RUN_SHARE * same);
        let flattening = if self.averaged { 1.0 + FLATTENING * (1.0 - decay) } else { 1.0 };
        let relaxation = 2.0 * variance / long_run;
        Moments {
            mean: self.mean + offset - all[1] / all[0],
            variance,
            skew: 2.0 * (sums[6] / sums[5] - offset) * flattening,
            relaxation,
            floor: self.floor,
            spacing: self.spacing,
            correlation_times: relaxation * self.slot * sums[0],
            slots: sums[0],
        }
    }
}

/// The share of its variance that a rate keeps when averaged over `x` correlation times.
fn averaged_share(x: f64) -> f64 {
    2.0 * (x - 1.0 + (-x).exp()) / (x * x)
}

fn scales(slots: &[RateSlot], mut slot: f64, mean: f64) -> Vec<(f64, f64, f64)> {
    /// A variance from fewer slots is unsure by more than 40%.
    const MIN_SLOTS: usize = 12;
    let (mut slots, mut scales) = (doubled(slots), Vec::new());
    while slots.len() >= MIN_SLOTS {
        slot *= 2.0;
        let [weight, heavy, squares] = slots.iter().fold([0.0; 3], |sums, slot| {
            let (x, weight) = (f64::from(slot.0) - mean, f64::from(slot.1));
            [sums[0] + weight, sums[1] + weight * weight, sums[2] + weight * (x * x)]
        });
        scales.push((slot, weight * weight / heavy, squares / weight));
        slots = doubled(&slots);
    }
    scales
}

fn floor(slots: &[RateSlot], mean: f64) -> f64 {
    /// This share of the slots must lie within this share of the way from the lowest to the mean.
    /// Less takes the lowest dip of many sources for a base rate, and more misses a true one.
    const SHARE: f64 = 0.02;
    let lowest = f64::from(rate_range(slots).0);
    let near = |rate: f32| f64::from(rate) <= lowest + SHARE * (mean - lowest);
    let often =
        slots.iter().filter(|slot| near(slot.0)).count() as f64 >= SHARE * slots.len() as f64;
    if often && lowest < mean { lowest } else { 0.0 }
}
