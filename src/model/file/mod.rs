//! The model file.

mod write;

pub(crate) use write::to_text;
