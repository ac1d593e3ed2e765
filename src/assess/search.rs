//! The least size at which a falling share meets its target.

use crate::numeric::roots::Bracket;

/// The least positive size at which `share`, which falls as the size grows, is at most `target`.
/// The search steps from `guess` by `factor`, and ends within the relative `tolerance` above it.
pub(super) fn least(
    mut share: impl FnMut(f64) -> f64,
    target: f64,
    guess: f64,
    factor: f64,
    tolerance: f64,
) -> Option<f64> {
    let mut spare = |size: f64| (target / share(size)).ln();
    Some(Bracket::around(&mut spare, guess, factor)?.narrow(spare, tolerance).high.0)
}
