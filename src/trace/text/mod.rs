//! Text exports: lists of packets, and series of rates, amounts or counter readings.
//!
//! `decode` makes a `table` of any format, `roles` says what its columns are, `samples` reads the
//! `chosen` series from its rows, and `series` makes spans of that. A new format is one decoder.

mod cell;
mod chosen;
mod counter;
mod decode;
mod export;
mod gathered;
mod ports;
mod roles;
mod samples;
mod series;
mod table;
mod words;

pub(crate) use counter::{CounterReading, read_counter};
pub(super) use export::Export;
pub(super) use ports::{Contents, Port, contents};
