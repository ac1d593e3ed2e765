//! A model through a queue: exact solutions and bounds.
//!
//! ```
//! use fluidmon::model::FluidChain;
//! use fluidmon::queue::FluidQueue;
//!
//! // Bursts of 3 MB/s that last 0.5 s on average, with pauses of 1.5 s.
//! let (start, stop) = (1.0 / 1.5, 1.0 / 0.5);
//! let chain = FluidChain::new(vec![0.0, 3e6], vec![vec![-start, start], vec![stop, -stop]])?;
//! let queue = FluidQueue::new(&chain, 1.2e6);
//!
//! assert!((queue.loss_ratio(4e6) - 0.0344).abs() < 1e-4);
//! let tail = queue.tail(6e6);
//! assert!(tail.lower <= tail.exact && tail.exact <= tail.upper);
//! # Ok::<(), fluidmon::model::ModelError>(())
//! ```

pub(crate) mod answer;
mod bounds;
mod cells;
mod credit;
mod credit_server;
mod driven;
mod fifo;
mod fluid;
mod ladder;
mod phases;
mod second_hop;
mod shaper;
#[cfg(test)]
mod simulation;
mod slab;
mod slotted;
mod tail;
mod tandem;
mod two_buffer;

pub use fluid::FluidQueue;
pub(crate) use shaper::Shaper;
pub use tail::Tail;
pub(crate) use tandem::Tandem;
