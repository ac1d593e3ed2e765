//! Recorded traffic replayed through queues of many sizes, to find the least that meets a loss.

pub(super) mod bank;
pub(super) mod codel_loss;
pub(super) mod late;
pub(super) mod losses;
pub(super) mod overflows;
mod staged;
pub(super) mod unlimited;

use super::record::{Record, extent};
use crate::link::{Fifo, Link, SizingParameter};
use crate::measure::record::piece::Piece;
use bank::{Bank, LANES, Lanes};
use losses::{LossEvents, Losses};
use staged::StagedBank;

/// Pieces between looks at whether a loss event is over.
const STRIDE: usize = 32;
/// Sizes are found to within this share.
const PRECISION: f64 = 1e-3;
/// Over a gap this wide, a loss that less than halves is straight enough to do nearly as well.
const STRAIGHT: f64 = 0.025;
/// No link is this fast or this deep; past it, nothing meets the loss.
const LARGEST: f64 = 1e16;
const SMALLEST: f64 = 1e-3;

/// What each of up to [`LANES`] queues loses, starting empty.
pub(crate) fn replay(records: &[Record], queues: &[Fifo]) -> Vec<Losses> {
    tally(records, Bank::new(queues), queues.len(), Bank::offer, Bank::calm)
}

/// The same for links of one kind, whatever their egress.
pub(crate) fn replay_links(records: &[Record], links: &[Link]) -> Vec<Losses> {
    if links[0].fast_stage().is_none() {
        return replay(records, &links.iter().map(Link::bottleneck).collect::<Vec<_>>());
    }
    let offer = |bank: &mut StagedBank, pieces: &[Piece]| Some(bank.offer(pieces));
    let both_calm = |bank: &StagedBank| {
        let (fast, slow) = (bank.fast.calm(), bank.slow.calm());
        std::array::from_fn(|lane| fast[lane] & slow[lane])
    };
    tally(records, StagedBank::new(links), links.len(), offer, both_calm)
}

/// The losses of the first `lanes` of `bank`. An event lasts until its lane is calm.
fn tally<B>(
    records: &[Record],
    mut bank: B,
    lanes: usize,
    offer: impl Fn(&mut B, &[Piece]) -> Option<Lanes>,
    calm: impl Fn(&B) -> [bool; LANES],
) -> Vec<Losses> {
    let mut events = LossEvents::default();
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        for stride in pieces.chunks(STRIDE) {
            let lost = offer(&mut bank, stride);
            if lost.is_some() || events.is_open {
                events.add(&lost.unwrap_or_default(), weight, &calm(&bank));
            }
        }
    }
    (0..lanes).map(|lane| events.losses(lane)).collect()
}

/// Which size of a queue is sought, with the other fixed.
#[derive(Debug, Clone, Copy)]
pub(crate) enum SearchTarget {
    Capacity { buffer: f64 },
    Buffer { capacity: f64 },
    Of(Link, SizingParameter),
}

impl SearchTarget {
    /// Loss changes far less with the room than with the rate, so that is sought less closely.
    fn coarseness(self) -> f64 {
        match self {
            Self::Capacity { .. } | Self::Of(_, SizingParameter::Capacity) => 1.0,
            _ => 8.0,
        }
    }

    fn replay(self, records: &[Record], sizes: &[f64]) -> Vec<Losses> {
        let plain = |queue: &dyn Fn(f64) -> Fifo| {
            replay(records, &sizes.iter().map(|&size| queue(size)).collect::<Vec<_>>())
        };
        match self {
            Self::Capacity { buffer } => plain(&|capacity| Fifo { capacity, buffer }),
            Self::Buffer { capacity } => plain(&|buffer| Fifo { capacity, buffer }),
            Self::Of(link, parameter) => {
                let links: Vec<Link> =
                    sizes.iter().map(|&size| link.with(parameter, size)).collect();
                replay_links(records, &links)
            }
        }
    }
}

/// The replayed loss against one size of the queue, filled in where it is asked for.
#[derive(Debug)]
pub(crate) struct LossCurve<'a> {
    records: &'a [Record],
    sought: SearchTarget,
    pub offered: f64,
    precision: f64,
    /// By rising size.
    points: Vec<(f64, Losses)>,
}

impl<'a> LossCurve<'a> {
    /// Starts with points on either side of `guess`, closer together near it.
    pub(crate) fn new(records: &'a [Record], sought: SearchTarget, guess: f64) -> Self {
        Self::beside(records, sought, guess, SMALLEST).0
    }

