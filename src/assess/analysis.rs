//! The pipeline over a whole input: one verdict on all of it and, if asked, one for each window.

use super::assessment::Assessment;
use super::assessor::{Assessor, Options};
use super::figures::Figures;
use super::plan::Plan;
use crate::caveat::{Caveat, Caveats};
use crate::link::Link;
use crate::measure::{Arrival, Meter, PortPeriod, Timing, Window};

/// What the daemon would have said at the end of a window.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WindowAssessment {
    /// Seconds since the first arrival, gaps left out.
    pub start: f64,
    pub end: f64,
    pub assessment: Assessment,
}

#[derive(Debug)]
pub(crate) struct Analysis {
    link: Link,
    options: Options,
    whole: Meter,
    windowed: Option<(Meter, Assessor)>,
    windows: Vec<WindowAssessment>,
}

impl WindowAssessment {
    /// What the daemon would have said after each of a switch port's `periods`.
    pub(crate) fn of_periods(periods: &[PortPeriod], link: Link, options: Options) -> Vec<Self> {
        let (mut assessor, mut end) = (Assessor::new(link, options), 0.0);
        let assess = |period: &PortPeriod| {
            let window = Window::of_period(period.clone(), end);
            let start = std::mem::replace(&mut end, window.end);
            Self {
                start,
                end,
                assessment: Assessment::new(assessor.update(window).without_models()),
            }
        };
        periods.iter().map(assess).collect()
    }
}

impl Analysis {
    /// Windows are listed only if `timing` gives their length.
    pub(crate) fn new(link: Link, options: Options, timing: Timing, resolution: f64) -> Self {
        let Plan { classes, senders, .. } = &options.plan;
        let complete = |meter: Meter| meter.with_classes(classes.len()).with_senders(*senders);
        let windowed = timing.window.map(|_| {
            (complete(Meter::new(link, timing, resolution)), Assessor::new(link, options.clone()))
        });
        let whole = complete(Meter::whole(link, timing, resolution));
        Self { link, options, whole, windowed, windows: Vec::new() }
    }

    pub(crate) fn push(&mut self, arrivals: &[Arrival]) {
        self.whole.push(arrivals, &mut drop);
        if let Some((meter, assessor)) = &mut self.windowed {
            meter.push(arrivals, &mut |window: Window| {
                let (start, end) = (window.start, window.end);
                let assessment = Assessment::new(assessor.update(window).without_models());
                self.windows.push(WindowAssessment { start, end, assessment });
            });
        }
    }

    /// `caveats` are those that the reader has on the input as a whole.
    pub(crate) fn finish(mut self, caveats: &[Caveat]) -> (Assessment, Vec<WindowAssessment>) {
        caveats.iter().for_each(|&caveat| self.whole.note(caveat));
        let assessment = match self.whole.finish() {
            Some(window) => Assessor::once(self.link, self.options, window),
            None => {
                let caveats = Caveats::from_iter([Caveat::Idle]);
                Assessment::new(Figures { caveats, ..Figures::default() })
            }
        };
        (assessment, self.windows)
    }
}
