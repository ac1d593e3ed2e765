//! What keeps a class waiting: its own ceiling, or a parent that gives it less. No I/O.

use crate::measure::FULL_LOAD;
use crate::source::event::LimitedTime;
use crate::source::linux::tc::Layout;

/// A late timer keeps a class a little below its ceiling too. So where no known rate above it is
/// full, it takes a shortfall to this share to show a limit that cannot be read, such as a paused port.
const FAR_BELOW_CEILING: f64 = 0.6;
/// Rates are compared over about this many seconds, which is many packets on any link.
const RATE_MEMORY_SECONDS: f64 = 1.0;
/// A class is held back once it has waited for its parent for this long and with this share of its
/// bytes, in the last ten seconds or so. Less changes its slowdown by less than the model's error.
const HELD_SECONDS: f64 = 0.5;
const HELD_SHARE: f64 = 0.1;
const HELD_MEMORY_SECONDS: f64 = 10.0;

/// What happened between two readings of a class, in seconds and bytes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub seconds: f64,
    pub sent: f64,
    pub dropped: f64,
    /// At its start and at its end.
    pub backlogs: [u32; 2],
}

/// Sums over the steps that had a backlog at both ends.
#[derive(Debug, Clone, Copy, Default)]
struct Backlogged {
    seconds: f64,
    sent: f64,
    dropped: f64,
    /// Of the steps that sent less than was waiting at their start, so that the queue never emptied.
    unbroken_seconds: f64,
}

#[derive(Debug, Default)]
pub(super) struct Contention {
    /// In the period under way.
    pub sent: f64,
    waited_seconds: f64,
    recent: Backlogged,
    /// Of the last ten seconds or so.
    held_seconds: f64,
    held_bytes: f64,
    all_bytes: f64,
    /// The share of its drops that a parent with room would have spared it.
    pub parents_share_of_drops: f64,
}

/// What a class's next period is judged by.
#[derive(Debug, Clone, Copy)]
pub(super) struct Period {
    pub seconds: f64,
    pub ceiling: f64,
    /// The length of what it sends as one packet.
    pub packet_bytes: f64,
    pub is_parent_full: bool,
}

impl Contention {
    pub(super) fn add(&mut self, Step { seconds, sent, dropped, backlogs }: Step) {
        let waiting_ends = backlogs.iter().filter(|&&bytes| bytes > 0).count();
        self.sent += sent;
        self.waited_seconds += seconds * waiting_ends as f64 / 2.0;
        if waiting_ends == 2 {
            self.recent.seconds += seconds;
            self.recent.sent += sent;
            self.recent.dropped += dropped;
            self.recent.unbroken_seconds += f64::from(sent < f64::from(backlogs[0])) * seconds;
        }
    }

    pub(super) fn end_period(&mut self, period: Period) -> LimitedTime {
        let Backlogged { seconds, sent, dropped, unbroken_seconds } = self.recent;
        let (due, got) = (period.ceiling * seconds, sent + 2.0 * period.packet_bytes);
        let is_short = period.is_parent_full && got < FULL_LOAD * due
            || unbroken_seconds > seconds / 2.0 && got < FAR_BELOW_CEILING * due;
        let (waited, bytes) =
            (std::mem::take(&mut self.waited_seconds), std::mem::take(&mut self.sent));
        let is_held = is_short && waited > 0.0;
        self.parents_share_of_drops =
            if is_held { ((due - sent) / dropped.max(1.0)).min(1.0) } else { 0.0 };

        let kept = (-period.seconds / RATE_MEMORY_SECONDS).exp();
        let [seconds, sent, dropped, unbroken_seconds] =
            [seconds, sent, dropped, unbroken_seconds].map(|sum| kept * sum);
        self.recent = Backlogged { seconds, sent, dropped, unbroken_seconds };
        let (kept, held) = ((-period.seconds / HELD_MEMORY_SECONDS).exp(), f64::from(is_held));
        self.held_seconds = kept * self.held_seconds + held * waited;
        self.held_bytes = kept * self.held_bytes + held * bytes;
        self.all_bytes = kept * self.all_bytes + bytes;
        LimitedTime {
            by_ceiling: (1.0 - held) * waited,
            by_parent: held * waited,
            watched: period.seconds,
        }
    }

