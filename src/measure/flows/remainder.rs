//! A window's record without the traffic of some senders.

use crate::link::Fifo;
use crate::measure::record::Record;
use crate::measure::record::recorder::Recorder;

#[derive(Debug)]
pub(super) struct Remainder {
    recorder: Recorder,
    removed_bytes: f64,
}

impl Remainder {
    /// Starts from the window so far, in which none of those senders has been heard.
    #[cold]
    pub(super) fn new(whole: &mut Recorder) -> Self {
        Self { recorder: whole.fork(), removed_bytes: 0.0 }
    }

    /// One that has left out the same so far.
    #[cold]
    pub(super) fn fork(&mut self) -> Self {
        Self { recorder: self.recorder.fork(), ..*self }
    }

    /// Takes `bytes` that come at once, after `silence`.
    #[inline]
    pub(super) fn packet(&mut self, silence: f64, bytes: f64, is_removed: bool) {
        if is_removed {
            self.even(silence, bytes, 1.0);
        } else {
            self.recorder.packet(silence, bytes);
        }
    }

    /// Takes `bytes` that come evenly over `length` seconds.
    #[inline]
    pub(super) fn even(&mut self, length: f64, bytes: f64, removed_share: f64) {
        self.removed_bytes += removed_share * bytes;
        self.recorder.even(length, (1.0 - removed_share) * bytes);
    }

    /// Shrinks it whenever the whole window is shrunk, which has these `seconds` and `bytes` so far.
    pub(super) fn trim(&mut self, seconds: f64, bytes: f64, queue: Fifo) {
        self.close(seconds, bytes);
        self.recorder.shrink(queue);
    }

    fn close(&mut self, seconds: f64, whole_bytes: f64) {
        let bytes = whole_bytes - self.removed_bytes;
        // Less than a byte is what rounding has left.
        self.recorder.close(seconds, if bytes < 1.0 { 0.0 } else { bytes });
    }

    pub(super) fn finish(mut self, whole: &Record) -> Record {
        self.close(whole.seconds, whole.bytes);
        self.recorder.finish()
    }
}
