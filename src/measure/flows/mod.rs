//! What packet headers show of the senders: which back off, their transfers, and what a call would meet.

pub(super) mod call_probe;
pub(super) mod classifier;
pub(super) mod probe_results;
pub(super) mod traffic_mix;
pub(super) mod transfers;
