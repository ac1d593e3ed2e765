//! The capacity that the next window will not exceed nine times in ten.
//!
//! No one rule wins on all traffic: quantiles of the past suit steady links, following the last
//! value suits drifting ones, and looking up like windows suits periodic ones. Six such rules each
//! give a 0.9 quantile, and are averaged with weights that fall steeply with their recent pinball
//! loss. Only the windows' replayed needs are used, so the forecast holds whatever model is fitted.

use std::collections::VecDeque;

use serde::Serialize;

/// The odds that are promised.
const QUANTILE: f64 = 0.9;
const RULES: usize = 6;
/// Windows remembered, over which the coverage is counted too: ten misses are expected in them.
const MEMORY: usize = 100;
/// Each window keeps this much of a rule's past loss, and weights go as this power of the loss.
/// These and the rules' own values trade following a change against noise. Their coverage and
/// pinball loss on real traces are in docs/accuracy.md.
const DISCOUNT: f64 = 0.9;
const STEEPNESS: i32 = 4;
/// The windows that the three quantile rules look back on.
const SPANS: [usize; 3] = [15, 60, 4];
/// How much of each surprise the two moving levels take up, and how many surprises they remember.
const GAINS: [f64; 2] = [1.0, 0.2];
const SURPRISES: usize = 40;
/// Two fifths of the past count as like the last window, and at least this many windows.
const ALIKE_SHARE: (usize, usize) = (2, 5);
const MIN_ALIKE: usize = 8;
/// The first forecast comes with the first warm prediction. With fewer forecasts than the second
/// figure, not one miss is expected, so there is no coverage.
const MIN_NEEDS: usize = 3;
const MIN_FORECASTS: usize = 10;

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct WindowForecast {
    pub capacity_forecast: Option<f64>,
    /// The share of recent windows whose need stayed within their forecast.
    pub forecast_coverage: Option<f64>,
}

/// What a forecaster keeps across a restart. All else is worked out again from it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SavedForecaster {
    pub needs: Vec<f64>,
    pub covered: VecDeque<bool>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Forecaster {
    needs: Vec<f64>,
    covered: VecDeque<bool>,
    offers: [f64; RULES],
    losses: [f64; RULES],
}

impl From<SavedForecaster> for Forecaster {
    fn from(stored: SavedForecaster) -> Self {
        let mut forecaster = Self::default();
        stored
            .needs
            .iter()
            .filter(|need| (0.0..1e30).contains(*need))
            .for_each(|&need| forecaster.observe(need));
        Self { covered: stored.covered, ..forecaster }
    }
}

impl From<Forecaster> for SavedForecaster {
    fn from(Forecaster { needs, covered, .. }: Forecaster) -> Self {
        Self { needs, covered }
    }
}

impl Forecaster {
    /// Takes in what the window just ended needed.
    pub(crate) fn observe(&mut self, need: f64) {
        if let Some(forecast) = self.forecast() {
            self.covered.push_back(need <= forecast);
            self.covered.drain(..self.covered.len().saturating_sub(MEMORY));
        }
        if !self.needs.is_empty() {
            for (loss, offer) in self.losses.iter_mut().zip(self.offers) {
                let pinball = (QUANTILE * (need - offer)).max((1.0 - QUANTILE) * (offer - need));
                *loss = DISCOUNT * *loss + pinball;
            }
        }
        self.needs.push(need);
        self.needs.drain(..self.needs.len().saturating_sub(MEMORY));
        let needs = &self.needs[..];
        self.offers = [
            quantile(last(needs, SPANS[0]).to_vec()),
            quantile(last(needs, SPANS[1]).to_vec()),
            quantile(last(needs, SPANS[2]).to_vec()),
            level_and_error(needs, GAINS[0]),
            level_and_error(needs, GAINS[1]),
            after_like_windows(needs),
        ];
    }

    pub(crate) fn figures(&self) -> WindowForecast {
        WindowForecast { capacity_forecast: self.forecast(), forecast_coverage: self.coverage() }
    }

