//! Rows in any order, and times that are uptimes, ranges or durations.

use super::{EPOCH, amount, analyze, reading, table};

const BYTES: [&str; 2] = ["--values", "bytes"];
const COUNTER: [&str; 2] = ["--values", "counter"];

fn rows_of(order: impl Iterator<Item = u64>, value: fn(u64) -> u64) -> String {
    table("time,wan", order.map(|row| (EPOCH + row * 60, value(row))))
}

#[test]
fn order_and_repetition_change_nothing() {
    let orders: [Vec<u64>; 7] = [
        (0..=100).rev().collect(),
        (0..=100).map(|row| row * 37 % 101).collect(),
        (0..=100).flat_map(|row| [row, row]).collect(),
        (0..=100).chain(0..=100).collect(),
        (0..70).chain(10..=100).collect(),
        (40..=100).chain(0..60).collect(),
        (0..70).rev().chain((30..=100).rev()).collect(),
    ];
    for order in orders {
        println!("{order:?}");
        analyze(rows_of(order.iter().copied(), amount), &BYTES)
            .has("bytes", 100.6e6)
            .has("duration_seconds", 6060.0);
        analyze(rows_of(order.into_iter(), reading), &COUNTER)
            .has("bytes", 1e8)
            .has("duration_seconds", 6000.0);
    }
}

#[test]
fn exports_that_overlap_count_once_even_off_each_others_grid() {
    let export = |rows: std::ops::Range<u64>, offset| {
        let rows = rows.map(|row| (EPOCH + row * 60 + offset, amount(row)));
        format!("Exported at second {offset}\n{}", table("time,wan", rows))
    };
    let joined = export(0..60, 0) + &export(45..100, 7);
    analyze(joined, &BYTES).has("bytes", 1e8).has("duration_seconds", 6007.0).says("15 rows");
}

#[test]
fn an_hour_of_overlap_by_day_is_not_the_end_of_summer_time() {
    let row = |minute: u64, scale| {
        (format!("2024-10-27 {}:{:02}", 10 + minute / 60, minute % 60), scale * 60)
    };
    let rows =
        (0..200).map(|minute| row(minute, 90)).chain((140..300).map(|minute| row(minute, 100)));
    analyze(table("time,wan", rows), &BYTES)
        .has("duration_seconds", 18_000.0)
        .says("keeping the larger");
}

#[test]
fn a_counter_that_counts_on_shows_that_the_clock_stepped_back() {
    let rows =
        (0..=101).map(|row| (EPOCH + row * 60 - if row > 50 { 600 } else { 0 }, reading(row)));
    analyze(table("time,wan", rows), &COUNTER)
        .has("mean_rate", 1.0e8 / 6000.0)
        .says("set back 1 time");
}

#[test]
fn uptime_is_read_in_any_spelling_through_a_wrap_and_a_reboot() {
    type Spelling = fn(u64) -> String;
    let spellings: [(&str, Spelling); 5] = [
        ("DISMAN-EVENT-MIB::sysUpTimeInstance", |s| {
            ((s * 100 + 4_294_900_000) % (1 << 32)).to_string()
        }),
        ("sysUpTime.0", |s| format!("Timeticks: ({}) 0:00:00.00", s * 100)),
        ("uptime", |s| format!("\"3 days, {}:{:02}:00.00\"", s / 3600, s / 60 % 60)),
        ("uptime_s", |s| (s + 700_000_000).to_string()),
        ("uptime", |s| format!("{s}.25")),
    ];
    for (heading, spell) in spellings {
        println!("{}", spell(120));
        let rows = (0..=100).map(|row| (spell(row * 120), reading(row)));
        analyze(table(&format!("{heading},ifHCInOctets"), rows), &[])
            .has("bytes", 1e8)
            .has("duration_seconds", 12_000.0);
    }
    let rebooted = (0..=50)
        .chain(0..=50)
        .zip(0..)
        .map(|(row, at)| (6000 * row + at / 51, reading(row) - reading(0) + 1 + at / 51));
    analyze(table("sysUpTime,ifHCInOctets", rebooted), &[])
        .has("bytes", 1e8)
        .has("duration_seconds", 6000.0)
        .says("reboot");
    let unstated = table("uptime,wan", (0..10).map(|row| (row * 300, amount(row))));
    analyze(&unstated, &BYTES).is_refused(&["--time-unit s", "--time-unit ticks"]);
    analyze(&unstated, &["--values", "bytes", "--time-unit", "ticks"])
        .has("duration_seconds", 30.0);
}

#[test]
fn a_row_covers_its_own_length_however_that_is_written() {
    let spans: Vec<(u64, u64)> =
        [0, 60, 120, 300, 360, 600, 660].windows(2).map(|it| (it[0], it[1])).collect();
    fn clock(second: u64) -> String {
        format!("{}:{:02}", (23 * 60 + 55 + second / 60) / 60 % 24, (55 + second / 60) % 60)
    }
    fn date(second: u64) -> String {
        format!("2024-03-{} {}", 14 + u64::from(second >= 300), clock(second))
    }
    type Spelling = fn(u64, u64) -> String;
    let spellings: [(&str, Spelling); 9] = [
        ("Start Time,End Time", |from, to| format!("{},{}", date(from), date(to))),
        ("to,from", |from, to| format!("{},{}", EPOCH + to, EPOCH + from)),
        ("date,start,end", |from, to| format!("{},{}", date(from).replace(' ', ","), clock(to))),
        ("period", |from, to| format!("{} - {}", date(from), clock(to))),
        ("timestamp,period", |from, to| format!("{},{}", date(to), to - from)),
        ("timestamp,duration_ms", |from, to| format!("{},{}", date(from), (to - from) * 1000)),
        ("time,interval", |from, to| format!("{},{}", EPOCH + to, (to - from) / 60)),
        ("time,duration", |from, to| format!("{},00:0{}:00", date(from), (to - from) / 60)),
        ("duration", |from, to| (to - from).to_string()),
    ];
    for (headings, spell) in spellings {
        println!("{headings}");
        let rows = spans.iter().map(|&(from, to)| (spell(from, to), (to - from) * 1000));
        let outcome = analyze(table(&format!("{headings},bytes"), rows), &[]);
        outcome.has("bytes", 660_000.0).has("duration_seconds", 660.0);
        let peak = outcome.answer()["slot_rate"]["max"].as_f64().unwrap();
        assert!(peak <= 1010.0, "the peak is {peak}");
    }
}

#[test]
fn lengths_that_do_not_fit_the_times_are_refused() {
    let sampled = table("time,duration,bytes", (0..10).map(|row| (EPOCH + row * 300, "10,3000")));
    analyze(&sampled, &[]).is_refused(&["--interval", "--time-column"]);
    analyze(&sampled, &["--values", "bytes", "--interval", "5m"]).has("mean_rate", 10.0);
    analyze(&sampled, &["--time-column", "duration"]).has("mean_rate", 300.0);
    for counting in ["step", "elapsed"] {
        let rows = (0..10).map(|row| (EPOCH + row * 300, format!("{row},3000")));
        analyze(table(&format!("time,{counting},wan"), rows), &BYTES).has("mean_rate", 10.0);
    }
    let flows =
        table("start,end,bytes", (0..10).map(|row| (format!("{row},{}", row + 30), amount(row))));
    analyze(&flows, &[]).is_refused(&["overlap"]);
    analyze(flows.replace("start,end", "ts,te"), &BYTES).is_refused(&["flow records"]);
}
