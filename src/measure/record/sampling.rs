//! Sampling a record without losing its worst moments.
//!
//! The record is cut where a slow queue is empty, so that the parts are independent for every
//! faster one. Each part stays with a chance that grows with its share of the loss at a range of
//! capacities, of the bytes and of the time, and its weight is divided by that chance (Horvitz and
//! Thompson's estimator). Weighted sums stay unbiased, and the events that decide the required
//! capacity stay for certain.

use super::piece::Piece;
use super::{Record, Run};
use crate::link::Fifo;
use crate::measure::replay::bank::{Bank, LANES, Lanes};
use crate::measure::replay::{LossCurve, SearchTarget};
use crate::numeric::{greater, lesser};

const MIN_PART: usize = 48;
/// Where parts may be this long, they are cut for a buffer this many times as deep. The sample then
/// serves the search for a required buffer too, which would otherwise meet busy spells back to back.
const ROOMY_PART: usize = 4096;
const DEEPER: f64 = 64.0;
/// The slowest queue that the sample must serve loses this much, unless the link is slower still.
const HEAVY_LOSS: f64 = 0.01;
/// The fastest loses something, and is within this share of losing nothing. Closer costs a third pass.
const NEARLY_LOSSLESS: f64 = 0.015;

struct Part<'a> {
    pieces: &'a [Piece],
    weight: f32,
    /// What it adds to the record's bytes, time, and loss in each queue.
    bytes: f32,
    seconds: f32,
    lost: Lanes,
}

/// Nearer the mean rate than this, a queue is seldom empty, and the parts grow long.
const MIN_HEADROOM: f64 = 1.2;

/// Queues from one that loses heavily to one that only just loses.
fn telling_queues(record: &Record, queue: Fifo) -> Vec<Fifo> {
    let sought = SearchTarget::Capacity { buffer: queue.buffer };
    let mean = record.mean_rate().max(1e-3);
    let mut curve = LossCurve::new(std::slice::from_ref(record), sought, 2.0 * mean)
        .with_precision(NEARLY_LOSSLESS);
    curve.settle(&[0.0]);
    let last_losing = |bytes: f64| {
        curve.points().iter().rfind(|point| point.1.bytes > bytes).map_or(0.0, |point| point.0)
    };
    let slowest =
        last_losing(HEAVY_LOSS * record.bytes).min(queue.capacity).max(MIN_HEADROOM * mean);
    // A packet that is larger than the buffer is lost at any rate.
    let always_loses = curve.points().last().is_some_and(|point| point.1.bytes > 0.0);
    let fastest = if always_loses { 1e4 * mean } else { last_losing(0.0) };
    let range = (fastest / slowest).max(1.0);
    let capacity = |lane: usize| slowest * range.powf(lane as f64 / (LANES - 1) as f64);
    (0..LANES).map(|lane| Fifo { capacity: capacity(lane), ..queue }).collect()
}

/// The count, bytes and seconds of the first `pieces`, up to where `queue` next runs empty.
// On its own, the loop keeps its sums in registers.
#[inline(never)]
fn until_empty(pieces: &[Piece], queue: Fifo, backlog: &mut f32) -> (usize, f32, f32) {
    let (capacity, buffer) = (queue.capacity as f32, queue.buffer as f32);
    let (mut level, mut length, mut bytes, mut seconds) = (*backlog, 0, 0.0, 0.0);
    for piece in pieces {
        let risen = level + (piece.bytes() - capacity * piece.seconds());
        // The backlog as the piece ends, if the queue has run empty during it.
        let afresh = piece.whole_bytes();
        if length >= MIN_PART && risen <= afresh {
            break;
        }
        level = lesser(greater(risen, afresh), buffer);
        (length, bytes, seconds) = (length + 1, bytes + piece.bytes(), seconds + piece.seconds());
    }
    *backlog = level;
    (length, bytes, seconds)
}

