//! Weeks ahead: what a link will need, and when it will miss its target. No I/O and no clock.
//!
//! Samples are gathered into a `past`, which `thinning` puts on one footing and `weeks` sizes week by
//! week. `trend` follows those needs, `futures` draws what may come, `recurrence` adds the peaks that
//! keep coming back, and `forecast` puts that together with its `backtest` and its `doubts`.
//! `verdict` alone compares it with a capacity, beside the evidence of a `ceiling` and of `discards`.

mod backtest;
mod billing;
mod ceiling;
mod day;
mod discards;
mod doubts;
mod forecast;
mod futures;
mod past;
mod recurrence;
mod rhythm;
mod sample;
#[cfg(test)]
mod tests;
mod thinning;
mod total;
mod trend;
mod verdict;
mod weeks;

pub(crate) use backtest::Backtest;
pub(crate) use billing::Billing;
pub(crate) use discards::{Discards, PacketCounts};
pub(crate) use forecast::{Forecast, Horizon, USUAL_HORIZONS};
pub(crate) use futures::Odds;
pub(crate) use past::Past;
pub(crate) use sample::{DAY, HOUR, MAX_WEEKS, QUARTER_SECONDS, REMEMBERED, Sample, WEEK};
pub(crate) use thinning::{Thinning, compare_like_with_like};
pub(crate) use total::Total;
pub(crate) use verdict::{Due, Evidence, Outlook, Risk, Urgency};
pub(crate) use weeks::{RECENT_WEEKS, WELL_WATCHED};
