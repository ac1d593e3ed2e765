//! Whether the traffic's bursts are heavy-tailed, whatever model is fitted to it.
//!
//! A burst's size is the peak backlog of one busy period in an unlimited virtual queue. Under any
//! Markov fluid those peaks have an exponential tail, so the test is whether the largest follow a
//! power law better than an exponential one, and keep doing so to the very top.
//!
//! Where it is shaky: until dozens of the longest kind have been seen, a mix of short and long
//! exponential bursts looks the same. A tail index below 0.9 is taken for such a mix.

use std::hint::select_unpredictable;

use super::steps::RateStep;
use crate::numeric::greater;

/// The queue drains this far from the mean rate towards the rate at which the mean byte arrives,
/// which for on-off sources is the rate with one more source on. So one long burst fills it, and
/// yet it is not near saturation, where any traffic's peaks follow a power law.
const DRAIN: f64 = 0.8;
/// The test looks at this many of the largest bursts, and says no if there are fewer. It and the
/// next three trade missed Pareto bursts against false alarms, which the study `tails` counts.
const TAIL: usize = 256;
/// The logarithm of the likelihood ratio, of Pareto to exponential, for the larger half.
const MIN_LOG_LIKELIHOOD_RATIO: f64 = 3.0;
/// Hill's estimate of one over the tail index, for that half. The variance is infinite from 0.5 on,
/// and the lower end is two standard errors below that. Above the upper end, there or in the
/// largest eighth, lies a gap between two kinds of burst.
const HILL: std::ops::Range<f64> = 0.41..1.15;
/// The share of the whole tail's estimate that remains in that eighth. A light tail's shrinks.
const MIN_PERSISTENCE: f64 = 0.6;

/// A burst's size, and how many like it that stands for.
type Burst = (f32, f32);

/// `scale` is a capacity that the traffic is known to exceed.
pub(super) fn is_heavy_tailed(steps: &[RateStep], scale: f64) -> bool {
    let mut bursts = bursts(steps, scale);
    if bursts.len() <= TAIL {
        return false;
    }
    let largest_first = |a: &Burst, b: &Burst| b.0.total_cmp(&a.0);
    bursts.select_nth_unstable_by(TAIL, largest_first).0.sort_by(largest_first);
    // One event is no tail, be it a single large transfer or a rise in load.
    bursts[0] = bursts[1];
    let mean_over = |count: usize, of: fn(f64) -> f64| {
        let (top, threshold) = (&bursts[..count], bursts[count].0);
        let sum: f64 = top
            .iter()
            .map(|&(size, weight)| f64::from(weight) * of(f64::from(size / threshold)))
            .sum();
        sum / top.iter().map(|burst| f64::from(burst.1)).sum::<f64>()
    };
    let [whole, half, eighth] = [TAIL, TAIL / 2, TAIL / 8].map(|count| mean_over(count, f64::ln));
    let excess = mean_over(TAIL / 2, |ratio| ratio - 1.0);
    (TAIL / 2) as f64 * ((excess / half).ln() - half) > MIN_LOG_LIKELIHOOD_RATIO
        && HILL.contains(&half)
        && eighth < HILL.end
        && eighth > MIN_PERSISTENCE * whole
}

fn bursts(steps: &[RateStep], scale: f64) -> Vec<Burst> {
    let [seconds, bytes, squares] = steps.iter().fold([0.0; 3], |sums, step| {
        let (seconds, rate) = (f64::from(step.seconds * step.weight), f64::from(step.rate));
        [sums[0] + seconds, sums[1] + seconds * rate, sums[2] + seconds * rate * rate]
    });
    let mean = bytes / seconds;
    let drain = mean + DRAIN * ((squares / bytes).min(scale) - mean);
    // The peak so far is written at every step, and stays once the queue is empty: a branch on that
    // would be mispredicted at every burst.
    let (mut peaks, mut ended) = (vec![(0.0, 0.0); steps.len() / 2 + 2], 0);
    let (mut backlog, mut peak) = (0.0, (0.0, 0.0));
    for step in steps {
        backlog = greater(backlog + (f64::from(step.rate) - drain) * f64::from(step.seconds), 0.0);
        peak = select_unpredictable(backlog as f32 > peak.0, (backlog as f32, step.weight), peak);
        peaks[ended] = peak;
        ended += usize::from((backlog == 0.0) & (peak.0 > 0.0));
        peak.0 = select_unpredictable(backlog == 0.0, 0.0, peak.0);
    }
    peaks.truncate(ended + usize::from(peak.0 > 0.0));
    peaks
}
