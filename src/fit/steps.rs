//! Recorded traffic cut into stretches of constant rate, for the fitters to count.

use crate::measure::Record;

/// A step may be this share shorter or longer than asked for, so that samples are not split.
const LENGTH_SLACK: f32 = 0.25;
/// The share of a slot within which times are taken as equal. It keeps a series on its own grid
/// although pieces hold times in single precision.
const GRID_SLACK: f64 = 1e-3;

/// A slot's rate, and how many like it the slot stands for.
pub(super) type RateSlot = (f32, f32);

/// The lowest and the highest rate.
pub(super) fn rate_range(slots: &[RateSlot]) -> (f32, f32) {
    // Floats without a sign sort as their bits do, and integers compare faster.
    let bits = slots.iter().map(|slot| slot.0.abs().to_bits());
    let (lowest, highest) = bits.fold((u32::MAX, 0), |(low, high), x| (low.min(x), high.max(x)));
    (f32::from_bits(lowest.min(highest)), f32::from_bits(highest))
}

/// Time during which the rate is taken as constant.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct RateStep {
    pub seconds: f32,
    pub rate: f32,
    /// How many like it the step stands for.
    pub weight: f32,
}

/// Steps of about `shortest` seconds or more. Unlike slots on a grid they start with each burst,
/// never split a sample, and cost nothing while the rate holds.
pub(super) fn steps(records: &[Record], shortest: f64) -> Vec<RateStep> {
    let (shortest, enough) = (shortest as f32, (1.0 - LENGTH_SLACK) * shortest as f32);
    let mut steps = Vec::with_capacity(records.iter().map(Record::size).sum());
    let (mut open_seconds, mut open_bytes) = (0.0_f32, 0.0_f32);
    let mut last_weight = 1.0;
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        last_weight = weight;
        let mut push = |seconds: f32, rate: f32| steps.push(RateStep { seconds, rate, weight });
        for piece in pieces {
            let (mut seconds, whole) = (piece.seconds(), piece.whole_bytes());
            let mut even = piece.bytes() - whole;
            let room = shortest - open_seconds;
            if (open_seconds > 0.0 || open_bytes > 0.0) && seconds > room + LENGTH_SLACK * shortest
            {
                let part = even * (room / seconds);
                push(shortest, (open_bytes + part) / shortest);
                (open_seconds, open_bytes, seconds, even) = (0.0, 0.0, seconds - room, even - part);
            }
            (open_seconds, open_bytes) = (open_seconds + seconds, open_bytes + even);
            if open_seconds >= enough {
                push(open_seconds, open_bytes / open_seconds);
                (open_seconds, open_bytes) = (0.0, 0.0);
            }
            open_bytes += whole;
        }
    }
    if open_bytes > 0.0 || steps.is_empty() {
        steps.push(RateStep {
            seconds: shortest,
            rate: open_bytes / shortest,
            weight: last_weight,
        });
    }
    steps
}

/// The rate in each slot of a fixed grid.
pub(super) fn slots(records: &[Record], slot: f64) -> Vec<RateSlot> {
    /// Most pieces end no more slots than this. Writing them all and taking some back is quicker
    /// than a loop whose length cannot be predicted.
    const FEW: usize = 4;
    let (mut slots, per_second) = (Vec::new(), 1.0 / slot);
    // The share of the open slot that has passed, and its bytes so far over its length.
    let (mut passed, mut open) = (0.0, 0.0);
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        for piece in pieces {
            let (seconds, bytes) = (f64::from(piece.seconds()), f64::from(piece.bytes()));
            let at_once = piece.is_packet() || seconds == 0.0;
            let rate = if at_once { 0.0 } else { bytes / seconds };
            let mut end = passed + seconds * per_second;
            if end + GRID_SLACK >= 1.0 {
                let (first, ended) = (slots.len(), (end + GRID_SLACK) as u32);
                slots.extend([(rate as f32, weight); FEW]);
                slots.resize(first + ended as usize, (rate as f32, weight));
                slots[first].0 = (open + rate * (1.0 - passed)) as f32;
                (passed, open, end) = (0.0, 0.0, end - f64::from(ended));
                if end < GRID_SLACK {
                    end = 0.0;
                }
            }
            open += if at_once { bytes * per_second } else { rate * (end - passed) };
            passed = end;
        }
    }
    slots
}
