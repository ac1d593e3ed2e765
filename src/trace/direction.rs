//! A captured packet's direction.

use serde::Deserialize;

/// Which way a packet went, as the capturing host saw it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    In,
    Out,
}
