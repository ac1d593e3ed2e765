//! One source's rate, read from the gaps between the rates at which the traffic dwells.
//!
//! A few like sources dwell at evenly spaced rates. Where that comb shows, its spacing is known far
//! better than any moment, and with it the number of sources.

use std::f64::consts::TAU;

const BINS: usize = 384;
/// The spacing is sought within this factor of the guess, which leaves out its halves.
const REACH: f64 = 1.4;
const TRIALS: i32 = 24;
/// How sharp the comb must be: 1 is perfect, and 0 none.
const SHARPNESS: f64 = 0.6;

/// The spacing near `guess` of the comb in weighted `slots`, if there is one.
pub(super) fn find(slots: &[(f32, f32)], guess: f64) -> Option<f64> {
    let highest = slots.iter().fold(0.0_f32, |highest, slot| highest.max(slot.0));
    let (mut bins, per_rate) = ([(0.0, 0.0); BINS], (BINS - 1) as f32 / highest);
    for &(rate, weight) in slots {
        let bin = &mut bins[((rate * per_rate) as usize).min(BINS - 1)];
        *bin = (bin.0 + f64::from(weight), bin.1 + f64::from(weight * rate));
    }
    // The commonest rate would fit a comb of any spacing, so square roots give the others a say.
    let seen = bins.iter().filter(|bin| bin.0 > 0.0);
    let teeth: Vec<(f64, f64)> = seen.map(|bin| (bin.1 / bin.0, bin.0.sqrt())).collect();
    let total: f64 = teeth.iter().map(|tooth| tooth.1).sum();
    let sharpness = |spacing: f64| {
        let (sines, cosines) = teeth.iter().fold((0.0, 0.0), |sums, &(rate, weight)| {
            let (sine, cosine) = ((TAU * rate / spacing) as f32).sin_cos();
            (sums.0 + weight * f64::from(sine), sums.1 + weight * f64::from(cosine))
        });
        f64::hypot(sines, cosines) / total
    };
    let best_near = |centre: f64, reach: f64, trials: i32| {
        let spacings =
            (-trials..=trials).map(|k| centre * reach.powf(f64::from(k) / f64::from(trials)));
        spacings.map(|spacing| (spacing, sharpness(spacing))).max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let (rough, _) = best_near(guess, REACH, TRIALS).filter(|best| best.1 > SHARPNESS)?;
    best_near(rough, REACH.powf(1.0 / f64::from(TRIALS)), 10).map(|best| best.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comb_gives_its_spacing_and_a_smooth_spread_none() {
        let comb: Vec<_> = (0..999).map(|k| (500.0 + 120.0 * (k % 7) as f32, 1.0)).collect();
        assert!((find(&comb, 100.0).unwrap() - 120.0).abs() < 0.2);
        let smooth: Vec<_> = (0..999).map(|k| (k as f32, 1.0)).collect();
        assert_eq!(find(&smooth, 100.0), None);
    }
}
