//! Slotted sources through a queue that is read at the ends of slots.

mod bounds;
mod joint;
mod lattice;
pub(super) mod timescales;
mod walk;

pub(super) use bounds::envelope;
pub(super) use lattice::{loss_ratio, tails};

use crate::model::{Input, Slotted};

/// Each source with its count, if all are slotted.
fn groups(input: &Input) -> Option<Vec<(&Slotted, usize)>> {
    input.groups.iter().map(|group| Some((group.source.slotted()?, group.count))).collect()
}
