//! Calibration data: what the traffic loses in virtual queues, for models to be held against.

use crate::link::{Fifo, Link};
use crate::measure::{LossCurve, Losses, Record, SearchTarget, extent};

/// A target that allows fewer lost bytes than about one full packet cannot be observed.
const MIN_OBSERVABLE_BYTES: f64 = 1400.0;
/// Nor is it taken as observed in a history of so few windows, after a start or a change point,
/// where a low loss may well be luck. Longer delays the first all-clear. One record is a whole file.
const SHORT_HISTORY: std::ops::Range<usize> = 2..12;
/// Points as multiples of the rarest reliable loss, with their weights in the time-scale factor.
/// Rare loss is what is asked about, while heavier loss is known better.
const POINTS: [(f64, f64); 4] = [(1.0, 0.7), (3.0, 0.2), (10.0, 0.1), (100.0, 0.0)];
/// Heavier loss than this is set by the mean rate more than by the bursts.
const MAX_LOSS: f64 = 0.05;
/// The link's own capacity is a point too, of this weight, if it loses this many times the rarest
/// reliable loss. Any nearer, and it would count the same events twice.
const OWN_WEIGHT: f64 = 0.3;
const OWN_MIN_MULTIPLE: f64 = 2.0;
/// Nearer the mean rate than this, a simulation says more about its length than about the traffic.
const MIN_HEADROOM: f64 = 1.01;

/// A capacity and the share of the traffic that was lost at it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct CalibrationPoint {
    pub capacity: f64,
    pub loss: f64,
    /// The effective number of loss events. The loss has a relative error of one over its root.
    pub events: f64,
    /// Its weight in the time-scale factor.
    pub(super) weight: f64,
    /// If not, the loss is too rare for this much traffic, and the capacity only a lower bound.
    pub(super) is_reliable: bool,
}

#[derive(Debug)]
pub(crate) struct Calibration<'a> {
    pub records: &'a [Record],
    pub queue: Fifo,
    pub target: f64,
    pub mean_rate: f64,
    pub bytes: f64,
    /// The least capacity at which the simulation meets the target, if any does.
    pub required_capacity: Option<f64>,
    pub target_is_observable: bool,
    /// What the link itself loses.
    pub own: Losses,
    pub trend: Option<Trend>,
    /// By rising loss from the target, and then the link's own.
    pub(super) points: Vec<CalibrationPoint>,
    /// One with many loss events, if the others have few. It tests only the parametric models.
    pub(super) surest: Option<CalibrationPoint>,
}

impl<'a> Calibration<'a> {
    /// `guess` is the last required capacity, if there was one.
    pub(crate) fn gather(records: &'a [Record], link: &Link, guess: Option<f64>) -> Self {
        let (queue, target, (seconds, bytes)) = (link.bottleneck(), link.target, extent(records));
        let mean_rate = bytes / seconds;
        let guess = guess.unwrap_or(2.0 * mean_rate).max(mean_rate);
        let sought = SearchTarget::Capacity { buffer: queue.buffer };
        let (mut curve, own) = LossCurve::beside(records, sought, guess, queue.capacity);
        let is_ample =
            target * bytes >= MIN_OBSERVABLE_BYTES && !SHORT_HISTORY.contains(&records.len());
        let rarest = if is_ample { target } else { rarest_reliable_loss(&mut curve).max(target) };
        let heavier =
            POINTS.map(|(times, weight)| ((times * rarest).min(MAX_LOSS.max(rarest)), weight));
        let unobserved = (target < rarest).then_some((target, 0.0));
        let wanted: Vec<(f64, f64)> = unobserved.into_iter().chain(heavier).collect();
        curve.settle(&wanted.iter().map(|point| point.0).collect::<Vec<_>>());
        let required_capacity =
            curve.least(target).map(|found| found.0.max(mean_rate * (1.0 - target)));

        let has_headroom = |point: &CalibrationPoint| point.capacity > MIN_HEADROOM * mean_rate;
        let at_loss = |&(loss, weight): &(f64, f64)| {
            let (capacity, lost) = curve.least(loss)?;
            let (events, is_reliable) = (lost.events(), loss >= rarest);
            Some(CalibrationPoint { capacity, loss, events, weight, is_reliable })
        };
        let mut points: Vec<_> = wanted.iter().filter_map(at_loss).filter(has_headroom).collect();
        points.dedup_by_key(|point| point.loss);
        let at_capacity = |capacity: f64, lost: Losses, weight: f64| {
            let (loss, events) = (lost.bytes / bytes, lost.events());
            let point = CalibrationPoint { capacity, loss, events, weight, is_reliable: true };
            Some(point).filter(has_headroom)
        };
        let at_link = at_capacity(queue.capacity, own, OWN_WEIGHT);
        points.extend(at_link.filter(|point| point.loss > OWN_MIN_MULTIPLE * rarest));
        let all: Vec<_> =
            curve.points().iter().filter_map(|at| at_capacity(at.0, at.1, 0.0)).collect();
        Self {
            records,
            queue,
            target,
            mean_rate,
            bytes,
            required_capacity,
            target_is_observable: rarest <= target,
            own,
            trend: Trend::of(&all, target),
            surest: surest(&all, &points),
            points,
        }
    }

