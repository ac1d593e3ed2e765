//! The JSON of Prometheus's HTTP API.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};

pub(crate) type Labels = BTreeMap<String, String>;

/// Prometheus 2.48 to 2.52 put remarks on a query's style among the warnings. `rate` gets one for
/// every counter whose name does not end in `_total`, as SNMP's do not.
const REMARK: &str = "PromQL info";

/// Once parsed, a series takes some 600 bytes and each of its labels 100, however short their text.
const MAX_OBJECTS: usize = 100_000;
const MAX_FIELDS: usize = 2_000_000;

/// Whether `body` would take many times its size in memory.
pub(super) fn is_too_intricate(body: &[u8]) -> bool {
    let count = |byte| memchr::memchr_iter(byte, body).count();
    count(b'{') > MAX_OBJECTS || count(b':') > MAX_FIELDS
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope<T> {
    status: String,
    data: Option<T>,
    #[serde(default)]
    error_type: String,
    #[serde(default)]
    error: String,
    warnings: Option<Vec<String>>,
    /// VictoriaMetrics's word for it.
    #[serde(default)]
    is_partial: bool,
}

/// Seconds since 1970, and a value that may be NaN or infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Point {
    pub time: f64,
    pub value: f64,
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (time, value): (f64, &str) = Deserialize::deserialize(input)?;
        Ok(Self { time, value: value.parse().map_err(D::Error::custom)? })
    }
}

/// An element of a vector, which has `value`, or of a matrix, which has `values`.
#[derive(Debug, Deserialize)]
pub(super) struct Series {
    pub metric: Labels,
    value: Option<Point>,
    #[serde(default)]
    values: Vec<Point>,
}

impl Series {
    /// Those that can be an amount of traffic, at a time that is a number of nanoseconds too.
    pub(super) fn points(mut self) -> Vec<Point> {
        let is_sound =
            |it: &Point| (0.0..1e30).contains(&it.value) && (0.0..4e9).contains(&it.time);
        self.values.extend(self.value);
        self.values.retain(is_sound);
        self.values
    }
}

#[derive(Debug, Default, Deserialize)]
pub(super) struct QueryData {
    pub result: Option<Vec<Series>>,
}

/// The start of a text from the server, as a message can show it.
pub(super) fn excerpt(text: &str) -> String {
    let words = text.split(|letter: char| letter.is_whitespace() || letter.is_control());
    let line = words.filter(|word| !word.is_empty()).take(60).collect::<Vec<_>>().join(" ");
    line.chars().take(300).collect()
}

/// Why the server refused, if `body` says so in the API's way.
pub(super) fn refusal(body: &[u8]) -> Option<String> {
    let envelope: Envelope<serde::de::IgnoredAny> = serde_json::from_slice(body).ok()?;
    (envelope.status != "success")
        .then(|| excerpt(&format!("{}: {}", envelope.error_type, envelope.error)))
}

/// The data of a successful answer. Adds the warnings that may mean that it is incomplete.
pub(super) fn data<T: DeserializeOwned + Default>(
    body: &[u8],
    warnings: &mut Vec<String>,
) -> Result<T> {
    // Checked as a whole, the text need not be checked again for each value.
    let text = str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Into::into);
    let envelope: Envelope<T> = match serde_json::from_str(&text) {
        Ok(envelope) => envelope,
        Err(error) => bail!(
            "its answer is not that of Prometheus's API ({}): check the URL and its path",
            excerpt(&error.to_string())
        ),
    };
    if envelope.status != "success" {
        bail!("it refuses the query ({})", refusal(body).unwrap_or_default());
    }
    let partial = envelope.is_partial.then(|| "the answer is partial".to_owned());
    let said = envelope.warnings.into_iter().flatten().chain(partial);
    for warning in said.filter(|warning| !warning.starts_with(REMARK)) {
        let sentence = format!("The server warns: {}.", excerpt(&warning).trim_end_matches('.'));
        // One outage may be told in many words. A few are enough to go by.
        if !warnings.contains(&sentence) && warnings.len() < 3 {
            warnings.push(sentence);
        }
    }
    Ok(envelope.data.unwrap_or_default())
}
