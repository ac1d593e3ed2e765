//! Histories as operators keep them: thinned with age, with false rows, and with ports that come and go.

use std::fmt::Write;

use macro_rules_attribute::apply;
use serde_json::{Value, json};

use crate::files::{START, file, long_table};
use crate::{WEEK, assert_near, daily, each, links, outlook, output, test};

fn read(table: &str, flags: &str) -> Vec<Value> {
    links(outlook(flags).arg(file(table).path()))
}

#[track_caller]
fn assert_warns(link: &Value, words: &str) {
    assert!(link["warnings"].to_string().contains(words), "no {words:?} in {link}");
}

#[apply(test!)]
fn a_history_that_is_coarser_with_age_has_its_true_growth_and_need() {
    let cases = [
        ("rrd-archives.txt.gz", "", 1.0, 76e6),
        ("rrd-dump.xml.gz", "", 1.03, 77e6),
        ("mrtg-two-years.log.gz", "--column out", 1.015, 74e6),
    ];
    let path = |name| format!("{}/tests/fixtures/histories/{name}", env!("CARGO_MANIFEST_DIR"));
    for (name, flags, growth, need) in cases {
        let found = links(outlook(flags).arg(path(name)));
        assert_eq!(found.len(), 1, "{name}");
        assert_near(&found[0]["weekly_growth_ratio"]["likely"], growth, 0.01);
        assert_near(&found[0]["outlook"][0]["required_capacity"]["likely"], need, 0.12);
    }
    let trends = links(outlook("--values bits-per-second").arg(path("zabbix-trends.csv.gz")));
    assert_near(&trends[0]["last_week_required_capacity"], 75.5e6, 0.1);
}

#[apply(test!)]
fn a_counter_that_reads_zero_once_or_has_a_wrong_year_buys_nothing() {
    let table = |spoil: fn(u64, u64) -> (u64, u64)| {
        let (mut table, mut total) = ("time,ifHCOutOctets\n".to_owned(), 10_u64.pow(15));
        for step in 0..8 * WEEK / 600 {
            let time = START + 600 * step;
            total += (600.0 * 1e8 * daily(time)) as u64;
            let (time, total) = if step == 7500 { spoil(time, total) } else { (time, total) };
            writeln!(table, "{time},{total}").unwrap();
        }
        read(&table, "--capacity 1.6Gbit").remove(0)
    };
    const YEAR: u64 = 365 * 86_400;
    let spoiled = [
        (table(|time, _| (time, 0)), "cannot be true"),
        (table(|time, total| (time + YEAR, total)), "Check the year"),
        (table(|time, total| (time - YEAR, total)), "Check the year"),
    ];
    for (link, warning) in spoiled {
        assert_eq!(link["status"], "lower_bound", "{link}");
        assert_eq!(link["as_of"], (START + 8 * WEEK - 600) as f64);
        assert_near(&link["last_week_required_capacity"], 1e8, 0.01);
        assert_warns(&link, warning);
    }
}

#[apply(test!)]
fn a_column_that_fills_late_is_a_port_and_one_that_ends_early_is_not_due() {
    let mut table = "time,old (bytes/s),new (bytes/s),unused (bytes/s)\n".to_owned();
    let rows = 30 * WEEK / 300;
    for row in 1..=rows {
        let time = START + 300 * row;
        let cell = |is_there: bool| Some(format!("{:.0}", 2e7 * daily(time))).filter(|_| is_there);
        let [old, new] = [row < rows / 4, row > 52_000].map(|it| cell(it).unwrap_or_default());
        writeln!(table, "{time},{old},{new},").unwrap();
    }
    let ports = read(&table, "--capacity 100Mbit");
    assert_eq!(each(&ports, "name"), ["new (bytes/s)", "old (bytes/s)"]);
    assert_eq!(each(&ports, "status"), ["upgrade_due", "unknown"]);
    assert!(ports.iter().all(|port| port["as_of"] == (START + 30 * WEEK) as f64));
    assert!(ports[1]["due"]["earliest"].is_null() && ports[1]["caveats"][0] == "outdated");
    assert_warns(&ports[0], "unused");
}

