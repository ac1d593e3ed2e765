//! Ports and their past from Prometheus, or a server with its API such as Thanos or Mimir.
//!
//! `client` speaks HTTP, through `proxy` and `tls`, and `answer` reads what comes back. `discovery`
//! finds the `ports` of each of the `exporters`. `history` puts one port's past together from its
//! `readings`, `speed` and `discards`, each of which asks through an `inquiry`.

mod answer;
mod client;
mod discards;
mod discovery;
mod exporters;
mod history;
mod inquiry;
mod ports;
mod proxy;
mod readings;
mod speed;
mod tls;

pub(crate) use client::{Access, Client};
pub(crate) use discovery::Search;
pub(crate) use exporters::MetricNames;
pub(crate) use history::read;
pub(crate) use ports::Port;
