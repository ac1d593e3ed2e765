//! The outlook on traffic whose future is known.

mod verdicts;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::day::{Day, Level, need};
use super::sample::HOUR;
use super::*;
use crate::caveat::{Caveat, CaveatSet};

/// A Monday, at midnight.
const START: f64 = 2900.0 * WEEK + 4.0 * DAY;
const TARGET: f64 = 1e-4;
const BASE: f64 = 1e6;

type Random = rand_pcg::Pcg64Mcg;

/// Hourly samples that peak on Wednesday at 20:00. `level` scales each hour, or leaves it out.
fn hours(
    weeks: usize,
    mut level: impl FnMut(usize) -> Option<f64>,
) -> impl Iterator<Item = Sample> {
    (0..168 * weeks).filter_map(move |hour| {
        let of_day = [0.97, 0.98, 1.0, 0.98, 0.95, 0.6, 0.6][hour / 24 % 7];
        let of_hour = 1.0 - 0.04 * (hour % 24).abs_diff(20) as f64;
        let bytes = HOUR * BASE * of_day * of_hour * level(hour)?;
        let start = START + HOUR * hour as f64;
        Some(Sample { start, seconds: HOUR, bytes, need: None, caveats: CaveatSet::default() })
    })
}

/// Each week strays from `level` by a few percent.
fn forecast(weeks: usize, level: impl Fn(usize) -> Option<f64>) -> Forecast {
    let stray = |hour: usize| 1.0 + 0.03 * (2.3 * (hour / 168) as f64).sin();
    let past = hours(weeks, |hour| Some(stray(hour) * level(hour)?)).collect();
    Forecast::of(&past, None, TARGET, &USUAL_HORIZONS)
}

/// Over four weeks, as multiples of [`BASE`].
fn month(forecast: &Forecast) -> (f64, f64) {
    let need = forecast.horizons[1].need.unwrap();
    (need.likely / BASE, need.high / BASE)
}

fn judged(forecast: Forecast, capacity: f64) -> Outlook {
    Outlook::of(forecast.into(), Some(capacity * BASE), Evidence::default())
}

#[test]
fn the_need_of_several_days_loses_just_the_target() {
    let mut random = Random::seed_from_u64(1);
    for target in [1e-9, 1e-4, 1e-2, 0.5] {
        let mut level = || Level { rate: 1.0 / random.random::<f64>(), bytes: random.random() };
        let levels: Vec<Level> = (0..900).map(|_| level()).collect();
        let days: Vec<Day> = levels.chunks(300).map(|day| Day::new(DAY, day.to_vec())).collect();
        let capacity = need(days.iter(), target).unwrap();
        let lost: f64 =
            levels.iter().map(|it| it.bytes * (1.0 - capacity / it.rate).max(0.0)).sum();
        let share = lost / levels.iter().map(|level| level.bytes).sum::<f64>();
        assert!((share / target - 1.0).abs() < 1e-6, "{share} for {target}");
    }
}

#[test]
fn samples_of_a_few_seconds_are_merged_without_changing_the_need() {
    let mut random = Random::seed_from_u64(2);
    let rates: Vec<f64> = (0..120_960).map(|_| -BASE * random.random::<f64>().ln()).collect();
    let sample = |(index, rate): (usize, &f64)| Sample {
        start: START + 5.0 * index as f64,
        seconds: 5.0,
        bytes: 5.0 * rate,
        need: None,
        caveats: CaveatSet::default(),
    };
    let merged = Forecast::of(&rates.iter().enumerate().map(sample).collect(), None, 1e-3, &[1]);
    let whole =
        Day::new(WEEK, rates.iter().map(|&rate| Level { rate, bytes: 5.0 * rate }).collect());
    let ratio = merged.last_week().unwrap() / need([whole].iter(), 1e-3).unwrap();
    assert!((ratio - 1.0).abs() < 1e-9, "{ratio}");
}

