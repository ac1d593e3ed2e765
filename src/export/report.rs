//! The answer of `analyze`: a verdict in plain words, or the same as JSON.

use std::fmt::Write;

use serde::Serialize;

use super::contributors;
use super::words::{figures, slowdown_text, summary};
use crate::assess::{Assessment, Contributors, Target, WindowAssessment};
use crate::link::Link;
use crate::trace::{InputTotals, Summary};
use crate::units::{Rate, Ratio, Size, Time};

const WIDTH: usize = 100;
const LABEL_WIDTH: usize = 21;

/// Everything that `analyze` found.
#[derive(Debug)]
pub(crate) struct Report {
    pub link: Link,
    pub summary: Summary,
    pub assessment: Assessment,
    pub contributors: Option<Contributors>,
    /// `None` unless windows were asked for.
    pub windows: Option<Vec<WindowAssessment>>,
}

/// Appends `text` after `label`, broken between words and indented past the label.
pub(crate) fn paragraph(out: &mut String, label: &str, text: &str) {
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

fn window_table(out: &mut String, windows: &[WindowAssessment]) {
    let backs_off = windows.iter().any(|window| window.assessment.figures.closed_loop.is_some());
    let mut row = |cells: [String; 9]| {
        let [end, mean, slowdown, predicted, replayed, need, forecast, status, caveats] = cells;
        let slowdown = if backs_off { format!(" {slowdown:>9}") } else { String::new() };
        let line = format!(
            "{end:>10} {mean:>13}{slowdown} {predicted:>12} {replayed:>10} {need:>13} {forecast:>13}  {status:11}  {caveats}"
        );
        let _ = writeln!(out, "{}", line.trim_end());
    };
    row([
        "until",
        "mean",
        "slowdown",
        "predicted",
        "replayed",
        "required",
        "next window",
        "status",
        "caveats",
    ]
    .map(str::to_owned));
    let rate = |rate: Option<f64>| rate.map_or("-".to_owned(), |rate| Rate(rate).to_string());
    let loss = |loss: Option<f64>| loss.map_or("-".to_owned(), |loss| Ratio(loss).to_string());
    for WindowAssessment { end, assessment: a, .. } in windows {
        let caveats: Vec<&str> = a.caveats().iter().map(|caveat| caveat.reason()).collect();
        row([
            format!("{} s", (end * 1e6).round() / 1e6),
            rate(a.figures.measured.mean_rate),
            slowdown_text(a),
            loss(a.figures.value(Target::Loss)),
            loss(a.replayed_loss_ratio()),
            rate(a.overall_required_capacity()),
            rate(a.figures.forecast.capacity_forecast),
            a.judgement.status.name().to_owned(),
            caveats.join(" "),
        ]);
    }
}

/// An assessment with what people read of it.
#[derive(Serialize)]
struct Explained<'a> {
    warnings: Vec<&'a str>,
    #[serde(flatten)]
    assessment: &'a Assessment,
}

impl Report {
    /// The reader's warnings and the caveats, in whole sentences.
    pub(crate) fn warnings(&self) -> Vec<&str> {
        let caveats = self.assessment.caveats().iter().map(|caveat| caveat.explanation());
        let no_window = self.windows.as_ref().filter(|windows| windows.is_empty());
        let no_window =
            no_window.map(|_| "The input is shorter than one window, so no window is listed.");
        self.summary.warnings.iter().map(String::as_str).chain(caveats).chain(no_window).collect()
    }

    pub(crate) fn text(&self) -> String {
        let mut out = String::new();
        let status = self.assessment.judgement.status.words().to_uppercase();
        paragraph(&mut out, "", &format!("{status}: {}", summary(&self.assessment, &self.link)));
        out.push('\n');
        paragraph(&mut out, "Read as", &self.summary.read_as);
        paragraph(&mut out, "Traffic", &traffic(&self.summary.input));
        let blame = self.contributors.iter().flat_map(|all| contributors::rows(all, false));
        for (label, text) in figures(&self.assessment, &self.link).into_iter().chain(blame) {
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
            contributors: Option<&'a Contributors>,
            #[serde(skip_serializing_if = "Option::is_none")]
            windows: Option<Vec<Window<'a>>>,
        }
        let explained = |assessment, warnings| Explained { warnings, assessment };
        let windows = self.windows.as_ref().map(|windows| {
            let listed = windows.iter().map(|WindowAssessment { start, end, assessment }| {
                let warnings =
                    assessment.caveats().iter().map(|caveat| caveat.explanation()).collect();
                Window { start: *start, end: *end, verdict: explained(assessment, warnings) }
            });
            listed.collect()
        });
        let input = Input { totals: self.summary.input, read_as: &self.summary.read_as };
        let answer = Answer {
            input,
            verdict: explained(&self.assessment, self.warnings()),
            contributors: self.contributors.as_ref(),
            windows,
        };
        serde_json::to_string_pretty(&answer).map(|json| json + "\n")
    }
}