    pub(crate) fn forecast(&self) -> Option<f64> {
        let losses = self.losses.map(|loss| loss + 1e-9);
        let least = losses.into_iter().fold(f64::INFINITY, f64::min);
        let weights = losses.map(|loss| (least / loss).powi(STEEPNESS));
        let sum: f64 = weights.iter().zip(self.offers).map(|(weight, offer)| weight * offer).sum();
        // Rounding must not put the forecast below a need that never changes.
        let forecast = sum / weights.iter().sum::<f64>() * (1.0 + 1e-9);
        (self.needs.len() >= MIN_NEEDS).then_some(forecast)
    }

    /// The share of recent windows whose need stayed within their forecast.
    fn coverage(&self) -> Option<f64> {
        let covered = self.covered.iter().filter(|&&covered| covered).count();
        (self.covered.len() >= MIN_FORECASTS).then(|| covered as f64 / self.covered.len() as f64)
    }
}

fn last(values: &[f64], count: usize) -> &[f64] {
    &values[values.len().saturating_sub(count)..]
}

/// The value that one more like them stays below nine times in ten; the largest, of few.
fn quantile(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let Some(&largest) = values.last() else { return 0.0 };
    let rank = QUANTILE * (values.len() + 1) as f64 - 1.0;
    match values.get(rank as usize..rank as usize + 2) {
        Some(&[below, above]) => below + rank.fract() * (above - below),
        _ => largest,
    }
}

/// A moving level that takes up the share `gain` of each surprise, plus a quantile of those.
fn level_and_error(needs: &[f64], gain: f64) -> f64 {
    let mut level = needs[0];
    let surprise = |&need: &f64| {
        let surprise = need - level;
        level += gain * surprise;
        surprise
    };
    let surprises: Vec<f64> = needs[1..].iter().map(surprise).collect();
    (level + quantile(last(&surprises, SURPRISES).to_vec())).max(0.0)
}

/// A quantile of what followed the windows most like the last.
fn after_like_windows(needs: &[f64]) -> f64 {
    let latest = needs[needs.len() - 1];
    let mut pairs: Vec<&[f64]> = needs.windows(2).rev().collect();
    pairs.sort_by(|a, b| (a[0] - latest).abs().total_cmp(&(b[0] - latest).abs()));
    let alike = (pairs.len() * ALIKE_SHARE.0 / ALIKE_SHARE.1).max(MIN_ALIKE);
    if pairs.is_empty() {
        latest
    } else {
        quantile(pairs.iter().take(alike).map(|p| p[1]).collect())
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn coverage_of(needs: impl Iterator<Item = f64>) -> f64 {
        let mut forecaster = Forecaster::default();
        let covered = needs.filter_map(|need| {
            let forecast = forecaster.forecast();
            forecaster.observe(need);
            forecast.map(|forecast| f64::from(need <= forecast))
        });
        let covered: Vec<f64> = covered.collect();
        covered.iter().sum::<f64>() / covered.len() as f64
    }

    #[test]
    fn steady_drifting_and_periodic_needs_are_covered_nine_times_in_ten() {
        let shapes: [fn(f64) -> f64; 3] = [|_| 0.0, |k| 0.3 * k, |k| 10.0 * (k % 2.0)];
        for shape in shapes {
            let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
            let coverage =
                coverage_of((0..3000).map(|k| shape(k.into()) - rng.random::<f64>().ln()));
            assert!((0.87..0.95).contains(&coverage), "{coverage}");
        }
    }

    #[test]
    fn storing_changes_neither_forecast_nor_coverage() {
        let mut forecaster = Forecaster::default();
        (0..40).for_each(|k| forecaster.observe(f64::from(k * 7 % 11)));
        assert_eq!(Forecaster::from(SavedForecaster::from(forecaster.clone())), forecaster);
        assert!(forecaster.coverage().is_some());
    }
}
