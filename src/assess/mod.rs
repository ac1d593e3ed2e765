//! A link's verdict: loss, required capacity and forecast.

mod analysis;
mod assessment;
mod assessor;
mod caveat;
mod forecast;
mod history;
mod interval;
mod series;
mod standing;
mod verdict;

pub(crate) use analysis::{Analysis, WindowVerdict};
pub(crate) use assessment::ModelSummary;
pub use assessment::{Assessment, Interval, Overflow};
pub(crate) use assessor::{Assessor, Options, Saved};
pub use caveat::Caveat;
pub use standing::Standing;
