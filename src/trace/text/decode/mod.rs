//! From bytes to a table: the encoding, then the format.

mod document;
mod dump;
mod format;
mod json;
mod layout;
mod lines;
mod mrtg;
mod nested;
mod node;
mod records;
mod split;
mod tools;
mod xport;

pub(super) use format::decode;
