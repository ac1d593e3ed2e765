//! The offered rate slot by slot, drawn from a hidden chain and scaled to the counters.

use std::ops::Range;

use rand::{Rng, RngExt};

use super::sufficiency::{Sufficiency, shortest_useful_slot};
use crate::fit::{HiddenPath, SlotCount};
use crate::link::Link;
use crate::measure::{Arrival, ByProtocol, Nanos, PacketSample, PortPeriod, Protocol, seconds};

/// A slot holds at least this many samples at line rate. Shorter ones show only noise.
const SAMPLES_PER_SLOT: f64 = 2.0;
/// Slots are shortened if the fullest is this many times the line rate, by at most the second
/// factor, so that they do not flatten its bursts.
const OVERFULL: f64 = 1.5;
pub(super) const MOST_SHORTENING: f64 = 4.0;
/// The slots of one fit, which bound its cost: so many for each sample, within the range.
const SLOTS_PER_SAMPLE: f64 = 4.0;
const FEWEST_SLOTS: f64 = 512.0;
const MOST_SLOTS: f64 = 262_144.0;
/// The standard errors by which a fast state is lowered where the samples are sparse. The highest
/// of ten windows lies about this far above the truth.
const CHANCE_ERRORS: f64 = 1.5;
/// Fewer samples cannot earn a second state.
const FEWEST_SAMPLES: usize = 8;

/// A period's slots, which are of equal length, among those of all periods.
#[derive(Debug, Clone)]
struct Grid {
    start: Nanos,
    length: Nanos,
    slots: Range<usize>,
}

impl Grid {
    fn for_each(periods: &[PortPeriod], slot_seconds: f64) -> Vec<Self> {
        let mut end = 0;
        let grid = |period: &PortPeriod| {
            let count = (period.seconds() / slot_seconds).round().max(1.0) as usize;
            end += count;
            Self { start: period.start, length: period.end - period.start, slots: end - count..end }
        };
        periods.iter().map(grid).collect()
    }

    /// `time` in slots since the period's start.
    fn position(&self, time: Nanos) -> f64 {
        let count = self.slots.len() as f64;
        ((time - self.start) as f64 / self.length as f64 * count).clamp(0.0, count)
    }

    fn slot(&self, time: Nanos) -> usize {
        (self.slots.start + self.position(time) as usize).min(self.slots.end - 1)
    }

    /// When the period's slot with this number starts.
    fn time(&self, number: usize) -> Nanos {
        self.start + (i128::from(self.length) * number as i128 / self.slots.len() as i128) as Nanos
    }
}

/// Keeps each sample with a chance in proportion to its bytes. Those that are kept all stand for
/// `sample_bytes`, so their counts are Poisson whatever the packet sizes and the sampling rates.
fn count(
    periods: &[PortPeriod],
    grids: &[Grid],
    sample_bytes: f64,
    rng: &mut impl Rng,
) -> Vec<SlotCount> {
    let slots = grids.last().map_or(0, |grid| grid.slots.end);
    let mut counts = vec![SlotCount { count: 0, exposure: 1.0 }; slots];
    for (period, grid) in periods.iter().zip(grids) {
        for sample in &period.samples {
            let bytes = f64::from(sample.bytes) * f64::from(sample.one_in);
            counts[grid.slot(sample.time)].count +=
                u32::from(rng.random::<f64>() * sample_bytes < bytes);
        }
        for spell in &period.lost {
            let (from, to) = (grid.position(spell.start), grid.position(spell.end));
            for number in from as usize..to.ceil() as usize {
                let overlap = to.min(number as f64 + 1.0) - from.max(number as f64);
                counts[grid.slots.start + number].exposure -= spell.share * overlap;
            }
        }
    }
    counts
}

/// Lowers each fast state by what chance may have added to it, and raises the slow ones to keep the
/// mean. Otherwise the luckiest window of a history would set a figure that is called a lower bound.
fn discount_chance(HiddenPath { rates, states }: &mut HiddenPath) {
    let mut slots = vec![0.0; rates.len()];
    states.iter().for_each(|&state| slots[usize::from(state)] += 1.0);
    let samples: f64 = rates.iter().zip(&slots).map(|(rate, slots)| rate * slots).sum();
    let mean = samples / states.len() as f64;
    let (mut removed, mut slow_slots) = (0.0, 0.0);
    for (rate, &slots) in rates.iter_mut().zip(&slots).filter(|state| *state.1 > 0.0) {
        if *rate > mean {
            let discount = (CHANCE_ERRORS * (*rate / slots).sqrt()).min(*rate - mean);
            // Above the mean still, so that it is not raised again.
            (*rate, removed) = ((*rate - discount).max(mean.next_up()), removed + discount * slots);
        } else {
            slow_slots += slots;
        }
    }
    let raise = removed / f64::max(slow_slots, 1.0);
    rates.iter_mut().filter(|rate| **rate <= mean).for_each(|rate| *rate += raise);
}

