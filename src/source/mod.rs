//! Arrivals from the outside, one file for each kind of source, and a line in `kinds`.
//!
//! A source has no thread and never waits. Its caller polls it when it is due, and lends it the
//! [`Collectors`], which read the kernel once for all the links that ask.

mod collectors;
mod context;
mod event;
mod kinds;
pub(crate) mod linux;
mod live;
mod reader;
mod settings;
mod sflow_settings;

#[cfg(test)]
pub(crate) use collectors::Probe;
pub(crate) use collectors::{Collectors, Source};
pub(crate) use context::{Context, Framing};
pub(crate) use event::{
    Discovered, Event, LimitedTime, LinkKey, Links, ObservationPoint, QueueState, Sink, SourceError,
};
pub(crate) use kinds::classes::count_shaper_classes;
pub(crate) use kinds::{open, probe};
pub(crate) use linux::overview::{InterfaceSummary, list_interfaces};
pub(crate) use settings::{Direction, Medium, Settings};
pub(crate) use sflow_settings::{Sflow, SflowAddress};
