//! One source's rate, read from the gaps between the rates at which the traffic dwells.
//!
//! A few like sources dwell at evenly spaced rates. Where that comb shows, its spacing is known far
//! better than any moment, and with it the number of sources.

use std::f64::consts::TAU;

use super::steps::{RateSlot, rate_range};

/// Rates are first gathered into this many bins. More resolve more teeth, and cost time.
const BINS: usize = 384;
/// The spacing is sought within this factor of the guess: below √2, which leaves out its halves.
const REACH: f64 = 1.4;
/// Spacings tried on each side. They are 1.4% apart, and a second search covers two such gaps.
const TRIALS: i32 = 24;
const FINE_REACH: f64 = 1.03;
/// Slots count while they differ from the last by less than about this share of the guess. More
/// lets in slots between two teeth, and less leaves few where sources change often.
const STILL: f32 = 0.04;
/// How sharp the comb must be: 1 is perfect, and 0 none. Lower finds combs in a narrow smooth spread.
const MIN_SHARPNESS: f64 = 0.6;

/// The spacing near `guess` of the comb in weighted `slots`, if there is one.
pub(super) fn find(slots: &[RateSlot], guess: f64) -> Option<f64> {
    let highest = rate_range(slots).1;
    let (mut bins, per_rate) = ([(0.0, 0.0); BINS], (BINS - 1) as f32 / highest);
    for pair in slots.windows(2) {
        // A slot in which the rate changed lies between two teeth.
        let (rate, change) = (pair[1].0, (pair[1].0 - pair[0].0) / (STILL * guess as f32));
        let weight = pair[1].1 / (1.0 + change.powi(4));
        let bin = &mut bins[((rate * per_rate) as usize).min(BINS - 1)];
        *bin = (bin.0 + f64::from(weight), bin.1 + f64::from(weight * rate));
    }
    let teeth: Vec<(f64, f64)> =
        bins.iter().filter(|bin| bin.0 > 0.0).map(|bin| (bin.1 / bin.0, bin.0)).collect();
    // The commonest rate would fit a comb of any spacing, so square roots give the others a say.
    let evened: Vec<(f64, f64)> = teeth.iter().map(|tooth| (tooth.0, tooth.1.sqrt())).collect();
    let (rough, _) = sharpest(&evened, guess, REACH).filter(|best| best.1 > MIN_SHARPNESS)?;
    sharpest(&teeth, rough, FINE_REACH).map(|best| best.0)
}

/// The spacing within the factor `reach` of `centre` that suits weighted rates best, and how well.
fn sharpest(teeth: &[(f64, f64)], centre: f64, reach: f64) -> Option<(f64, f64)> {
    let total: f64 = teeth.iter().map(|tooth| tooth.1).sum();
    let sharpness = |spacing: f64| {
        let (sines, cosines) = teeth.iter().fold((0.0, 0.0), |sums, &(rate, weight)| {
            let (sine, cosine) = ((TAU * rate / spacing) as f32).sin_cos();
            (sums.0 + weight * f64::from(sine), sums.1 + weight * f64::from(cosine))
        });
        (spacing, f64::hypot(sines, cosines) / total)
    };
    let spacings =
        (-TRIALS..=TRIALS).map(|k| centre * reach.powf(f64::from(k) / f64::from(TRIALS)));
    spacings.map(sharpness).max_by(|a, b| a.1.total_cmp(&b.1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comb_gives_its_spacing_and_a_smooth_spread_none() {
        let comb: Vec<_> = (0..999).map(|k| (500.0 + 120.0 * (k / 3 % 7) as f32, 1.0)).collect();
        assert!((find(&comb, 100.0).unwrap() - 120.0).abs() < 0.2);
        let smooth: Vec<_> = (0..999).map(|k| (k as f32, 1.0)).collect();
        assert_eq!(find(&smooth, 100.0), None);
    }
}
