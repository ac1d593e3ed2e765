//! No false all-clear and no absurd advice, on the kinds of traffic that invite them.

use std::f64::consts::TAU;

use rand::seq::SliceRandom;

use super::*;

const STEP: f64 = 300.0;
const DAY_STEPS: usize = 288;
const WEEK_STEPS: usize = 7 * DAY_STEPS;

/// Five-minute averages of the rate that `level` gives each step, as a multiple of [`BASE`].
fn averages(weeks: usize, mut level: impl FnMut(usize) -> f64) -> Past {
    let sample = |step: usize| Sample {
        caveats: CaveatSet::of(&[Caveat::CoarseData]),
        ..Sample::average(START + STEP * step as f64, STEP, STEP * BASE * level(step))
    };
    (0..weeks * WEEK_STEPS).map(sample).collect()
}

/// A day's rhythm, which peaks near 1.
fn evenings(seed: u64) -> impl FnMut(usize) -> f64 {
    let mut random = Random::seed_from_u64(seed);
    move |step| {
        let noise = 0.02 * random.sample::<f64, _>(StandardNormal);
        (0.6 + 0.35 * (TAU * step as f64 / DAY_STEPS as f64).sin()) * noise.exp()
    }
}

fn foresee(past: &Past) -> Forecast {
    Forecast::of(past, None, TARGET, &USUAL_HORIZONS)
}

#[test]
fn an_overflow_that_comes_every_six_weeks_is_due_whenever_the_last_one_was() {
    for phase in (0..42).step_by(6) {
        let level = |hour: usize| Some(if hour / 24 % 42 == phase { 5.0 } else { 1.0 });
        let outlook = judged(forecast(48, level), 2.0);
        let to_buy = outlook.capacity_to_buy.unwrap_or(0.0) / BASE;
        assert!((2.9..10.0).contains(&to_buy), "{to_buy} on day {phase}");
        let Backtest { held, trials, .. } = outlook.forecast.horizons[2].backtest;
        assert!(2 * held > trials, "held {held} of {trials} on day {phase}");
    }
}

#[test]
fn a_record_of_failed_outlooks_is_a_doubt_at_any_horizon() {
    let record = |held, trials| Backtest { held, trials, median_error_ratio: None };
    assert!(record(0, 33).is_poor(13) && record(20, 33).is_poor(1));
    // One event fails thirteen outlooks of thirteen weeks.
    assert!(!record(20, 33).is_poor(13) && !record(29, 33).is_poor(1));
}

#[test]
fn two_days_of_drops_or_an_hour_a_night_without_a_need_is_no_all_clear() {
    let measured = |assess: &dyn Fn(usize, f64) -> (Option<f64>, &'static [Caveat])| {
        let sized = hours(20, |_| Some(1.0)).enumerate().map(|(hour, sample)| {
            let (need, caveats) = assess(hour, sample.bytes / HOUR);
            sample.sized(need, CaveatSet::of(caveats))
        });
        let outlook = judged(foresee(&sized.collect()), 10.0);
        (outlook.risk, outlook.caveats)
    };
    assert_eq!(measured(&|_, rate| (Some(rate), &[])), (Risk::Ok, vec![]));
    for drops in [&[Caveat::Discards], &[Caveat::UnexplainedDrops]] {
        let found =
            measured(&|hour, rate| (Some(rate), if hour / 24 >= 138 { drops } else { &[] }));
        assert_eq!(found, (Risk::Unknown, drops.to_vec()));
    }
    let nightly = measured(&|hour, rate| ((hour % 24 != 2).then_some(rate), &[]));
    assert_eq!(nightly, (Risk::Unknown, vec![Caveat::Unsized]));
}

#[test]
fn a_port_that_is_flat_at_its_line_rate_or_a_policers_is_due_now() {
    let mut demand = evenings(5);
    let flat = averages(8, |step| demand(step).min(0.8));
    for (capacity, is_policed) in [(0.84, false), (8.0, true)] {
        let outlook = judged(foresee(&flat), capacity);
        assert_eq!(outlook.risk, Risk::UpgradeDue);
        assert_eq!(outlook.due.latest, Some(outlook.forecast.as_of));
        assert!(outlook.caveats.contains(&Caveat::Saturated) && outlook.is_policed() == is_policed);
        let to_buy = outlook.capacity_to_buy.unwrap() / BASE;
        assert!((0.99..1.6).contains(&to_buy), "{to_buy}");
    }
}

#[test]
fn neither_a_smooth_peak_nor_a_steady_stream_is_a_ceiling() {
    let sine = |step: usize| 0.6 + 0.4 * (TAU * step as f64 / DAY_STEPS as f64).sin();
    for past in [averages(8, evenings(6)), averages(8, sine), averages(8, |_| 1.0)] {
        let outlook = judged(foresee(&past), 8.0);
        assert_eq!((outlook.risk, outlook.ceiling), (Risk::LowerBound, None));
    }
}

#[test]
fn backups_that_never_fill_a_port_are_no_reason_to_buy_and_no_all_clear() {
    for seed in 0..8 {
        let mut shares = [0.02, 0.03, 0.05, 0.08, 0.15, 0.2, 0.3, 0.5, 0.7, 0.8];
        shares.shuffle(&mut Random::seed_from_u64(seed));
        let level = |hour: usize| Some(if hour % 168 == 68 { shares[hour / 168] } else { 0.015 });
        let outlook = judged(forecast(10, level), 1.0);
        let to_buy = outlook.capacity_to_buy.unwrap_or(0.0) / BASE;
        assert!(to_buy <= 2.0 && outlook.risk != Risk::Ok, "{to_buy} for {shares:?}");
    }
}

