//! Upward change points: whether a level, taken once a window, has risen for good.
//!
//! The thresholds trade false alarms against delay. `benches/trust.rs` counts both.

/// A rise is at least this many windows long, this many standard errors high, and this large.
const MIN_WINDOWS: usize = 2;
const CLEAR_SCORE: f64 = 4.5;
const MIN_RATIO: f64 = 1.08;
/// With this score in so many of the latest windows, a rise is likely but not yet acted on.
const LIKELY_SCORE: f64 = 2.5;
const LATEST_WINDOWS: usize = 6;
/// So it is where steady traffic would rank its latest windows as high only with this chance.
const LIKELY_CHANCE: f64 = 0.02;
/// Student's far quantiles exceed the normal's by about this over the degrees of freedom: it is
/// (z² + 1) / 4 at the clear score, rounded up.
const STUDENT_EXCESS: f64 = 6.0;

/// Each window at which a clear rise may have begun, with its score.
pub(super) fn clear_starts(levels: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    starts(levels, levels.len())
        .map(|at| (at, score(levels, at)))
        .filter(|&(_, score)| score > CLEAR_SCORE)
}

/// The factor by which the latest levels stand above all, if their mean is hardly chance.
pub(super) fn likely_by_mean(levels: &[f64]) -> Option<f64> {
    largest_factor(levels, |at| score(levels, at) > LIKELY_SCORE)
}

/// The same by their ranks, for levels whose spread is far from Gaussian.
pub(super) fn likely_by_rank(levels: &[f64]) -> Option<f64> {
    largest_factor(levels, |at| {
        let before = &levels[..at];
        let is_high = |level: &f64| 2 * rank(level, before) <= at;
        levels.iter().rev().take(MIN_WINDOWS).all(is_high)
            && mean(&levels[at..]) > MIN_RATIO * mean(before)
            && chance(levels, at) < LIKELY_CHANCE
    })
}

fn largest_factor(levels: &[f64], is_likely: impl Fn(usize) -> bool) -> Option<f64> {
    let likely = starts(levels, LATEST_WINDOWS).filter(|&at| is_likely(at));
    likely.map(|at| mean(&levels[at..]) / mean(levels)).reduce(f64::max)
}

/// The indices among the `latest` that have enough levels on either side.
fn starts(levels: &[f64], latest: usize) -> std::ops::Range<usize> {
    let first = levels.len().saturating_sub(latest).max(MIN_WINDOWS);
    first..(levels.len() + 1).saturating_sub(MIN_WINDOWS)
}

fn mean(levels: &[f64]) -> f64 {
    levels.iter().sum::<f64>() / levels.len() as f64
}

/// Student's statistic for a rise at index `at`, marked down where there are few levels to tell
/// their spread from. 0 unless the rise is large and still under way.
fn score(levels: &[f64], at: usize) -> f64 {
    let (before, after) = levels.split_at(at);
    let (low, high) = (mean(before), mean(after));
    let latest = &levels[levels.len() - MIN_WINDOWS..];
    if high <= MIN_RATIO * low || latest.iter().any(|&level| level < low.midpoint(high)) {
        return 0.0;
    }
    // Spread grows with the level, so the later levels' is scaled back to the earlier level.
    let squares = |part: &[f64], mean: f64| part.iter().map(|v| (v - mean).powi(2)).sum::<f64>();
    let freedom = (levels.len() - 2) as f64;
    let variance = (squares(before, low) + squares(after, high) * (low / high).powi(2)) / freedom;
    let error = (variance * (1.0 / before.len() as f64 + 1.0 / after.len() as f64)).sqrt();
    (high - low) / error.max(1e-9 * high) / (1.0 + STUDENT_EXCESS / freedom)
}

/// 1 for a level above all `others`. A tie counts as no rise.
fn rank(level: &f64, others: &[f64]) -> usize {
    1 + others.iter().filter(|&other| other >= level).count()
}

/// How often levels from index `at` on would rank this high among the earlier ones if nothing had
/// changed, by Fisher's method.
fn chance(levels: &[f64], at: usize) -> f64 {
    let (before, after) = levels.split_at(at);
    let rarity = |level: &f64| (at + 1) as f64 / rank(level, before) as f64;
    let surprise: f64 = after.iter().map(|level| rarity(level).ln()).sum();
    let terms = (1..after.len()).scan(1.0, |term, k| {
        *term *= surprise / k as f64;
        Some(*term)
    });
    (-surprise).exp() * (1.0 + terms.sum::<f64>())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn ranks_find_a_rise_that_a_few_spikes_hide_from_the_mean() {
        let level = |window: usize| if window % 25 == 9 { 9.0 } else { 1.0 };
        let levels: Vec<f64> = (0..57).map(level).chain([2.0; 3]).collect();
        assert_eq!(likely_by_mean(&levels), None);
        assert_eq!(likely_by_rank(&levels), Some(2.0 / mean(&levels)));
    }

    #[test]
    fn steady_levels_seldom_rank_as_a_rise_however_heavy_their_tail() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let levels: Vec<f64> = (0..20_000).map(|_| rng.random::<f64>().powf(-0.8)).collect();
        let alarms = levels.windows(60).filter_map(likely_by_rank).count();
        assert!((1..600).contains(&alarms), "{alarms}");
    }

    #[test]
    fn too_few_or_equal_levels_are_no_rise() {
        for levels in [&[][..], &[1.0], &[1.0, 5.0, 5.0], &[0.0; 60], &[3.0; 60]] {
            assert_eq!(likely_by_mean(levels).or(likely_by_rank(levels)), None);
            assert_eq!(clear_starts(levels).count(), 0);
        }
    }
}
