//! Mocks of servers that differ from Prometheus 2: Thanos's downsampled blocks, and Prometheus 3's labels.

use macro_rules_attribute::apply;
use serde_json::{Value, json};

use crate::client::{ask, serve};
use crate::common::now;
use crate::{WEEK, assert_near, links, test};

const RATE: f64 = 1e6;

/// A counter whose rate doubles from 06:00 to 09:00 each day.
fn counter(time: u64) -> f64 {
    let busy = time / 86_400 * 10_800 + (time % 86_400).clamp(21_600, 32_400);
    RATE * (time + busy) as f64
}

/// One port of nine weeks: the last three raw, three in windows of five minutes, and three of an hour.
fn answer(request: &str, end: u64) -> Value {
    let parameter = |name: &str| {
        let (_, rest) = request.split_once(&format!("{name}="))?;
        rest.split(['&', ' ']).next()
    };
    let seconds = |name: &str| parameter(name).and_then(|it| it.trim_end_matches('s').parse().ok());
    let plain = json!({"instance": "sw", "ifName": "a"});
    let typed = json!({"__name__": "x", "__type__": "counter", "instance": "sw", "ifName": "a"});
    let Some(query) = parameter("?query") else {
        return if request.contains("=ifHCOutOctets") { json!([typed]) } else { json!([]) };
    };
    let tiers = [0, 300, 3600].iter().filter(|it| Some(**it) <= seconds("max_source_resolution"));
    let oldest = end - 3 * WEEK * tiers.count() as u64;
    let range: u64 = query.rsplit(['[', 's']).nth(1).and_then(|it| it.parse().ok()).unwrap_or(0);
    let times: Vec<u64> = match seconds("&time") {
        Some(time) => ((time - range) / 300 + 1..=time / 300).map(|at| 300 * at).collect(),
        None => {
            let [start, end, step] = ["&start", "&end", "&step"].map(|it| seconds(it).unwrap());
            (start..=end).step_by(step as usize).collect()
        }
    };
    let stored = times.into_iter().filter(|time| (oldest..=end).contains(time));
    let point = |time: u64, value: f64| json!([time, value.to_string()]);
    let readings = stored.clone().map(|time| point(time, counter(time)));
    let (labels, values): (_, Vec<Value>) = match query.split_once('{').unwrap().0 {
        "ifHCOutOctets" if range > 0 => (typed, readings.collect()),
        "max_over_time(ifHCOutOctets" => (plain, readings.collect()),
        "count_over_time(ifHCOutOctets" => (plain, vec![point(end, stored.count() as f64)]),
        "last_over_time(ifHighSpeed" => (typed, vec![point(end, 100.0)]),
        _ => (plain, vec![]),
    };
    json!({"result": [{"metric": labels, "values": values}]})
}

#[apply(test!)]
fn downsampled_blocks_are_read_and_type_labels_part_no_series() {
    let end = now() / 300 * 300;
    let success = move |request: &str| json!({"status": "success", "data": answer(request, end)});
    let port =
        links(&mut ask(&serve(move |request| (200, success(request).to_string())), "")).remove(0);
    assert_eq!(port["labels"], json!({"instance": "sw", "ifName": "a"}));
    assert_eq!(port["capacity"], 12.5e6);
    assert_near(&port["input"]["duration_seconds"], 9.0 * WEEK as f64, 0.01);
    assert_near(&port["input"]["mean_rate"], 1.125 * RATE, 0.005);
    assert_near(&port["outlook"][0]["required_capacity"]["likely"], 2.0 * RATE, 0.03);
    assert_near(&port["weekly_growth_ratio"]["likely"], 1.0, 0.005);
}
