//! sFlow datagrams into each switch port's samples and counters. Only `capture` does I/O.

mod agent;
mod capture;
mod collector;
mod counters;
mod datagram;
mod port;
mod stream;
#[cfg(test)]
mod tests;

pub(crate) use capture::{CapturedPort, SflowCapture};
pub(crate) use collector::{Collector, CollectorCounts, CollectorOptions, PortEvent, PortKey};
pub(crate) use port::PortInfo;
