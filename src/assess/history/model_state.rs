//! The windows remembered of a link or a class, and whether they are enough to predict from.

use std::slice;

use super::{History, MIN_PIECES, Summary};
use crate::assess::open_loop::estimate::given_shadow;
use crate::assess::open_loop::prediction::Prediction;
use crate::assess::open_loop::predictor::Predictor;
use crate::caveat::{Caveat, Caveats};
use crate::fit::Family;
use crate::link::{Fifo, Link};
use crate::measure::{Record, extent, replay_links};

/// Ten minutes of the usual windows.
pub(crate) const DEFAULT_HISTORY: usize = 60;
/// With fewer arrivals there is no prediction, unless they came in three windows or more: the
/// mean rate alone would be unsure by a fifth.
const MIN_ARRIVALS: u64 = 30;
const MIN_WINDOWS: usize = 3;
/// A prediction is no longer warming up after this many arrivals and drain times of the buffer.
/// They trade a quick first answer against a lucky one: the mean is then known to 7%, and the buffer
/// has had thirty chances to fill.
const WARM_ARRIVALS: u64 = 200;
const WARM_DRAINS: f64 = 30.0;
/// A window's replayed loss moves by less than this when only its record has been drawn anew.
const SAME_LOSS_RATIO: f64 = 2.0;

/// How a window is taken in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum HistoryLength {
    /// It is all the traffic there is.
    Whole,
    /// It is the latest, of which this many are remembered.
    Windows(usize),
}

#[derive(Debug)]
pub(crate) struct ModelState {
    pub history: History,
    /// Windows with traffic in them. `None` if the traffic was taken as a whole.
    windows_seen: Option<usize>,
    family: Family,
    predictor: Predictor,
}

impl ModelState {
    pub(crate) fn new(family: Family) -> Self {
        let predictor = Predictor::new(family);
        Self { history: History::default(), windows_seen: Some(0), family, predictor }
    }

    pub(crate) fn take(
        &mut self,
        record: Record,
        summary: Summary,
        reach: HistoryLength,
        queue: Fifo,
    ) {
        match reach {
            HistoryLength::Whole => {
                self.history = History { records: vec![record], summaries: vec![summary] };
                self.windows_seen = None;
            }
            HistoryLength::Windows(windows) => {
                *self.windows_seen.get_or_insert(0) += usize::from(record.bytes > 0.0);
                self.history.push(record, summary, windows, queue);
            }
        }
    }

    /// The prediction for `link` if there can be one, and the doubts about the traffic behind it.
    pub(crate) fn predict(&mut self, link: &Link) -> (Option<Prediction>, Caveats) {
        let history = &self.history;
        let of_source = history.caveats();
        let (seconds, bytes) = extent(&history.records);
        if bytes == 0.0 {
            return (None, of_source.and(&[Caveat::Idle]));
        }
        let arrivals: u64 = history.summaries.iter().map(|summary| summary.arrivals).sum();
        let queue = link.bottleneck();
        let few_windows = self.windows_seen.map(|seen| seen < MIN_WINDOWS);
        let is_cold = arrivals < WARM_ARRIVALS || seconds < WARM_DRAINS * queue.drain_time();
        let is_enough = seconds > 0.0 && (arrivals >= MIN_ARRIVALS || few_windows == Some(false));
        let fitted = is_enough.then(|| self.predictor.predict(history, link));
        let prediction = fitted.flatten().map(|prediction| Prediction {
            estimate: given_shadow(prediction.estimate, history.dropped_share(), link.target),
            ..prediction
        });
        let found = Caveats::those_that_hold([
            (is_cold || few_windows == Some(true), Caveat::WarmingUp),
            (history.is_coarser_than(queue.drain_time()), Caveat::CoarseData),
            (is_enough && prediction.is_none(), Caveat::PoorFit),
        ]);
        (prediction, of_source.and(&found))
    }

    /// Follows a change to the queue. The traffic remembered holds for any capacity, and for any
    /// buffer that is large beside the detail that was kept of it.
    pub(crate) fn adapt(&mut self, link: &Link) {
        self.history.keep_serving(link.bottleneck().buffer);
        self.windows_seen = Some(self.history.busy_windows());
        let History { records, summaries } = &mut self.history;
        for (record, summary) in records.iter().zip(summaries) {
            let dropped = replay_links(slice::from_ref(record), &[*link])[0].bytes;
            let before = std::mem::replace(&mut summary.dropped_bytes, dropped);
            // The kernel's counts are of the former queue, and tell nothing of one that fares otherwise.
            summary.kernel.take_if(|_| dropped.max(before) > SAME_LOSS_RATIO * dropped.min(before));
        }
        self.predictor = Predictor::new(self.family);
    }

    /// A small sample of the history, from which the model can be fitted again.
    pub(crate) fn sample(&self, queue: Fifo) -> History {
        let mut history = self.history.clone();
        let share = (DEFAULT_HISTORY * MIN_PIECES / history.records.len().max(1)).max(MIN_PIECES);
        history.records.iter_mut().for_each(|record| record.shrink(share, queue));
        history
    }

    /// Carries on from a sound history.
    pub(crate) fn restore(&mut self, history: History) {
        self.windows_seen = Some(history.busy_windows());
        self.history = history;
    }
}
