//! Fits recover what generated the traffic, and say how sure they are.

use fluidmon::assess::Caveat;
use fluidmon::fit::Family;

use crate::traffic::{PEAK, Queue, Traffic};

const BUFFER: f64 = 250e3;

fn assert_near(found: f64, wanted: f64, share: f64) {
    assert!((found / wanted - 1.0).abs() <= share, "{found} is not within {share} of {wanted}");
}

#[test]
fn one_source_is_fitted_as_on_off_with_its_peak_and_duty() {
    let traffic = Traffic::sources(1, 0.1, 0.4);
    let queue = Queue::losing(&traffic, 1e-8, BUFFER, 1e-8);
    let verdict = queue.assess(Family::Auto, traffic.series(600.0, 1, |_| 1.0));
    let (kind, chain) = verdict.model().unwrap();
    assert_eq!(kind, Family::OnOff);
    assert_near(chain.peak_rate(), PEAK, 0.02);
    assert_near(chain.stationary()[1], 0.2, 0.08);
    assert_near(verdict.required_capacity().unwrap(), queue.capacity, 0.03);
}

#[test]
fn many_sources_are_sized_for_a_loss_that_the_traffic_never_showed() {
    for (count, seed) in [(5, 1), (30, 2), (200, 3)] {
        let traffic = Traffic::sources(count, 0.1, 0.4);
        let queue = Queue::losing(&traffic, 1e-9, 50e3, 1e-9);
        let series = traffic.series(600.0, seed, |_| 1.0);
        let highest_seen = *series.iter().max().unwrap() as f64 / crate::traffic::SLOT;
        let verdict = queue.assess(Family::Auto, series);
        let (kind, chain) = verdict.model().unwrap();
        assert_eq!(kind, Family::BirthDeath);
        assert!(count == 5 || chain.peak_rate() > highest_seen);
        assert_near(verdict.required_capacity().unwrap(), queue.capacity, 0.08);
    }
}

#[test]
fn two_time_scales_are_not_taken_for_one() {
    let traffic = Traffic::two_scales();
    let queue = Queue::losing(&traffic, 1e-3, BUFFER, 1e-3);
    let series = traffic.series(600.0, 1, |_| 1.0);
    let verdict = queue.assess(Family::Auto, series.clone());
    assert_eq!(verdict.model().unwrap().0, Family::MultiTimescale);
    assert_near(verdict.required_capacity().unwrap(), queue.capacity, 0.06);
    assert_near(
        verdict.model().unwrap().1.mean_rate(),
        series.iter().sum::<u64>() as f64 / 600.0,
        1e-4,
    );

    let forced = Queue { buffer: 4e6, ..queue }.assess(Family::OnOff, series);
    assert!(forced.caveats().contains(&Caveat::PoorFit), "{forced:?}");
}

#[test]
fn regular_periods_are_fitted_as_semi_markov_where_on_off_asks_too_much() {
    let traffic = Traffic::regular(6, 0.2, 0.6);
    let queue = Queue::losing(&traffic, 1e-7, 500e3, 1e-7);
    let verdict = queue.assess(Family::Auto, traffic.series(6000.0, 1, |_| 1.0));
    assert_eq!(verdict.model().unwrap().0, Family::SemiMarkov);
    assert_near(verdict.required_capacity().unwrap(), queue.capacity, 0.03);
    assert!(Traffic::sources(1, 0.2, 0.6).need(500e3, 1e-7) > 1.3 * queue.capacity);
    assert_eq!(verdict.caveats(), [Caveat::ThinMargin], "the link has just what it needs");
}

#[test]
fn intervals_cover_the_truth_and_narrow_with_more_traffic() {
    let traffic = Traffic::sources(12, 0.1, 0.4);
    let queue = Queue::losing(&traffic, 1e-8, BUFFER, 1e-8);
    let interval = |seconds, seed| {
        queue
            .assess(Family::Auto, traffic.series(seconds, seed, |_| 1.0))
            .required_capacity_interval()
            .unwrap()
    };
    let short: Vec<_> = (0..30).map(|seed| interval(100.0, seed)).collect();
    let covered =
        short.iter().filter(|range| (range.low..=range.high).contains(&queue.capacity)).count();
    assert!(covered >= 24, "{covered} of 30");
    let (long, usual) =
        (interval(1600.0, 0), short.iter().map(|r| r.high - r.low).sum::<f64>() / 30.0);
    assert!(long.high - long.low < 0.6 * usual);
}
