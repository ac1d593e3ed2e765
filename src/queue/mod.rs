//! A model through a queue: exact solutions and bounds.

mod cells;
mod credit;
mod fluid;
mod phases;
mod shaper;
#[cfg(test)]
mod simulation;
mod slab;
mod tail;
mod tandem;
mod two_buffer;

pub use fluid::FluidQueue;
pub(crate) use shaper::Shaper;
pub use tail::Tail;
pub(crate) use tandem::Tandem;
