//! Wiring: sources, solving and HTTP, for any number of links.
//!
//! Every link, configured or discovered, is in one [`table`]. A few [`workers`] poll the sources
//! ([`feeds`]), and each link's [`feed`] measures and queues windows. A small [`pool`] assesses them ([`watch`]) and publishes the verdict ([`published`]). The main thread
//! serves HTTP and signals, and waits for neither. Every queue between them is bounded.

mod archive;
mod attribution;
mod feed;
mod feeds;
mod lock;
pub(crate) mod log;
mod pool;
pub(crate) mod preflight;
mod process;
mod published;
mod rate_variation;
mod recorder;
mod service;
mod supervisor;
mod table;
mod throttle;
mod watch;
mod workers;

pub(crate) use service::run;
