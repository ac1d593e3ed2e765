//! The least size at which a falling share meets its target.

use crate::numeric::roots::Bracket;

/// No link is this fast or this deep.
const MAX_SIZE: f64 = 1e16;
/// These change only how many solves a search takes, which `benches/planning.py` times. A secant is
/// trusted for so many steps, within this factor of the last size, and as final within this share.
const SECANTS: usize = 4;
const SECANT_REACH: f64 = 4.0;
const FINAL_STEP: f64 = 0.05;
/// The most that a final secant is trusted to make up, as the logarithm of a share.
const NEAR: f64 = 0.3;
/// The step and the tolerance of the search that takes over.
const FALLBACK: (f64, f64) = (1.1, 5e-3);

/// A required capacity is found to within this share.
const CAPACITY_TOLERANCE: f64 = 0.005;
/// The first step of that search, from the last window's answer and from a mere guess.
const NEAR_STEP: f64 = 1.01;
const FAR_STEP: f64 = 1.3;

/// The least capacity at which `value` is at most `limit`. The search starts from the `last` answer,
/// or else from `guess`.
pub(crate) fn least_capacity(
    value: impl Fn(f64) -> f64,
    limit: f64,
    last: Option<f64>,
    guess: f64,
) -> Option<f64> {
    let (start, step) = match last.filter(|&last| last > 0.0) {
        Some(last) => (last * (1.0 - CAPACITY_TOLERANCE / 2.0), NEAR_STEP),
        None => (guess, FAR_STEP),
    };
    least(value, limit, start, step, CAPACITY_TOLERANCE)
}

/// The least positive size at which `share`, which falls as the size grows, is at most `target`.
/// The search steps from `guess` by `factor`, and ends within the relative `tolerance` above it.
pub(crate) fn least(
    mut share: impl FnMut(f64) -> f64,
    target: f64,
    guess: f64,
    factor: f64,
    tolerance: f64,
) -> Option<f64> {
    let mut spare =
        |size: f64| if size > 10.0 * MAX_SIZE { 1.0 } else { (target / share(size)).ln() };
    let found = Bracket::around(&mut spare, guess, factor)?.narrow(spare, tolerance);
    Some(found.high.0).filter(|&size| size < MAX_SIZE)
}

/// The same in fewer steps, for a `share` that is slow to work out. Its logarithm is close to a
/// straight line, so secants from a `known` size and share and from `guess` mostly get within about
/// 1% in a step or two.
pub(crate) fn least_in_few_steps(
    share: impl Fn(f64) -> f64,
    target: f64,
    known: (f64, f64),
    guess: (f64, f64),
) -> Option<f64> {
    let excess = |(size, share): (f64, f64)| (size, (share / target).ln());
    let (mut older, mut newer) = (excess(known), excess(guess));
    for _ in 0..SECANTS {
        let slope = (newer.1 - older.1) / (newer.0 - older.0);
        let next = newer.0 - newer.1 / slope;
        let is_sound = slope < 0.0
            && slope.is_finite()
            && (SECANT_REACH.recip()..SECANT_REACH).contains(&(next / newer.0));
        if is_sound && newer.1.abs() < NEAR && (next / newer.0 - 1.0).abs() < FINAL_STEP {
            return Some(next);
        }
        let next =
            if is_sound { next } else { newer.0 * (1.0 + FINAL_STEP).powf(newer.1.signum()) };
        (older, newer) = (newer, excess((next, share(next))));
    }
    least(share, target, newer.0, FALLBACK.0, FALLBACK.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_steps_find_the_size_on_a_curve_and_beyond_a_plateau() {
        let curves: [fn(f64) -> f64; 3] = [
            |size| (-size.powf(1.5)).exp(),
            |size| (-size).exp().max(0.01 * (1.0 - size / 20.0)),
            |size| (1.0 - size / 7.0).max(0.0),
        ];
        for share in curves {
            let exact = least(share, 1e-3, 1.0, 2.0, 1e-6).unwrap();
            for (known, guess) in [(1.0, 4.0), (30.0, 3.5), (5.0, 5.0), (2.0, 40.0)] {
                let found =
                    least_in_few_steps(share, 1e-3, (known, share(known)), (guess, share(guess)));
                assert!((found.unwrap() / exact - 1.0).abs() < 0.02, "{found:?} {exact}");
            }
        }
        assert_eq!(least_in_few_steps(|_| 0.5, 1e-3, (1.0, 0.5), (2.0, 0.5)), None);
    }
}
