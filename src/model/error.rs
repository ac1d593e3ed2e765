//! The error of a model that is malformed, or that no solver takes.

/// Why numbers do not describe a model. The message names the key at fault.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("`{key}` {problem}")]
pub struct ModelError {
    pub(crate) key: String,
    pub(crate) problem: String,
}

impl ModelError {
    pub(crate) fn new(key: &str, problem: impl Into<String>) -> Self {
        Self { key: key.to_owned(), problem: problem.into() }
    }
}
