//! What a switch's mirror adds to a link's packets: wrapping, second copies, and the other direction.
//!
//! Capture files and live capture both pass their packets through here.

mod duplicates;
pub(super) mod feed;
pub(super) mod sides;
mod wrapping;