    /// The rarest loss observed reliably, which is the target if that is observable.
    pub(crate) fn rarest_reliable(&self) -> Option<&CalibrationPoint> {
        self.points.iter().find(|point| point.is_reliable)
    }

    /// The capacity around which the traffic's bursts matter.
    pub(super) fn scale(&self) -> f64 {
        self.required_capacity.unwrap_or(self.queue.capacity).max(self.mean_rate)
    }
}

fn rarest_reliable_loss(curve: &mut LossCurve<'_>) -> f64 {
    /// The fewest events at which a loss is known to better than a factor of two: exp(1/√3) = 1.8.
    const MIN_EVENTS: f64 = 3.0;
    /// A loss of this many packets counts even if one burst caused it all, or the model would not
    /// be held to the worst that was seen.
    const MAX_PACKETS: f64 = 200.0;
    let one_packet = MIN_OBSERVABLE_BYTES / curve.offered;
    curve.settle(&[0.0]);
    let reliable = curve.points().iter().rfind(|at| at.1.events() >= MIN_EVENTS);
    let loss = reliable.map_or(one_packet, |at| at.1.bytes / curve.offered);
    loss.clamp(one_packet, MAX_PACKETS * one_packet).min(MAX_LOSS)
}

/// The rarest loss of `all` with many events, if it has twice those of every `chosen` point.
fn surest(all: &[CalibrationPoint], chosen: &[CalibrationPoint]) -> Option<CalibrationPoint> {
    /// These give a loss to 13%. More are found only nearer the mean rate, far from any target.
    const ENOUGH_EVENTS: f64 = 60.0;
    let events = |point: &CalibrationPoint| point.events.min(ENOUGH_EVENTS);
    let best = all.iter().copied().max_by(|a, b| events(a).total_cmp(&events(b)));
    best.filter(|best| chosen.iter().all(|point| 2.0 * point.events < best.events))
}

/// How the simulated loss falls with the capacity where it still has several events. Further out
/// it plunges to zero at the worst event seen, which says little about the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Trend {
    pub from: CalibrationPoint,
    /// The capacity that divides the loss by e.
    pub per_step: f64,
}

impl Trend {
    /// It starts from a loss that is known to 50%.
    const MIN_EVENTS: f64 = 4.0;
    /// The factor of loss that it spans, at least and if it can. Shorter is noisier, and longer
    /// reaches where the curve has another slope.
    const MIN_SPAN: f64 = 1.5;
    const SPAN: f64 = 8.0;

    fn of(by_capacity: &[CalibrationPoint], target: f64) -> Option<Self> {
        let mut downwards = by_capacity.iter().rev().filter(|point| point.loss >= target);
        let from = *downwards.find(|point| point.events >= Self::MIN_EVENTS)?;
        let far = downwards
            .filter(|point| point.loss > Self::MIN_SPAN * from.loss)
            .reduce(|far, next| if far.loss < Self::SPAN * from.loss { next } else { far })?;
        Some(Self { from, per_step: (from.capacity - far.capacity) / (far.loss / from.loss).ln() })
    }
}
