//! `fluidmon outlook`: the coming weeks of each link in a file, the daemon's store or Prometheus.
//!
//! The `command` reads each link from one of the `sources`, and hands it to the `planner`, which
//! also sums the `groups`.

mod args;
mod command;
mod groups;
mod planner;
mod sources;

pub(super) use args::Args;
pub(super) use command::run;
