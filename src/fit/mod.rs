//! Traffic models fitted to what was measured, and the choice between them.

mod family;

pub use family::Family;
