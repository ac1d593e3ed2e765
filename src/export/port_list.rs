//! The switch ports in a capture of sFlow, as a table or as JSON.

use std::fmt::Write;

use serde::Serialize;

use super::report::paragraph;
use crate::trace::sflow::{CapturedPort, PortKey, SflowCapture};
use crate::units::Rate;

/// Field names are the JSON keys, in bytes and seconds.
#[derive(Serialize)]
struct Row<'a> {
    port: String,
    name: Option<&'a str>,
    capacity: Option<f64>,
    mean_rate: Option<f64>,
    one_in: Option<u32>,
    samples: u64,
    discards: Option<u64>,
}

fn row<'a>((key, port): (&PortKey, &'a CapturedPort)) -> Row<'a> {
    Row {
        port: key.to_string(),
        name: port.info.name.as_deref(),
        capacity: port.info.speed,
        mean_rate: (port.seconds > 0.0).then(|| port.bytes / port.seconds),
        one_in: port.one_in,
        samples: port.samples,
        discards: port.discards,
    }
}

pub(crate) fn json(capture: &SflowCapture) -> serde_json::Result<String> {
    let ports: Vec<_> = capture.ports.iter().map(row).collect();
    let answer = serde_json::json!({ "ports": ports, "warnings": capture.warnings });
    serde_json::to_string_pretty(&answer).map(|json| json + "\n")
}

fn cell(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

pub(crate) fn text(capture: &SflowCapture) -> String {
    let head = ["port", "name", "speed", "mean out", "1 in", "samples", "discards"];
    let cells = |row: Row<'_>| {
        let [speed, mean] = [row.capacity, row.mean_rate].map(|rate| cell(rate.map(Rate)));
        let samples = row.samples.to_string();
        [row.port, cell(row.name), speed, mean, cell(row.one_in), samples, cell(row.discards)]
    };
    let rows =
        [head.map(str::to_owned)].into_iter().chain(capture.ports.iter().map(row).map(cells));
    let rows: Vec<_> = rows.collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [port_width, name_width] = [0, 1].map(|column| width(column).unwrap_or(0));
    let mut out = String::new();
    for [port, name, speed, mean, one_in, samples, discards] in &rows {
        let _ = writeln!(
            out,
            "{port:port_width$}  {name:name_width$} {speed:>12} {mean:>12} {one_in:>7} {samples:>9} {discards:>9}"
        );
    }
    out.push('\n');
    capture.warnings.iter().for_each(|warning| paragraph(&mut out, "Warning", warning));
    out + "To judge a port, add --column PORT and --buffer SIZE.\n"
}
