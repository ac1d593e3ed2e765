use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const MS: Nanos = 1_000_000;
const SECOND: Nanos = 1000 * MS;

/// The start, end and bytes of each span, and the counter afterwards.
fn spans(
    width: Width,
    poll: Nanos,
    readings: impl IntoIterator<Item = u64>,
) -> (Vec<(Nanos, Nanos, f64)>, Counter) {
    let (mut counter, mut out) = (Counter::new(width, 3500 * MS), Vec::new());
    for (index, bytes) in (0..).zip(readings) {
        counter.read(Reading { time: index * poll, bytes, packets: 0 }, &mut out);
    }
    counter.finish(&mut out);
    let mut now = Nanos::MIN;
    let spans = out.iter().filter_map(|arrival| {
        let (start, end, bytes) = match *arrival {
            Arrival::Span { start, end, bytes, .. } => (start, end, bytes),
            Arrival::Quiet { until } => (until, until, 0.0),
            _ => {
                now = Nanos::MIN;
                return None;
            }
        };
        assert!(now <= start && start <= end, "{arrival:?} after {now}");
        now = end;
        (bytes > 0.0).then_some((start, end, bytes))
    });
    (spans.collect(), counter)
}

fn gains(width: Width, readings: &[u64]) -> (Vec<f64>, Faults) {
    let (spans, counter) = spans(width, SECOND, readings.iter().copied());
    (spans.iter().map(|span| span.2).collect(), counter.faults())
}

#[test]
fn a_wrap_is_undone_at_either_width() {
    let top = u64::from(u32::MAX);
    let wrapped = (vec![100.0, 100.0, 100.0], Faults { wraps: 1, ..Faults::default() });
    assert_eq!(gains(Width::Bits32, &[top - 150, top - 50, 49, 149]), wrapped);
    assert_eq!(gains(Width::Bits64, &[u64::MAX - 150, u64::MAX - 50, 49, 149]), wrapped);
}

#[test]
fn a_reset_is_skipped_at_either_width() {
    for width in [Width::Bits32, Width::Bits64] {
        let reset = (vec![100.0, 100.0], Faults { resets: 1, ..Faults::default() });
        assert_eq!(gains(width, &[2_000_000_000, 2_000_000_100, 30, 130]), reset);
    }
}

#[test]
fn an_agent_that_answers_zero_for_a_while_makes_no_burst() {
    let high = 1 << 40;
    let (gains, _) = gains(Width::Bits64, &[high, high + 100, 0, 0, high + 400, high + 500]);
    assert_eq!(gains, [100.0, 100.0]);
}

#[test]
fn a_slow_refresh_is_found_and_makes_no_bursts() {
    for (poll, refresh) in
        [(MS, SECOND), (100 * MS, 2 * SECOND), (SECOND, 3 * SECOND), (100 * MS, 976 * MS)]
    {
        // One byte a microsecond, as of the last refresh.
        let readings =
            (0..40 * SECOND / poll).map(|index| (index * poll / refresh * refresh / 1000) as u64);
        let (spans, counter) = spans(Width::Bits64, poll, readings);
        assert!((counter.refresh_seconds().unwrap() / seconds(refresh) - 1.0).abs() < 0.03);
        for (start, end, bytes) in spans {
            let rate = bytes / seconds(end - start);
            assert!((0.88e6..1.12e6).contains(&rate), "{rate} at {start}, every {refresh}");
        }
    }
}

#[test]
fn real_bursts_on_a_prompt_counter_stay_bursts() {
    // 20 ms of traffic, once a second.
    let readings = (0..10_000).map(|ms: u64| (ms / 1000 * 20 + (ms % 1000).min(20)) * 1500);
    let (spans, counter) = spans(Width::Bits64, MS, readings);
    assert_eq!((counter.refresh_seconds(), spans.len()), (None, 200));
    assert!(spans.iter().all(|&(start, end, bytes)| end - start == MS && bytes == 1500.0));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_byte_is_lost_or_invented_whatever_the_pattern(
        start: u64,
        poll in prop::sample::select(vec![MS, 100 * MS, SECOND]),
        changes in prop::collection::vec((prop_oneof![Just(9usize), 0..12usize], 1..1000u64), 0..80),
    ) {
        let gains = changes.iter().flat_map(|&(idle, bytes)| std::iter::repeat_n(0, idle).chain([bytes]));
        let readings = std::iter::once(0).chain(gains).scan(start, |value, gain| {
            *value = value.wrapping_add(gain);
            Some(*value)
        });
        let counted: f64 = spans(Width::Bits64, poll, readings).0.iter().map(|span| span.2).sum();
        prop_assert_eq!(counted, changes.iter().map(|change| change.1 as f64).sum::<f64>());
    }
}
