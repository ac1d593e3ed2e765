//! The flags that `run` and `check` share: a settings file, or one link described in place.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::daemon::{Config, parse_listen};
use super::error::SettingError;
use super::file;
use super::link::{self, LinkConfig};
use super::plan::{EgressFlags, Questions};
use super::queue::QueueSettings;
use crate::fit::Family;
use crate::link::{DEFAULT_TARGET, QueueKind};
use crate::measure::Senders;
use crate::source::{Direction, Framing, Settings, Sflow, SflowAddress};
use crate::trace::Values;
use crate::units::{Buffer, Rate, Ratio, Time};

/// Short enough for the demo's verdict to follow its drifting load.
const DEMO_HISTORY: usize = 20;
const NOT_WITH_FILE: [&str; 10] = [
    "LinkFlags",
    "EgressFlags",
    "WhatIf",
    "classes",
    "admit",
    "delay_target",
    "late_target",
    "traffic",
    "slowdown_target",
    "count_all_loss",
];
const NOT_CAPTURE: [&str; 4] = ["interface", "sflow", "replay", "demo"];
const NOT_REPLAY: [&str; 4] = ["interface", "capture", "sflow", "demo"];

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    subject: Subject,
    /// Where to serve HTTP, whatever the settings file says [default: 127.0.0.1:10464]
    #[arg(long, value_name = "ADDR", value_parser = parse_listen, help_heading = None)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    link: LinkFlags,
    #[command(flatten, next_help_heading = "Planning, when there is no settings file")]
    egress: EgressFlags,
    #[command(flatten)]
    questions: Questions,
}

#[derive(Debug, Clone, clap::Args)]
#[group(required = true, multiple = false)]
#[command(next_help_heading = "What to watch (one of)")]
struct Subject {
    /// Any number of links, from a settings file
    #[arg(long, value_name = "FILE", conflicts_with_all = NOT_WITH_FILE)]
    config: Option<PathBuf>,
    /// The queue on the way out of an interface, by the best source that the permissions allow
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// A packet capture on one or more interfaces, summed
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires_all = ["capacity", "buffer"])]
    capture: Option<Vec<String>>,
    /// Each switch port whose sFlow comes to this UDP address, such as 0.0.0.0:6343
    #[arg(long, value_name = "ADDR", requires = "buffer")]
    sflow: Option<SflowAddress>,
    /// A capture file or an export, or - for standard input
    #[arg(long, value_name = "FILE", requires_all = ["capacity", "buffer"])]
    replay: Option<PathBuf>,
    /// Generated traffic whose load drifts across the target, or TCP with --traffic responsive; needs no privileges
    #[arg(long)]
    demo: bool,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "The link, when there is no settings file")]
struct LinkFlags {
    /// The link's rate, such as 20Mbit [default: the shaper's]
    #[arg(long, value_name = "RATE")]
    capacity: Option<Rate>,
    /// Its buffer, such as 64KiB, 20ms or 100p [default: the shaper's]
    #[arg(long, value_name = "SIZE")]
    buffer: Option<Buffer>,
    /// Its kind of queue [default: the shaper's, or fifo]
    #[arg(long, value_name = "KIND")]
    queue: Option<QueueKind>,
    /// The share of bytes that may be lost, such as 1e-4 or 0.01% [default: 1e-4]
    #[arg(long, value_name = "RATIO")]
    target: Option<Ratio>,
    /// How often everything is recomputed [default: 10s, and 1s in the demo]
    #[arg(long, value_name = "TIME")]
    window: Option<Time>,
    /// The family of traffic models [default: auto]
    #[arg(long, value_name = "KIND")]
    model: Option<Family>,
    /// What each packet costs beyond its captured length
    #[arg(long, value_name = "KIND")]
    framing: Option<Framing>,
    /// With --interface, also watch each leaf class of its shaper as a link
    #[arg(long = "classes", conflicts_with_all = ["capture", "sflow", "replay", "demo"])]
    shaper_classes: bool,
    /// With --classes, a file whose lines each give a shaper class and your name for it
    #[arg(long, value_name = "FILE", requires = "shaper_classes")]
    class_names: Option<PathBuf>,
    /// Rank the addresses that cause the loss, on the link's page
    #[arg(long, conflicts_with = "demo")]
    contributors: bool,
    /// With --capture, which packets count [default: in]
    #[arg(long, conflicts_with_all = NOT_CAPTURE)]
    direction: Option<Direction>,
    /// With --capture, a filter as tcpdump takes it
    #[arg(long, value_name = "BPF", conflicts_with_all = NOT_CAPTURE)]
    filter: Option<String>,
    /// With --capture, also take frames that are addressed to other hosts, as a mirror port needs
    #[arg(long, conflicts_with_all = NOT_CAPTURE)]
    promiscuous: bool,
    /// With --replay, how many times faster than real time [default: 1]
    #[arg(long, value_name = "FACTOR", conflicts_with_all = NOT_REPLAY)]
    speed: Option<f64>,
    /// With --replay, what the file's numbers are, as for analyze
    #[arg(long, value_name = "WHAT", hide_possible_values = true, conflicts_with_all = NOT_REPLAY)]
    values: Option<Values>,
    /// With --replay, the time between values, as for analyze
    #[arg(long, value_name = "TIME", conflicts_with_all = NOT_REPLAY)]
    interval: Option<Time>,
    /// With --replay, the column to read, as for analyze
    #[arg(long, value_name = "NAME", conflicts_with_all = NOT_REPLAY)]
    column: Option<String>,
}

