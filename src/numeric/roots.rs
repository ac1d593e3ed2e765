//! Roots and minima of functions that may be infinite over part of their range.

/// Two points between which an increasing function crosses zero, with its values there.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bracket {
    /// A point where the function is at most zero, and its value.
    pub(crate) low: (f64, f64),
    /// A point where the function is at least zero, and its value.
    pub(crate) high: (f64, f64),
}

impl Bracket {
    /// Steps from a positive `guess` by `factor`, which grows as it goes, until the sign changes.
    /// `None` if it never does among the positive floats.
    pub(crate) fn around(
        mut f: impl FnMut(f64) -> f64,
        guess: f64,
        mut factor: f64,
    ) -> Option<Self> {
        let mut last = (guess, f(guess));
        let rising = last.1 < 0.0;
        loop {
            let x = if rising { last.0 * factor } else { last.0 / factor };
            if !x.is_normal() {
                return None;
            }
            let next = (x, f(x));
            match (rising, next.1 < 0.0) {
                (true, false) => return Some(Self { low: last, high: next }),
                (false, true) => return Some(Self { low: next, high: last }),
                _ => (last, factor) = (next, (factor * factor).min(1e4)),
            }
        }
    }

    /// Narrows the bracket to a relative width of `tolerance`, by Chandrupatla's method: inverse
    /// quadratic interpolation where the values allow it, and bisection elsewhere.
    pub(crate) fn narrow(self, mut f: impl FnMut(f64) -> f64, tolerance: f64) -> Self {
        let (mut newest, mut opposite) = (self.low, self.high);
        let mut newest_is_low = true;
        let secant = newest.1 / (newest.1 - opposite.1);
        let mut step = if secant > 0.0 && secant < 1.0 { secant.clamp(0.1, 0.9) } else { 0.5 };
        for _ in 0..400 {
            let width = opposite.0 - newest.0;
            let allowed = tolerance.max(4.0 * f64::EPSILON) * newest.0.abs().max(opposite.0.abs());
            if width.abs() <= allowed {
                break;
            }
            let margin = 0.5 * allowed / width.abs();
            let x = newest.0 + step.clamp(margin, 1.0 - margin) * width;
            let point = (x, f(x));
            if point.1 == 0.0 {
                return Self { low: point, high: point };
            }
            let dropped = if (point.1 < 0.0) == newest_is_low {
                newest
            } else {
                newest_is_low = !newest_is_low;
                std::mem::replace(&mut opposite, newest)
            };
            newest = point;
            step = interpolate(newest, opposite, dropped).unwrap_or(0.5);
        }
        let (low, high) = if newest_is_low { (newest, opposite) } else { (opposite, newest) };
        Self { low, high }
    }
}

/// The root of the inverse parabola as a share of the way from `a` to `b`, if that is monotone.
fn interpolate((a, fa): (f64, f64), (b, fb): (f64, f64), (c, fc): (f64, f64)) -> Option<f64> {
    let (position, value) = ((a - b) / (c - b), (fa - fb) / (fc - fb));
    let monotone = value * value < position && (1.0 - value).powi(2) < 1.0 - position;
    let step =
        fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb);
    (monotone && step.is_finite()).then_some(step)
}

/// Narrows down where an increasing `f` crosses zero between `low` and `high`, to a relative
/// `tolerance`. Neither end is evaluated; if there is no crossing, the nearer end is approached.
pub(crate) fn between(f: impl FnMut(f64) -> f64, low: f64, high: f64, tolerance: f64) -> Bracket {
    Bracket { low: (low, f64::NEG_INFINITY), high: (high, f64::INFINITY) }.narrow(f, tolerance)
}

/// Narrows down the positive point where an increasing `f` crosses zero, starting from `guess`.
pub(crate) fn positive(
    mut f: impl FnMut(f64) -> f64,
    guess: f64,
    tolerance: f64,
) -> Option<Bracket> {
    Some(Bracket::around(&mut f, guess, 2.0)?.narrow(f, tolerance))
}

/// Where a function with one dip between `low` and `high` is least, and its value, by golden section.
pub(crate) fn least(mut f: impl FnMut(f64) -> f64, mut low: f64, mut high: f64) -> (f64, f64) {
    let share = (3.0 - 5f64.sqrt()) / 2.0;
    let start = low + share * (high - low);
    let mut best = (start, f(start));
    for _ in 0..40 {
        let far = if best.0 - low > high - best.0 { low } else { high };
        let x = best.0 + share * (far - best.0);
        let tried = (x, f(x));
        let worse = if tried.1 < best.1 { std::mem::replace(&mut best, tried) } else { tried };
        if worse.0 < best.0 { low = worse.0 } else { high = worse.0 }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smooth_root_takes_few_steps() {
        let mut calls = 0;
        let f = |x: f64| {
            calls += 1;
            x.exp() - 5.0
        };
        let root = between(f, 0.0, 10.0, 1e-13);
        assert!((root.high.0 - 5f64.ln()).abs() < 1e-12 && root.high.1 >= 0.0 && root.low.1 <= 0.0);
        assert!(calls < 15, "{calls}");
    }

    #[test]
    fn a_root_is_found_beside_a_pole_and_far_from_the_guess() {
        let f = |x: f64| if x < 1e-20 { 1e-23 / (1e-20 - x) - 1.0 } else { f64::INFINITY };
        assert!((positive(f, 1.0, 1e-12).unwrap().low.0 / 0.999e-20 - 1.0).abs() < 1e-11);
        assert!(positive(|_| -1.0, 1.0, 1e-12).is_none());
    }
}
