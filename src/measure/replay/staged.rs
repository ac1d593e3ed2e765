//! A bank of two-stage links that advance together, as `bank` does for plain queues.
//!
//! What a token bucket with a peak rate admits must fit two plain queues at once: the buffer at the
//! peak rate, and the bucket and buffer together at the sustained rate. Of two hops, the first sends
//! at its full rate until it is empty, and then passes on what arrives.

use multiversion::multiversion;

use super::bank::{Bank, LANES, Lanes};
use crate::link::{Fifo, Link};
use crate::measure::record::piece::Piece;
use crate::numeric::{greater, lesser};

#[derive(Debug, Clone)]
pub(super) struct StagedBank {
    pub fast: Bank,
    pub slow: Bank,
    is_tandem: bool,
}

impl StagedBank {
    /// Empty links, all of one kind.
    pub(crate) fn new(links: &[Link]) -> Self {
        let slow: Vec<Fifo> = links.iter().map(Link::bottleneck).collect();
        let fast = links.iter().map(|link| link.fast_stage().unwrap_or(link.bottleneck()));
        Self {
            fast: Bank::new(&fast.collect::<Vec<_>>()),
            slow: Bank::new(&slow),
            is_tandem: links[0].is_tandem(),
        }
    }

    /// The bytes that each link loses of `pieces`.
    pub(crate) fn offer(&mut self, pieces: &[Piece]) -> Lanes {
        let advance = if self.is_tandem { through_hops } else { through_bucket };
        advance(&mut self.fast, &mut self.slow, pieces)
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn through_bucket(fast: &mut Bank, slow: &mut Bank, pieces: &[Piece]) -> Lanes {
    let mut lost = [0.0; LANES];
    for piece in pieces {
        let (seconds, bytes, whole) = (piece.seconds(), piece.bytes(), piece.is_packet());
        let floor = if whole { 0.0 } else { f32::NEG_INFINITY };
        for (lane, lost) in lost.iter_mut().enumerate() {
            let first = greater(fast.backlog[lane] - fast.capacity[lane] * seconds, floor);
            let second = greater(slow.backlog[lane] - slow.capacity[lane] * seconds, floor);
            let room = lesser(fast.buffer[lane] - first, slow.buffer[lane] - second);
            let part = if whole { 0.0 } else { greater(room, 0.0) };
            let taken = if bytes <= room { bytes } else { part };
            *lost += bytes - taken;
            fast.backlog[lane] = greater(first + taken, 0.0);
            slow.backlog[lane] = greater(second + taken, 0.0);
        }
    }
    lost
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn through_hops(fast: &mut Bank, slow: &mut Bank, pieces: &[Piece]) -> Lanes {
    let mut lost = [0.0; LANES];
    for piece in pieces {
        let seconds = piece.seconds();
        let (even, packet) =
            if piece.is_packet() { (0.0, piece.bytes()) } else { (piece.bytes(), 0.0) };
        for (lane, lost) in lost.iter_mut().enumerate() {
            let (sent, served) = (fast.capacity[lane] * seconds, slow.capacity[lane] * seconds);
            let level = fast.backlog[lane] + (even - sent);
            let busy = if level < 0.0 { fast.backlog[lane] / (sent - even) } else { 1.0 };
            let early = slow.backlog[lane] + busy * (sent - served);
            let late = lesser(early, slow.buffer[lane]) + (1.0 - busy) * (even - served);
            slow.backlog[lane] = lesser(greater(late, 0.0), slow.buffer[lane]);
            let held = lesser(greater(level, 0.0), fast.buffer[lane]);
            let refused = if held > fast.buffer[lane] - packet { packet } else { 0.0 };
            fast.backlog[lane] = held + (packet - refused);
            *lost += refused
                + greater(level - fast.buffer[lane], 0.0)
                + greater(greater(early, late) - slow.buffer[lane], 0.0)
                + greater(lesser(early, late) - slow.buffer[lane], 0.0);
        }
    }
    lost
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::link::{Egress, SizingParameter, Tandem, TokenBucket};

    #[test]
    fn the_bank_loses_what_the_shadow_queue_does() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(4);
        let piece = |_| match (rng.random::<f64>().powi(3), rng.random_range(50.0..1500.0)) {
            (seconds, bytes) if rng.random_bool(0.5) => Piece::packet(4.0 * seconds, bytes),
            (seconds, bytes) => Piece::even(4.0 * seconds, bytes),
        };
        let pieces: Vec<Piece> = (0..20_000).map(piece).collect();
        let bucket = Egress::TokenBucket(TokenBucket { bucket: 4000.0, peak: Some(3500.0) });
        for egress in [bucket, Egress::SecondHop(Tandem { capacity: 1000.0, buffer: 2000.0 })] {
            let link = Link::new(2000.0, 3000.0, 1e-4).unwrap().with_egress(egress).unwrap();
            let links = [500.0, 1000.0, 1500.0, 4000.0]
                .map(|rate| link.with(SizingParameter::Capacity, rate));
            for (link, lost) in links.iter().zip(StagedBank::new(&links).offer(&pieces)) {
                let mut shadow = link.shadow();
                for piece in &pieces {
                    let (seconds, bytes) = (piece.seconds().into(), piece.bytes().into());
                    if piece.is_packet() {
                        shadow.packet(seconds, bytes, 1);
                    } else {
                        shadow.even(seconds, bytes);
                    }
                }
                assert!((f64::from(lost) / shadow.dropped - 1.0).abs() < 2e-3, "{link:?} {lost}");
            }
        }
    }
}
