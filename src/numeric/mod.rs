//! Numerical routines that no crate provides.
