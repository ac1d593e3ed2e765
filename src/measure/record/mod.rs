//! A stretch of offered traffic, kept in bounded memory.
//!
//! One that outgrows its budget is made smaller by `shrink`.

mod baseline;
pub(super) mod piece;
pub(super) mod recorder;
mod sampling;
mod shrink;

use piece::Piece;

/// Tolerances as shares of the buffer: at first, and the most that shrinking allows.
pub(super) const FINE: f64 = 1.0 / 512.0;
pub(super) const ROUGHEST: f64 = 1.0 / 48.0;
/// A whole series starts finer still, since that keeps the exact rates at which its sources dwell.
const FINEST: f64 = FINE / 64.0;

/// Neighbouring pieces of one weight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Run {
    /// One past its last piece.
    pub end: usize,
    pub weight: f32,
}

/// The traffic of one window, or of a whole file.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Record {
    /// Time watched and bytes offered. Exact, whatever was sampled away.
    pub seconds: f64,
    pub bytes: f64,
    /// How many bytes the pieces may stray from the traffic.
    pub tolerance: f64,
    pub pieces: Vec<Piece>,
    /// Pieces after the last run have weight 1.
    pub runs: Vec<Run>,
}

impl Record {
    pub(super) fn new(buffer: f64) -> Self {
        let tolerance = buffer * FINE;
        Self { seconds: 0.0, bytes: 0.0, tolerance, pieces: Vec::new(), runs: Vec::new() }
    }

    pub(super) fn of_whole_series(buffer: f64) -> Self {
        Self { tolerance: buffer * FINEST, ..Self::new(buffer) }
    }

    /// The same time with no traffic in it.
    pub(super) fn silenced(&self) -> Self {
        let pieces = vec![Piece::even(self.seconds, 0.0)];
        Self { bytes: 0.0, pieces, runs: Vec::new(), ..*self }
    }

    pub(crate) fn size(&self) -> usize {
        self.pieces.len()
    }

    pub(crate) fn mean_rate(&self) -> f64 {
        if self.seconds > 0.0 { self.bytes / self.seconds } else { 0.0 }
    }

    /// The pieces in order, in runs with their weights.
    pub(crate) fn weighted(&self) -> impl Iterator<Item = (&[Piece], f32)> {
        let rest = Run { end: self.pieces.len(), weight: 1.0 };
        let mut start = 0;
        self.runs.iter().copied().chain([rest]).filter_map(move |run| {
            let pieces = &self.pieces[std::mem::replace(&mut start, run.end)..run.end];
            (!pieces.is_empty()).then_some((pieces, run.weight))
        })
    }

    /// Whether a record read from storage can be used without a panic or a NaN.
    pub(crate) fn is_sound(&self) -> bool {
        let amount = |value: f64| (0.0..1e30).contains(&value);
        [self.seconds, self.bytes, self.tolerance].into_iter().all(amount)
            && self.pieces.iter().all(|p| amount(p.seconds().into()) && amount(p.bytes().into()))
            && self.runs.is_sorted_by_key(|run| run.end)
            && self.runs.iter().all(|r| r.end <= self.size() && (1.0..1e30).contains(&r.weight))
    }

    /// Gives back the room that was held for more pieces.
    pub(crate) fn compact(&mut self) {
        self.pieces.shrink_to_fit();
    }

    /// Whether it is drawn finely enough to replay through `buffer`.
    pub(crate) fn serves(&self, buffer: f64) -> bool {
        self.tolerance <= 3.0 * ROUGHEST * buffer
    }
}

/// Seconds and bytes of several records together.
pub(crate) fn extent(records: &[Record]) -> (f64, f64) {
    records.iter().fold((0.0, 0.0), |sum, record| (sum.0 + record.seconds, sum.1 + record.bytes))
}
