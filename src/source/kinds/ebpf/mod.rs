//! Offered traffic, summed into time slots by a program that runs before the interface's qdisc.

mod error;
mod loader;
mod program;
mod ring;
mod shape;
mod table;

pub(crate) use error::permitted;
pub(crate) use loader::Loader;
