//! A bank of shadow queues that advance together in vector registers.

use multiversion::multiversion;

use crate::link::Fifo;
use crate::measure::record::piece::Piece;
use crate::numeric::{greater, lesser};

pub(crate) const LANES: usize = 32;

pub(crate) type Lanes = [f32; LANES];

/// Drop-tail queues of different sizes, fed the same traffic.
#[derive(Debug, Clone)]
pub(crate) struct Bank {
    pub capacity: Lanes,
    pub buffer: Lanes,
    pub backlog: Lanes,
    /// Whether any queue lost some of the last pieces, and so is likely to lose of the next.
    is_losing: bool,
}

impl Bank {
    /// Empty queues. Lanes beyond those given repeat the last.
    pub(crate) fn new(queues: &[Fifo]) -> Self {
        let queue = |lane: usize| queues[lane.min(queues.len() - 1)];
        Self {
            capacity: std::array::from_fn(|lane| queue(lane).capacity as f32),
            buffer: std::array::from_fn(|lane| queue(lane).buffer as f32),
            backlog: [0.0; LANES],
            is_losing: false,
        }
    }

    /// The bytes that each queue loses of `pieces`, or `None` if none loses any.
    pub(crate) fn offer(&mut self, pieces: &[Piece]) -> Option<Lanes> {
        advance(self, pieces)
    }

    /// Which queues are less than half full.
    #[inline(always)]
    pub(crate) fn calm(&self) -> [bool; LANES] {
        std::array::from_fn(|lane| self.backlog[lane] < 0.5 * self.buffer[lane])
    }
}

// NEON is part of every ARM64 processor, so only x86-64 needs a choice at run time.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn advance(bank: &mut Bank, pieces: &[Piece]) -> Option<Lanes> {
    if !bank.is_losing && takes_all(bank, pieces) {
        return None;
    }
    let lost = dropping(bank, pieces);
    bank.is_losing = lost.iter().fold(false, |any, &bytes| any | (bytes > 0.0));
    bank.is_losing.then_some(lost)
}

/// Advances only if no queue overflows. That is the usual case, and is quicker to work out: an
/// unlimited queue has fewer steps, and the same ones for packets as for a fluid.
#[inline(always)]
fn takes_all(bank: &mut Bank, pieces: &[Piece]) -> bool {
    let Bank { capacity, buffer, mut backlog, .. } = *bank;
    let mut peak = [0.0; LANES];
    for piece in pieces {
        let (seconds, bytes, whole) = (piece.seconds(), piece.bytes(), piece.whole_bytes());
        for lane in 0..LANES {
            backlog[lane] = greater(backlog[lane] + (bytes - capacity[lane] * seconds), whole);
            peak[lane] = greater(peak[lane], backlog[lane]);
        }
    }
    let fits = (0..LANES).fold(true, |all, lane| all & (peak[lane] <= buffer[lane]));
    if fits {
        bank.backlog = backlog;
    }
    fits
}

#[inline(always)]
fn dropping(bank: &mut Bank, pieces: &[Piece]) -> Lanes {
    let Bank { capacity, buffer, mut backlog, .. } = *bank;
    let mut lost = [0.0; LANES];
    for piece in pieces {
        let (seconds, bytes) = (piece.seconds(), piece.bytes());
        if piece.is_packet() {
            for lane in 0..LANES {
                let drained = greater(backlog[lane] - capacity[lane] * seconds, 0.0);
                let refused = drained > buffer[lane] - bytes;
                lost[lane] += if refused { bytes } else { 0.0 };
                backlog[lane] = if refused { drained } else { drained + bytes };
            }
        } else {
            for lane in 0..LANES {
                let level = backlog[lane] + (bytes - capacity[lane] * seconds);
                let held = lesser(level, buffer[lane]);
                lost[lane] += level - held;
                backlog[lane] = greater(held, 0.0);
            }
        }
    }
    bank.backlog = backlog;
    lost
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_short_way_loses_and_holds_the_same() {
        // Whole numbers are exact, so the two must agree to the byte.
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let queue = |lane| Fifo { capacity: 300.0 + 10.0 * lane as f64, buffer: 5000.0 };
        let mut bank = Bank::new(&Vec::from_iter((0..LANES).map(queue)));
        let (mut plain, mut lossless) = (bank.clone(), 0);
        for _ in 0..1000 {
            let mut piece = || {
                let kind = if rng.random() { Piece::packet } else { Piece::even };
                kind(rng.random_range(0..8).into(), rng.random_range(1..1500).into())
            };
            let pieces = Vec::from_iter((0..16).map(|_| piece()));
            let lost = bank.offer(&pieces);
            lossless += usize::from(lost.is_none());
            assert_eq!(lost.unwrap_or_default(), dropping(&mut plain, &pieces));
            assert_eq!(bank.backlog, plain.backlog);
        }
        assert!((100..990).contains(&lossless), "{lossless}");
    }
}
