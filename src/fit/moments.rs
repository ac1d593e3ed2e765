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
use super::steps::slots;
use crate::measure::{Record, extent};

/// The traffic is split into this many spells, to see how much the moments depend on each.
pub(super) const SPELLS: usize = 10;
const LEAST_SLOTS: usize = 400;
/// Slots and packets bend the variance of true on-off sources by about this share.
const SHAPE_SLACK: f64 = 0.04;
const LEAST_BLOCKS: usize = 12;
/// Slots are doubled until neighbours are no more alike than this.
const CORRELATION: f64 = 0.8;
/// They are doubled further while a record's tolerance is more than this share of the usual change
/// from slot to slot, which bends the skew, but not until neighbours are less alike than this.
const MOST_BLUR: f64 = 0.1;
const LEAST_CORRELATION: f64 = 0.3;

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

/// The correlation of neighbouring slots, and the root mean square of the change between them.
fn likeness(slots: &[(f32, f32)], mean: f64) -> (f64, f64) {
    let sums = sums(slots, mean);
    let [variance, next, _] = covariances(&sums);
    (next / variance, (sums[5] / sums[0]).sqrt())
}

fn doubled(slots: &[(f32, f32)]) -> Vec<(f32, f32)> {
    slots
        .chunks_exact(2)
        .map(|two| (two[0].0.midpoint(two[1].0), two[0].1.midpoint(two[1].1)))
        .collect()
}

/// How often to double the slots for the moments. `None` if the rate never changes. `blur` is how
/// far the record's tolerance can move the rate of one slot.
fn doublings(slots: &[(f32, f32)], mean: f64, mut blur: f64) -> Option<u32> {
    let (mut slots, (mut alike, mut change)) = (Cow::from(slots), likeness(slots, mean));
    let mut times = 0;
    while slots.len() >= 2 * LEAST_SLOTS {
        let longer = doubled(&slots);
        let (longer_alike, longer_change) = likeness(&longer, mean);
        // While doubling makes neighbours more alike, it is removing the noise of packets.
        let is_noisy = longer_alike > alike + 0.01;
        let is_blurred = blur > MOST_BLUR * change && longer_alike > LEAST_CORRELATION;
        if (-0.05..=CORRELATION).contains(&alike) && !is_noisy && !is_blurred {
            break;
        }
        (slots, alike, change) = (longer.into(), longer_alike, longer_change);
        (times, blur) = (times + 1, 0.5 * blur);
    }
    alike.is_finite().then_some(times)
}

/// The sums of each spell of a stretch of traffic.
#[derive(Debug, Clone)]
pub(super) struct Spells {
    slot: f64,
    mean: f64,
    floor: f64,
    spacing: Option<f64>,
    /// Whether slots average a rate that changes within them.
    averaged: bool,
    sums: Vec<Sums>,
    /// The slots, doubled again and again: their length, number and variance.
    scales: Vec<(f64, f64, f64)>,
}

impl Spells {
    /// Slots start from `step` for packets, and from the `resolution` of a series. `None` if the rate never changes.
    pub(super) fn new(records: &[Record], step: f64, resolution: f64) -> Option<Self> {
        let finest = if resolution > 0.0 { resolution } else { step };
        let (seconds, bytes) = extent(records);
        let mean = bytes / seconds;
        let pieces = records.iter().flat_map(Record::weighted).flat_map(|run| run.0);
        let (count, kept) =
            pieces.fold((0.0, 0.0), |sum, p| (sum.0 + 1.0, sum.1 + f64::from(p.seconds())));
        let slot = finest * (kept / finest / f64::clamp(2.0 * count, 1e5, 5e5)).ceil().max(1.0);
        let finest = slots(records, slot);
        let tolerance = records.iter().map(|r| r.tolerance * r.seconds / seconds).sum::<f64>();
        let (floor, times) = (floor(&finest, mean), doublings(&finest, mean, tolerance / slot)?);
        let coarse = (0..times).fold(Cow::from(&finest[..]), |slots, _| doubled(&slots).into());
        let averaged = Self::of(&coarse, slot * f64::from(1 << times), mean, floor);
        let Moments { variance, skew, .. } = averaged.moments(None);
        // Packets make a comb of their own in short slots.
        let combed = if resolution > 0.0 { &finest[..] } else { &coarse };
        let spacing = spacing::find(combed, skew.max(2.0 * variance / (mean - floor) - skew));
        // Samples that hold whole sources have no noise to average away.
        let [same, next, second] = covariances(&sums(&finest, mean));
        let is_pure = resolution > 0.0
            && spacing.is_some()
            && ((same - next) * next / (same * (next - second)) - 1.0).abs() < 0.1;
        let spells = if is_pure { Self::of(&finest, slot, mean, floor) } else { averaged };
        Some(Self { spacing, averaged: !is_pure, ..spells })
    }

