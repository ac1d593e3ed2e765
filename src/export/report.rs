//! The answer of `analyze`: a verdict in plain words, or the same as JSON.

use std::fmt::Write;

use serde::Serialize;

use super::planning;
use crate::assess::{Assessment, Interval, Standing, WindowVerdict};
use crate::link::{Egress, Link};
use crate::trace::{InputTotals, Summary};
use crate::units::{Rate, Size, Time};

const WIDTH: usize = 100;
const LABEL_WIDTH: usize = 19;

/// Everything that `analyze` found.
#[derive(Debug)]
pub(crate) struct Report {
    pub link: Link,
    pub summary: Summary,
    pub assessment: Assessment,
    /// `None` unless windows were asked for.
    pub windows: Option<Vec<WindowVerdict>>,
}

/// A share as a percentage where that is readable, and else as a power of ten.
pub(crate) fn share(ratio: f64) -> String {
    match ratio {
        0.0 => "0".to_owned(),
        ..1e-15 => "under 1e-15".to_owned(),
        ..0.995e-5 => format!("{ratio:.1e}").replace(".0e", "e"),
        _ => {
            let decimals = (1.0 - (100.0 * ratio).log10().floor()).max(1.0) as usize;
            let digits = format!("{:.decimals$}", 100.0 * ratio);
            format!("{}%", digits.trim_end_matches('0').trim_end_matches('.'))
        }
    }
}

/// The verdict in a sentence or two.
pub(crate) fn headline(assessment: &Assessment, link: &Link) -> String {
    let target = share(link.target);
    let loses = match assessment.predicted_loss_ratio {
        Some(1e-15..) => format!(
            "{} of its traffic",
            assessment.predicted_loss_ratio.map_or_else(String::new, share)
        ),
        _ => "next to nothing".to_owned(),
    };
    let verdict = match assessment.standing(link.target) {
        Standing::Over => format!(
            "OVER TARGET: the link is predicted to lose {loses}, against a target of {target}."
        ),
        Standing::Clear => {
            format!("OK: the link is predicted to lose {loses}, within the target of {target}.")
        }
        Standing::Unsure => format!(
            "NOT SURE: the link is predicted to lose {loses}, but the true loss could be above the target of {target}."
        ),
        Standing::Unknown => "NO VERDICT: there is not enough to predict from.".to_owned(),
    };
    let subject =
        if matches!(link.egress, Egress::SecondHop { .. }) { "The second hop" } else { "It" };
    let needs = if assessment.may_hide_loss() { "needs at least" } else { "needs" };
    let verdict = match assessment.required_capacity {
        Some(need) => format!(
            "{verdict} {subject} {needs} {} and has {}.",
            Rate(need),
            Rate(link.bottleneck().capacity)
        ),
        None => verdict,
    };
    match assessment.delay.as_ref().and_then(planning::delay_verdict) {
        // A headline that began with OK would be taken for an all-clear.
        Some(delay) if assessment.standing(link.target) == Standing::Clear => {
            format!("{delay} As for loss, {}", verdict.trim_start_matches("OK: "))
        }
        Some(delay) => format!("{verdict} {delay}"),
        None => verdict,
    }
}

