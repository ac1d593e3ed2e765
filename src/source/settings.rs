//! The `source = { kind = ... }` table of a link.

use std::path::PathBuf;

use serde::Deserialize;

use crate::config::units::Time;

/// Where a link's arrivals come from.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Settings {
    Auto(Shaped),
    Ebpf(Shaped),
    Qdisc(Shaped),
    Pcap(Capture),
    Counters(Counters),
    File(Replay),
    Demo(Demo),
}

/// Which way through an interface, as the host sees it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    /// Received
    #[default]
    In,
    /// Sent
    Out,
    /// Received and sent, summed
    Both,
}

/// The queue on the way out of an interface.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Shaped {
    pub(super) interface: String,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Capture {
    pub(super) interfaces: Vec<String>,
    #[serde(default)]
    pub(super) direction: Direction,
    pub(super) filter: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Counters {
    pub(super) interface: String,
    #[serde(default)]
    pub(super) direction: Direction,
    pub(super) interval: Option<Time>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Replay {
    pub(super) path: PathBuf,
    pub(super) speed: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Demo {
    #[serde(default)]
    pub(super) seed: u64,
}

impl Settings {
    pub(crate) fn demo() -> Self {
        Self::Demo(Demo { seed: 0 })
    }

    /// The best source that the permissions allow, for the queue on the way out of `interface`.
    pub(crate) fn auto(interface: String) -> Self {
        Self::Auto(Shaped { interface })
    }

    pub(crate) fn capture(
        interfaces: Vec<String>,
        direction: Direction,
        filter: Option<String>,
    ) -> Self {
        Self::Pcap(Capture { interfaces, direction, filter })
    }

    /// A file, or standard input for `-`, at `speed` times real time.
    pub(crate) fn file(path: PathBuf, speed: Option<f64>) -> Self {
        Self::File(Replay { path, speed })
    }

    /// Whether the source can find the link's capacity and buffer by itself.
    pub(crate) fn discovers_queue(&self) -> bool {
        matches!(self, Self::Auto(_) | Self::Ebpf(_) | Self::Qdisc(_) | Self::Demo(_))
    }
}
