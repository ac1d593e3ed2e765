//! Traffic models fitted to what was measured, and the choice between them.
//!
//! Each tuning constant sits by the code that it tunes. Its comment gives a derivation, or the
//! study of `benches/trust.rs` that chose it, or else what it trades off.

mod birth_death;
mod calibration;
mod comparison;
mod digest;
mod family;
mod fitted;
mod fitter;
mod goodness;
mod heavy_tails;
mod hidden_chain;
mod levels;
mod moments;
mod multi_timescale;
mod on_off;
mod parametric;
mod semi_markov;
mod sizing;
mod sojourn;
mod spacing;
mod steps;
mod time_scale;

pub(crate) use calibration::{Calibration, Trend};
pub use family::Family;
pub(crate) use fitted::Fitted;
pub(crate) use fitter::Fitter;
pub(crate) use hidden_chain::{HiddenPath, SlotCount};
pub(crate) use sizing::{Sizing, in_buffers, loss_in};
