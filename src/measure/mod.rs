//! Arrivals turned into windows: slots, shadow queues and distributions. No I/O and no clock.

mod arrival;
pub(crate) mod counter;
pub(crate) mod order;
mod window;

pub(crate) use arrival::{Arrival, Nanos, nanos, seconds};
pub(crate) use window::{Distributions, Quantiles, Timing, Totals};
