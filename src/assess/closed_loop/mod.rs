//! A link whose senders back off: their transfers are sized by slowdown, and the rest by loss.

pub(super) mod call;
pub(super) mod congestion_loss;
mod erlang;
pub(super) mod figures;
mod job;
mod markov;
mod own_rates;
pub(super) mod part;
mod regimes;
mod replay;
pub(super) mod transfer_model;
