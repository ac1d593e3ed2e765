//! What the user can say about a file that the file does not say itself.

use anyhow::{Result, ensure};
use serde::Deserialize;

pub(crate) use super::direction::Direction;
use super::mirror::feed::SideChoice;
use crate::link::ClassRule;
use crate::measure::Host;
use crate::units::Time;

/// What the numbers in a text file are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Values {
    /// The length of one packet, in bytes
    PacketSizes,
    /// Bytes in each interval
    Bytes,
    /// Bits in each interval
    Bits,
    /// Readings of a 64-bit byte counter
    Counter,
    /// Readings of a byte counter that wraps at 32 bits
    Counter32,
    /// The mean rate over each interval
    BytesPerSecond,
    /// The mean rate over each interval
    BitsPerSecond,
}

impl Values {
    pub(super) fn is_counter(self) -> bool {
        matches!(self, Self::Counter | Self::Counter32)
    }

    pub(super) fn is_rate(self) -> bool {
        matches!(self, Self::BytesPerSecond | Self::BitsPerSecond)
    }

    pub(super) fn is_bits(self) -> bool {
        matches!(self, Self::Bits | Self::BitsPerSecond)
    }

    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::PacketSizes => "packet sizes in bytes",
            Self::Bytes => "bytes per interval",
            Self::Bits => "bits per interval",
            Self::Counter => "readings of a 64-bit byte counter",
            Self::Counter32 => "readings of a 32-bit byte counter",
            Self::BytesPerSecond => "bytes per second",
            Self::BitsPerSecond => "bits per second",
        }
    }
}

/// How a date such as 01/02/2024 is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What stands before the fraction in a number such as 1,234 or 1.234.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Decimal {
    #[default]
    Point,
    Comma,
}

/// What a time written as a plain number counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimeUnit {
    H,
    Min,
    S,
    /// Hundredths of a second, as SNMP counts uptime
    Ticks,
    Ms,
    Us,
    Ns,
    /// As a spreadsheet stores dates
    Days,
}

/// How to read a trace. What is `None` is taken from the file.
#[derive(Debug, Clone, Default, PartialEq, clap::Args, Deserialize)]
#[serde(deny_unknown_fields)]
#[command(next_help_heading = "Reading the input")]
pub(crate) struct ReadOptions {
    /// What the numbers in a text file are, where it does not say
    #[arg(long, value_name = "WHAT")]
    pub values: Option<Values>,
    /// Their unit, such as kbit/s or MiB, where the file does not say or says wrong
    #[arg(long, value_name = "UNIT")]
    pub unit: Option<String>,
    /// The time between values, such as 5m, for a file without times
    #[arg(long, value_name = "TIME")]
    pub interval: Option<Time>,
    /// The series to read where there are several: its name, part of it, or the number of its column or port
    #[arg(long, value_name = "NAME")]
    pub column: Option<String>,
    /// The column that holds the times: its name or its number
    #[arg(long, value_name = "NAME")]
    pub time_column: Option<String>,
    /// What times written as plain numbers count
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark, for numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The code page of a text file that is not Unicode, such as shift_jis
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Count only the packets of a capture that match this tcpdump expression
    #[arg(long, value_name = "BPF")]
    pub filter: Option<String>,
    /// Count only one interface of a capture: its name or its number
    #[arg(long, value_name = "NAME")]
    pub interface: Option<String>,
    /// Count only one direction of a capture that records directions
    #[arg(long, value_name = "WAY")]
    pub direction: Option<Direction>,
    /// The link's MTU, which a capture's offloaded packets are cut to [default: 1500]
    #[arg(long, value_name = "BYTES")]
    pub mtu: Option<u32>,
    /// The classes that a capture's packets are sorted into.
    #[arg(skip)]
    #[serde(skip)]
    pub classes: Vec<ClassRule>,
    /// The link's bytes per second, to tell whether a 32-bit counter can wrap unseen.
    #[arg(skip)]
    #[serde(skip)]
    pub line_rate: Option<f64>,
    /// Whether rows from a pipe are wanted as they come, rather than sorted once it has ended.
    #[arg(skip)]
    #[serde(skip)]
    pub is_live: bool,
    /// Whether a series is read for an outlook: its last 400 days at any resolution, with their peaks.
    #[arg(skip)]
    #[serde(skip)]
    pub is_history: bool,
    /// Whether a capture's packets are also wanted with their addresses.
    #[arg(skip)]
    #[serde(skip)]
    pub wants_hosts: bool,
    /// Whether a capture's UDP payloads are wanted, in place of its packets.
    #[arg(skip)]
    #[serde(skip)]
    pub wants_datagrams: bool,
    /// A host whose packets are left out.
    #[arg(skip)]
    #[serde(skip)]
    pub without: Option<Host>,
    #[arg(skip)]
    #[serde(skip)]
    pub side: SideChoice,
}

fn first_given(flags: &[(&'static str, bool)]) -> Option<&'static str> {
    flags.iter().find(|(_, given)| *given).map(|(flag, _)| *flag)
}

impl ReadOptions {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            self.interval.is_none_or(|Time(seconds)| (1e-6..=4e7).contains(&seconds)),
            "--interval must lie between 1us and a year"
        );
        ensure!(
            self.mtu.is_none_or(|mtu| (576..=65_536).contains(&mtu)),
            "--mtu must lie between 576 and 65536"
        );
        Ok(())
    }

    /// A flag that was given and would do nothing for a capture.
    pub(super) fn text_flag(&self) -> Option<&'static str> {
        first_given(&[
            ("--values", self.values.is_some_and(|values| values != Values::PacketSizes)),
            ("--interval", self.interval.is_some()),
            ("--column", self.column.is_some()),
            ("--encoding", self.encoding.is_some()),
            ("--unit", self.unit.is_some()),
            ("--time-column", self.time_column.is_some()),
            ("--time-unit", self.time_unit.is_some()),
            ("--date-order", self.date_order.is_some()),
            ("--decimal", self.decimal.is_some()),
        ])
    }

    /// A flag that was given and would do nothing for a text file.
    pub(super) fn capture_flag(&self) -> Option<&'static str> {
        first_given(&[
            ("--filter", self.filter.is_some()),
            ("--interface", self.interface.is_some()),
            ("--direction", self.direction.is_some()),
            ("--mtu", self.mtu.is_some()),
            ("--contributors", self.wants_hosts),
            ("--sflow", self.wants_datagrams),
            ("a traffic class", !self.classes.is_empty()),
        ])
    }
}
