//! A model through a queue: exact solutions and bounds.

mod fluid;
mod phases;
mod slab;
mod tail;

pub use fluid::FluidQueue;
pub use tail::Tail;
