//! The link's answers for traffic that has grown.
//!
//! Traffic grown by a factor meets the link as the present traffic meets one that is smaller by
//! that factor in every rate and size. So it is fitted and judged afresh for that smaller link.

use super::what_if::{Scenario, WhatIf};
use crate::assess::demand::{Demand, DemandFitter};
use crate::assess::history::link::LinkHistory;
use crate::assess::open_loop::advice::{Advice, TypicalOverflow};
use crate::assess::open_loop::model_figures::ModelFigures;
use crate::caveat::{Caveat, Caveats};

pub(super) fn assess(
    factor: f64,
    fitter: &mut DemandFitter,
    now: &Demand<'_>,
    history: &LinkHistory,
    caveats: &Caveats,
) -> WhatIf {
    let smaller = now.link.scaled(factor.recip());
    let (demand, checks) = fitter.fit(history, &smaller, now.targets, false);
    let (mut model, mut is_blurred) = (ModelFigures::default(), false);
    if let Some(prediction) = demand.open_loop.prediction() {
        let past = demand.open_loop.history;
        model = ModelFigures::describe(prediction, &smaller, false);
        model.add_remedies(prediction, &past.records, None, &smaller, now.targets.delay);
        is_blurred = past.records.iter().any(|it| !it.serves(prediction.solution.fifo.buffer));
    }
    let own = demand.caveats().and_if(is_blurred, Caveat::CoarseData);
    let caveats = WhatIf::unknown(Scenario::Growth(factor), caveats).caveats.and(&own);
    let small = WhatIf::judged(Scenario::Growth(factor), &checks, &smaller, &caveats);
    let grown = |amount: Option<f64>| amount.map(|amount| amount * factor);
    let grown_overflow = |overflow: TypicalOverflow| TypicalOverflow {
        rate: overflow.rate * factor,
        lost_bytes: overflow.lost_bytes * factor,
        ..overflow
    };
    WhatIf {
        required_capacity: grown(small.required_capacity),
        overall_required_capacity: grown(small.overall_required_capacity),
        effective_bandwidth: grown(model.effective_bandwidth),
        required_buffer: grown(model.required_buffer),
        required_bucket: grown(model.required_bucket),
        advice: model.advice.map(|advice| Advice {
            typical_overflow: advice.typical_overflow.map(grown_overflow),
            ..advice
        }),
        ..small
    }
}