/// The figures behind the verdict, each with its label.
pub(crate) fn figures(assessment: &Assessment, link: &Link) -> Vec<(&'static str, String)> {
    let is_low = assessment.caveats.iter().any(|caveat| caveat.understates_traffic());
    let at_least = if is_low { " or more" } else { "" };
    let figure = |value: Option<f64>,
                  range: Option<Interval>,
                  replayed: Option<f64>,
                  show: fn(f64) -> String| {
        let mut text = value.map_or("unknown".to_owned(), |value| show(value) + at_least);
        if let Some(Interval { low, high }) =
            range.filter(|range| !is_low && show(range.low) != show(range.high))
        {
            let _ = write!(text, " (90% sure: {} to {})", show(low), show(high));
        }
        if let Some(replayed) = replayed {
            let _ = write!(text, "; replayed {}", show(replayed));
        }
        text
    };
    let a = assessment;
    let drain = |bytes: f64| drained(bytes, link.bottleneck().capacity) + at_least;
    let rate = |rate: f64| Rate(rate).to_string();
    let mut rows = vec![
        ("Link", queue(link)),
        (
            "Predicted loss",
            figure(a.predicted_loss_ratio, a.predicted_loss_interval, a.replayed_loss_ratio, share),
        ),
        (
            "Required capacity",
            figure(
                a.required_capacity,
                a.required_capacity_interval,
                a.replayed_required_capacity,
                rate,
            ),
        ),
    ];
    if let Some(model) = a.model {
        let none = || "none is enough at this capacity".to_owned();
        rows.push(("Required buffer", a.required_buffer.map_or_else(none, drain)));
        if matches!(link.egress, Egress::TokenBucket { .. }) {
            let none = || "none is enough with these rates and this buffer".to_owned();
            rows.push((
                "Smallest bucket",
                a.required_bucket.map_or_else(none, |bytes| Size(bytes).to_string()),
            ));
        }
        rows.push(("Model", format!("{}, {} states", model.kind.name(), model.states)));
    }
    if let Some(rates) = a.distributions.slot_rate {
        let wait = a
            .distributions
            .queueing_delay
            .map(|delay| format!("; longest wait {}", Time(delay.max)));
        rows.push(("Peaks", format!("{}{}", Rate(rates.max), wait.unwrap_or_default())));
    }
    rows.extend(planning::rows(assessment, link));
    rows
}

fn drained(bytes: f64, capacity: f64) -> String {
    format!("{} ({})", Size(bytes), Time(bytes / capacity))
}

fn queue(link: &Link) -> String {
    let plain =
        |capacity, buffer| format!("{}, buffer {}", Rate(capacity), drained(buffer, capacity));
    let first = plain(link.capacity, link.buffer);
    match link.egress {
        Egress::Direct => first,
        Egress::TokenBucket { bucket, peak } => {
            let peak = peak.map(|peak| format!(" spent at up to {}", Rate(peak)));
            format!("{first}, token bucket {}{}", Size(bucket), peak.unwrap_or_default())
        }
        Egress::SecondHop { capacity, buffer } => {
            format!("{first}, then {}", plain(capacity, buffer))
        }
    }
}

/// Appends `text` after `label`, broken between words and indented past the label.
fn paragraph(out: &mut String, label: &str, text: &str) {
    let indent = if label.is_empty() { 0 } else { LABEL_WIDTH };
    let mut line = format!("{label:indent$}");
    for (index, word) in text.split(' ').enumerate() {
        if index > 0 && line.chars().count() + 1 + word.chars().count() > WIDTH {
            let _ = writeln!(out, "{line}");
            line = " ".repeat(indent);
        } else if index > 0 {
            line.push(' ');
        }
        line.extend(word.chars().map(|c| if c.is_control() { '?' } else { c }));
    }
    let _ = writeln!(out, "{line}");
}

pub(super) fn traffic(input: &InputTotals) -> String {
    let packets = input.packets.map(|packets| format!("{packets} packets, ")).unwrap_or_default();
    let mean = input.mean_rate.map(|rate| format!(", mean {}", Rate(rate))).unwrap_or_default();
    format!("{packets}{} in {}{mean}", Size(input.bytes as f64), Time(input.duration_seconds))
}

