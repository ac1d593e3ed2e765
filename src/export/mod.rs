//! Verdicts as metrics, as a terminal report and as a page.

mod admit;
pub(crate) mod api;
pub(crate) mod clock;
mod contributors;
pub(crate) mod http;
pub(crate) mod incidents;
pub(crate) mod metrics;
pub(crate) mod outlook;
pub(crate) mod page;
mod planning;
pub(crate) mod port_list;
pub(crate) mod report;
pub(crate) mod routes;
pub(crate) mod snapshot;
pub(crate) mod synthetic;
pub(crate) mod words;
