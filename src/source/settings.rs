//! The `source = { kind = ... }` table of a link.

use std::path::PathBuf;

use serde::Deserialize;

use super::context::Context;
use super::linux::netlink::{Count, Traffic};
use super::sflow_settings::Sflow;
use crate::caveat::Caveat;
use crate::trace::{self, ReadOptions, SideChoice};
use crate::units::{Size, Time};

/// Where a link's arrivals come from.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Settings {
    Auto(Shaped),
    Ebpf(Shaped),
    Qdisc(Shaped),
    Pcap(Capture),
    Counters(Counters),
    Sflow(Sflow),
    File(Replay),
    Demo(Demo),
}

/// What a source reads. Those that read the same may share a thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Medium {
    Counters,
    Packets,
    /// A file or generated traffic, which no kernel has counted and which cannot react.
    Recording,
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
    pub(super) class: Option<ClassId>,
}

/// A tc class, which is written as two hexadecimal numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ClassId(pub(super) u32);

impl TryFrom<String> for ClassId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let half = |digits| u16::from_str_radix(digits, 16).ok().filter(|&n| n > 0).map(u32::from);
        let id =
            text.split_once(':').and_then(|(major, minor)| Some(half(major)? << 16 | half(minor)?));
        id.map(Self)
            .ok_or(format!("{text:?} is not a class: write it as tc does, such as \"1:10\""))
    }
}

impl std::fmt::Display for ClassId {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:x}:{:x}", self.0 >> 16, self.0 & 0xffff)
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Capture {
    pub(super) interfaces: Vec<String>,
    #[serde(default)]
    pub(super) direction: Direction,
    pub(super) filter: Option<String>,
    /// The interface whose queue the captured traffic goes on to, and the htb class there.
    pub(super) shaper: Option<String>,
    pub(super) class: Option<ClassId>,
    #[serde(default)]
    pub(super) promiscuous: bool,
    pub(super) ring: Option<Size>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Counters {
    pub(super) interface: String,
    #[serde(default)]
    pub(super) direction: Direction,
}

/// Every key but `path` and `speed` is a flag of `analyze`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "toml::Table")]
pub(crate) struct Replay {
    pub(super) path: PathBuf,
    speed: Option<f64>,
    read: ReadOptions,
}

// serde's `flatten` would accept unknown keys.
impl TryFrom<toml::Table> for Replay {
    type Error = String;

    fn try_from(mut keys: toml::Table) -> Result<Self, String> {
        let message = |error: toml::de::Error| {
            error.message().replace("one of `values`", "one of `path`, `speed`, `values`")
        };
        let (path, speed) = (keys.remove("path"), keys.remove("speed"));
        Ok(Self {
            read: keys.try_into().map_err(message)?,
            path: path.ok_or("missing field `path`")?.try_into().map_err(message)?,
            speed: speed.map(toml::Value::try_into).transpose().map_err(message)?,
        })
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Demo {
    #[serde(default)]
    pub(super) seed: u64,
}

impl Direction {
    pub(super) fn verb(self) -> &'static str {
        match self {
            Self::In => "received",
            Self::Out => "sent",
            Self::Both => "received and sent",
        }
    }

    /// What is sent has been through the interface's queue already.
    pub(super) fn caveats(self) -> Vec<Caveat> {
        if self == Self::In { Vec::new() } else { vec![Caveat::CarriedOnly] }
    }

    pub(super) fn count(self, traffic: Traffic) -> Count {
        let Traffic { received, sent, .. } = traffic;
        match self {
            Self::In => received,
            Self::Out => sent,
            Self::Both => Count {
                packets: received.packets.wrapping_add(sent.packets),
                bytes: received.bytes.wrapping_add(sent.bytes),
            },
        }
    }
}

impl Replay {
    pub(super) fn speed(&self) -> f64 {
        self.speed.unwrap_or(1.0)
    }

    pub(super) fn read_options(&self, context: &Context) -> ReadOptions {
        ReadOptions {
            classes: context.classes.clone(),
            line_rate: context.capacity,
            is_live: true,
            side: SideChoice::Larger,
            wants_hosts: context.wants_hosts,
            ..self.read.clone()
        }
    }
}

impl Settings {
    pub(crate) fn demo() -> Self {
        Self::Demo(Demo { seed: 0 })
    }

    /// The best source that the permissions allow, for the queue on the way out of `interface`.
    pub(crate) fn auto(interface: String) -> Self {
        Self::Auto(Shaped { interface, class: None })
    }

    pub(crate) fn capture(
        interfaces: Vec<String>,
        direction: Direction,
        filter: Option<String>,
        promiscuous: bool,
    ) -> Self {
        Self::Pcap(Capture {
            interfaces,
            direction,
            filter,
            shaper: None,
            class: None,
            promiscuous,
            ring: None,
        })
    }

    /// A file, or standard input for `-`, at `speed` times real time.
    pub(crate) fn file(
        path: PathBuf,
        speed: Option<f64>,
        values: Option<trace::Values>,
        interval: Option<Time>,
        column: Option<String>,
    ) -> Self {
        let read = ReadOptions { values, interval, column, ..ReadOptions::default() };
        Self::File(Replay { path, speed, read })
    }

    /// Whether the source can find the link's capacity and buffer by itself.
    pub(crate) fn discovers_queue(&self) -> bool {
        match self {
            Self::Auto(_) | Self::Ebpf(_) | Self::Qdisc(_) | Self::Demo(_) => true,
            Self::Sflow(_) => true,
            Self::Pcap(capture) => capture.shaper.is_some(),
            Self::Counters(counters) => counters.direction == Direction::Out,
            Self::File(_) => false,
        }
    }

    pub(crate) fn medium(&self) -> Medium {
        match self {
            Self::Pcap(_) | Self::Sflow(_) => Medium::Packets,
            Self::File(_) | Self::Demo(_) => Medium::Recording,
            _ => Medium::Counters,
        }
    }

    /// Whether the source can sort traffic into classes.
    pub(super) fn sees_packets(&self) -> bool {
        matches!(self, Self::Pcap(_) | Self::File(_))
    }

    pub(super) fn may_see_hosts(&self) -> bool {
        self.sees_packets() || matches!(self, Self::Auto(_) | Self::Ebpf(_) | Self::Sflow(_))
    }

    /// The interface whose whole queue the link is, if it is one.
    pub(crate) fn shaper(&self) -> Option<&str> {
        match self {
            Self::Auto(shaped) | Self::Ebpf(shaped) | Self::Qdisc(shaped) => {
                shaped.class.is_none().then_some(&shaped.interface)
            }
            Self::Pcap(capture) => capture.shaper.as_deref().filter(|_| capture.class.is_none()),
            Self::Counters(counters) => self.discovers_queue().then_some(&counters.interface),
            Self::Sflow(_) | Self::File(_) | Self::Demo(_) => None,
        }
    }

    /// How many seconds of traffic come in a second. Infinite for a replay that is not paced.
    pub(crate) fn speed(&self) -> f64 {
        match self {
            Self::File(replay) => replay.speed(),
            _ => 1.0,
        }
    }
}
