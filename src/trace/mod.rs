//! Reading capture files and text exports.
//!
//! What a file is comes from its content, never from its name. Where the content leaves a doubt
//! that would change the answer, reading stops with the flag that settles it.

mod bounds;
mod capture;
mod classify;
mod direction;
#[cfg_attr(not(feature = "pcap"), path = "expression_absent.rs")]
mod expression;
mod flow;
mod frame;
mod headers;
mod input;
mod lineage;
mod mirror;
mod open;
mod options;
mod ports;
mod reader;
#[cfg(any(test, fuzzing))]
pub(crate) mod scrutiny;
pub(crate) mod segments;
pub(crate) mod sflow;
mod summary;
mod text;
mod zstd;

#[cfg(feature = "pcap")]
pub(crate) use classify::Classifier;
#[cfg(feature = "pcap")]
pub(crate) use flow::FlowReader;
#[cfg(feature = "pcap")]
pub(crate) use frame::{LinkType, hosts};
pub(crate) use lineage::{PortId, lineages};
pub(crate) use mirror::feed::SideChoice;
#[cfg(feature = "pcap")]
pub(crate) use mirror::feed::{Frame, MirrorFeed};
pub(crate) use open::Progress;
pub(crate) use options::{Direction, ReadOptions, Values};
pub(crate) use ports::{PortReader, read_every_port};
pub(crate) use reader::Reader;
pub(crate) use summary::{Aside, InputTotals, Summary};
pub(crate) use text::{CounterReading, read_counter};
