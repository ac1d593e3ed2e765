//! What a link tells its source.

use std::time::Duration;

use serde::Deserialize;

use super::Discovered;
use crate::config::units::Buffer;

/// Slots in the time that a full buffer takes to drain, where no slot is configured.
const SLOTS_PER_DRAIN: f64 = 16.0;

/// Which bytes of a packet use up capacity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Framing {
    /// The length as captured, which is what a shaper charges
    #[default]
    None,
    /// Also padding, checksum, preamble and gap, as on a physical Ethernet port
    Ethernet,
}

/// The link's configured settings. What is `None` was left to be discovered or to its default.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Context {
    pub slot: Option<Duration>,
    /// Bytes per second.
    pub capacity: Option<f64>,
    pub buffer: Option<Buffer>,
    pub framing: Framing,
}

impl Context {
    /// The slot that the link would like, in seconds, if enough is known of its queue.
    pub(super) fn wanted_slot(&self, found: Option<&Discovered>) -> Option<f64> {
        if let Some(slot) = self.slot {
            return Some(slot.as_secs_f64());
        }
        let capacity = self.capacity.or(found.and_then(|queue| queue.capacity))?;
        let configured = self.buffer.map(|buffer| buffer.bytes(capacity));
        let buffer = configured.or(found.and_then(|queue| queue.buffer))?;
        Some(buffer / capacity / SLOTS_PER_DRAIN).filter(|slot| slot.is_finite())
    }
}
