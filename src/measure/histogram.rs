//! A distribution to within 1% and one unit, in 128 buckets for each power of two.
//!
//! Every packet is counted in one, so a bucket is just the top bits of the value's floating-point form.

use super::window::Quantiles;
use crate::numeric::{greater, lesser};

/// The most packets or values that are taken at once.
pub(super) const BATCH: usize = 256;
/// Leaves seven bits of the fraction.
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - 7;
/// Added to every value, so that the first buckets are one unit wide and zero is no special case.
const OFFSET: f64 = 128.0;
const FIRST_BUCKET: u64 = OFFSET.to_bits() >> DROPPED_BITS;

#[derive(Debug)]
pub(super) struct Histogram {
    /// It grows with the largest value, so that an idle link's takes no memory.
    counts: Vec<u64>,
    per_unit: f64,
}

#[inline]
fn bucket(units: f64) -> usize {
    let shifted = lesser(greater(units + (OFFSET + 0.5), OFFSET), 1e18);
    ((shifted.to_bits() >> DROPPED_BITS) - FIRST_BUCKET) as usize
}

fn highest_units(bucket: usize) -> f64 {
    f64::from_bits((FIRST_BUCKET + bucket as u64 + 1) << DROPPED_BITS) - OFFSET - 1.0
}

impl Histogram {
    /// Values are rounded to whole multiples of `unit`.
    pub(super) fn new(unit: f64) -> Self {
        Self { counts: Vec::new(), per_unit: 1.0 / unit }
    }

    #[inline]
    pub(super) fn add(&mut self, value: f64, count: u64) {
        self.add_to_bucket(bucket(value * self.per_unit), count);
    }

    /// Adds up to [`BATCH`] values, each with its count. All buckets are found first: a processor that
    /// does not speculate past stores would otherwise work out only one at a time.
    #[inline]
    pub(super) fn add_batch(&mut self, values: impl Iterator<Item = (f64, u16)>) {
        let (mut found, mut length) = ([(0_u16, 0); BATCH], 0);
        for (value, count) in values {
            found[length] = (bucket(value * self.per_unit) as u16, count);
            length += 1;
        }
        for &(index, count) in &found[..length] {
            self.add_to_bucket(index.into(), count.into());
        }
    }

    #[inline]
    fn add_to_bucket(&mut self, index: usize, count: u64) {
        if index >= self.counts.len() {
            self.grow(index + 1);
        }
        self.counts[index] = self.counts[index].saturating_add(count);
    }

    #[cold]
    fn grow(&mut self, buckets: usize) {
        self.counts.reserve_exact(buckets.next_multiple_of(32) - self.counts.len());
        self.counts.resize(buckets, 0);
    }

    /// The quantiles of what was added since the last call, if anything was.
    pub(super) fn take(&mut self) -> Option<Quantiles> {
        let mut cumulative = std::mem::take(&mut self.counts);
        let mut total = 0_u64;
        for count in &mut cumulative {
            total = total.saturating_add(*count);
            *count = total;
        }
        let at = |quantile: f64| {
            let rank = ((quantile * total as f64).ceil() as u64).clamp(1, total);
            highest_units(cumulative.partition_point(|&sum| sum < rank)) / self.per_unit
        };
        (total > 0).then(|| Quantiles {
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            p999: at(0.999),
            max: at(1.0),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_comes_back_at_most_one_percent_higher() {
        let mut histogram = Histogram::new(1.0);
        for value in (0..600).map(f64::from).chain((1..400).map(|k| 1.1_f64.powi(k).round())) {
            histogram.add(value, 1);
            let found = histogram.take().unwrap().max;
            assert!((value..=1.01 * value + 1.0).contains(&found), "{value} became {found}");
        }
        assert_eq!(histogram.take(), None);
    }

    #[test]
    fn quantiles_follow_the_counts() {
        let mut histogram = Histogram::new(0.5);
        for (value, count) in [(0.0, 500), (1.0, 400), (2.0, 90), (3.0, 9), (4.0, 1)] {
            histogram.add(value, count);
        }
        let expected = Quantiles { p50: 0.0, p90: 1.0, p99: 2.0, p999: 3.0, max: 4.0 };
        assert_eq!(histogram.take(), Some(expected));
    }
}
