//! What the shadow queues say, for models to be held against.

use crate::link::{Fifo, Link};
use crate::measure::{Ladder, Losses, Record, Sought, extent};

/// A target that allows fewer lost bytes than one full packet is more than the traffic can show.
const VISIBLE_BYTES: f64 = 1400.0;
/// Then models are held to the least loss that this many episodes bear out.
const ANCHOR_EPISODES: f64 = 3.0;
/// The same goes for a history of so few windows, after a start or a rise, that a low loss may well
/// be luck.
const YOUNG: std::ops::Range<usize> = 2..12;
/// A trend starts from a loss with this many episodes, and spans this factor of loss.
const TREND_EPISODES: f64 = 4.0;
const TREND_SPAN: f64 = 8.0;
/// Probes as multiples of the anchor's loss, with their say in a model's pace.
const PROBES: [(f64, f64); 4] = [(1.0, 0.7), (3.0, 0.2), (10.0, 0.1), (100.0, 0.0)];
const MANY_EPISODES: f64 = 60.0;
const HEAVIEST_PROBE: f64 = 0.05;
/// The say of the link's own capacity, where it loses more than the anchor.
const OWN_WEIGHT: f64 = 0.3;
/// Nearer the mean rate than this, a replay says more about its own length than about the traffic.
const LEAST_HEADROOM: f64 = 1.01;

/// A capacity and the share of the traffic that was lost at it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Probe {
    pub capacity: f64,
    pub loss: f64,
    pub episodes: f64,
    /// Its say in a model's pace.
    pub weight: f64,
    /// If not, the loss is too rare for this much traffic, and the capacity only a lower bound.
    pub visible: bool,
}

/// How the replayed loss falls with the capacity where it still has several episodes. Further out
/// it plunges to zero at the worst episode seen, which says little about the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Trend {
    pub from: Probe,
    /// The capacity that divides the loss by e.
    pub per_step: f64,
}

impl Trend {
    fn of(by_capacity: impl DoubleEndedIterator<Item = Probe>, target: f64) -> Option<Self> {
        let mut downwards = by_capacity.rev().filter(|probe| probe.loss >= target);
        let from = downwards.find(|probe| probe.episodes >= TREND_EPISODES)?;
        let heavier = downwards.filter(|probe| probe.loss > 1.5 * from.loss);
        let far = heavier
            .reduce(|far, next| if far.loss < TREND_SPAN * from.loss { next } else { far })?;
        Some(Self { from, per_step: (from.capacity - far.capacity) / (far.loss / from.loss).ln() })
    }
}

#[derive(Debug)]
pub(crate) struct Evidence<'a> {
    pub records: &'a [Record],
    pub queue: Fifo,
    pub target: f64,
    pub mean_rate: f64,
    pub bytes: f64,
    /// The least capacity at which the replay meets the target, if any does.
    pub need: Option<f64>,
    pub target_is_visible: bool,
    /// What the link itself loses.
    pub own: Losses,
    /// By rising loss from the target, and then the link's own.
    pub probes: Vec<Probe>,
    pub trend: Option<Trend>,
    /// One with many episodes, if the others have few.
    surest: Option<Probe>,
}

impl<'a> Evidence<'a> {
    /// `guess` is the last need, if there was one.
    pub(crate) fn gather(records: &'a [Record], link: &Link, guess: Option<f64>) -> Self {
        let (queue, (seconds, bytes)) = (link.bottleneck(), extent(records));
        let mean_rate = bytes / seconds;
        let guess = guess.unwrap_or(2.0 * mean_rate).max(mean_rate);
        let sought = Sought::Capacity { buffer: queue.buffer };
        let (mut ladder, own) = Ladder::beside(records, sought, guess, queue.capacity);
        let could_show = link.target * bytes >= VISIBLE_BYTES;
        let is_young = YOUNG.contains(&records.len());
        let anchor = if could_show && !is_young { 0.0 } else { least_borne_out(&mut ladder) };
        let (target_is_visible, anchor) = (anchor <= link.target, anchor.max(link.target));
        let heavier = PROBES
            .map(|(times, weight)| ((times * anchor).min(HEAVIEST_PROBE.max(anchor)), weight));
        let unseen = (link.target < anchor).then_some((link.target, 0.0));
        let wanted: Vec<(f64, f64)> = unseen.into_iter().chain(heavier).collect();
        ladder.settle(&wanted.iter().map(|probe| probe.0).collect::<Vec<_>>());
        let need = ladder.least(link.target).map(|found| found.0);

        let telling = |probe: &Probe| probe.capacity > LEAST_HEADROOM * mean_rate;
        let probe = |&(loss, weight): &(f64, f64)| {
            let (capacity, lost) = ladder.least(loss)?;
            let visible = target_is_visible || loss >= anchor;
            Some(Probe { capacity, loss, episodes: lost.episodes(), weight, visible })
        };
        let mut probes: Vec<Probe> = wanted.iter().filter_map(probe).filter(telling).collect();
        probes.dedup_by_key(|probe| probe.loss);
        let seen = |capacity: f64, lost: Losses, weight: f64| Probe {
            capacity,
            loss: lost.bytes / bytes,
            episodes: lost.episodes(),
            weight,
            visible: true,
        };
        let at_link = seen(queue.capacity, own, OWN_WEIGHT);
        probes.extend(Some(at_link).filter(|probe| probe.loss > 2.0 * anchor && telling(probe)));
        let rungs = ladder.rungs().iter().map(|&(capacity, lost)| seen(capacity, lost, 0.0));
        let trend = Trend::of(rungs.clone().filter(telling), link.target);
        let surest = rungs
            .filter(telling)
            .max_by(|a, b| a.episodes.min(MANY_EPISODES).total_cmp(&b.episodes.min(MANY_EPISODES)));
        let surest =
            surest.filter(|best| probes.iter().all(|probe| 2.0 * probe.episodes < best.episodes));
        let target = link.target;
        Self {
            records,
            queue,
            target,
            mean_rate,
            bytes,
            need,
            target_is_visible,
            own,
            probes,
            trend,
            surest,
        }
    }

    /// The rarest loss that the traffic bears out, or the target if it bears that out.
    pub(crate) fn anchor(&self) -> Option<&Probe> {
        self.probes.iter().find(|probe| probe.visible)
    }

    pub(super) fn all_probes(&self) -> impl Iterator<Item = &Probe> {
        self.probes.iter().chain(&self.surest)
    }

    /// The capacity around which the traffic's bursts matter.
    pub(super) fn scale(&self) -> f64 {
        self.need.unwrap_or(self.queue.capacity).max(self.mean_rate)
    }
}

fn least_borne_out(ladder: &mut Ladder<'_>) -> f64 {
    let least = VISIBLE_BYTES / ladder.offered;
    ladder.settle(&[0.0]);
    let borne_out = ladder.rungs().iter().rfind(|rung| rung.1.episodes() >= ANCHOR_EPISODES);
    let loss = borne_out.map_or(least, |rung| rung.1.bytes / ladder.offered);
    loss.clamp(least, 200.0 * least).min(HEAVIEST_PROBE)
}