#[apply(test!)]
fn a_port_of_a_table_keeps_its_past_through_a_new_index_and_a_new_name() {
    let mut table = "time,ifName,ifIndex,out (bytes/s)\n".to_owned();
    for hour in 1..=9 * 168 {
        let time = START + 3600 * hour;
        let port = ["Gi1,1", "Gi1,7", "Te1,7"][(hour as usize - 1) / (3 * 168)];
        writeln!(table, "{time},{port},{:.0}\n{time},Gi2,2,5000", 1e6 * daily(time)).unwrap();
    }
    let ports = read(&table, "--capacity 100Mbit");
    assert!(ports.len() == 2 && each(&ports, "name")[0].starts_with("Te1"), "{ports:?}");
    assert_eq!(ports[0]["input"]["duration_seconds"], (9 * WEEK) as f64);
    assert_warns(&ports[0], "Gi1");
}

#[apply(test!)]
fn only_the_last_400_days_of_a_longer_table_count() {
    let row = |hour: u64| {
        let rate = if hour < 2 * 8760 { 9e9 } else { 1e6 } * daily(3600 * hour);
        format!("{},{rate:.0}\n", START - 200 * WEEK + 3600 * hour)
    };
    let table = "time,wan (bytes/s)\n".to_owned() + &(0..4 * 8760).map(row).collect::<String>();
    let link = read(&table, "--capacity 100Mbit").remove(0);
    assert_near(&link["input"]["duration_seconds"], 400.0 * 86_400.0, 1e-3);
    assert_near(&link["input"]["mean_rate"], 6e5, 1e-3);
    assert_warns(&link, "400 days");
}

#[apply(test!)]
fn a_group_sums_its_members_and_is_judged_without_the_largest() {
    let table = long_table(&[("a", 7e6, 1.0), ("b", 7e6, 1.0), ("other", 1e6, 1.0)]);
    let found = read(&table, "--capacity 100Mbit --group pair=link=~\"[ab].*\"");
    let pair = &found[0];
    assert_eq!(pair["members"], json!(["a bytes per second", "b bytes per second"]));
    assert_near(&pair["last_week_required_capacity"], 14e6, 0.01);
    let failover = &pair["failover"];
    assert_eq!(json!([pair["capacity"], pair["status"]]), json!([25e6, "lower_bound"]));
    assert_eq!(json!([failover["capacity"], failover["status"]]), json!([12.5e6, "upgrade_due"]));

    let refused =
        |flags, code| crate::common::refusal(outlook(flags).arg(file(&table).path()), code);
    assert!(refused("--group pair=link=\"c\"", 1).contains("no link fits"));
    assert!(refused("--group link=~\"a\"", 2).contains("the group's name"));
    assert!(refused("--direction both", 2).contains("--prometheus"));
}

#[apply(test!)]
fn control_characters_in_a_name_reach_no_output() {
    let name = "a\u{1b}[2J\u{7}\u{9b}\u{202e}b";
    let record =
        |hour: u64| json!({"time": START + 3600 * hour, "port": name, "bytes per second": 5e7});
    let table = file(&json!((0..500).map(record).collect::<Vec<_>>()).to_string());
    for flag in ["", "--csv", "--json"] {
        let page = file("");
        let mut command = outlook(&format!("--capacity 100Mbit --group all=link=~\".*\" {flag}"));
        let answer = output(command.arg(table.path()).arg("--html").arg(page.path()));
        let all = answer + &std::fs::read_to_string(page).unwrap();
        let is_control =
            |letter: char| letter.is_control() && letter != '\n' || letter == '\u{202e}';
        assert!(
            all.contains("[2J") && !all.contains(is_control) && !all.contains("\\u001b"),
            "{flag}"
        );
    }
}
