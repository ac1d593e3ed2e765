//! The link's answers for several independent copies of its traffic, by the many-sources
//! approximation of `open_loop/limit.rs`.

use super::search::least_capacity;
use super::what_if::{Scenario, WhatIf};
use crate::assess::check::{Check, DelayTarget, Estimate, Target};
use crate::assess::closed_loop::part::ClosedLoopPart;
use crate::assess::demand::Demand;
use crate::assess::figures::Figures;
use crate::assess::open_loop::limit::Limit;
use crate::assess::open_loop::superposition::Share;
use crate::caveat::Caveat;

/// Copies may need this many times what the approximation says. Against their joint chain it is
/// never under 0.93 of the truth, which a test in `limit` holds it to.
const COPIES_ERROR: f64 = 1.1;

/// Copies keep the queue as full as one does, for so many times as much of the time.
fn late_calls(part: &ClosedLoopPart<'_>, copies: f64, delay: DelayTarget, capacity: f64) -> Check {
    let late =
        |capacity| part.late_call_ratio(capacity, delay.seconds).map(|it| (copies * it).min(1.0));
    let need = least_capacity(|it| late(it).unwrap_or(1.0), delay.late, None, capacity);
    let need = need.map(Estimate::from).ok_or(Caveat::CoarseData);
    Check::new(Target::Delay, delay.late, late(capacity).map(Estimate::from), need)
}

/// `None` if the link has no required capacity.
pub(super) fn assess(
    count: u32,
    limits: &mut [Limit],
    demand: &Demand<'_>,
    now: &Figures,
) -> Option<WhatIf> {
    let (link, copies, present) = (&demand.link, f64::from(count), now.check(Target::Loss)?);
    let margin = COPIES_ERROR * present.safe_capacity / present.capacity()?.max(1.0);
    let (mut lost, mut late, mut need, mut room) = (0.0_f64, 0.0_f64, 0.0_f64, None);
    let mut delay_need = 0.0_f64;
    for (index, limit) in limits.iter_mut().enumerate() {
        let (share, own) = (limit.share_of_copies(copies), limit.need_of_copies(copies));
        if limit.share == Share::Above {
            (late, delay_need) = (late.max(share), delay_need.max(own));
            continue;
        }
        lost += share;
        if index == 0 {
            (need, room) = (own, limit.buffer_of_copies(copies));
        } else if own > limit.fifo.capacity {
            // The fast stage falls short, and has to be raised along with the capacity.
            (need, room) = (need.max(own), None);
        }
    }
    let loss = Check::new(Target::Loss, link.target, Ok(lost.min(1.0).into()), Ok(need.into()));
    let mut checks = vec![Check { safe_capacity: margin * need, ..loss }];
    checks.extend(demand.targets.delay.map(|delay| match &demand.closed_loop {
        None => Check::new(Target::Delay, delay.late, Ok(late.into()), Ok(delay_need.into())),
        Some(part) => late_calls(part, copies, delay, now.capacity),
    }));
    if let Some((part, present)) = demand.closed_loop.as_ref().zip(now.check(Target::Slowdown)) {
        let all = part.scaled(copies, now.model.model_error_ratio);
        let predicted = present.predicted.map(|_| all.slowdown(now.capacity).into());
        let required_capacity = Ok(all.required_capacity()?.into());
        checks.push(Check { predicted, required_capacity, ..*present });
        let for_transfers = part.required_buffer(now.capacity, copies);
        let has_model = demand.open_loop.prediction().is_some();
        room =
            if has_model { room.map(|room| room.max(for_transfers)) } else { Some(for_transfers) };
    }
    let is_overloaded = copies * demand.open_loop.history.mean_rate() >= now.capacity;
    let caveats = WhatIf::unknown(Scenario::Copies(count), &now.caveats).caveats;
    let caveats = caveats.and_if(is_overloaded, Caveat::Overloaded);
    let bucket = link.bucket();
    // Tokens cannot stand in for the buffer that a peak rate needs.
    let least_buffer = bucket.and(link.fast_stage()).map_or(0.0, |fast| fast.buffer);
    Some(WhatIf {
        effective_bandwidth: now.model.effective_bandwidth.map(|one| copies * one),
        required_buffer: room.map(|room| (room - bucket.unwrap_or(0.0)).max(least_buffer)),
        required_bucket: bucket.and(room).map(|room| (room - link.buffer).max(0.0)),
        ..WhatIf::judged(Scenario::Copies(count), &checks, link, &caveats)
    })
}
