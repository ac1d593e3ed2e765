//! Wiring: sources, solving and HTTP, for any number of links.
//!
//! A few [`workers`] poll the sources, and each link's [`feed`] measures and queues windows. A
//! small [`pool`] assesses them ([`watch`]) and publishes the verdict ([`published`]). The main thread
//! serves HTTP and signals, and waits for neither. Every queue between them is bounded.

mod archive;
mod attribution;
mod classes;
mod feed;
mod lock;
pub(crate) mod log;
mod pool;
pub(crate) mod preflight;
mod process;
mod published;
mod rate_variation;
mod service;
mod supervisor;
mod throttle;
mod watch;
mod workers;

pub(crate) use service::run;
