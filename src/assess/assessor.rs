//! One link's verdict, window after window.

use std::slice;

use serde::{Deserialize, Serialize};

use super::forecast::Forecaster;
use super::history::{History, LEAST_PIECES, Summary};
use super::verdict::judge;
use super::{Assessment, Caveat};
use crate::fit::{Evidence, Family, Fitted, Fitter};
use crate::link::Link;
use crate::measure::{Record, Window, extent, replayed_need};

const DEFAULT_HISTORY: usize = 60;
/// With fewer arrivals there is no prediction, unless they came in three windows or more.
const LEAST_ARRIVALS: u64 = 30;
const LEAST_WINDOWS: usize = 3;
/// A prediction is no longer warming up after this many arrivals and drain times of the buffer.
const WARM_ARRIVALS: u64 = 200;
const WARM_DRAINS: f64 = 30.0;

/// How a link is assessed.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Options {
    pub family: Family,
    /// How many windows the model remembers.
    pub history: Option<usize>,
}

/// What a link keeps across a restart. Part of the stored state.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    /// The buffer and target that the needs in the forecaster were worked out for.
    buffer: f64,
    target: f64,
    history: History,
    forecaster: Forecaster,
}

#[derive(Debug)]
pub(crate) struct Assessor {
    link: Link,
    options: Options,
    history: History,
    forecaster: Forecaster,
    fitter: Fitter,
    last_need: Option<f64>,
    windows_seen: usize,
}

impl Assessor {
    pub(crate) fn new(link: Link, options: Options) -> Self {
        Self {
            link,
            fitter: Fitter::new(options.family),
            options,
            history: History::default(),
            forecaster: Forecaster::default(),
            last_need: None,
            windows_seen: 0,
        }
    }

    /// The verdict on all the traffic in `window`, taken as one.
    pub(crate) fn once(link: Link, options: Options, window: Window) -> Assessment {
        let mut assessor = Self::new(link, options);
        let (mut assessment, record, summary) = assessor.replay(window);
        assessor.history = History { records: vec![record], summaries: vec![summary] };
        assessor.predict(&mut assessment);
        assessment
    }

    /// Takes in the next window, and gives the verdict as of its end.
    pub(crate) fn update(&mut self, window: Window) -> Assessment {
        let (mut assessment, record, summary) = self.replay(window);
        if let Some(need) = assessment.replayed_required_capacity {
            self.forecaster.observe(need);
        }
        assessment.capacity_forecast = self.forecaster.forecast();
        assessment.forecast_coverage = self.forecaster.coverage();
        self.windows_seen += usize::from(record.bytes > 0.0);
        let windows = self.options.history.unwrap_or(DEFAULT_HISTORY).max(1);
        self.history.push(record, summary, windows, self.link.bottleneck());
        self.predict(&mut assessment);
        let idle = assessment.caveats.contains(&Caveat::Idle);
        assessment.note_if(self.windows_seen < LEAST_WINDOWS && !idle, Caveat::WarmingUp);
        assessment
    }

    /// What the window alone shows.
    fn replay(&self, window: Window) -> (Assessment, Record, Summary) {
        let Window { record, arrivals, caveats, replayed_dropped_bytes: dropped_bytes, .. } =
            window;
        let need = replayed_need(slice::from_ref(&record), &self.link);
        let assessment = Assessment {
            // What one window lets into a two-stage queue may be dropped in the next.
            replayed_loss_ratio: Some((dropped_bytes / record.bytes.max(1.0)).min(1.0)),
            replayed_required_capacity: need,
            mean_rate: (record.seconds > 0.0).then(|| record.mean_rate()),
            distributions: window.distributions,
            ..Assessment::default()
        };
        let need = need.unwrap_or(record.mean_rate());
        let summary =
            Summary { need, dropped_bytes, arrivals, resolution: window.resolution, caveats };
        (assessment, record, summary)
    }

    fn predict(&mut self, assessment: &mut Assessment) {
        let History { records, summaries } = &self.history;
        summaries
            .iter()
            .flat_map(|s| &s.caveats)
            .for_each(|&caveat| assessment.note_if(true, caveat));
        let (seconds, bytes) = extent(records);
        if bytes == 0.0 {
            return assessment.note_if(true, Caveat::Idle);
        }
        let arrivals: u64 = summaries.iter().map(|summary| summary.arrivals).sum();
        let resolution = summaries.iter().fold(0.0, |most, summary| summary.resolution.max(most));
        let queue = self.link.bottleneck();
        let drain = queue.buffer / queue.capacity;
        assessment.note_if(resolution > 1.001 * drain, Caveat::CoarseData);
        assessment
            .note_if(arrivals < WARM_ARRIVALS || seconds < WARM_DRAINS * drain, Caveat::WarmingUp);
        if seconds == 0.0 || arrivals < LEAST_ARRIVALS && self.windows_seen < LEAST_WINDOWS {
            return;
        }
        let evidence = Evidence::gather(records, &self.link, self.last_need);
        self.last_need = evidence.need;
        let fitted: Option<Fitted> = self.fitter.fit(&evidence, resolution);
        match fitted {
            Some(fitted) => judge(fitted, &evidence, &self.link, assessment),
            None => assessment.note_if(true, Caveat::PoorFit),
        }
    }

    /// Follows a change to the queue. The traffic remembered holds for any capacity, and for any
    /// buffer that is large beside the detail that was kept of it.
    pub(crate) fn set_link(&mut self, link: Link) {
        let old = std::mem::replace(&mut self.link, link);
        if old != link {
            self.adapt(old.bottleneck().buffer, old.target);
        }
    }

    fn adapt(&mut self, old_buffer: f64, old_target: f64) {
        let buffer = self.link.bottleneck().buffer;
        if self.history.records.iter().any(|record| !record.serves(buffer)) {
            (self.history, self.windows_seen) = (History::default(), 0);
        }
        if (buffer, self.link.target) != (old_buffer, old_target) {
            let mut forecaster = Forecaster::default();
            for (record, summary) in self.history.records.iter().zip(&mut self.history.summaries) {
                let need = replayed_need(slice::from_ref(record), &self.link);
                summary.need = need.unwrap_or(summary.need);
                forecaster.observe(summary.need);
            }
            if forecaster.forecast().is_some() {
                self.forecaster = forecaster;
            }
        }
        self.fitter = Fitter::new(self.options.family);
    }

    /// A small sample of the history, from which the model is fitted again, and the forecaster.
    pub(crate) fn saved(&self) -> Saved {
        let (queue, mut history) = (self.link.bottleneck(), self.history.clone());
        let share =
            (DEFAULT_HISTORY * LEAST_PIECES / history.records.len().max(1)).max(LEAST_PIECES);
        history.records.iter_mut().for_each(|record| record.shrink(share, queue));
        let forecaster = self.forecaster.clone();
        Saved { buffer: queue.buffer, target: self.link.target, history, forecaster }
    }

    /// Carries on from `saved`. State that no assessor could have written is ignored.
    pub(crate) fn restore(&mut self, saved: Saved) {
        if saved.history.is_sound() {
            self.windows_seen = saved.history.records.iter().filter(|r| r.bytes > 0.0).count();
            (self.history, self.forecaster) = (saved.history, saved.forecaster);
            self.adapt(saved.buffer, saved.target);
        }
    }
}