fn cut<'a>(record: &'a Record, queues: &[Fifo], longest: usize) -> Vec<Part<'a>> {
    let (mut bank, mut parts) = (Bank::new(queues), Vec::new());
    let depth = if longest >= ROOMY_PART { DEEPER } else { 1.0 };
    let slowest = Fifo { buffer: depth * queues[0].buffer, ..queues[0] };
    let mut backlog = 0.0;
    for (mut rest, weight) in record.weighted() {
        while !rest.is_empty() {
            let (length, bytes, seconds) =
                until_empty(&rest[..longest.min(rest.len())], slowest, &mut backlog);
            let pieces;
            (pieces, rest) = rest.split_at(length);
            parts.push(Part {
                pieces,
                weight,
                bytes: weight * bytes,
                seconds: weight * seconds,
                lost: bank.offer(pieces).unwrap_or_default().map(|bytes| bytes * weight),
            });
        }
    }
    parts
}

/// Each part's importance: half of it all goes by loss, half by bytes and time.
fn importance(parts: &[Part<'_>]) -> Vec<f64> {
    let (mut bytes, mut seconds, mut lost) = (0.0, 0.0, [0.0; LANES]);
    for part in parts {
        (bytes, seconds) = (bytes + f64::from(part.bytes), seconds + f64::from(part.seconds));
        lost.iter_mut().zip(part.lost).for_each(|(sum, more)| *sum += f64::from(more));
    }
    let per = |total: f64| 1.0 / total.max(1e-30);
    let (per_byte, per_second, per_lost) = (per(bytes), per(seconds), lost.map(per));
    let score = |part: &Part<'_>| {
        let shares = part.lost.iter().zip(&per_lost).map(|(&lost, per)| f64::from(lost) * per);
        // The few parts that lose in the fastest queue must not be left to chance.
        let (sum, most) = shares.fold((0.0, 0.0), |(sum, most), s| (sum + s, greater(most, s)));
        let bulk = f64::from(part.bytes) * per_byte + f64::from(part.seconds) * per_second;
        sum / LANES as f64 + 0.25 * most + 0.5 * bulk + 1e-30
    };
    parts.iter().map(score).collect()
}

/// Chances in proportion to importance but at most 1, that keep about `budget` pieces.
fn chances(parts: &[Part<'_>], budget: usize) -> Vec<f64> {
    let scores = importance(parts);
    let mut scale = 1.0;
    for _ in 0..24 {
        let sizes = parts.iter().zip(&scores);
        let kept: f64 =
            sizes.map(|(p, score)| (scale * score).min(1.0) * p.pieces.len() as f64).sum();
        scale *= budget as f64 / kept;
    }
    scores.iter().map(|score| (scale * score).min(1.0)).collect()
}

/// About `budget` of the record's pieces, with their new weights.
pub(super) fn sample(record: &Record, budget: usize, queue: Fifo) -> (Vec<Piece>, Vec<Run>) {
    let parts = cut(record, &telling_queues(record, queue), (budget / 4).max(MIN_PART));
    let chances = chances(&parts, budget);
    // Systematic sampling among parts of like chance: repeatable, and far steadier than coin flips.
    let mut by_chance: Vec<usize> = (0..parts.len()).collect();
    by_chance.sort_by(|&a, &b| chances[a].total_cmp(&chances[b]));
    let mut stays = vec![false; parts.len()];
    let mut credit = (record.bytes * 0.618_033_988_749_895).fract();
    for index in by_chance {
        credit += chances[index];
        stays[index] = credit >= 1.0;
        credit = credit.fract();
    }
    let (mut pieces, mut runs) = (Vec::with_capacity(budget), Vec::<Run>::new());
    for ((part, chance), _) in parts.iter().zip(chances).zip(stays).filter(|(_, stays)| *stays) {
        pieces.extend_from_slice(part.pieces);
        let weight = part.weight / chance as f32;
        runs.pop_if(|last| last.weight == weight);
        runs.push(Run { end: pieces.len(), weight });
    }
    (pieces, runs)
}
