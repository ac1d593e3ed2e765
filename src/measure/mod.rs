//! Arrivals turned into windows: slots, shadow queues and distributions. No I/O and no clock.

mod arrival;
mod bank;
mod baseline;
mod blame;
mod call;
mod classes;
mod codel_loss;
pub(crate) mod counter;
mod demand;
mod flows;
mod host;
mod kernel;
mod late;
mod losses;
mod meter;
mod mix;
pub(crate) mod order;
mod piece;
mod probed;
mod record;
mod replay;
mod sampling;
mod saturation;
mod shrink;
mod slots;
mod staged;
mod unlimited;
mod window;

pub(crate) use arrival::{Arrival, Nanos, Tag, nanos, seconds};
pub(crate) use blame::{Basis, Blame};
pub(crate) use classes::ClassWindow;
pub(crate) use codel_loss::codel_loss;
#[cfg(test)]
pub(crate) use demand::Transfers;
pub(crate) use demand::{Demand, INITIAL_WINDOW, REGIME_SECONDS, Senders};
#[cfg(any(test, feature = "ebpf"))]
pub(crate) use flows::FlowPacket;
pub(crate) use host::{Host, HostPacket, Side};
pub(crate) use kernel::KernelCounts;
pub(crate) use late::late_bytes;
pub(crate) use losses::Losses;
pub(crate) use meter::Meter;
pub(crate) use mix::Headers;
pub(crate) use probed::{CallCounts, Probed};
pub(crate) use record::{Record, extent};
pub(crate) use replay::{LossCurve, Sought, replay, replay_links, replayed_need};
pub(crate) use unlimited::time_above;
pub(crate) use window::{Distributions, Quantiles, Timing, Totals, Window};