    fn of(slots: &[(f32, f32)], slot: f64, mean: f64, floor: f64) -> Self {
        let edge = |spell: usize| spell * slots.len() / SPELLS;
        let spell = |k: usize| sums(&slots[edge(k).saturating_sub(2)..edge(k + 1)], mean);
        let (sums, scales) = ((0..SPELLS).map(spell).collect(), scales(slots, slot, mean));
        Self { slot, mean, floor, spacing: None, averaged: true, sums, scales }
    }

    pub(super) fn has_comb(&self) -> bool {
        self.spacing.is_some()
    }

    fn total(&self, without: Option<usize>) -> Sums {
        let kept = self.sums.iter().enumerate().filter(|spell| Some(spell.0) != without);
        kept.fold([0.0; 7], |total, (_, sums)| std::array::from_fn(|k| total[k] + sums[k]))
    }

    /// The most standard deviations by which the variance over a longer time is off, if the
    /// traffic had one time scale. Slow swings raise it and periodic traffic lowers it.
    pub(super) fn surprise(&self) -> f64 {
        let Moments { variance, skew, relaxation, .. } = self.moments(None);
        let one = |&(seconds, count, seen): &(f64, f64, f64)| {
            let x = relaxation * seconds;
            let share = averaged_share(x);
            // Blocks that hold few bursts have a large kurtosis, and so an unsteady variance.
            let kurtosis = 1.5 * skew * skew / variance * share;
            let error = ((2.0 + kurtosis) / (count * (0.5 * x).min(1.0))).sqrt();
            // The cube root of a variance is close to normal, even from few blocks.
            3.0 * ((seen / (variance * share)).cbrt() - 1.0).abs() / error.hypot(SHAPE_SLACK)
        };
        self.scales
            .iter()
            .skip(2)
            .filter(|scale| relaxation * scale.0 > 1.0)
            .map(one)
            .fold(0.0, f64::max)
    }

    /// The moments of all spells, or of all but one.
    pub(super) fn moments(&self, without: Option<usize>) -> Moments {
        let (all, sums) = (self.total(None), self.total(without));
        let offset = sums[1] / sums[0];
        let [same, next, second] = covariances(&sums);
        // Noise adds to the first covariance only, so the others give the truer picture.
        let decay = if next > 0.3 * same { second / next } else { next / same }.clamp(0.0, 0.999);
        // Averaging took variance away. Blur inflates the estimate, so all of that is given back only
        // where a comb shows that there is little blur.
        let trust = if self.has_comb() { 1.0 } else { 0.7 };
        let restored = if self.averaged { averaged_share(-decay.ln()).powf(-trust) } else { 1.0 };
        let most = same * restored.max(1.15);
        let variance = if next > 0.3 * same { (next / decay).min(most) } else { same };
        // What a long buffer sees is the variance of long sums, so that is what the chain keeps.
        let long_run = self.slot * (same + 2.0 * next / (1.0 - decay)).max(0.05 * same);
        // Averaging flattens the slope a little, to first order in the slot's length.
        let flattening = if self.averaged { 1.0 + 0.15 * (1.0 - decay) } else { 1.0 };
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

fn scales(slots: &[(f32, f32)], mut slot: f64, mean: f64) -> Vec<(f64, f64, f64)> {
    let (mut slots, mut scales) = (doubled(slots), Vec::new());
    while slots.len() >= LEAST_BLOCKS {
        slot *= 2.0;
        let weight: f64 = slots.iter().map(|slot| f64::from(slot.1)).sum();
        let heavy: f64 = slots.iter().map(|slot| f64::from(slot.1).powi(2)).sum();
        let squares: f64 =
            slots.iter().map(|s| f64::from(s.1) * (f64::from(s.0) - mean).powi(2)).sum();
        scales.push((slot, weight * weight / heavy, squares / weight));
        slots = doubled(&slots);
    }
    scales
}

fn floor(slots: &[(f32, f32)], mean: f64) -> f64 {
    let lowest = f64::from(slots.iter().fold(f32::INFINITY, |lowest, slot| lowest.min(slot.0)));
    let near = |rate: f32| f64::from(rate) <= lowest + 0.02 * (mean - lowest);
    let often = slots.iter().filter(|slot| near(slot.0)).count() * 50 >= slots.len();
    if often && lowest < mean { lowest } else { 0.0 }
}
