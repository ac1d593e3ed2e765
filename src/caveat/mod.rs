//! Reasons to trust an assessment or an outlook less, each with what to do about it.

mod set;
mod table;

pub(crate) use set::{CaveatSet, Caveats};
pub use table::Caveat;
pub(crate) use table::Kind;
