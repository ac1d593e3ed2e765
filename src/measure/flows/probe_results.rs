//! What a call's packets have met in a window.

/// Waits are counted by the bytes that the link sends meanwhile: from this many, in steps of 4%.
const LEAST_WAIT_BYTES: f64 = 256.0;
const STEPS_PER_DOUBLING: f64 = 16.0;

/// What became of a call's packets in one queue.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct CallCounts {
    pub sent: u32,
    pub lost: u32,
    pub waited: Vec<u32>,
}

impl CallCounts {
    /// How many packets waited while the link sent so many bytes.
    pub(crate) fn waits(&self) -> impl Iterator<Item = (f64, u32)> {
        let steps = (0..).zip(self.waited.iter().copied()).filter(|(_, count)| *count > 0);
        let bytes = |step| LEAST_WAIT_BYTES * (f64::from(step) / STEPS_PER_DOUBLING).exp2();
        steps.map(move |(step, count): (u32, _)| (bytes(step), count))
    }

    pub(crate) fn add(&mut self, wait_bytes: Option<f64>) {
        self.sent = self.sent.saturating_add(1);
        let Some(bytes) = wait_bytes else { return self.lost = self.lost.saturating_add(1) };
        if bytes >= LEAST_WAIT_BYTES {
            let step = (STEPS_PER_DOUBLING * (bytes / LEAST_WAIT_BYTES).log2()).round() as usize;
            self.waited.resize(self.waited.len().max(step + 1), 0);
            self.waited[step] = self.waited[step].saturating_add(1);
        }
    }
}

/// One window's replay.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ProbeResults {
    pub capacity: f64,
    /// In the link's own kind of queue, and in a fair queue if it has another.
    pub own: CallCounts,
    pub fair: CallCounts,
    /// What its own kind of queue dropped of the traffic.
    pub dropped_bytes: f64,
}
