//! A Markov fluid through a queue, a shaper or a tandem.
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

mod bands;
mod cells;
pub(crate) mod credit;
mod fluid;
mod phases;
mod shaper;
#[cfg(test)]
mod simulation;
mod slab;
mod state_bounds;
mod tail;
mod tandem;
pub(crate) mod two_buffer;

pub(crate) use cells::Loss;
pub use fluid::FluidQueue;
pub(crate) use phases::drift;
pub(crate) use shaper::TwoLevelShaper;
pub(crate) use state_bounds::MAX_BOUNDED_STATES;
pub(crate) use tail::Envelope;
pub use tail::Tail;
pub(crate) use tandem::Tandem;