    /// Whether its parent has lately kept it from its ceiling for long enough to matter.
    pub(super) fn is_held_back(&self) -> bool {
        self.held_seconds >= HELD_SECONDS && self.held_bytes >= HELD_SHARE * self.all_bytes
    }
}

/// The recent load on each of a layout's shared rates.
#[derive(Debug, Default)]
pub(super) struct SharedLoads(Vec<f64>);

impl SharedLoads {
    /// Takes in what each leaf has `sent` in a period. Says for each shared rate whether it, or one
    /// above it, is full.
    pub(super) fn end_period(
        &mut self,
        layout: &Layout,
        sent: impl Iterator<Item = f64>,
        seconds: f64,
    ) -> Vec<bool> {
        let mut carried = vec![0.0; layout.shared.len()];
        for (leaf, sent) in layout.leaves.iter().zip(sent).filter(|(_, sent)| *sent > 0.0) {
            layout.ancestors(leaf.parent).for_each(|index| carried[index] += sent);
        }
        self.0.resize(carried.len(), 0.0);
        let (kept, mut full) = ((-seconds / RATE_MEMORY_SECONDS).exp(), Vec::new());
        for ((&(rate, parent), carried), recent) in
            layout.shared.iter().zip(carried).zip(&mut self.0)
        {
            let load = carried / (rate * seconds);
            *recent = kept * *recent + (1.0 - kept) * load;
            full.push(load.max(*recent) >= FULL_LOAD || parent.is_some_and(|index| full[index]));
        }
        full
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::linux::tc::{Leaf, LeafId, Queue};

    /// Ten seconds of a class with a ceiling of 1 MB/s, read in steps of `seconds`.
    fn limited(
        seconds: f64,
        rate: f64,
        backlog: u32,
        is_parent_full: bool,
    ) -> ([f64; 2], bool, f64) {
        let (mut class, mut time) = (Contention::default(), LimitedTime::default());
        for _ in 0..(10.0 / seconds) as usize {
            class.add(Step {
                seconds,
                sent: rate * seconds,
                dropped: 2e6 * seconds,
                backlogs: [backlog; 2],
            });
            let period = Period { seconds, ceiling: 1e6, packet_bytes: 1500.0, is_parent_full };
            time = time.followed_by(class.end_period(period), 1.0);
        }
        let share = (100.0 * class.parents_share_of_drops).round();
        ([time.by_ceiling.round(), time.by_parent.round()], class.is_held_back(), share)
    }

    #[test]
    fn a_backlog_is_put_down_to_the_ceiling_unless_the_class_gets_less() {
        assert_eq!(limited(0.1, 1e6, 70_000, false), ([10.0, 0.0], false, 0.0));
        assert_eq!(limited(0.1, 1e6, 70_000, true), ([10.0, 0.0], false, 0.0));
        assert_eq!(limited(0.1, 7e5, 90_000, true), ([0.0, 10.0], true, 15.0));
        assert_eq!(limited(0.1, 5e5, 0, true), ([0.0, 0.0], false, 0.0));
    }

    #[test]
    fn a_limit_that_cannot_be_read_shows_only_in_a_queue_that_never_empties() {
        assert_eq!(limited(0.1, 4e5, 70_000, false), ([0.0, 10.0], true, 30.0));
        assert!(!limited(0.25, 4e5, 70_000, false).1);
    }

    #[test]
    fn a_rate_is_full_if_one_above_it_is() {
        let id = LeafId { under: 0, tin: None };
        let leaf = Leaf { id, name: String::new(), queue: Queue::default(), parent: Some(1) };
        let shared = vec![(1e6, None), (5e6, Some(0)), (1e6, None)];
        let layout = Layout { leaves: vec![leaf; 2], shared, port: None };
        let full =
            |sent: [f64; 2]| SharedLoads::default().end_period(&layout, sent.into_iter(), 1.0);
        assert_eq!(full([5e5, 4.5e5]), [true, true, false]);
        assert_eq!(full([4e5, 4e5]), [false; 3]);
    }
}
