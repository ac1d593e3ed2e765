//! An error in the settings, with the key that causes it.

/// An error in a link's settings.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct SettingError {
    /// The key to point at.
    pub key: &'static str,
    pub message: String,
}

pub(super) fn setting_error(key: &'static str, message: impl ToString) -> SettingError {
    SettingError { key, message: message.to_string() }
}
