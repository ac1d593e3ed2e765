//! What a table's columns are: times, keys, units and values.

pub(super) mod choice;
mod clock;
pub(super) mod columns;
pub(super) mod companions;
mod keys;
pub(super) mod meaning;
pub(super) mod stated;
mod timeline;
pub(super) mod times;
pub(super) mod vocabulary;
