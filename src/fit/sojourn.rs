//! The length of on or off periods as exponential phases, which a Markov fluid can hold.
//!
//! Periods more regular than exponential become phases in a row, matched in mean and variance
//! (a mixture of two neighbouring Erlang laws). Less regular ones become phases side by side,
//! fitted by likelihood (expectation-maximisation), which follows a long tail over several decades.

const MOST_IN_A_ROW: f64 = 16.0;
const SIDE_BY_SIDE: usize = 5;
const ROUNDS: usize = 60;
/// The tail index is read from this share of the periods, the longest, if they are this many.
const TAIL_SHARE: f64 = 0.05;
const LEAST_IN_TAIL: usize = 15;

/// A period's length, and how many like it that stands for.
pub(super) type Period = (f64, f64);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Phase {
    /// The chance that a period starts in this phase.
    pub entry: f64,
    pub rate: f64,
    /// Whether the next phase follows, or the period ends.
    pub leads_on: bool,
}

pub(super) fn phases(periods: &[Period]) -> Vec<Phase> {
    let sum = |power: i32| {
        periods.iter().map(|(length, weight)| weight * length.powi(power)).sum::<f64>()
    };
    let (count, mean) = (sum(0), sum(1) / sum(0));
    let variation = sum(2) / count / (mean * mean) - 1.0;
    if (variation - 1.0).abs() < 3.0 / (periods.len() as f64).sqrt().max(20.0) {
        vec![Phase { entry: 1.0, rate: 1.0 / mean, leads_on: false }]
    } else if variation < 1.0 {
        in_a_row(mean, variation.max(1.0 / MOST_IN_A_ROW))
    } else {
        side_by_side(periods, mean)
    }
}

fn in_a_row(mean: f64, variation: f64) -> Vec<Phase> {
    let count = (1.0 / variation).ceil();
    let root = (count * (1.0 + variation) - count * count * variation).max(0.0).sqrt();
    let skip_first = ((count * variation - root) / (1.0 + variation)).clamp(0.0, 0.999);
    let phase = |index: usize| Phase {
        entry: [1.0 - skip_first, skip_first].get(index).copied().unwrap_or(0.0),
        rate: (count - skip_first) / mean,
        leads_on: index + 1 < count as usize,
    };
    (0..count as usize).map(phase).collect()
}

fn side_by_side(periods: &[Period], mean: f64) -> Vec<Phase> {
    // Periods within an eighth of an octave are taken together, so that a round is quick.
    let mut bins = std::collections::BTreeMap::new();
    for &(length, weight) in periods {
        let bin = bins.entry((8.0 * length.log2()) as i32).or_insert((0.0, 0.0));
        *bin = (bin.0 + weight * length, bin.1 + weight);
    }
    let bins: Vec<Period> = bins.values().map(|bin| (bin.0 / bin.1, bin.1)).collect();
    let longest = bins.iter().fold(mean, |longest, bin| longest.max(bin.0));
    let mut phases: [Phase; SIDE_BY_SIDE] = std::array::from_fn(|k| {
        let length =
            0.25 * mean * (2.0 * longest / mean).powf(k as f64 / (SIDE_BY_SIDE - 1) as f64);
        Phase { entry: 0.25_f64.powi(k as i32), rate: 1.0 / length, leads_on: false }
    });
    for _ in 0..ROUNDS {
        let mut sums = [(1e-12, 1e-12 * mean); SIDE_BY_SIDE];
        for &(length, weight) in &bins {
            let shares = phases
                .map(|phase| phase.entry * phase.rate * (-phase.rate * length).exp() + 1e-300);
            let per_share = weight / shares.iter().sum::<f64>();
            for (sum, share) in sums.iter_mut().zip(shares) {
                *sum = (sum.0 + share * per_share, sum.1 + share * per_share * length);
            }
        }
        let total: f64 = sums.iter().map(|sum| sum.0).sum();
        phases = sums.map(|(count, time)| Phase {
            entry: count / total,
            rate: count / time,
            leads_on: false,
        });
    }
    phases.to_vec()
}

/// Whether the longest periods fall off like a power, and so slowly that no exponential bounds them.
///
/// Past a high threshold, a power law of index a has logarithmic excesses of mean 1/a (Hill's
/// estimator) however high the threshold is, while those of a light tail shrink as it rises.
pub(super) fn is_heavy_tailed(periods: &[Period]) -> bool {
    let mut longest_first = periods.to_vec();
    longest_first.sort_by(|a, b| b.0.total_cmp(&a.0));
    let total: f64 = periods.iter().map(|period| period.1).sum();
    let mean_excess = |share: f64| {
        let mut seen = 0.0;
        let within = longest_first.iter().take_while(|period| {
            seen += period.1;
            seen <= share * total
        });
        let (tail, rest) =
            longest_first.split_at(within.count().max(LEAST_IN_TAIL).min(periods.len()));
        let threshold = rest.get(3 * LEAST_IN_TAIL).and(rest.first())?.0;
        let sum: f64 = tail.iter().map(|(length, weight)| weight * (length / threshold).ln()).sum();
        Some(sum / tail.iter().map(|period| period.1).sum::<f64>())
    };
    let is_heavy = |share: f64| mean_excess(share).is_some_and(|excess| excess > 0.42);
    is_heavy(TAIL_SHARE) && is_heavy(TAIL_SHARE / 5.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 4,000 evenly spaced quantiles of the law whose inverse survival function is given.
    fn periods(inverse: impl Fn(f64) -> f64) -> Vec<Period> {
        (0..4000).map(|k| (inverse((f64::from(k) + 0.5) / 4000.0), 1.0)).collect()
    }

    #[test]
    fn regular_periods_keep_their_mean_and_variance() {
        let phases = phases(&periods(|u| 2.0 * u + 0.5));
        let steps = |k: usize| (phases.len() - k) as f64;
        let moment =
            |f: &dyn Fn(f64) -> f64| (0..2).map(|k| phases[k].entry * f(steps(k))).sum::<f64>();
        let (mean, square) =
            (moment(&|n| n) / phases[0].rate, moment(&|n| n * (n + 1.0)) / phases[0].rate.powi(2));
        assert!((mean - 1.5).abs() < 1e-6 && (square - mean * mean - 1.0 / 3.0).abs() < 1e-4);
    }

    #[test]
    fn exponential_periods_are_one_phase_and_pareto_ones_are_heavy() {
        let (exponential, pareto) = (periods(|u| -u.ln()), periods(|u| u.powf(-1.0 / 1.5)));
        assert_eq!(phases(&exponential).len(), 1);
        assert!(!is_heavy_tailed(&exponential) && is_heavy_tailed(&pareto));
        let slowest = phases(&pareto).iter().map(|phase| 1.0 / phase.rate).fold(0.0, f64::max);
        assert!(slowest > 50.0, "{slowest}");
    }
}
