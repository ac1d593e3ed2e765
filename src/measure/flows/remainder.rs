//! A window's record without the traffic of some senders.

use crate::link::Fifo;
use crate::measure::record::Record;
use crate::measure::record::piece::Joiner;

#[derive(Debug, Clone)]
pub(super) struct Remainder {
    record: Record,
    joiner: Joiner,
    removed_bytes: f64,
}

impl Remainder {
    /// Starts from the window so far, in which none of those senders has been heard.
    pub(super) fn new((record, joiner): (&Record, &Joiner)) -> Self {
        Self { record: record.clone(), joiner: joiner.clone(), removed_bytes: 0.0 }
    }

    /// Takes `bytes` that come at once, after `silence`.
    #[inline]
    pub(super) fn packet(&mut self, silence: f64, bytes: f64, is_removed: bool) {
        if is_removed {
            self.even(silence, bytes, 1.0);
        } else {
            self.joiner.packet(silence, bytes, &mut self.record.pieces);
        }
    }

    /// Takes `bytes` that come evenly over `length` seconds.
    #[inline]
    pub(super) fn even(&mut self, length: f64, bytes: f64, removed_share: f64) {
        self.removed_bytes += removed_share * bytes;
        self.joiner.even(length, (1.0 - removed_share) * bytes, &mut self.record.pieces);
    }

    /// Shrinks it to `pieces`, whenever the `whole` has been closed and shrunk.
    pub(super) fn trim(&mut self, whole: &Record, pieces: usize, queue: Fifo) {
        self.close(whole);
        self.record.shrink(pieces, queue);
        self.joiner = Joiner::new(self.record.tolerance);
    }

    fn close(&mut self, whole: &Record) {
        self.joiner.flush(&mut self.record.pieces);
        let bytes = whole.bytes - self.removed_bytes;
        // Less than a byte is what rounding has left.
        (self.record.seconds, self.record.bytes) =
            (whole.seconds, if bytes < 1.0 { 0.0 } else { bytes });
    }

    pub(super) fn finish(mut self, whole: &Record) -> Record {
        self.close(whole);
        self.record
    }
}
