//! From the samples of one series to spans. Each stage takes a part at a time.

mod archives;
mod false_readings;
pub(super) mod far_times;
mod lengths;
mod order;
mod repeats;
pub(super) mod sample;
pub(super) mod spans;
