//! What the traffic that does not back off loses and needs, beside senders that do.

use crate::assess::history::History;
use crate::assess::history::kernel_check::check_against_kernel;
use crate::assess::history::model_state::ModelState;
use crate::assess::interval::Interval;
use crate::assess::plan::search::least;
use crate::caveat::{Caveat, Caveats};
use crate::link::{Link, SizingParameter};
use crate::measure::{codel_loss, extent};

/// Traffic that never needed this share of the link is not worth a model. Lookups and a call or two
/// are too few to fit one to.
const MODELLED_NEED: f64 = 0.25;
/// So many of the worst windows are replayed through CoDel, which is dear and has no solver.
const WORST_WINDOWS: usize = 3;
/// The step and the tolerance of the search for a capacity.
const SEARCH: (f64, f64) = (1.5, 0.02);

pub(crate) struct OpenLoopPart {
    /// As a share of its own bytes.
    pub loss: f64,
    pub interval: Option<Interval>,
    pub need: Option<f64>,
    pub caveats: Caveats,
}

impl OpenLoopPart {
    pub(crate) fn of(memory: &mut ModelState, link: &Link, is_own_queue: bool) -> Self {
        let history = &memory.history;
        let most = history.summaries.iter().fold(0.0, |most, summary| summary.need.max(most));
        let replayed = history.dropped_share();
        let unmodelled =
            |caveats| Self { loss: replayed, interval: None, need: Some(most), caveats };
        if most < MODELLED_NEED * link.bottleneck().capacity {
            return unmodelled(Caveats::default());
        }
        if check_against_kernel(history, link.target, is_own_queue)
            .caveats
            .contains(&Caveat::OverstatedLoss)
        {
            let caveats = Caveats::from_iter([Caveat::OverstatedLoss]);
            let unknown = Self { loss: 0.0, interval: None, need: None, caveats };
            return if link.queue.is_fifo() { unknown } else { Self::under_codel(history, link) };
        }
        let (prediction, caveats) = memory.predict(link);
        let Some(prediction) = prediction else { return unmodelled(caveats) };
        let estimate = prediction.estimate;
        Self {
            loss: estimate.loss,
            interval: estimate.requirement.map(|need| need.loss_interval),
            need: estimate.requirement.map(|need| need.capacity),
            caveats: caveats.and(&estimate.caveats),
        }
    }

    fn under_codel(history: &History, link: &Link) -> Self {
        let mut windows: Vec<_> = history.summaries.iter().zip(&history.records).collect();
        windows.sort_by(|one, other| other.0.dropped_bytes.total_cmp(&one.0.dropped_bytes));
        windows.truncate(WORST_WINDOWS);
        let ((seconds, bytes), capacity) = (extent(&history.records), link.bottleneck().capacity);
        let loss = |rate: f64| {
            // The buffer is a delay target, which stays.
            let buffer = link.adjustable_buffer() * rate / capacity;
            let link =
                link.with(SizingParameter::Capacity, rate).with(SizingParameter::Buffer, buffer);
            let lost = windows.iter().fold(0.0, |sum, one| sum + codel_loss(one.1, &link));
            (lost / bytes).min(1.0)
        };
        let share =
            |rate| if rate < bytes / seconds { 1.0 } else { loss(rate).max(link.target / 2.0) };
        Self {
            loss: loss(capacity),
            interval: None,
            need: least(share, link.target, capacity, SEARCH.0, SEARCH.1),
            caveats: Caveats::from_iter([Caveat::BeyondData]),
        }
    }
}