fn protocol_shares<'a>(samples: impl Iterator<Item = &'a PacketSample>) -> Option<ByProtocol> {
    let mut bytes = [0.0; 4];
    for sample in samples {
        bytes[sample.protocol.map_or(0, |protocol| protocol as usize)] += sample.scaled_bytes();
    }
    let all: f64 = bytes.iter().sum();
    let share = |protocol: Protocol| bytes[protocol as usize] / all;
    (all > 0.0).then(|| ByProtocol {
        tcp: share(Protocol::Tcp),
        quic: share(Protocol::Quic),
        tunnel: share(Protocol::Tunnel),
    })
}

#[derive(Debug)]
pub(super) struct TrafficPath {
    grids: Vec<Grid>,
    path: HiddenPath,
    sample_bytes: f64,
    /// Of all the samples, for the states and periods that have none.
    usual_shares: ByProtocol,
}

impl TrafficPath {
    pub(super) fn fit(
        periods: &[PortPeriod],
        link: &Link,
        sufficiency: &Sufficiency,
        rng: &mut impl Rng,
    ) -> Self {
        let sample_bytes = sufficiency.sample_bytes;
        let all = || periods.iter().flat_map(|period| &period.samples);
        let usual_shares = protocol_shares(all()).unwrap_or_default();
        let samples = all().count();
        if sufficiency.is_mistimed || samples < FEWEST_SAMPLES {
            let path = HiddenPath { rates: vec![0.0], states: vec![0; periods.len()] };
            return Self {
                grids: Grid::for_each(periods, f64::INFINITY),
                path,
                sample_bytes,
                usual_shares,
            };
        }
        let time: f64 = periods.iter().map(PortPeriod::seconds).sum();
        let finest = time / (SLOTS_PER_SAMPLE * samples as f64).clamp(FEWEST_SLOTS, MOST_SLOTS);
        let sample_seconds = sample_bytes / link.bottleneck().capacity;
        let wanted = shortest_useful_slot(link).max(SAMPLES_PER_SLOT * sample_seconds);
        let slot = wanted.max(finest);
        let mut grids = Grid::for_each(periods, slot);
        let mut counts = count(periods, &grids, sample_bytes, rng);
        let fill = SlotCount::peak_rate(&counts) * sample_seconds / wanted;
        let shorter = (slot / fill.min(MOST_SHORTENING)).max(finest);
        if OVERFULL * shorter < slot {
            grids = Grid::for_each(periods, shorter);
            counts = count(periods, &grids, sample_bytes, rng);
        }
        let mut path = HiddenPath::fit(&counts, rng);
        if !sufficiency.sampling.is_sufficient {
            discount_chance(&mut path);
        }
        Self { grids, path, sample_bytes, usual_shares }
    }

    /// The traffic of the period with this `index`, and the protocols' shares of each span.
    pub(super) fn spans(
        &self,
        index: usize,
        period: &PortPeriod,
    ) -> (Vec<Arrival>, Vec<ByProtocol>) {
        let (grid, HiddenPath { rates, states }) = (&self.grids[index], &self.path);
        let shares_in = |state: usize| {
            let is_in_state = |it: &&PacketSample| usize::from(states[grid.slot(it.time)]) == state;
            protocol_shares(period.samples.iter().filter(is_in_state)).unwrap_or(self.usual_shares)
        };
        let shares: Vec<_> = (0..rates.len()).map(shares_in).collect();
        let states = &states[grid.slots.clone()];
        let slot_bytes = |state: u8| rates[usize::from(state)] * self.sample_bytes;
        let drawn: f64 = states.iter().copied().map(slot_bytes).sum();
        // Bytes that the samples cannot account for are spread evenly, since they show no bursts.
        let (sampled, margin) = period.sampled_bytes();
        let shaped = if drawn > 0.0 { period.bytes.min(drawn.max(sampled + margin)) } else { 0.0 };
        let scale = if drawn > 0.0 { shaped / drawn } else { 0.0 };
        let even_rate = (period.bytes - shaped) / period.seconds();
        let mut number = 0;
        let span = |run: &[u8]| {
            let start = grid.time(number);
            number += run.len();
            let end = grid.time(number);
            let bytes =
                scale * slot_bytes(run[0]) * run.len() as f64 + even_rate * seconds(end - start);
            (Arrival::Span { start, end, bytes, packets: 0 }, shares[usize::from(run[0])])
        };
        states.chunk_by(|one, next| one == next).map(span).unzip()
    }
}
