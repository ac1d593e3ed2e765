//! Traffic models fitted to what was measured, and the choice between them.

mod birth_death;
mod evidence;
mod family;
mod fitted;
mod fitter;
mod levels;
mod moments;
mod multi_timescale;
mod on_off;
mod pace;
mod parametric;
mod semi_markov;
mod sizing;
mod sojourn;
mod spacing;
mod steps;

pub(crate) use evidence::{Evidence, Trend};
pub use family::Family;
pub(crate) use fitted::Fitted;
pub(crate) use fitter::Fitter;
pub(crate) use sizing::{Sizing, in_buffers, loss_in};