fn window_table(out: &mut String, windows: &[WindowVerdict]) {
    let mut row = |cells: [String; 7]| {
        let [end, mean, predicted, replayed, need, forecast, caveats] = cells;
        let line = format!(
            "{end:>10} {mean:>13} {predicted:>12} {replayed:>10} {need:>13} {forecast:>13}  {caveats}"
        );
        let _ = writeln!(out, "{}", line.trim_end());
    };
    row(["until", "mean", "predicted", "replayed", "required", "next window", "caveats"]
        .map(str::to_owned));
    let rate = |rate: Option<f64>| rate.map_or("-".to_owned(), |rate| Rate(rate).to_string());
    let loss = |loss: Option<f64>| loss.map_or("-".to_owned(), share);
    for WindowVerdict { end, assessment: a, .. } in windows {
        let caveats: Vec<&str> = a.caveats.iter().map(|caveat| caveat.reason()).collect();
        row([
            format!("{} s", (end * 1e6).round() / 1e6),
            rate(a.mean_rate),
            loss(a.predicted_loss_ratio),
            loss(a.replayed_loss_ratio),
            rate(a.required_capacity),
            rate(a.capacity_forecast),
            caveats.join(" "),
        ]);
    }
}

/// An assessment with what people read of it.
#[derive(Serialize)]
struct Explained<'a> {
    standing: Standing,
    warnings: Vec<&'a str>,
    #[serde(flatten)]
    assessment: &'a Assessment,
}

impl Report {
    /// The reader's warnings and the caveats, in whole sentences.
    pub(crate) fn warnings(&self) -> Vec<&str> {
        let caveats = self.assessment.caveats.iter().map(|caveat| caveat.explanation());
        let no_window = self.windows.as_ref().filter(|windows| windows.is_empty());
        let no_window =
            no_window.map(|_| "The input is shorter than one window, so no window is listed.");
        self.summary.warnings.iter().map(String::as_str).chain(caveats).chain(no_window).collect()
    }

    pub(crate) fn text(&self) -> String {
        let mut out = String::new();
        paragraph(&mut out, "", &headline(&self.assessment, &self.link));
        out.push('\n');
        paragraph(&mut out, "Read as", &self.summary.read_as);
        paragraph(&mut out, "Traffic", &traffic(&self.summary.input));
        for (label, text) in figures(&self.assessment, &self.link) {
            paragraph(&mut out, label, &text);
        }
        self.warnings().iter().for_each(|warning| paragraph(&mut out, "Warning", warning));
        if let Some(windows) = self.windows.as_ref().filter(|windows| !windows.is_empty()) {
            out.push('\n');
            window_table(&mut out, windows);
        }
        out
    }

    pub(crate) fn json(&self) -> serde_json::Result<String> {
        #[derive(Serialize)]
        struct Input<'a> {
            #[serde(flatten)]
            totals: InputTotals,
            read_as: &'a str,
        }
        #[derive(Serialize)]
        struct Window<'a> {
            start: f64,
            end: f64,
            #[serde(flatten)]
            verdict: Explained<'a>,
        }
        #[derive(Serialize)]
        struct Answer<'a> {
            input: Input<'a>,
            #[serde(flatten)]
            verdict: Explained<'a>,
            #[serde(skip_serializing_if = "Option::is_none")]
            windows: Option<Vec<Window<'a>>>,
        }
        let explained = |assessment, warnings| Explained {
            standing: Assessment::standing(assessment, self.link.target),
            warnings,
            assessment,
        };
        let windows = self.windows.as_ref().map(|windows| {
            let listed = windows.iter().map(|WindowVerdict { start, end, assessment }| {
                let warnings =
                    assessment.caveats.iter().map(|caveat| caveat.explanation()).collect();
                Window { start: *start, end: *end, verdict: explained(assessment, warnings) }
            });
            listed.collect()
        });
        let input = Input { totals: self.summary.input, read_as: &self.summary.read_as };
        let answer =
            Answer { input, verdict: explained(&self.assessment, self.warnings()), windows };
        serde_json::to_string_pretty(&answer).map(|json| json + "\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_read_as_percentages_until_they_are_too_small() {
        let shown = [1.0, 0.1234, 1e-4, 0.99999e-4, 1e-5, 2.5e-7, 1e-8, 1e-40, 0.0].map(share);
        let wanted =
            ["100%", "12.3%", "0.01%", "0.01%", "0.001%", "2.5e-7", "1e-8", "under 1e-15", "0"];
        assert_eq!(shown, wanted);
    }
}
