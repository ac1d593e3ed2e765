//! What shadow queues lose, and in how many events.

use multiversion::multiversion;

use super::bank::{LANES, Lanes};

/// What one shadow queue lost.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Losses {
    pub bytes: f64,
    /// The sum over events of the square of each one's loss: the variance of `bytes`.
    pub variance: f64,
}

impl Losses {
    /// How many equal, independent events would carry as much information.
    pub(crate) fn events(self) -> f64 {
        if self.variance > 0.0 { self.bytes * self.bytes / self.variance } else { 0.0 }
    }
}

/// The losses of a bank's lanes so far.
#[derive(Debug, Default)]
pub(super) struct LossEvents {
    bytes: [f64; LANES],
    variance: [f64; LANES],
    /// The event under way: as it happened, and times its weight.
    open: [f64; LANES],
    open_weighted: [f64; LANES],
    /// Whether any lane has one.
    pub is_open: bool,
}

impl LossEvents {
    /// The event under way ends in the lanes that are `calm` after losing `lost`.
    pub(crate) fn add(&mut self, lost: &Lanes, weight: f32, calm: &[bool; LANES]) {
        add(self, lost, weight, calm);
    }

    pub(crate) fn losses(&self, lane: usize) -> Losses {
        let variance = self.variance[lane] + self.open[lane] * self.open_weighted[lane];
        Losses { bytes: self.bytes[lane], variance }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add(events: &mut LossEvents, lost: &Lanes, weight: f32, calm: &[bool; LANES]) {
    for lane in 0..LANES {
        let weighted = f64::from(lost[lane] * weight);
        let open = events.open[lane] + f64::from(lost[lane]);
        let open_weighted = events.open_weighted[lane] + weighted;
        // Factors in place of branches keep the lanes in vector registers.
        let ended = f64::from(u8::from(calm[lane]));
        events.bytes[lane] += weighted;
        events.variance[lane] += ended * open * open_weighted;
        events.open[lane] = (1.0 - ended) * open;
        events.open_weighted[lane] = (1.0 - ended) * open_weighted;
    }
    events.is_open = events.open.iter().fold(false, |any, &bytes| any | (bytes > 0.0));
}
