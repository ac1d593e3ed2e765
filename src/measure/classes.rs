//! A record for each class of a link's packets, cut at the same window ends as the link's own.

use super::record::piece::Joiner;
use super::{Nanos, Record, seconds};
use crate::link::Fifo;

/// One class's part of a window.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ClassWindow {
    pub packets: u64,
    /// The bytes of protocols that back off.
    pub responsive_bytes: f64,
    pub record: Record,
}

#[derive(Debug)]
pub(super) struct ClassRecorder {
    window: ClassWindow,
    joiner: Joiner,
    /// When the record last grew.
    last: Nanos,
}

impl ClassRecorder {
    pub(super) fn new(buffer: f64, now: Nanos) -> Self {
        let record = Record::new(buffer);
        let joiner = Joiner::new(record.tolerance);
        Self {
            window: ClassWindow { packets: 0, responsive_bytes: 0.0, record },
            joiner,
            last: now,
        }
    }

    pub(super) fn packet(&mut self, time: Nanos, bytes: f64, segments: u16, backs_off: bool) {
        let silence = seconds(time - std::mem::replace(&mut self.last, time));
        let ClassWindow { packets, responsive_bytes, record } = &mut self.window;
        *packets += 1;
        *responsive_bytes += if backs_off { bytes } else { 0.0 };
        record.seconds += silence;
        record.bytes += bytes;
        if segments > 1 {
            self.joiner.even(silence, 0.0, &mut record.pieces);
            self.joiner.even(0.0, bytes, &mut record.pieces);
        } else {
            self.joiner.packet(silence, bytes, &mut record.pieces);
        }
    }

    /// Keeps the record within `most_pieces`.
    pub(super) fn trim(&mut self, most_pieces: usize, queue: Fifo) {
        let record = &mut self.window.record;
        if record.size() > most_pieces {
            self.joiner.flush(&mut record.pieces);
            record.shrink(most_pieces / 2, queue);
            self.joiner = Joiner::new(record.tolerance);
        }
    }

    /// Ends the window at `now`, and starts the next for a queue of `buffer` bytes.
    pub(super) fn take(&mut self, now: Nanos, buffer: f64) -> ClassWindow {
        let Self { mut window, mut joiner, last } = std::mem::replace(self, Self::new(buffer, now));
        joiner.even(seconds(now - last), 0.0, &mut window.record.pieces);
        joiner.flush(&mut window.record.pieces);
        window.record.seconds += seconds(now - last);
        window
    }
}
