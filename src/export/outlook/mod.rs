//! The answer of `outlook`: for the terminal, as JSON, and as CSV.

pub(super) mod columns;
mod csv;
mod json;
pub(super) mod plan;
pub(super) mod purchase;
mod ranking;
pub(super) mod story;
mod text;
pub(super) mod words;

pub(crate) use self::csv::csv;
pub(crate) use json::json;
pub(crate) use ranking::{LinkOutlook, Ranking};
pub(crate) use text::text;
