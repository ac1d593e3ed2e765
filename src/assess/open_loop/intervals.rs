//! How far the predicted loss and the required capacity could be off for want of data.
//!
//! A model of few parameters that explains the traffic is fitted again without each block of it in
//! turn, and the spread of the answers gives the interval (the jackknife). Any other model knows no
//! more about the tail than the loss events that it was held to, so their number gives the
//! interval, as for a weighted sum of Poisson counts (Fay and Feuer, "Confidence intervals for
//! directly standardized rates").
//!
//! The top of the required capacity's interval decides whether a link is `ok`, so it also allows for
//! a poor fit, heavy tails and a target that is too rare to observe.

use crate::assess::interval::Interval;
use crate::fit::{Calibration, Fitted, Sizing, Trend};
use crate::measure::{LossCurve, SearchTarget};

/// The 95th percentile of the normal distribution.
const Z: f64 = 1.645;
/// The same of Student's distribution, for a jackknife over ten blocks.
const STUDENT: f64 = 1.833;
/// The share of the need that merged states and rounded source counts may cost.
const SYSTEMATIC: f64 = 0.01;
/// A miss at the surest calibration point is taken for two standard errors.
const ERRORS_IN_A_MISS: f64 = 2.0;
/// One loss event has no spread to go by.
const MIN_OWN_EVENTS: f64 = 2.0;
/// No link is sized for losing more than half, where the need stops depending on the bursts.
const MAX_LOSS: f64 = 0.5;
/// Where slow swings matter, loss events come in clusters, and count for about half. The coverage
/// that this gives is measured by `benches/trust.rs`.
const INDEPENDENT_SHARE: f64 = 0.5;
/// With this many times the headroom above the mean rate that the model asks for, it no longer
/// matters that the model is uncertain. For Gaussian traffic that turns a loss of 1e-3 into 1e-10.
const WIDEST_HEADROOM: f64 = 2.0;

/// Intervals for the predicted loss and for the required capacity.
pub(super) fn intervals(
    fitted: &Fitted,
    data: &Calibration<'_>,
    sizing: &mut Sizing<'_>,
    need: f64,
) -> (Interval, Interval) {
    let (capacity, target) = (data.queue.capacity, data.target);
    let needs = by_jackknife(fitted, need)
        .unwrap_or_else(|| by_loss_events(fitted, data, sizing, target, need));
    let least = data.mean_rate * (1.0 - target);
    let needs = Interval {
        low: needs.low.max(least),
        high: with_weaknesses(fitted, data, need, needs.high),
    };
    let loss = sizing.loss(capacity);
    let losses = if !fitted.explains_traffic() && data.own.events() >= MIN_OWN_EVENTS {
        let (less, more) = factors(independent(data.own.events()), 1.0);
        let seen = data.own.bytes / data.bytes;
        Interval { low: seen * less, high: seen * more }
    } else {
        // Traffic that needs k times more meets this link as the model meets one k times slower.
        let mut shifted = |other_need: f64| sizing.loss(capacity * need / other_need);
        Interval { low: shifted(needs.low), high: shifted(needs.high) }
    };
    let beyond = upper_trend(data)
        .filter(|_| capacity < needs.high)
        .filter(|(trend, _)| !fitted.explains_traffic() && capacity > trend.from.capacity);
    let by_trend = beyond.map_or(0.0, |(trend, loss)| {
        loss * ((trend.from.capacity - capacity) / trend.per_step).exp()
    });
    let losses = Interval { high: losses.high.max(by_trend), ..losses };
    (losses.around(loss, 1.0), needs.around(need, f64::INFINITY))
}

/// The capacity that no uncertainty of a fit is taken to reach beyond.
pub(super) fn widest_margin(mean_rate: f64, required_capacity: f64) -> f64 {
    required_capacity + (WIDEST_HEADROOM - 1.0) * (required_capacity - mean_rate).max(0.0)
}

