//! The planning questions that are asked of a link, and their answers window by window.

pub(super) mod admission;
mod copies;
pub(super) mod forecast;
mod growth;
mod questions;
pub(super) mod required_buffer;
pub(super) mod search;
mod spare_flows;
pub(super) mod what_if;

pub(crate) use questions::Plan;
pub(super) use questions::Planner;
