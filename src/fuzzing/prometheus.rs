//! The target for the answers of a Prometheus server.

use memchr::memmem;
use ureq::http::Uri;

use super::outlook::check_outlook;
use crate::past::prometheus::{self, Client, MetricNames, Search};
use crate::trace::Direction;

/// The seeds' readings end here.
const NOW: f64 = 1_800_000_000.0;
/// Further ports would take the same paths.
const MAX_PORTS: usize = 2;

/// The answer in the first line of `script` whose first word is part of the query. One that starts
/// with `!` is an error. Without such a line, the server has no data.
fn respond(script: &[u8], uri: &Uri) -> (u16, Vec<u8>) {
    let pairs = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    let query: String = pairs.map(|(key, value)| format!("{key}={value}&")).collect();
    let answer = script.split(|byte| *byte == b'\n').find_map(|line| {
        let (word, answer) = line.split_at(memchr::memchr(b' ', line)?);
        memmem::find(query.as_bytes(), word).map(|_| &answer[1..])
    });
    match answer.unwrap_or(br#"{"status":"success"}"#) {
        // The client would pause before it tried again after a 5xx.
        [b'!', body @ ..] => (422, body.to_vec()),
        body => (200, body.to_vec()),
    }
}

/// A server's answers, one to a line: through the search for ports, their readings and their outlook.
pub fn prometheus(data: &[u8]) {
    let script = data.to_vec();
    let client = Client::with_responder(move |uri| respond(&script, uri));
    let exporters = MetricNames::default().exporters().expect("the usual exporters are valid");
    let directions = &[Direction::Out];
    let mut search = Search { client: &client, directions, now: NOW, warnings: Vec::new() };
    let Ok(ports) = search.ports(&exporters, None) else { return };
    for port in ports.iter().rev().take(MAX_PORTS) {
        if let Ok((subject, past)) = prometheus::read(&client, (port, Direction::Out), NOW) {
            check_outlook(subject, past, NOW);
        }
    }
}
