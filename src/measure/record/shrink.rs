//! Brings a record down to a budget.
//!
//! It is first drawn more coarsely. If that is not enough it is sampled (see `sampling`), and each
//! part that stays carries a weight for those that went.

use super::piece::Joiner;
use super::sampling;
use super::{FINE, ROUGHEST, Record, Run};
use crate::link::Fifo;

/// Tolerances as shares of the buffer: once over budget, and for small budgets, where a few loss
/// events drawn roughly tell more than one drawn well. The roughest merges the steps of single
/// sources, which makes them seem more than they are, so it is the last resort.
const COARSE: f64 = 1.0 / 128.0;
const ROUGH: f64 = 1.0 / 80.0;
const SMALL_BUDGET: usize = 16_384;

impl Record {
    /// Brings the record down to about `budget` pieces, keeping what matters to `queue`.
    pub(crate) fn shrink(&mut self, budget: usize, queue: Fifo) {
        if self.size() > budget {
            let redrawn = |share: f64| self.redrawn(share * queue.buffer);
            let [first, last] =
                if budget < SMALL_BUDGET { [ROUGH, ROUGHEST] } else { [FINE, COARSE] };
            let smaller =
                redrawn(first).filter(|new| new.size() <= budget).or_else(|| redrawn(last));
            if let Some(smaller) = smaller {
                *self = smaller;
            }
        }
        if self.size() > budget {
            (self.pieces, self.runs) = sampling::sample(self, budget, queue);
        }
        self.compact();
    }

    /// Puts the pieces of `earlier` in front, and keeps its own seconds and bytes.
    pub(super) fn prepend(&mut self, earlier: Self) {
        if let Some(as_coarse) = self.redrawn(earlier.tolerance) {
            *self = as_coarse;
        }
        self.runs.iter_mut().for_each(|run| run.end += earlier.size());
        let mut runs = earlier.runs;
        if runs.last().is_none_or(|last| last.end < earlier.pieces.len()) {
            runs.push(Run { end: earlier.pieces.len(), weight: 1.0 });
        }
        self.runs.splice(..0, runs);
        self.pieces.splice(..0, earlier.pieces);
    }

    /// `None` if it is drawn that coarsely already.
    fn redrawn(&self, tolerance: f64) -> Option<Self> {
        if tolerance <= self.tolerance {
            return None;
        }
        let (mut joiner, mut pieces, mut runs) = (Joiner::new(tolerance), Vec::new(), Vec::new());
        for (run, weight) in self.weighted() {
            for piece in run {
                let (seconds, bytes) = (piece.seconds().into(), piece.bytes().into());
                if piece.is_packet() {
                    joiner.packet(seconds, bytes, &mut pieces);
                } else {
                    joiner.even(seconds, bytes, &mut pieces);
                }
            }
            joiner.flush(&mut pieces);
            runs.push(Run { end: pieces.len(), weight });
        }
        Some(Self { pieces, runs, tolerance, ..*self })
    }
}

#[cfg(test)]
mod tests {
    use std::slice::from_ref;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::link::Link;
    use crate::measure::record::piece::Piece;
    use crate::measure::{LossCurve, SearchTarget, extent, replay, replayed_need};

    /// Bursts of heavy-tailed size, a third of the time at 10 MB/s.
    fn bursty(buffer: f64) -> Record {
        let (mut rng, mut record) = (rand_pcg::Pcg64::seed_from_u64(1), Record::new(buffer));
        for _ in 0..20_000 {
            let packets = (3.0 * rng.random::<f64>().powf(-0.5)) as usize;
            record.pieces.push(Piece::packet(rng.random_range(0.0..4e-3), 1500.0));
            record.pieces.extend(vec![Piece::packet(1.5e-4, 1500.0); packets]);
        }
        record.seconds = record.pieces.iter().map(|piece| f64::from(piece.seconds())).sum();
        record.bytes = 1500.0 * record.size() as f64;
        record
    }

    #[test]
    fn a_thirtieth_of_a_record_gives_nearly_the_same_needs_and_losses() {
        let (whole, queue) = (bursty(30e3), Fifo { capacity: 5e6, buffer: 30e3 });
        let mut sample = whole.clone();
        let budget = whole.size() / 30;
        (sample.pieces, sample.runs) = sampling::sample(&whole, budget, queue);
        assert!(sample.size() < budget * 5 / 4 && sample.is_sound());
        for target in [1e-2, 1e-3, 1e-5] {
            let link = Link::new(queue.capacity, queue.buffer, target).unwrap();
            let need = |record| replayed_need(from_ref(record), &link).unwrap();
            assert!((need(&sample) / need(&whole) - 1.0).abs() < 0.03, "{target}");
        }
        let lost = |record| replay(from_ref(record), &[queue])[0].bytes;
        assert!((lost(&sample) / lost(&whole) - 1.0).abs() < 0.25);
    }

    #[test]
    fn a_large_sample_gives_the_buffer_that_the_whole_record_needs() {
        // Spells at twice the capacity, each with a lull after it that a deep queue needs to drain.
        let (mut rng, mut whole) = (rand_pcg::Pcg64::seed_from_u64(1), Record::new(30e3));
        for _ in 0..600 {
            let packets = rng.random_range(20..400);
            whole.pieces.extend(vec![Piece::packet(5e-4, 1000.0); packets]);
            whole.pieces.extend(vec![Piece::packet(4e-3, 1000.0); 150]);
        }
        whole.seconds = whole.pieces.iter().map(|piece| f64::from(piece.seconds())).sum();
        whole.bytes = 1000.0 * whole.size() as f64;
        let mut sample = whole.clone();
        (sample.pieces, sample.runs) =
            sampling::sample(&whole, 20_000, Fifo { capacity: 1e6, buffer: 30e3 });
        let need = |record| {
            let mut curve =
                LossCurve::new(from_ref(record), SearchTarget::Buffer { capacity: 1e6 }, 1e5);
            curve.least(1e-4).unwrap().0
        };
        assert!(
            (need(&sample) / need(&whole) - 1.0).abs() < 0.1,
            "{} {}",
            need(&sample),
            need(&whole)
        );
    }

    #[test]
    fn shrinking_keeps_to_the_budget_and_leaves_the_totals() {
        let mut record = bursty(300e3);
        let before = extent(from_ref(&record));
        record.shrink(500, Fifo { capacity: 5e6, buffer: 300e3 });
        assert!((250..750).contains(&record.size()), "{}", record.size());
        assert_eq!(extent(from_ref(&record)), before);
    }
}
