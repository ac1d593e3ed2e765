//! What packet headers show of the senders: which back off, their transfers, and what a call would meet.

pub(super) mod busy_periods;
pub(super) mod call_probe;
pub(super) mod classifier;
mod link_usage;
mod open_transfer;
mod presumption;
pub(super) mod probe_results;
mod remainder;
pub(super) mod tag;
pub(super) mod tcp_tracker;
pub(super) mod traffic_mix;
pub(super) mod transfer;
mod transfer_table;
