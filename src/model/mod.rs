//! Traffic models: effective bandwidth, sampling and the model file.

mod chain;
mod error;
pub(crate) mod file;
mod validate;

pub use chain::FluidChain;
pub use error::ModelError;
