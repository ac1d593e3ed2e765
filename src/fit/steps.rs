//! Recorded traffic cut into stretches of constant rate, for the fitters to count.

use crate::measure::Record;

/// Time during which the rate is taken as constant.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Step {
    pub seconds: f32,
    pub rate: f32,
    /// How many like it the step stands for.
    pub weight: f32,
}

/// Steps of about `shortest` seconds or more. Unlike slots on a grid they start with each burst,
/// never split a sample, and cost nothing while the rate holds.
pub(super) fn steps(records: &[Record], shortest: f64) -> Vec<Step> {
    let (shortest, enough) = (shortest as f32, 0.75 * shortest as f32);
    let mut steps = Vec::with_capacity(records.iter().map(Record::size).sum());
    let (mut open_seconds, mut open_bytes) = (0.0_f32, 0.0_f32);
    let mut last_weight = 1.0;
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        last_weight = weight;
        let mut push = |seconds: f32, rate: f32| steps.push(Step { seconds, rate, weight });
        for piece in pieces {
            let mut seconds = piece.seconds();
            let (mut even, whole) =
                if piece.is_packet() { (0.0, piece.bytes()) } else { (piece.bytes(), 0.0) };
            let room = shortest - open_seconds;
            if (open_seconds > 0.0 || open_bytes > 0.0) && seconds > room + 0.25 * shortest {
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
        steps.push(Step { seconds: shortest, rate: open_bytes / shortest, weight: last_weight });
    }
    steps
}

/// The rate in each slot of a fixed grid, with its weight.
pub(super) fn slots(records: &[Record], slot: f64) -> Vec<(f32, f32)> {
    let mut slots = Vec::new();
    let (mut room, mut bytes) = (slot, 0.0);
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        for piece in pieces {
            let (mut seconds, size) = (f64::from(piece.seconds()), f64::from(piece.bytes()));
            let at_once = piece.is_packet() || seconds == 0.0;
            let rate = if at_once { 0.0 } else { size / seconds };
            // The slack keeps a series on its own grid although pieces hold rounded times.
            while seconds > room - 1e-3 * slot {
                slots.push((((bytes + rate * room) / slot) as f32, weight));
                (seconds, room, bytes) = (seconds - room, slot, 0.0);
                if seconds < 1e-3 * slot {
                    seconds = 0.0;
                }
            }
            room -= seconds;
            bytes += if at_once { size } else { rate * seconds };
        }
    }
    slots
}