#[test]
fn whatever_is_advised_is_not_itself_due() {
    let mut random = Random::seed_from_u64(7);
    for noise in [0.03, 0.1, 0.3, 1.0, 2.0] {
        let mut level = |_| (noise * random.sample::<f64, _>(StandardNormal)).exp();
        let levels: Vec<f64> = (0..12).map(&mut level).collect();
        let due = judged(forecast(12, |hour| Some(levels[hour / 168])), 0.5);
        let bought = Outlook::of(due.forecast, due.capacity_to_buy, Evidence::default());
        assert!(bought.capacity.is_some() && bought.risk != Risk::UpgradeDue, "{noise}");
    }
}

#[test]
fn a_discard_counter_clears_a_quiet_port_and_ranks_one_that_drops_above_a_busy_one() {
    let forecast = std::sync::Arc::new(foresee(&averages(8, evenings(8))));
    let with = |capacity: f64, counted: Option<(f64, bool)>| {
        let discards = counted.map(|(discarded, is_complete)| {
            let counts = PacketCounts { discarded, packets: 1e9 };
            Discards { month: counts, last_week: counts, is_complete, are_expected: false }
        });
        let evidence = Evidence { discards, ..Evidence::default() };
        Outlook::of(forecast.clone(), Some(capacity * BASE), evidence)
    };
    let clear = with(10.0, Some((0.0, true)));
    assert_eq!((clear.risk, clear.caveats), (Risk::Ok, vec![Caveat::CoarseData]));
    let doubted = [
        (10.0, None),
        (10.0, Some((0.0, false))),
        (10.0, Some((1.0, true))),
        (1.8, Some((0.0, true))),
    ];
    for (capacity, counted) in doubted {
        assert_eq!(with(capacity, counted).risk, Risk::LowerBound, "{capacity} {counted:?}");
    }
    let (dropping, busy) = (with(10.0, Some((1e7, true))), with(1.8, Some((0.0, true))));
    assert!(dropping.risk == Risk::Unknown && dropping.urgency() < busy.urgency());
}

#[test]
fn the_bill_leaves_out_the_highest_twentieth_of_the_last_thirty_days() {
    // Each step of the last 30 days has a rate of its own, from 1 to 8,640.
    let first = 8 * WEEK_STEPS - 30 * DAY_STEPS;
    let level = |step: usize| step.checked_sub(first).map_or(1e5, |at| (at * 7 % 8640 + 1) as f64);
    let billed = foresee(&averages(8, level)).billing.unwrap().percentile_95;
    assert!((billed / BASE - 8208.0).abs() < 0.01, "{billed}");
    assert_eq!(forecast(8, |_| Some(1.0)).billing, None, "hourly averages understate it");
}

#[test]
fn a_past_that_is_thinned_with_age_shows_no_growth() {
    let mut random = Random::seed_from_u64(9);
    let rates: Vec<f64> =
        (0..12 * WEEK_STEPS).map(|_| BASE * random.random_range(0.2..1.0)).collect();
    let (old, recent) = rates.split_at(9 * WEEK_STEPS);
    let (mut past, mut start) = (Past::default(), START);
    for rates in old.chunks(24).chain(recent.chunks(1)) {
        let seconds = STEP * rates.len() as f64;
        past.add(Sample::average(start, seconds, STEP * rates.iter().sum::<f64>()));
        start += seconds;
    }
    let lowest = |past: &Past| {
        let weeks = foresee(past).past;
        weeks.iter().filter_map(|week| week.need).fold(f64::MAX, f64::min) / BASE
    };
    assert!(lowest(&past) < 0.75);
    assert_eq!(compare_like_with_like(&mut past, TARGET).unwrap().coarsest, 2.0 * HOUR);
    let growth = foresee(&past).growth.unwrap().likely;
    assert!(lowest(&past) > 0.9 && (growth - 1.0).abs() < 0.005, "{} {growth}", lowest(&past));
}

#[test]
fn a_group_adds_its_members_at_each_time_and_has_a_gap_where_one_has() {
    let mut total = Total::default();
    total.add(&averages(3, |step| [1.0, 3.0][step / 12 % 2]));
    total.add(&averages(3, |step| if step == 99 { f64::NAN } else { [3.0, 1.0][step / 12 % 2] }));
    let past = total.into_past();
    assert_eq!(past.extent().0, 3.0 * WEEK - STEP);
    assert!((foresee(&past).last_week().unwrap() / BASE - 4.0).abs() < 0.01);
}

#[test]
fn a_port_whose_readings_ended_months_ago_is_not_due() {
    let full = hours(20, |_| Some(1.0)).collect();
    let outlook =
        judged(Forecast::of(&full, Some(START + 42.0 * WEEK), TARGET, &USUAL_HORIZONS), 0.5);
    assert_eq!((outlook.risk, outlook.due), (Risk::Unknown, Due::default()));
    assert_eq!(outlook.caveats, [Caveat::Outdated]);
}
