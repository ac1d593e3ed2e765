//! A link's verdict: loss, required capacity and forecast.

mod assessment;
mod caveat;

pub(crate) use assessment::ModelSummary;
pub use assessment::{Assessment, Interval, Overflow};
pub use caveat::Caveat;
