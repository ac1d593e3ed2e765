//! The terminal verdict.
