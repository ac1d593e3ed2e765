//! A link's rates over time, in bounded memory.

use std::collections::VecDeque;

use super::chart::Point;
use crate::assess::Assessment;
use crate::link::Link;

/// How many windows a running link keeps: under 3 kB.
const WINDOWS: usize = 120;

/// One stretch of time. Rates are in bytes per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Step {
    pub(super) seconds: f32,
    pub(super) mean: f32,
    /// Of the busiest slot.
    pub(super) peak: f32,
    pub(super) capacity: f32,
    pub(super) required: Option<f32>,
}

impl Step {
    /// A window of this many `seconds`, as it was assessed.
    pub(crate) fn new(seconds: f64, link: &Link, verdict: &Assessment) -> Self {
        let mean = verdict.figures.measured.mean_rate.unwrap_or(0.0);
        Self {
            seconds: seconds as f32,
            mean: mean as f32,
            peak: verdict
                .figures
                .measured
                .distributions
                .slot_rate
                .map_or(mean, |rates| rates.max.max(mean)) as f32,
            capacity: link.bottleneck().capacity as f32,
            required: verdict.overall_required_capacity().map(|rate| rate as f32),
        }
    }
}

/// Steps that follow one another without a break, oldest first.
#[derive(Debug, Clone, Default)]
pub(crate) struct Timeline(pub(super) VecDeque<Step>);

impl Timeline {
    /// Adds the latest window, and forgets the oldest if there are too many.
    pub(crate) fn push(&mut self, step: Step) {
        if self.0.len() == WINDOWS {
            self.0.pop_front();
        }
        self.0.push_back(step);
    }

    pub(super) fn seconds(&self) -> f64 {
        self.0.iter().map(|step| f64::from(step.seconds)).sum()
    }

    /// The outline of `value` from the time `start` on, broken where there is none.
    pub(super) fn stairs(&self, start: f64, value: fn(&Step) -> Option<f32>) -> Vec<Vec<Point>> {
        let (mut lines, mut line, mut time) = (Vec::new(), Vec::<Point>::new(), start);
        for step in &self.0 {
            let end = time + f64::from(step.seconds);
            match (value(step).map(f64::from), line.last_mut()) {
                (Some(value), Some(last)) if last.1 == value => last.0 = end,
                (Some(value), _) => line.extend([(time, value), (end, value)]),
                (None, _) => lines.push(std::mem::take(&mut line)),
            }
            time = end;
        }
        lines.push(line);
        lines.retain(|line| !line.is_empty());
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_windows_are_kept_and_no_line_crosses_an_unknown() {
        let mut timeline = Timeline::default();
        for index in 0..1000 {
            let required = (index != 990).then_some(5.0);
            timeline.push(Step { seconds: 2.0, mean: 1.0, peak: 1.0, capacity: 9.0, required });
        }
        let lines = timeline.stairs(-timeline.seconds(), |step| step.required);
        assert_eq!(lines, [[(-240.0, 5.0), (-20.0, 5.0)], [(-18.0, 5.0), (0.0, 5.0)]]);
    }
}
