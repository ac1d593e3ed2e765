//! Arrivals turned into windows: slots, shadow queues and distributions. No I/O and no clock.

mod arrival;
mod blame;
mod classes;
pub(crate) mod counter;
mod flows;
mod heavy_hitters;
mod histogram;
mod host;
mod kernel;
mod meter;
pub(crate) mod order;
mod period;
mod record;
mod replay;
mod saturation;
mod slots;
mod window;

#[cfg(any(test, feature = "ebpf"))]
pub(crate) use arrival::FlowPacket;
pub(crate) use arrival::{Arrival, Nanos, nanos, seconds};
pub(crate) use blame::{Blame, Ranking};
pub(crate) use classes::ClassWindow;
pub(crate) use flows::busy_periods::FULL_LOAD;
pub(crate) use flows::classifier::{ByProtocol, Headers};
pub(crate) use flows::probe_results::{CallCounts, ProbeResults};
pub(crate) use flows::tag::{MIN_DATA_BYTES, Protocol, Role, Tag};
pub(crate) use flows::tcp_tracker::{Segment, TcpTracker};
pub(crate) use flows::traffic_mix::{
    INITIAL_WINDOW, MAX_EXPECTED_LOSS, REGIME_SECONDS, RESPONSIVE_SHARE, Senders, TrafficMix,
};
pub(crate) use flows::transfer::{Stage, Transfer, Transfers, thin};
pub(crate) use heavy_hitters::{BlameBasis, HeavyHitters};
pub(crate) use host::{Host, HostPacket, Side};
pub(crate) use kernel::{Ceilings, KernelCounts};
pub(crate) use meter::Meter;
pub(crate) use period::{LostSpell, PacketSample, PortCounts, PortPeriod, Sampling};
pub(crate) use record::piece::Piece;
pub(crate) use record::{Record, Run, extent};
pub(crate) use replay::codel_loss::codel_loss;
pub(crate) use replay::late::late_bytes;
pub(crate) use replay::losses::Losses;
pub(crate) use replay::overflows::overflows;
pub(crate) use replay::unlimited::time_above;
pub(crate) use replay::{LossCurve, SearchTarget, replay, replay_links, replayed_need};
pub(crate) use window::{Distributions, Quantiles, Timing, Totals, Window};
