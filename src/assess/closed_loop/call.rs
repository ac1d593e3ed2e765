//! What a call loses and waits beside senders that back off, at any capacity.
//!
//! Such senders fill a queue as far whatever its rate, but a faster link is busy for less of the
//! time. So each wait keeps its length in bytes, or under CoDel in seconds, and grows rarer in
//! proportion to the capacity.

use serde::Serialize;

use crate::link::{Link, QueueKind};
use crate::measure::{CallCounts, ProbeResults, TrafficMix};

/// The stated wait is passed by this share of a call's packets.
const LATE_SHARE: f64 = 0.01;

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct CallQuality {
    pub loss_ratio: f64,
    /// The 99th percentile.
    pub delay_seconds: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Call {
    #[serde(flatten)]
    pub own: CallQuality,
    /// Under fq_codel or cake, if the link has neither.
    pub with_fair_queue: Option<CallQuality>,
}

/// A call's packets in one kind of queue, over some windows.
struct Probes {
    sent: f64,
    /// Each share of them, times the capacity at which it was seen.
    lost: f64,
    /// Such weights, with the bytes that were waited for and that capacity.
    waits: Vec<(f64, f64, f64)>,
    queue: QueueKind,
}

impl Probes {
    fn gather(
        windows: &[TrafficMix],
        queue: QueueKind,
        part: fn(&ProbeResults) -> &CallCounts,
    ) -> Option<Self> {
        let probed = || windows.iter().filter_map(|window| window.probed.as_ref());
        let sent: f64 = probed().map(|one| f64::from(part(one).sent)).sum();
        let weight = |one: &ProbeResults, count: u32| f64::from(count) / sent * one.capacity;
        let waits = probed().flat_map(|one| {
            part(one).waits().map(move |(bytes, count)| (weight(one, count), bytes, one.capacity))
        });
        let lost = probed().map(|one| weight(one, part(one).lost)).sum();
        Some(Self { sent, lost, waits: waits.collect(), queue }).filter(|all| all.sent > 0.0)
    }

    /// Each wait at `capacity`, with its share of the packets.
    fn at(&self, capacity: f64) -> impl Iterator<Item = (f64, f64)> {
        self.waits.iter().map(move |&(weight, bytes, seen_at)| {
            let rate = if self.queue == QueueKind::Codel { seen_at } else { capacity };
            (bytes / rate, weight / capacity)
        })
    }

    fn late_share(&self, capacity: f64, seconds: f64) -> f64 {
        let late = self.at(capacity).filter(|(wait, _)| *wait > seconds);
        late.fold(0.0, |sum, (_, share)| sum + share).min(1.0)
    }

    fn quality(&self, capacity: f64) -> CallQuality {
        let mut longest_first: Vec<_> = self.at(capacity).collect();
        longest_first.sort_by(|one, other| other.0.total_cmp(&one.0));
        let mut longer = 0.0;
        let percentile = longest_first.into_iter().find(|(_, share)| {
            longer += share;
            longer > LATE_SHARE
        });
        let delay_seconds = percentile.map_or(0.0, |(wait, _)| wait);
        CallQuality { loss_ratio: (self.lost / capacity).min(1.0), delay_seconds }
    }
}

/// `None` if no window was probed.
pub(crate) fn call(windows: &[TrafficMix], link: &Link) -> Option<Call> {
    let quality = |probes: Probes| probes.quality(link.bottleneck().capacity);
    let fair = Probes::gather(windows, QueueKind::FqCodel, |probed| &probed.fair);
    Some(Call {
        own: Probes::gather(windows, link.queue, |probed| &probed.own).map(quality)?,
        with_fair_queue: fair.filter(|_| !link.queue.is_fair()).map(quality),
    })
}

/// The share of a call's packets that would wait longer than `seconds` at `capacity`. `None` if no
/// window was probed.
pub(super) fn late_ratio(
    windows: &[TrafficMix],
    queue: QueueKind,
    capacity: f64,
    seconds: f64,
) -> Option<f64> {
    Some(Probes::gather(windows, queue, |probed| &probed.own)?.late_share(capacity, seconds))
}
