//! A switch port's samples and counters, turned into a window like that of any other link.
//!
//! Samples that are scaled up invent bursts, and counters hide them. So a hidden Markov chain is
//! fitted to the samples, and a path of that chain is measured in place of the packets.

mod path;
mod sufficiency;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::plan::Plan;
use crate::caveat::Caveat;
use crate::link::Link;
use crate::measure::{Arrival, Headers, Meter, PortPeriod, Timing, Window};
use path::{MOST_SHORTENING, TrafficPath};
pub(super) use sufficiency::at_packet_rate;
use sufficiency::{Sufficiency, shortest_useful_slot};

/// One chain is fitted to at most this much time, or to one period if that is longer. It bounds the
/// memory of a fit, and is as long as a live link's history.
const LONGEST_FIT_SECONDS: f64 = 600.0;
/// If scaled samples lose this many times what the path does, the chain may have overlooked bursts.
const OVERLOOKED: f64 = 3.0;

/// Splits `periods` into runs of about equal length.
fn runs(periods: &[PortPeriod]) -> impl Iterator<Item = &[PortPeriod]> {
    let seconds: f64 = periods.iter().map(PortPeriod::seconds).sum();
    let count = (seconds / LONGEST_FIT_SECONDS).ceil().max(1.0) as usize;
    periods.chunks(periods.len().div_ceil(count).max(1))
}

/// The window of all of `periods`, which are in time order. `on_arrivals` gets the estimated traffic.
pub(crate) fn estimate_window(
    periods: &[PortPeriod],
    link: &Link,
    plan: &Plan,
    mut on_arrivals: impl FnMut(&[Arrival]),
) -> Option<Window> {
    // Seeded by the data, so that the same samples give the same answer.
    let mut rng = Pcg64Mcg::seed_from_u64(periods.first()?.start.cast_unsigned());
    let resolution = shortest_useful_slot(link) / MOST_SHORTENING;
    let mut meter = Meter::whole(*link, Timing::default(), resolution).with_senders(plan.senders);
    meter.note(Caveat::Sampled);
    let (mut sampling, mut last_end, mut scaled_loss) = (None, None, 0.0);
    for run in runs(periods) {
        let sufficiency = Sufficiency::judge(run, link, plan);
        sufficiency.caveats.iter().for_each(|&caveat| meter.note(caveat));
        if sampling.is_none() || !sufficiency.sampling.is_sufficient {
            sampling = Some(sufficiency.sampling);
        }
        scaled_loss += sufficiency.scaled_loss;
        let path = TrafficPath::fit(run, link, &sufficiency, &mut rng);
        for (index, period) in run.iter().enumerate() {
            if last_end.replace(period.end).is_some_and(|end| end != period.start) {
                meter.push(&[Arrival::Gap], &mut drop);
                on_arrivals(&[Arrival::Gap]);
            }
            let (arrivals, shares) = path.spans(index, period);
            let headers = Headers { shares, ..Headers::default() };
            meter.push_with(&arrivals, Some(&headers), &mut drop);
            on_arrivals(&arrivals);
        }
    }
    let mut window = meter.finish()?;
    // The path's loss is not held against senders that back off.
    let shown_loss = if window.mix.backs_off() { 0.0 } else { window.replayed_dropped_bytes };
    window
        .caveats
        .extend((scaled_loss > OVERLOOKED * shown_loss).then_some(Caveat::PossibleBursts));
    Some(Window {
        arrivals: periods.iter().map(|period| period.packets.ceil()).sum::<f64>() as u64,
        kernel: periods.iter().filter_map(PortPeriod::queue_counts).reduce(|sum, more| sum + more),
        sampling,
        ..window
    })
}
