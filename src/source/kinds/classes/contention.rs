//! Which classes are kept from their ceilings by a parent that is full.

use crate::source::linux::tc::Layout;
use crate::units::FULL_PACKET_BYTES;

/// A rate is used up at this share of it, as senders that back off leave some of it idle.
const FULL: f64 = 0.9;
/// Fewer bytes in a period are a stray packet or two, which no shaper keeps waiting for long.
const MIN_BYTES: f64 = 2.0 * FULL_PACKET_BYTES;

/// A class's bytes over a period.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Usage {
    pub offered: f64,
    pub sent: f64,
}

/// For each leaf: whether it wanted all that it is assured of, while its siblings left it less
/// than its ceiling.
pub(super) fn starved(layout: &Layout, usage: &[Usage], seconds: f64) -> Vec<bool> {
    let leaves = || layout.leaves.iter().zip(usage);
    let mut carried = vec![0.0; layout.shared.len()];
    for (leaf, usage) in leaves().filter(|(_, usage)| usage.sent > 0.0) {
        layout.ancestors(leaf.parent).for_each(|index| carried[index] += usage.sent);
    }
    let each = leaves().map(|(leaf, usage)| {
        let leaves_less = |index: usize| {
            let room = layout.shared[index].0 * seconds;
            let left = room - (carried[index] - usage.sent);
            carried[index] >= FULL * room
                && Some(left) < leaf.queue.rate.map(|rate| FULL * rate * seconds)
        };
        usage.offered > MIN_BYTES.max(FULL * leaf.assured * seconds)
            && layout.ancestors(leaf.parent).any(leaves_less)
    });
    each.collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::linux::tc::{Leaf, LeafId, Queue};

    #[test]
    fn a_class_starves_if_it_wants_to_borrow_and_its_siblings_leave_too_little() {
        let mut queue = Queue::default();
        queue.rate = Some(8e5);
        let id = LeafId { under: 0, tin: None };
        let leaf = Leaf { id, name: String::new(), queue, assured: 1e5, parent: Some(1) };
        let layout = Layout { leaves: vec![leaf; 2], shared: vec![(1e6, None), (5e6, Some(0))] };
        for (sent, expected) in [
            ([5e5, 5e5], [true, true]),
            ([4e5, 4e5], [false, false]),
            ([8e5, 2e5], [false, true]),
            ([8.7e5, 5e4], [false, false]),
        ] {
            let usage = sent.map(|sent| Usage { offered: sent, sent });
            assert_eq!(starved(&layout, &usage, 1.0), expected, "{sent:?}");
        }
    }
}
