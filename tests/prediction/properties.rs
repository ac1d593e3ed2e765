//! What holds of every verdict, whatever the traffic and the link.

use std::time::Duration;

use fluidmon::Link;
use fluidmon::assess::Assessment;
use fluidmon::fit::Family;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn any_family() -> impl Strategy<Value = Family> {
    use Family::*;
    prop::sample::select(vec![Auto, OnOff, BirthDeath, MultiTimescale, SemiMarkov])
}

/// Runs of one level, from silence to a million times the least.
fn any_series() -> impl Strategy<Value = Vec<u64>> {
    let level = prop_oneof![Just(0), 1..2000_u64, 1..1_000_000_u64];
    let runs = prop::collection::vec((level, 1..40_usize), 1..80);
    runs.prop_map(|runs| runs.into_iter().flat_map(|(bytes, slots)| vec![bytes; slots]).collect())
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn figures_are_finite_and_in_order(
        series in any_series(),
        family in any_family(),
        (capacity, buffer, target) in (3.0..9.0, 2.0..8.0, -12.0..-0.5),
    ) {
        let [capacity, buffer, target] = [capacity, buffer, target].map(|power| 10_f64.powf(power));
        let link = Link::new(capacity, buffer, target).unwrap();
        let verdict = Assessment::of_series(link, family, Duration::from_millis(10), series);
        let text = format!("{:?}", serde_json::to_value(&verdict).unwrap());
        prop_assert!(!format!("{verdict:?}").contains("NaN"), "{text}");
        let Some((_, chain)) = verdict.model() else {
            prop_assert!(verdict.predicted_loss_ratio().is_none() && !verdict.caveats().is_empty());
            return Ok(());
        };
        let rising = |values: &[f64]| values.windows(2).all(|pair| pair[0] <= pair[1] * (1.0 + 1e-9));
        let (loss, losses) = (verdict.predicted_loss_ratio().unwrap(), verdict.predicted_loss_interval().unwrap());
        let (need, needs) = (verdict.required_capacity().unwrap(), verdict.required_capacity_interval().unwrap());
        let overflow = verdict.overflow_probability().unwrap();
        prop_assert!(rising(&[0.0, losses.low, loss, losses.high, 1.0]), "{text}");
        prop_assert!(rising(&[0.0, needs.low, need, needs.high, f64::MAX]), "{text}");
        prop_assert!(rising(&[0.0, overflow.lower, overflow.estimate, overflow.upper, 1.0]), "{text}");
        if let Some(bandwidth) = verdict.effective_bandwidth() {
            prop_assert!(rising(&[chain.mean_rate(), bandwidth, chain.peak_rate()]), "{text}");
        }
        prop_assert!((loss > target) == (need > capacity) || (need / capacity - 1.0).abs() < 0.002, "{text}");
    }
}
