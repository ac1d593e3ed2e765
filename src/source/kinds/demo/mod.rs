//! Generated traffic whose load drifts to and fro across a target.

mod bursts;
mod generator;
mod traffic;
mod transfers;

pub(crate) use generator::Generator;
