//! A record while it grows, kept within its budget.

use std::sync::mpsc::sync_channel;
use std::thread::{Builder, JoinHandle};

use super::Record;
use super::piece::Joiner;
use crate::link::Fifo;

/// The most pieces that a record may have, and how many it keeps when it is shrunk.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    pub most: usize,
    pub kept: usize,
}

impl Budget {
    /// 1 MiB and 8 MiB.
    pub(crate) const WINDOW: Self = Self { most: 1 << 17, kept: 1 << 16 };
    pub(crate) const FILE: Self = Self { most: 1 << 20, kept: 1 << 18 };
}

/// Shrinking less than this is quicker than it is worth a thread.
const MIN_PIECES_FOR_THREAD: usize = 1 << 18;

#[derive(Debug)]
pub(crate) struct Recorder {
    pub budget: Budget,
    /// All of the traffic but what is in `earlier`. Its seconds and bytes are those of both.
    record: Record,
    joiner: Joiner,
    /// The start of a long record, which another core shrinks while the rest is measured.
    earlier: Option<JoinHandle<Option<Record>>>,
}

impl Recorder {
    pub(crate) fn new(record: Record, budget: Budget) -> Self {
        Self { budget, joiner: Joiner::new(record.tolerance), record, earlier: None }
    }

    #[inline(always)]
    pub(crate) fn packet(&mut self, silence: f64, bytes: f64) {
        self.joiner.packet(silence, bytes, &mut self.record.pieces);
    }

    #[inline]
    pub(crate) fn even(&mut self, seconds: f64, bytes: f64) {
        self.joiner.even(seconds, bytes, &mut self.record.pieces);
    }

    pub(crate) fn is_over_budget(&self) -> bool {
        let earlier = if self.earlier.is_some() { self.budget.kept } else { 0 };
        earlier + self.record.size() > self.budget.most
    }

    /// Ends the piece in hand. `seconds` and `bytes` are the exact totals so far.
    pub(crate) fn close(&mut self, seconds: f64, bytes: f64) {
        self.joiner.flush(&mut self.record.pieces);
        (self.record.seconds, self.record.bytes) = (seconds, bytes);
    }

    /// Shrinks a record that has just been closed, keeping what matters to `queue`.
    pub(crate) fn shrink(&mut self, queue: Fifo) {
        let (kept, earlier) = (self.budget.kept, self.wait_for_earlier());
        let shrink = move |(mut record, earlier): (Record, Option<Record>)| {
            if let Some(earlier) = earlier {
                record.prepend(earlier);
            }
            record.shrink(kept, queue);
            record
        };
        let size = self.record.size() + earlier.as_ref().map_or(0, Record::size);
        let tolerance = earlier.as_ref().map_or(0.0, |it| it.tolerance).max(self.record.tolerance);
        let rest = Record { pieces: Vec::new(), runs: Vec::new(), tolerance, ..self.record };
        let parts = (std::mem::replace(&mut self.record, rest), earlier);
        // The parts follow once the thread has started, so that they are not lost if none can.
        let (sender, receiver) = sync_channel(1);
        self.earlier = (size >= MIN_PIECES_FOR_THREAD)
            .then(|| Builder::new().spawn(move || receiver.recv().ok().map(shrink)).ok())
            .flatten();
        if self.earlier.is_some() {
            self.record.pieces.reserve_exact(size + size / 64);
            let _ = sender.send(parts);
        } else {
            self.record = shrink(parts);
        }
        self.joiner = Joiner::new(self.record.tolerance);
    }

    fn wait_for_earlier(&mut self) -> Option<Record> {
        self.earlier.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn rejoin(&mut self) {
        if let Some(earlier) = self.wait_for_earlier() {
            self.record.prepend(earlier);
        }
    }

    /// A recorder that has recorded the same so far.
    pub(crate) fn fork(&mut self) -> Self {
        self.rejoin();
        Self { record: self.record.clone(), joiner: self.joiner.clone(), earlier: None, ..*self }
    }

    /// The whole record, which must have been closed.
    pub(crate) fn finish(mut self) -> Record {
        self.rejoin();
        self.record
    }
}

#[cfg(test)]
mod tests {
    use std::slice::from_ref;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::link::Link;
    use crate::measure::replayed_need;

    #[test]
    fn a_record_that_was_shrunk_while_its_load_rose_needs_the_same_capacity() {
        let (mut rng, queue) =
            (rand_pcg::Pcg64::seed_from_u64(1), Fifo { capacity: 5e6, buffer: 30e3 });
        let budgets =
            [MIN_PIECES_FOR_THREAD * 5 / 4, usize::MAX].map(|most| Budget { most, kept: 1 << 16 });
        let mut recorders = budgets.map(|budget| Recorder::new(Record::new(queue.buffer), budget));
        let (mut seconds, mut bytes) = (0.0, 0.0);
        for burst in 0..160_000 {
            let pace = if burst < 100_000 { 3e-4 } else { 1.5e-4 };
            let packets = (3.0 * rng.random::<f64>().powf(-0.4)) as usize;
            for gap in [rng.random_range(0.0..4e-3)].into_iter().chain(vec![pace; packets]) {
                recorders.iter_mut().for_each(|recorder| recorder.packet(gap, 1500.0));
                (seconds, bytes) = (seconds + gap, bytes + 1500.0);
            }
            if recorders[0].is_over_budget() {
                recorders[0].close(seconds, bytes);
                recorders[0].shrink(queue);
                assert!(recorders[0].earlier.is_some());
            }
        }
        recorders.iter_mut().for_each(|recorder| recorder.close(seconds, bytes));
        let forked = recorders[0].fork().finish();
        let [shrunk, whole] = recorders.map(Recorder::finish);
        assert!(shrunk.is_sound() && shrunk.size() < whole.size() / 3 && forked == shrunk);
        for target in [1e-2, 1e-4, 1e-6] {
            let link = Link::new(queue.capacity, queue.buffer, target).unwrap();
            let need = |record| replayed_need(from_ref(record), &link).unwrap();
            assert!((need(&shrunk) / need(&whole) - 1.0).abs() < 0.03, "{target}");
        }
    }
}
