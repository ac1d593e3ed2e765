//! One chart as SVG.
//!
//! Curves lie in a box that stretches, and text is placed by percentages, so that one drawing fits
//! a phone and a wall with type of the same size. Colours are the style sheet's, light or dark.

use std::fmt::Write;

use maud::{Markup, html};

use super::axis::Axis;

pub(super) type Point = (f64, f64);

/// The side of the box that curves are drawn in.
const BOX: f64 = 1000.0;
/// With more than this along the bottom, a narrow chart shows every other label.
const ROOMY_LETTERS: usize = 28;
/// The share of a chart's height that a label takes.
const LABEL_HEIGHT: f64 = 0.12;

pub(super) struct Chart {
    x: Axis,
    y: Axis,
    /// Clipped to the box, and stretched with it.
    curves: Vec<Markup>,
    /// Drawn on top, and not stretched.
    marks: Vec<Markup>,
    /// A shape and a colour as classes, and what they stand for.
    legend: Vec<(&'static str, &'static str, String)>,
}

fn percent(place: f64) -> String {
    format!("{:.2}%", 100.0 * place)
}

impl Chart {
    pub(super) fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, curves: Vec::new(), marks: Vec::new(), legend: Vec::new() }
    }

    fn across(&self, x: f64) -> String {
        percent(self.x.place(x))
    }

    fn down(&self, y: f64) -> String {
        percent(1.0 - self.y.place(y).clamp(0.0, 1.0))
    }

    fn shows(&self, (x, y): Point) -> bool {
        self.x.holds(x) && self.y.holds(y)
    }

    fn path(&self, points: impl Iterator<Item = Point>) -> String {
        let mut path = String::new();
        for (x, y) in points {
            let command = if path.is_empty() { 'M' } else { 'L' };
            let (x, y) = (BOX * self.x.place(x), BOX * (1.0 - self.y.place(y)));
            let _ = write!(path, "{command}{x:.1} {y:.1}");
        }
        path
    }

    /// One line through each of `stretches`.
    pub(super) fn lines(&mut self, class: &'static str, label: &str, stretches: &[Vec<Point>]) {
        if stretches.iter().flatten().any(|&point| self.shows(point)) {
            let path: String =
                stretches.iter().map(|line| self.path(line.iter().copied())).collect();
            self.curves.push(html! { path.line.(class) d=(path) {} });
            self.legend.push(("line", class, label.to_owned()));
        }
    }

    /// The area between two lines.
    pub(super) fn band(&mut self, class: &'static str, label: &str, low: &[Point], high: &[Point]) {
        if high.iter().any(|point| self.y.place(point.1) >= 0.0) {
            let path = self.path(high.iter().chain(low.iter().rev()).copied());
            self.curves.push(html! { path.band.(class) d={ (path) "Z" } {} });
            self.legend.push(("band", class, label.to_owned()));
        }
    }

    pub(super) fn dots(&mut self, class: &'static str, label: &str, points: &[Point]) {
        let shown: Vec<&Point> = points.iter().filter(|&&point| self.shows(point)).collect();
        if !shown.is_empty() {
            self.marks.push(html! {
                g.dot.(class) { @for &(x, y) in shown { circle cx=(self.across(x)) cy=(self.down(y)) r="3" {} } }
            });
            self.legend.push(("dot", class, label.to_owned()));
        }
    }

    /// Straight bars, each between two points. They end at the top and bottom of the chart.
    pub(super) fn bars(&mut self, class: &'static str, label: &str, bars: &[(Point, Point)]) {
        let shown: Vec<_> =
            bars.iter().filter(|bar| self.shows(bar.0) || self.shows(bar.1)).collect();
        if !shown.is_empty() {
            let across = |x: f64| percent(self.x.place(x).clamp(0.0, 1.0));
            self.marks.push(html! {
                @for &(from, to) in shown {
                    line.whisker.(class) x1=(across(from.0)) y1=(self.down(from.1)) x2=(across(to.0)) y2=(self.down(to.1)) {}
                }
            });
            self.legend.push(("whisker", class, label.to_owned()));
        }
    }

    /// A labelled line across the chart.
    pub(super) fn level(&mut self, class: &str, label: &str, y: f64) {
        self.rule(class, label, y, -8);
    }

    /// The same, labelled below if there is room, for a line that has another close above it.
    pub(super) fn lower_level(&mut self, class: &str, label: &str, y: f64) {
        self.rule(class, label, y, if self.y.place(y) > LABEL_HEIGHT { 16 } else { -8 });
    }

    /// The label's baseline lies so many `pixels` under the line.
    fn rule(&mut self, class: &str, label: &str, y: f64, pixels: i32) {
        let y = self.down(y);
        self.marks.push(html! {
            line.rule.(class) x1="0" x2="100%" y1=(y) y2=(y) {}
            text.name.(class) x="100%" y=(y) dy=(pixels) text-anchor="end" { (label) }
        });
    }

    /// A line up the chart, labelled above it.
    pub(super) fn upright(&mut self, class: &str, label: &str, x: f64) {
        let anchor = match self.x.place(x) {
            ..0.2 => "start",
            0.8.. => "end",
            _ => "middle",
        };
        let x = self.across(x);
        self.marks.push(html! {
            line.rule.(class) x1=(x) x2=(x) y1="-4" y2="100%" {}
            text.name.(class) x=(x) y="-9" text-anchor=(anchor) { (label) }
        });
    }

    pub(super) fn figure(self, title: &str, caption: &str) -> Markup {
        let letters: usize = self.x.ticks.iter().map(|tick| tick.1.chars().count()).sum();
        html! {
            figure.card {
                h2 { (title) }
                div.plot {
                    svg role="img" aria-label=(title) {
                        @for (tick, label) in &self.y.ticks {
                            @let y = self.down(*tick);
                            line.grid x1="0" x2="100%" y1=(y) y2=(y) {}
                            text.tick x="-8" y=(y) dy="4" text-anchor="end" { (label) }
                        }
                        g.crowded[letters > ROOMY_LETTERS] {
                            @for (tick, label) in &self.x.ticks {
                                text.tick x=(self.across(*tick)) y="100%" dy="19" text-anchor="middle" { (label) }
                            }
                        }
                        @for (tick, _) in &self.x.ticks {
                            line.grid x1=(self.across(*tick)) x2=(self.across(*tick)) y1="0" y2="100%" {}
                        }
                        svg viewBox={ "0 0 " (BOX) " " (BOX) } preserveAspectRatio="none" {
                            @for curve in &self.curves { (curve) }
                        }
                        line.base x1="0" x2="100%" y1="100%" y2="100%" {}
                        @for mark in &self.marks { (mark) }
                    }
                }
                ul.legend {
                    @for (shape, class, label) in &self.legend { li { i.(shape).(class) {} (label) } }
                }
                figcaption { (caption) }
            }
        }
    }
}
