//! Weeks ahead: what a link will need, and when it will miss its target. No I/O and no clock.
//!
//! Samples are gathered into a `past`, which `weeks` sizes week by week. `trend` follows those
//! needs, `futures` draws what may come, and `forecast` puts that together with its own record.
//! `verdict` alone compares it with a capacity.

mod day;
mod forecast;
mod futures;
mod past;
mod rhythm;
mod sample;
#[cfg(test)]
mod tests;
mod trend;
mod verdict;
mod weeks;

pub(crate) use forecast::{Backtest, Forecast, Horizon, MAX_WEEKS, USUAL_HORIZONS};
pub(crate) use futures::Odds;
pub(crate) use past::Past;
pub(crate) use sample::{DAY, QUARTER_SECONDS, REMEMBERED, Sample, WEEK};
pub(crate) use verdict::{Due, Outlook, Risk};
