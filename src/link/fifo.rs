//! The plain queue that every link is made of.

use crate::units::{Rate, Size, Time};

/// Why numbers do not describe a link.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct LinkError(String);

pub(super) fn require(holds: bool, message: &str) -> Result<(), LinkError> {
    if holds { Ok(()) } else { Err(LinkError(message.to_owned())) }
}

/// A plain drop-tail queue, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fifo {
    pub capacity: f64,
    pub buffer: f64,
}

impl Fifo {
    pub(super) fn check(self) -> Result<(), LinkError> {
        require(
            (0.125..=1.25e14).contains(&self.capacity),
            "the capacity must lie between 1bit and 1000Tbit, such as 20Mbit",
        )?;
        require(
            (1.0..=1e15).contains(&self.buffer),
            "the buffer must hold between 1B and 1000TB, such as 64KiB or 20ms",
        )
    }

    /// The seconds that a full buffer takes to empty.
    pub(crate) fn drain_time(self) -> f64 {
        self.buffer / self.capacity
    }

    /// The queue with the backlog above which a byte waits longer than `seconds`, if it can get
    /// there. `head_start` bytes of that are spent tokens.
    pub(super) fn late_level(self, seconds: f64, head_start: f64) -> Option<(Self, f64)> {
        let level = head_start + self.capacity * seconds;
        // A target that equals the drain time is not passed by rounding.
        (level * (1.0 + 1e-9) < self.buffer).then_some((self, level))
    }
}

impl std::fmt::Display for Fifo {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (rate, size, drain) = (Rate(self.capacity), Size(self.buffer), Time(self.drain_time()));
        write!(out, "{rate} with a buffer of {size} ({drain})")
    }
}
