//! What a link tells its source.

use std::time::Duration;

use serde::Deserialize;

use super::event::Discovered;
use super::linux::overhead::Overhead;
use crate::link::{ClassRule, Egress, Fifo};
use crate::measure::Senders;
use crate::units::Buffer;

const UNKNOWN_QUEUE_SLOT_SECONDS: f64 = 0.01;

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
    pub window: Option<Duration>,
    /// Bytes per second.
    pub capacity: Option<f64>,
    pub buffer: Option<Buffer>,
    pub egress: Option<Egress>,
    pub framing: Framing,
    /// Only a source that sees single packets can sort them into classes.
    pub classes: Vec<ClassRule>,
    pub senders: Senders,
    /// Whether the packets' addresses are wanted.
    pub wants_hosts: bool,
    /// Whether each class of the shaper is a link too.
    pub wants_shaper_classes: bool,
}

impl Framing {
    pub(super) fn overhead(self) -> Overhead {
        match self {
            Self::None => Overhead::default(),
            Self::Ethernet => Overhead::ETHERNET,
        }
    }
}

impl Context {
    /// The slot that the link would like, in seconds.
    pub(super) fn wanted_slot(&self, found: Option<&Discovered>) -> f64 {
        let configured = self.slot.map(|slot| slot.as_secs_f64());
        configured.or_else(|| self.default_slot(found)).unwrap_or(UNKNOWN_QUEUE_SLOT_SECONDS)
    }

    fn default_slot(&self, found: Option<&Discovered>) -> Option<f64> {
        Some(self.fifo(found)?.default_slot()).filter(|slot| slot.is_finite())
    }

    fn fifo(&self, found: Option<&Discovered>) -> Option<Fifo> {
        let capacity = self.capacity.or(found.and_then(|queue| queue.capacity))?;
        let configured = self.buffer.map(|buffer| buffer.bytes(capacity));
        Some(Fifo { capacity, buffer: configured.or(found.and_then(|queue| queue.buffer))? })
    }

    /// The link's slowest rate, and the burst that it is sure to absorb from idle.
    pub(super) fn queue_size(&self, found: Option<&Discovered>) -> Option<Fifo> {
        let Fifo { capacity, buffer } = self.fifo(found)?;
        // A configured buffer includes the shaper's bucket.
        let discovered = found.filter(|_| self.buffer.is_none()).map(|queue| queue.egress);
        Some(match self.egress.or(discovered).unwrap_or_default() {
            Egress::Direct => Fifo { capacity, buffer },
            Egress::TokenBucket(shaper) => Fifo { capacity, buffer: buffer + shaper.bucket },
            Egress::SecondHop(hop) => {
                Fifo { capacity: capacity.min(hop.capacity), buffer: buffer.min(hop.buffer) }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Tandem;

    #[test]
    fn traffic_is_weighed_against_a_slower_second_hop() {
        let egress = Some(Egress::SecondHop(Tandem { capacity: 1e6, buffer: 2e4 }));
        let size =
            Context { egress, ..Context::default() }.queue_size(Some(&Discovered::fifo(1e8, 1e6)));
        assert_eq!(size, Some(Fifo { capacity: 1e6, buffer: 2e4 }));
    }
}
