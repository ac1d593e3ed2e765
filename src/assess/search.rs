//! The least size at which a falling share meets its target.

use crate::numeric::roots::Bracket;

/// No link is this fast or this deep.
const LARGEST: f64 = 1e16;

/// The least positive size at which `share`, which falls as the size grows, is at most `target`.
/// The search steps from `guess` by `factor`, and ends within the relative `tolerance` above it.
pub(super) fn least(
    mut share: impl FnMut(f64) -> f64,
    target: f64,
    guess: f64,
    factor: f64,
    tolerance: f64,
) -> Option<f64> {
    let mut spare =
        |size: f64| if size > 10.0 * LARGEST { 1.0 } else { (target / share(size)).ln() };
    let found = Bracket::around(&mut spare, guess, factor)?.narrow(spare, tolerance);
    Some(found.high.0).filter(|&size| size < LARGEST)
}
