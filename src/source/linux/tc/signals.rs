//! What a qdisc tells of itself beyond bytes and drops.

use crate::source::event::QueueState;
use crate::source::linux::netlink::Bytes;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Signals {
    pub ecn_marks: u32,
    /// They are no loss, but the qdisc and all above it count them among their drops.
    pub filtered_acks: u32,
    pub state: QueueState,
}

impl Signals {
    /// Of a kind with one queue, which has its marks and its delay at these bytes.
    pub(super) fn of_one_queue(statistics: Bytes<'_>, marks: usize, delay: usize) -> Option<Self> {
        let state = QueueState { delay_micros: statistics.u32(delay), ..QueueState::default() };
        Some(Self { ecn_marks: statistics.u32(marks)?, filtered_acks: 0, state })
    }

    /// Of a kind that has its marks, and then its counts of new and old flows, at these bytes.
    pub(super) fn of_flows(statistics: Bytes<'_>, marks: usize, lists: usize) -> Option<Self> {
        let flows = [statistics.u32(lists), statistics.u32(lists + 4), None];
        let state = QueueState { flows, ..QueueState::default() };
        Some(Self { ecn_marks: statistics.u32(marks)?, filtered_acks: 0, state })
    }

    /// Of two queues side by side: the counts add up, and the longer delay holds.
    pub(super) fn beside(self, other: Self) -> Self {
        let (one, two) = (self.state, other.state);
        let flows = |kind: usize| {
            one.flows[kind].into_iter().chain(two.flows[kind]).reduce(u32::saturating_add)
        };
        Self {
            ecn_marks: self.ecn_marks.wrapping_add(other.ecn_marks),
            filtered_acks: self.filtered_acks.wrapping_add(other.filtered_acks),
            state: QueueState {
                delay_micros: one.delay_micros.max(two.delay_micros),
                peak_delay_micros: one.peak_delay_micros.max(two.peak_delay_micros),
                flows: std::array::from_fn(flows),
                ..one
            },
        }
    }
}
