//! Window benchmarks.

fn main() {}
