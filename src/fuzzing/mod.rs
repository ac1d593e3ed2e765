//! The ways in for the targets in `fuzz/`. Each panics if its input breaks a promise.

mod history;
mod incidents;
mod inputs;
mod outlook;
mod prometheus;
mod scratch;

pub use history::history;
pub use incidents::incidents;
pub use inputs::{capture, document, export, kernel, model, quantity, sflow};
pub use prometheus::prometheus;

/// The last byte chooses the flags, so that an example file is a good start as it is.
fn split_choice(data: &[u8]) -> (u8, &[u8]) {
    data.split_last().map_or((0, data), |(choice, rest)| (*choice, rest))
}

fn assert_shows_numbers(text: &str) {
    let mut words = text.split(|letter: char| !letter.is_alphabetic());
    assert!(!words.any(|word| word == "NaN" || word == "inf"), "{text}");
}