#[test]
fn a_steady_link_gets_narrow_odds_its_busy_hour_and_an_all_clear() {
    let steady = forecast(30, |_| Some(1.0));
    let (likely, high) = month(&steady);
    assert!((0.98..1.06).contains(&likely) && (1.03..1.2).contains(&high), "{likely} {high}");
    assert_eq!(steady.rhythm.busy_hour().unwrap().0, 2 * 24 + 20);
    assert!((steady.growth.unwrap().likely - 1.0).abs() < 0.003);
    assert_eq!(steady.horizons[1].backtest.trials, 25);
    let outlook = judged(steady, 2.0);
    assert_eq!((outlook.risk, outlook.capacity_to_buy), (Risk::Ok, None));
}

#[test]
fn growth_is_found_and_the_dates_lie_around_the_true_one() {
    let growing = forecast(26, |hour| Some(1.03_f64.powf(hour as f64 / 168.0)));
    assert!((growing.growth.unwrap().likely - 1.03).abs() < 0.004);
    let crossing = growing.as_of + 10.0 * WEEK;
    let outlook = judged(growing, 1.03_f64.powi(36));
    let Due { earliest: Some(earliest), likely: Some(likely), latest: Some(latest) } = outlook.due
    else {
        panic!("{:?}", outlook.due)
    };
    assert!(earliest < crossing && crossing < latest && (likely - crossing).abs() <= 2.0 * WEEK);
    assert_eq!(outlook.risk, Risk::UpgradeDue);
    let enough = outlook.capacity_to_buy.unwrap();
    assert_eq!(Outlook::of(outlook.forecast, Some(enough), Evidence::default()).risk, Risk::Ok);
}

#[test]
fn growth_that_starts_late_is_caught_up_with() {
    let late = forecast(52, |hour| Some(1.04_f64.powf((hour as f64 / 168.0 - 40.0).max(0.0))));
    assert!(late.growth.unwrap().likely > 1.02, "{:?}", late.growth);
    assert!(month(&late).1 > 1.04_f64.powi(15), "{:?}", month(&late));
}

#[test]
fn one_spike_is_not_taken_for_the_new_level_however_large_or_recent() {
    for (week, size) in [(10, 3.0), (17, 10.0), (19, 3.0), (19, 10.0), (19, 1000.0)] {
        let spiked = forecast(20, |hour| Some(if hour == 168 * week + 40 { size } else { 1.0 }));
        let (likely, high) = month(&spiked);
        // What came once in twenty weeks may well come again within four, but hardly within one.
        let next = spiked.coming[0].need.high / BASE;
        assert!(
            likely < 1.15 && next < 1.3 && high < 3.0,
            "×{size} in {week}: {likely} {next} {high}"
        );
    }
}

#[test]
fn a_link_that_missed_its_target_last_week_is_never_all_clear() {
    let spiked = forecast(20, |hour| Some(if hour == 168 * 19 + 40 { 1000.0 } else { 1.0 }));
    let outlook = judged(spiked, 100.0);
    assert!(outlook.missed_last_week && outlook.risk == Risk::Unknown, "{:?}", outlook.risk);
}

#[test]
fn a_shift_is_allowed_for_at_once_and_followed_within_three_weeks() {
    for factor in [2.0, 0.5, 1e5] {
        let after = |weeks: usize| {
            let shifted =
                forecast(20 + weeks, |hour| Some(if hour < 168 * 20 { 1.0 } else { factor }));
            let (likely, high) = month(&shifted);
            (likely / factor, high / factor)
        };
        assert!(after(1).1 > 1.0, "×{factor}: {:?}", after(1));
        let (likely, high) = after(3);
        assert!((0.95..1.15).contains(&likely) && high < 1.7, "×{factor}: {likely} {high}");
    }
}

#[test]
fn missing_time_is_not_taken_for_a_fall() {
    let holed =
        forecast(20, |hour| (!(16..18).contains(&(hour / 168)) && hour % 168 < 150).then_some(1.0));
    assert!((0.98..1.08).contains(&month(&holed).0), "{:?}", month(&holed));
    assert_eq!(judged(holed, 3.0).caveats, [Caveat::Gaps]);
}

