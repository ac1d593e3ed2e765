//! Predicts how much a link is about to lose, and how much capacity it needs.
//!
//! Data flows one way: `source` or `trace`, then `measure`, [`fit`], [`assess`] and `export`.

pub mod assess;
mod caveat;
mod cli;
mod config;
mod daemon;
mod export;
pub mod fit;
#[cfg(fuzzing)]
pub mod fuzzing;
mod journal;
mod link;
mod measure;
pub mod model;
mod numeric;
mod outlook;
mod past;
pub mod queue;
mod solve;
mod source;
mod store;
mod trace;
mod units;

#[doc(hidden)]
pub use cli::main;
pub use link::{Link, LinkError};