/// The most that the traffic may need, given the weaknesses of this fit.
fn with_weaknesses(fitted: &Fitted, data: &Calibration<'_>, need: f64, high: f64) -> f64 {
    let replayed = data.required_capacity.unwrap_or(need);
    let widest = widest_margin(data.mean_rate, need.max(replayed)).max((1.0 + SYSTEMATIC) * need);
    if fitted.explains_traffic() {
        return high.min(widest);
    }
    if !data.target_is_observable {
        return widest;
    }
    // Bursts of twice the length meet the buffer as the present ones meet half of it.
    let with_longer_bursts = fitted.heavy_tailed.then(|| {
        let halved = SearchTarget::Capacity { buffer: data.queue.buffer / 2.0 };
        let found = LossCurve::new(data.records, halved, need).least(data.target);
        found.map_or(widest, |found| found.0)
    });
    high.max(need / fitted.error_ratio).max(with_longer_bursts.unwrap_or(0.0)).min(widest)
}

fn by_jackknife(fitted: &Fitted, need: f64) -> Option<Interval> {
    let error =
        fitted.standard_error?.hypot(SYSTEMATIC.max(fitted.surest_error.abs() / ERRORS_IN_A_MISS));
    let reach = (STUDENT * error).exp();
    Some(Interval { low: need / reach, high: need * reach })
}

fn by_loss_events(
    fitted: &Fitted,
    data: &Calibration<'_>,
    sizing: &mut Sizing<'_>,
    target: f64,
    need: f64,
) -> Interval {
    let (less, more) = data.rarest_reliable().map_or(factors(1.0, 1.0), |rarest| {
        let seen_size = rarest.loss * data.bytes / rarest.events.max(1.0);
        let usual_size = fitted.chain.decay_rate(rarest.capacity).map_or(0.0, f64::recip);
        factors(
            independent(rarest.events),
            (usual_size.min(data.queue.buffer) / seen_size).max(1.0),
        )
    });
    let (low, high) = (
        sizing.rough_capacity((target / less).min(MAX_LOSS)),
        sizing.rough_capacity(target / more),
    );
    let high =
        high.max(upper_trend(data).map_or(0.0, |(trend, loss)| {
            trend.from.capacity + trend.per_step * (loss / target).ln()
        }));
    // A model that misses the replay is at least that unsure.
    let replayed = data
        .required_capacity
        .filter(|_| data.target_is_observable && data.rarest_reliable().is_some())
        .unwrap_or(need);
    Interval { low: low.min(replayed), high: high.max(replayed) }
}

/// The replay's trend, and the upper limit of the loss that it starts from. A table of rates cannot
/// rise above its highest, but the traffic can, so the upper ends follow this too.
fn upper_trend(data: &Calibration<'_>) -> Option<(Trend, f64)> {
    data.trend
        .map(|trend| (trend, trend.from.loss * factors(independent(trend.from.events), 1.0).1))
}

fn independent(events: f64) -> f64 {
    (INDEPENDENT_SHARE * events).max(1.0)
}

/// The factors by which the long-run loss may lie below and above what `events` events lost.
/// The next one, which the upper factor allows for, is `next` times the size of those seen.
fn factors(events: f64, next: f64) -> (f64, f64) {
    // Wilson and Hilferty's cube for a quantile of a gamma distribution with mean 1.
    let quantile =
        |shape: f64, z: f64| (1.0 - 1.0 / (9.0 * shape) + z / (3.0 * shape.sqrt())).powi(3);
    let (sum, variance) = (events + next, events + next * next);
    (quantile(events, -Z), sum / events * quantile(sum * sum / variance, Z))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_events_give_the_exact_poisson_limits() {
        for (count, low, high) in [(1.0, 0.051, 4.744), (10.0, 5.425, 16.962)] {
            let (less, more) = factors(count, 1.0);
            assert!(
                (less * count - low).abs() < 0.015 && (more * count / high - 1.0).abs() < 0.005
            );
        }
    }
}