impl Flags {
    /// Whether the settings come from a file, so that an error in them is not a usage error.
    pub(crate) fn has_file(&self) -> bool {
        self.subject.config.is_some()
    }

    /// Whether anything to watch was named.
    pub(crate) fn has_subject(&self) -> bool {
        let Subject { config, interface, capture, sflow, replay, demo } = &self.subject;
        let is_live = interface.is_some() || capture.is_some() || sflow.is_some();
        config.is_some() || is_live || replay.is_some() || *demo
    }

    /// The settings as they stand now: a settings file is read anew each time.
    pub(crate) fn load(&self) -> anyhow::Result<Config> {
        let mut config = match &self.subject.config {
            Some(path) => file::load(path)?,
            None => Config::with_defaults(vec![self.one_link()?]),
        };
        config.listen = self.listen.unwrap_or(config.listen);
        Ok(config)
    }

    fn one_link(&self) -> Result<LinkConfig, SettingError> {
        let Subject { interface, capture, sflow, replay, demo, .. } = self.subject.clone();
        let flags = self.link.clone();
        let (name, source) = if let Some(interface) = interface {
            (interface.clone(), Settings::auto(interface))
        } else if let Some(interfaces) = capture {
            let direction = flags.direction.unwrap_or_default();
            (
                interfaces.join(","),
                Settings::capture(interfaces, direction, flags.filter, flags.promiscuous),
            )
        } else if let Some(address) = sflow {
            ("sflow".to_owned(), Settings::Sflow(Sflow::on(address)))
        } else if let Some(path) = replay {
            let LinkFlags { speed, values, interval, column, .. } = flags;
            ("replay".to_owned(), Settings::file(path, speed, values, interval, column))
        } else {
            ("demo".to_owned(), Settings::demo())
        };
        let mut questions = self.questions.clone();
        if demo && questions.admit.is_empty() && questions.traffic != Some(Senders::Responsive) {
            questions.admit = vec!["voice".to_owned(), "video".to_owned()];
        }
        let window = flags.window.or(demo.then_some(Time(1.0)));
        LinkConfig {
            name,
            queue: QueueSettings {
                target: flags.target.map_or(DEFAULT_TARGET, |ratio| ratio.0),
                capacity: flags.capacity.map(|rate| rate.0),
                buffer: flags.buffer,
                egress: self.egress.egress(),
                kind: flags.queue,
            },
            plan: questions.plan(flags.target)?,
            timing: link::timing(window, None, demo.then_some(DEMO_HISTORY))?,
            family: flags.model.unwrap_or_default(),
            framing: flags.framing.unwrap_or_default(),
            shaper_classes: link::shaper_classes(
                flags.shaper_classes,
                flags.class_names.as_deref(),
            )?,
            origin: None,
            keeps_discovered_history: false,
            names_contributors: flags.contributors,
            address_retention: None,
            source,
            traffic: String::new(),
        }
        .checked()
    }
}