#[test]
fn without_a_sound_past_there_is_no_all_clear() {
    let steady = |weeks| hours(weeks, |_| Some(1.0));
    let at = |past: Past, now: Option<f64>| {
        judged(Forecast::of(&past, now, TARGET, &USUAL_HORIZONS), 100.0)
    };
    let under =
        |caveat| steady(20).map(|it| Sample { caveats: CaveatSet::of(&[caveat]), ..it }).collect();
    let cases = [
        (at(Past::default(), None), Caveat::ShortHistory),
        (at(steady(1).collect(), None), Caveat::ShortHistory),
        (at(steady(6).collect(), None), Caveat::ShortHistory),
        (at(steady(20).collect(), Some(START + 23.0 * WEEK)), Caveat::Outdated),
        (at(hours(20, |_| Some(0.0)).collect(), None), Caveat::Idle),
        (at(under(Caveat::UnseenTraffic), None), Caveat::UnseenTraffic),
        (
            Outlook::of(forecast(20, |_| Some(1.0)).into(), None, Evidence::default()),
            Caveat::UnknownCapacity,
        ),
    ];
    for (outlook, doubt) in cases {
        assert_eq!((outlook.risk, outlook.caveats), (Risk::Unknown, vec![doubt]));
    }
    assert_eq!(at(under(Caveat::CoarseData), None).risk, Risk::LowerBound);
    let known = at(steady(6).collect(), None)
        .forecast
        .horizons
        .iter()
        .map(|it| it.need.is_some())
        .collect::<Vec<_>>();
    assert_eq!(known, [true, true, false]);
}

/// Links whose level wanders, grows and is noisy, each to its own degree, and not as the priors say.
#[test]
fn nine_outlooks_in_ten_hold_on_links_of_many_kinds() {
    let mut random = Random::seed_from_u64(3);
    let mut records = [(0, 0); 3];
    for link in 0..36 {
        let (noise, drift) = ([0.03, 0.1, 0.4][link % 3], [0.0, 0.02, 0.1][link / 3 % 3]);
        let (growth, mut level) = ([0.0, 0.03][link / 9 % 2], 0.0);
        let mut week = |_| {
            level += growth + drift * random.sample::<f64, _>(StandardNormal);
            (level + noise * random.sample::<f64, _>(StandardNormal)).exp()
        };
        let levels: Vec<f64> = (0..40).map(&mut week).collect();
        let past = hours(40, |hour| Some(levels[hour / 168])).collect();
        let horizons = Forecast::of(&past, None, TARGET, &USUAL_HORIZONS).horizons;
        for (sum, Horizon { backtest, .. }) in records.iter_mut().zip(horizons) {
            *sum = (sum.0 + backtest.held, sum.1 + backtest.trials);
        }
    }
    // These links have no spikes, for which the outlook allows until it has seen many calm weeks.
    let shares = records.map(|(held, trials)| held as f64 / trials as f64);
    assert!(shares.iter().all(|share| (0.87..0.995).contains(share)), "{shares:?}");
}

#[test]
fn any_samples_give_finite_odds_in_order() {
    let mut random = Random::seed_from_u64(4);
    let odd = [0.0, 1e-9, 1.0, 300.0, 1e7, 1e29, -1.0, f64::NAN, f64::INFINITY];
    for _ in 0..30 {
        let sample = |_| {
            let [seconds, bytes, need] = [(); 3].map(|()| odd[random.random_range(0..odd.len())]);
            let start = START + random.random_range(0.0..30.0 * WEEK);
            Sample { start, seconds, bytes, need: Some(need), caveats: CaveatSet(random.random()) }
        };
        let forecast = Forecast::of(&(0..20).map(sample).collect(), None, TARGET, &[1, MAX_WEEKS]);
        let needs = forecast.horizons.iter().filter_map(|horizon| horizon.need);
        for Odds { low, likely, high } in needs.chain(forecast.coming.iter().map(|week| week.need))
        {
            assert!(0.0 < low && low <= likely && likely <= high && high.is_finite());
        }
    }
}