    /// Also gives what is lost at `size`, which saves a pass over the records.
    pub(crate) fn beside(
        records: &'a [Record],
        sought: SearchTarget,
        guess: f64,
        size: f64,
    ) -> (Self, Losses) {
        let octaves = |lane: usize| {
            let offset = lane as f64 - (LANES / 2) as f64;
            offset.signum() * 0.02 * (1.45_f64.powf(offset.abs()) - 1.0)
        };
        let guess = guess.clamp(SMALLEST, LARGEST);
        let around = (1..LANES).map(|lane| guess * octaves(lane).exp2());
        let sizes: Vec<f64> = [size].into_iter().chain(around).collect();
        let losses = sought.replay(records, &sizes);
        let at_size = losses[0];
        let points = sizes.into_iter().zip(losses).skip(1).collect();
        (
            Self { records, sought, offered: extent(records).1, precision: PRECISION, points },
            at_size,
        )
    }

    /// Places sizes only to within this share, in fewer passes.
    pub(super) fn with_precision(self, precision: f64) -> Self {
        Self { precision, ..self }
    }

    fn add(&mut self, sizes: Vec<f64>) {
        let losses = self.sought.replay(self.records, &sizes);
        self.points.extend(sizes.into_iter().zip(losses));
        self.points.sort_by(|a, b| a.0.total_cmp(&b.0));
    }

    pub(crate) fn points(&self) -> &[(f64, Losses)] {
        &self.points
    }

    /// The index of the first point from which on the loss is met. Whole packets make the loss
    /// a little uneven, so a lucky point further down does not count.
    fn first_meeting(&self, loss: f64) -> usize {
        let above = self.points.iter().rposition(|point| point.1.bytes > loss * self.offered);
        above.map_or(0, |index| index + 1)
    }

    /// The sizes between which more points are needed to place `loss`.
    fn unsettled(&self, loss: f64) -> Option<(f64, f64)> {
        let index = self.first_meeting(loss);
        let size = |index: usize| self.points[index].0;
        if index == 0 {
            (size(0) > SMALLEST).then(|| (size(0) * 1e-7, size(0)))
        } else if index == self.points.len() {
            (size(index - 1) < LARGEST).then(|| (size(index - 1), size(index - 1) * 1e7))
        } else {
            let ((low, missed), (high, met)) = (self.points[index - 1], self.points[index]);
            let width = if missed.bytes < 2.0 * met.bytes { STRAIGHT } else { self.precision };
            (high > low * (1.0 + width * self.sought.coarseness())).then_some((low, high))
        }
    }

    /// Adds points until each of a few `losses` is placed, sharing the passes between them.
    pub(crate) fn settle(&mut self, losses: &[f64]) {
        loop {
            let mut gaps: Vec<_> = losses.iter().filter_map(|&loss| self.unsettled(loss)).collect();
            gaps.dedup();
            let Some(each) = LANES.checked_div(gaps.len()) else { return };
            let inside = |(low, high): (f64, f64)| {
                (1..=each).map(move |k| low * (high / low).powf(k as f64 / (each + 1) as f64))
            };
            self.add(gaps.into_iter().flat_map(inside).collect());
        }
    }

    /// The least size that loses at most the share `loss`, and what is lost just below it. `None`
    /// if no size does, as when a packet is larger than the buffer.
    pub(crate) fn least(&mut self, loss: f64) -> Option<(f64, Losses)> {
        self.settle(&[loss]);
        let index = self.first_meeting(loss);
        let (high, met) = *self.points.get(index)?;
        let Some(&(low, missed)) = self.points[..index].last() else { return Some((0.0, met)) };
        let share = (missed.bytes - loss * self.offered) / (missed.bytes - met.bytes);
        Some((low + share * (high - low), missed))
    }
}

/// The least capacity at which `records` meet the link's target. It is never below their mean rate
/// less the allowed loss, since a buffer that holds the difference would fill in the end.
pub(crate) fn replayed_need(records: &[Record], link: &Link) -> Option<f64> {
    let (seconds, bytes) = extent(records);
    let sustained = if seconds > 0.0 { bytes / seconds * (1.0 - link.target) } else { 0.0 };
    if bytes * (1.0 - link.target) <= link.smallest_buffer() {
        return Some(sustained);
    }
    let target = SearchTarget::Of(*link, SizingParameter::Capacity);
    let (found, _) =
        LossCurve::new(records, target, 2.0 * bytes / seconds.max(1e-9)).least(link.target)?;
    Some(found.max(sustained))
}
