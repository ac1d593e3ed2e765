//! What the daemon keeps on disk: the state file, the journal, and each link's 400-day history.
//!
//! The stored types live here, apart from the types that the program computes with, so that those
//! can change while every released file still opens.

mod claim;
pub(crate) mod history;
pub(crate) mod journal;
mod lines;
mod quarter;
pub(crate) mod state;
mod tally;
mod v1;
mod v1_transfers;

pub(crate) use claim::{Claim, claim};
#[cfg(fuzzing)]
pub(crate) use quarter::Quarter;
pub(crate) use tally::{Tally, is_clock_set};
