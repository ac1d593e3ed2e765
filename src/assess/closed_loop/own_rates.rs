//! The rate at which each transfer could go if this link were no limit.
//!
//! A transfer that something else held has shown its own rate. Any other has only shown a lower
//! bound, and is given a rate from the distribution of those above that bound. That distribution is
//! the estimate of Kaplan and Meier, "Nonparametric estimation from incomplete observations".

use crate::measure::Transfer;

/// A measured peak may be this much above the rate of the line that the transfer is on.
const PEAK_EXCESS: f64 = 1.33;
/// Multiples of the golden ratio spread evenly over 0 to 1, with no random numbers to seed.
const GOLDEN: f64 = 0.618_033_988_749_895;

fn lower_bound(transfer: &Transfer) -> f64 {
    transfer.peak_rate / transfer.connections() / if transfer.is_held { 1.0 } else { PEAK_EXCESS }
}

#[derive(Debug)]
pub(super) struct OwnRates {
    /// Rising rates of one connection, each with the share of transfers that are faster still.
    faster_than: Vec<(f64, f64)>,
}

impl OwnRates {
    pub(super) fn estimate<'a>(transfers: impl Iterator<Item = &'a Transfer>) -> Self {
        let mut seen: Vec<_> =
            transfers.map(|it| (lower_bound(it), it.is_held, it.weight)).collect();
        seen.sort_by(|one, other| one.0.total_cmp(&other.0));
        let (mut at_risk, mut share) = (seen.iter().map(|one| one.2).sum::<f64>(), 1.0);
        let mut faster_than = Vec::new();
        for (rate, is_held, weight) in seen {
            if is_held {
                share *= (1.0 - weight / at_risk).max(0.0);
                faster_than.push((rate, share));
            }
            at_risk -= weight;
        }
        Self { faster_than }
    }

    /// In bytes per second. Infinite if nothing is known to limit it.
    pub(super) fn for_transfer(&self, transfer: &Transfer) -> f64 {
        if transfer.is_held {
            return transfer.peak_rate;
        }
        let slower = self.faster_than.partition_point(|step| step.0 < lower_bound(transfer));
        let above = slower.checked_sub(1).map_or(1.0, |last| self.faster_than[last].1);
        // The draw goes by the transfer alone, so that it stays the same from window to window.
        let drawn = above * ((transfer.bytes + 1e6 * transfer.seconds).round() * GOLDEN).fract();
        let found = self.faster_than[slower..].partition_point(|step| step.1 > drawn);
        let rate = self.faster_than.get(slower + found).map_or(f64::INFINITY, |step| step.0);
        rate * transfer.connections()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transfers_that_this_link_limited_get_the_rates_of_those_that_it_did_not() {
        // Half are on lines of 100 and half have none. Half of each kind were squeezed to 20.
        let kinds = [(100.0, true), (20.0, false), (900.0, false), (20.0, false)];
        let transfer = |index: u32| {
            let (peak_rate, is_held) = kinds[index as usize % 4];
            Transfer { bytes: index.into(), weight: 1.0, peak_rate, is_held, ..Transfer::default() }
        };
        let all: Vec<_> = (0..4000).map(transfer).collect();
        let rates = OwnRates::estimate(all.iter());
        let on_lines = |kind: usize| {
            all.iter().skip(kind).step_by(4).filter(|it| rates.for_transfer(it) == 100.0).count()
        };
        assert_eq!([on_lines(0), on_lines(2)], [1000, 0]);
        assert!((490..=510).contains(&on_lines(1)), "{}", on_lines(1));
        assert_eq!(rates.for_transfer(&all[2]), f64::INFINITY);
    }
}
