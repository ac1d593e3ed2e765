//! Readings that cannot be true, and readings that are only repeated.

use super::common::fluidmon;
use super::{EPOCH, Outcome, amount, analyze, feed, reading, series, table};

fn peak(outcome: &Outcome) -> f64 {
    outcome.answer()["slot_rate"]["max"].as_f64().unwrap()
}

/// The counter's true peak is 1.4 MB in an `interval`. Peaks are kept to three digits.
#[track_caller]
fn has_no_false_burst(outcome: &Outcome, interval: f64) {
    assert!(peak(outcome) <= 1.01 * 1.4e6 / interval, "the peak is {}", peak(outcome));
}

#[test]
fn a_counters_false_readings_are_left_out_and_counted() {
    for wrong in [
        "0",
        "18446744073709551615",
        "1.8446744073709552e19",
        "4294967295",
        "-1",
        "12345",
        "9000000000000000",
    ] {
        println!("{wrong}");
        let cell =
            |row| if (40..43).contains(&row) { wrong.to_owned() } else { reading(row).to_string() };
        let outcome = analyze(series("ifHCInOctets", (0..=100).map(cell)), &[]);
        has_no_false_burst(
            outcome.has("bytes", 1e8).has("duration_seconds", 1000.0).says("3 readings"),
            10.0,
        );
    }
    let wrapping = |row| reading(row).wrapping_sub(reading(41)) as u32;
    let narrow = (0..=100).map(|row| if (40..43).contains(&row) { 0 } else { wrapping(row) });
    analyze(series("ifInOctets", narrow), &[]).has("bytes", 1e8).says("1 wrap");
}

#[test]
fn zeros_of_an_outage_are_a_gap_and_those_of_a_new_counter_are_idle_time() {
    let outage =
        (0..=131).map(|row| if row < 5 || (56..81).contains(&row) { 0 } else { reading(row) });
    analyze(series("ifHCInOctets", outage), &[])
        .has("mean_rate", 1e5)
        .has("duration_seconds", 1000.0);
    let fresh = (0..=110u64).map(|row| reading(row.saturating_sub(10)) - reading(0));
    analyze(series("ifHCInOctets", fresh), &[]).has("bytes", 1e8).has("duration_seconds", 1100.0);
    let reset = (0..=50).map(reading).chain((0..=50).map(|row| reading(row) - reading(0)));
    analyze(series("ifHCInOctets", reset), &[]).has("bytes", 1e8).says("1 reset");
}

#[test]
fn a_counter_that_jumps_for_good_has_sent_no_burst() {
    let replaced = (0..=101).map(|row| reading(row) + if row > 50 { 1 << 50 } else { 0 });
    analyze(series("ifHCInOctets", replaced), &[]).has("bytes", 1e8).says("1 reading");
}

#[test]
fn only_a_rate_that_no_such_port_carries_is_left_out() {
    let with = |spike: f64, scale: f64| {
        let rates = (0..=100).map(|row| if row == 50 { spike } else { amount(row) as f64 * scale });
        analyze(series("B/s", rates), &[])
    };
    for spike in [3e17, 5e10, -4e8] {
        with(spike, 1.0).has("mean_rate", 1e6).says("1 reading that cannot be true");
    }
    // Eighty times the capacity is overload, and so is a terabit on a backbone.
    with(1e9, 1.0).has("bytes", 1.1e10);
    with(1e11, 1e4).has("bytes", 1.1e13);
    with(5e9, 1.0).has("bytes", 5.1e10).says("Kept 1 reading");
    analyze(series("B/s", [5, -5].repeat(9)), &[]).is_refused(&["negative"]);
}

#[test]
fn a_counter_read_more_often_than_it_changes_has_its_own_resolution() {
    for (step, offset) in [(15, 0), (15, 50), (1, 7), (25, 0), (45, 0), (30, 0)] {
        println!("{step} {offset}");
        let rows = (offset..=6000 + offset)
            .step_by(step)
            .map(|second| (EPOCH + second, reading(second / 60)));
        let outcome = analyze(table("time,ifHCInOctets", rows), &[]);
        let input = &outcome.answer()["input"];
        for (key, wanted) in [("resolution_seconds", 60.0), ("mean_rate", 1e6 / 60.0)] {
            assert!((input[key].as_f64().unwrap() / wanted - 1.0).abs() < 0.01, "{input}");
        }
        has_no_false_burst(&outcome, 55.0);
    }
}

#[test]
fn a_stale_reading_is_no_silence_but_an_idle_link_is() {
    let stale = (0..=100).map(|row| {
        reading(match row {
            41..44 => 40,
            70 => 69,
            _ => row,
        })
    });
    let outcome = analyze(series("ifHCInOctets", stale), &[]);
    has_no_false_burst(
        outcome.has("bytes", 1e8).says("4 rows in which the reading before is only repeated"),
        10.0,
    );
    let idle = (0..=130u64).map(|row| reading(row.min(40) + row.saturating_sub(70)));
    let outcome = analyze(series("ifHCInOctets", idle), &[]);
    outcome.has("bytes", 1e8).has("duration_seconds", 1300.0).has("resolution_seconds", 10.0);
    assert_eq!(
        outcome.answer()["slot_rate"]["p50"].as_f64().map(|rate| (rate / 1e4).round()),
        Some(8.0)
    );
}

#[test]
fn an_amount_written_twice_counts_once() {
    let rows = (0..100).flat_map(|row| [0, 2].map(|lag| (EPOCH + row * 60 + lag, amount(row))));
    analyze(table("time,wan", rows), &["--values", "bytes"])
        .has("bytes", 1e8)
        .has("resolution_seconds", 60.0);
}

#[test]
fn a_run_of_high_readings_is_traffic_and_a_lone_one_rules_out_ok() {
    let standby = |high_rows: u64| {
        let bytes = |row: u64| if row % 3000 < high_rows && row > 2000 { 187e6 } else { 5e4 };
        let rows = (0..9000).map(|row| (row as f64 / 100.0, bytes(row)));
        let link = ["--capacity", "100Gbit", "--buffer", "1ms", "--values", "bytes", "--json"];
        feed(fluidmon().args(["analyze", "-"]).args(link), table("time,bytes", rows).as_bytes())
    };
    assert_eq!(standby(0).answer()["status"], "ok");
    assert_eq!(standby(200).answer()["status"], "over_target");
    assert_eq!(standby(1).says("readings_left_out").answer()["status"], "unknown");
}

#[test]
fn a_first_row_that_cannot_be_read_is_counted_like_a_later_one() {
    let rows: String = (1..100).map(|row| format!("{row},{}\n", amount(row))).collect();
    for first in ["abc,100", "0,", ",100", "0;100", "0"] {
        for heading in ["time,bytes\n", ""] {
            analyze(format!("{heading}{first}\n{rows}"), &["--values", "bytes"])
                .says("Left out 1 row with no value or no time");
        }
    }
}
