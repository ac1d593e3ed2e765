//! Verdicts as metrics, as a terminal report and as a page.

pub(crate) mod answer;
pub(crate) mod http;
pub(crate) mod metrics;
pub(crate) mod page;
pub(crate) mod report;
pub(crate) mod snapshot;
