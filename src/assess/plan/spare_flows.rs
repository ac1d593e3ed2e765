//! How many more flows of a profile fit within a link's targets.
//!
//! The question is that of Liu, Nain and Towsley, "Exponential bounds with applications to call
//! admission", section 3.4, with measured traffic already on the link. New flows are taken to be
//! independent of it and of each other.

use super::admission::{Admission, Flow, Profile};
use crate::assess::check::Target;
use crate::assess::figures::Figures;
use crate::assess::open_loop::limit::Limit;
use crate::assess::open_loop::superposition::Bandwidths;
use crate::caveat::{Caveat, Caveats};

/// `limits` is empty if the link has no required capacity. `spare_rate` is what the slowdown target
/// leaves, if the link has one.
pub(super) fn admit(
    profile: &Profile,
    limits: &mut [Limit],
    spare_rate: Option<f64>,
    now: &Figures,
) -> Admission {
    let classes = &now.classes;
    let (sources, caveats) = match profile.flow {
        Flow::Stated(ref sources) => (Some(sources.clone()), Caveats::default()),
        Flow::TrafficClass { index, flows } => {
            classes.get(index).map_or_else(Default::default, |class| {
                (
                    class.chain.clone().map(|chain| vec![(chain, flows.recip())]),
                    class.caveats.clone(),
                )
            })
        }
    };
    // Flows that back off need no room for their bursts.
    let backs_off = caveats.contains(&Caveat::BacksOff);
    let unknown = Admission { caveats, ..Admission::unknown(profile) };
    // The top of the interval, or what the latest window needed, which shows a rise sooner.
    let latest = now.measured.replayed_required_capacity.filter(|_| spare_rate.is_none());
    let loss = now.check(Target::Loss).filter(|_| !limits.is_empty());
    let margin = loss.and_then(|check| {
        let need = check.capacity()?;
        Some(check.safe_capacity.max(latest.unwrap_or(need)) / need.max(1.0))
    });
    let Some((sources, margin)) = sources.zip(margin) else { return unknown.under(&now.caveats) };
    let is_full = now.check(Target::Delay).is_some_and(|delay| {
        delay.is_missed() || now.measured.replayed_late_ratio > Some(delay.limit)
    });
    let mean_rate: f64 = sources.iter().map(|(chain, count)| count * chain.mean_rate()).sum();
    let sources = sources.into_iter().map(|(chain, count)| (Bandwidths::new(chain), count));
    let mut flow: Vec<_> = sources.collect();
    let by_loss =
        limits.iter_mut().filter(|_| !backs_off).map(|it| it.spare_flows(&mut flow, margin));
    let counts = by_loss.chain(spare_rate.map(|rate| rate / mean_rate));
    Admission {
        flows: if is_full { Some(0) } else { counts.map(|count| count as u64).min() },
        flow_mean_rate: Some(mean_rate),
        ..unknown
    }
    .under(&now.caveats)
}
