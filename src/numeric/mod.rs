//! Numerical routines that no crate provides.

mod elimination;
pub(crate) mod laplace;
mod matrix;
pub(crate) mod roots;

pub(crate) use elimination::{Elimination, expected_visits};
pub(crate) use matrix::{Matrix, dot};
