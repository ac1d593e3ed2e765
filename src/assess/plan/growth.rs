//! The link's answers for traffic that has grown.
//!
//! Traffic grown by a factor meets the link as the present traffic meets one that is smaller by
//! that factor in every rate and size. So it is fitted and judged afresh for that smaller link.

use super::required_buffer::BufferHints;
use super::what_if::{Scenario, WhatIf};
use crate::assess::demand::{Demand, DemandFitter};
use crate::assess::history::link::LinkHistory;
use crate::assess::open_loop::advice::{Advice, TypicalOverflow};
use crate::caveat::{Caveat, Caveats};

pub(super) fn assess(
    factor: f64,
    fitter: &mut DemandFitter,
    now: &Demand<'_>,
    history: &LinkHistory,
    caveats: &Caveats,
) -> WhatIf {
    let (demand, checks) = fitter.fit(history, (&now.link, factor), now.targets, false);
    let (smaller, mut model) = (demand.link, fitter.describe(&demand, &[], false));
    demand.add_remedies(&mut model, BufferHints::default());
    let is_blurred = demand.open_loop.prediction().is_some_and(|prediction| {
        let mut records = demand.open_loop.history.records.iter();
        records.any(|record| !record.serves(prediction.solution.fifo.buffer))
    });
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
