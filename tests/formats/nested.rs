//! JSON of any shape, read by one rule.

use serde_json::{Value, json};

use super::{EPOCH, amount, analyze};

fn list(item: impl Fn(u64, u64) -> Value) -> Vec<Value> {
    (0..10).map(|row| item(EPOCH + 60 * row, amount(row))).collect()
}

#[test]
fn records_are_found_at_any_depth_and_named_by_the_way_to_them() {
    let port = |name: &str, factor: u64| json!({"name": name, "points": list(|time, bytes| json!({"time": time, "value": factor * bytes}))});
    let interval = |time: u64, bytes: u64| json!({"ts": time, "ports": [{"port": "lan", "sent": 1}, {"port": "wan", "sent": bytes}]});
    let shapes = [
        json!({"reply": {"count": 2, "ports": [port("lan", 2), port("wan", 1)]}}),
        json!({"lan": list(|time, _| json!([7, time])), "wan": list(|time, bytes| json!([bytes, time]))}),
        json!({"wan": list(|time, bytes| json!([time * 1000, bytes])), "lan": list(|time, _| json!([time * 1000, 7]))}),
        json!({"data": {"timestamps": list(|time, _| json!(time)), "wan": list(|_, bytes| json!(bytes))}}),
        json!({"series": [{"columns": ["time", "lan", "wan"], "values": list(|time, bytes| json!([time, 7, bytes]))}]}),
        json!(list(interval)),
    ];
    for shape in shapes {
        println!("{shape}");
        let read = analyze(shape.to_string(), &["--values", "bytes", "--column", "wan"]);
        read.has("bytes", 1e7).has("resolution_seconds", 60.0);
    }
}

#[test]
fn json_without_a_series_is_refused() {
    analyze(r#"{"site": {"name": "a", "ports": [1, 2, 3]}}"#, &[])
        .is_refused(&["no list of records"]);
}
