//! Validated settings and units.

pub(crate) mod units;
