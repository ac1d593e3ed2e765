//! One link's settings.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::class_names::ClassNames;
use super::error::{SettingError, setting_error};
use super::queue::QueueSettings;
use crate::assess;
use crate::fit::Family;
use crate::measure::Timing;
use crate::source::{self, Framing, LinkKey};
use crate::trace::sflow::{CollectorOptions, PortKey};
use crate::units::Time;

const LONGEST_NAME: usize = 128;
/// A switch port's window lasts a polling interval, so this many make the usual ten minutes or so.
const PORT_HISTORY: usize = 30;
const WEEK: f64 = 7.0 * 86_400.0;

/// The settings of one link. What is `None` is read from the interface, or takes its default.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LinkConfig {
    pub name: String,
    pub queue: QueueSettings,
    pub timing: Timing,
    pub family: Family,
    pub framing: Framing,
    pub plan: assess::Plan,
    /// Set if each class of the shaper is a link too.
    pub shaper_classes: Option<Arc<ClassNames>>,
    /// Set on a link that another link's source has found.
    pub origin: Option<Origin>,
    /// Whether such links have a 400-day history too.
    pub keeps_discovered_history: bool,
    pub names_contributors: bool,
    /// For how many seconds after an incident its addresses stay on the disk. `None` if they never reach it.
    pub address_retention: Option<f64>,
    pub source: source::Settings,
    /// The source and framing as the settings file has them. History carries over a reload or a
    /// restart only while this stays the same.
    pub traffic: String,
}

/// Where a discovered link comes from.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Origin {
    /// The name of the link in the settings whose source feeds it.
    pub parent: String,
    pub key: LinkKey,
}

/// `time`, if it lies between `shortest` seconds and a week.
pub(super) fn duration(
    key: &'static str,
    time: Time,
    shortest: f64,
) -> Result<Duration, SettingError> {
    if !(shortest..=WEEK).contains(&time.0) {
        return Err(setting_error(
            key,
            format!("{key} must lie between {} and 7 days", Time(shortest)),
        ));
    }
    Ok(Duration::from_secs_f64(time.0))
}

pub(super) fn timing(
    window: Option<Time>,
    slot: Option<Time>,
    history: Option<usize>,
) -> Result<Timing, SettingError> {
    let timing = Timing {
        window: window.map(|time| duration("window", time, 0.1)).transpose()?,
        slot: slot.map(|time| duration("slot", time, 1e-5)).transpose()?,
        history,
    };
    if history.is_some_and(|windows| !(3..=10_000).contains(&windows)) {
        return Err(setting_error("history", "history is a number of windows, from 3 to 10000"));
    }
    if let (Some(window), Some(slot)) = (timing.window, timing.slot)
        && !(slot * 10..=slot * 1_000_000).contains(&window)
    {
        let (window, slot) = (Time(window.as_secs_f64()), Time(slot.as_secs_f64()));
        let rule = "a window must hold from 10 to a million slots";
        return Err(setting_error(
            "slot",
            format!("{rule}, but window is {window} and slot is {slot}"),
        ));
    }
    Ok(timing)
}

pub(super) fn shaper_classes(
    is_on: bool,
    names: Option<&Path>,
) -> Result<Option<Arc<ClassNames>>, SettingError> {
    if names.is_some() && !is_on {
        return Err(setting_error("class_names", "class_names needs shaper_classes = true"));
    }
    let names = names.map(ClassNames::load).transpose();
    let names = names.map_err(|error| setting_error("class_names", format!("{error:#}")))?;
    Ok(is_on.then(|| Arc::new(names.unwrap_or_default())))
}

impl LinkConfig {
    /// Thousands of classes would fill the log.
    pub(crate) fn is_logged(&self) -> bool {
        self.origin.is_none()
    }

    /// Its id in tc, if it is a shaper class.
    pub(crate) fn class_id(&self) -> Option<&str> {
        if let LinkKey::ShaperClass(id) = &self.origin.as_ref()?.key { Some(id) } else { None }
    }

    pub(crate) fn switch_port(&self) -> Option<PortKey> {
        if let LinkKey::SwitchPort(key) = self.origin.as_ref()?.key { Some(key) } else { None }
    }

    /// Whether it only receives sFlow. Its ports are links, and it has no queue or status of its own.
    pub(crate) fn is_receiver(&self) -> bool {
        self.origin.is_none() && matches!(self.source, source::Settings::Sflow(_))
    }

    /// Whether its source could find a link of this name.
    pub(crate) fn may_discover(&self, name: &str) -> bool {
        let rest = name.strip_prefix(&self.name).filter(|_| self.shaper_classes.is_some());
        rest.is_some_and(|rest| rest.starts_with('/'))
            || self.is_receiver() && PortKey::is_name(name)
    }

    pub(crate) fn has_long_history(&self) -> bool {
        !self.is_receiver() && (self.origin.is_none() || self.keeps_discovered_history)
    }

    /// Finds every error that does not depend on what the kernel will report.
    pub(super) fn checked(self) -> Result<Self, SettingError> {
        let name = &self.name;
        if name.trim().is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
            let rule = format!("a link's name is one line of text, up to {LONGEST_NAME} bytes");
            return Err(setting_error("name", rule));
        }
        if !self.source.discovers_queue()
            && (self.queue.capacity.is_none() || self.queue.buffer.is_none())
        {
            let message = "this kind of source cannot read the link's size from a shaper: \
                           give both capacity and buffer, such as 20Mbit and 64KiB";
            return Err(setting_error("source", message));
        }
        if self.is_receiver() && self.queue.buffer.is_none() {
            let message = "sFlow does not give a port's buffer: add one, such as buffer = \"20ms\"";
            return Err(setting_error("source", message));
        }
        if self.shaper_classes.is_some() && self.source.shaper().is_none() {
            let message = "shaper_classes needs a source that reads an interface's whole shaper, \
                           such as kind = \"auto\" without `class`";
            return Err(setting_error("shaper_classes", message));
        }

        if self.address_retention.is_some() && !self.names_contributors {
            return Err(setting_error(
                "keep_addresses",
                "keep_addresses needs contributors = true",
            ));
        }
        if self.address_retention == Some(0.0) {
            return Err(setting_error(
                "keep_addresses",
                "to keep no addresses, leave keep_addresses out",
            ));
        }
        if self.keeps_discovered_history && self.shaper_classes.is_none() && !self.is_receiver() {
            let message =
                "discovered_history needs a link that finds others, as with shaper_classes = true";
            return Err(setting_error("discovered_history", message));
        }
        self.queue.check()?;
        Ok(self)
    }

    /// A link that this one's source has found. It has the same targets, and is asked nothing else.
    pub(crate) fn discovered(&self, key: &LinkKey) -> Self {
        let common = Self {
            plan: self.plan.targets_alone(),
            shaper_classes: None,
            origin: Some(Origin { parent: self.name.clone(), key: key.clone() }),
            ..self.clone()
        };
        match key {
            LinkKey::ShaperClass(id) => {
                let name = self.shaper_classes.as_ref().map_or(id.as_str(), |names| names.of(id));
                let (name, queue) =
                    (format!("{}/{name}", self.name), QueueSettings::discovered(self.queue.target));
                Self { name, queue, names_contributors: false, ..common }
            }
            LinkKey::SwitchPort(port) => {
                let usual = Duration::from_secs_f64(CollectorOptions::USUAL_PERIOD_SECONDS);
                let history = self.timing.history.or(Some(PORT_HISTORY));
                let timing =
                    Timing { window: self.timing.window.or(Some(usual)), history, ..self.timing };
                Self { name: port.to_string(), timing, ..common }
            }
        }
    }

    pub(crate) fn source_context(&self) -> source::Context {
        source::Context {
            slot: self.timing.slot,
            window: self.timing.window,
            capacity: self.queue.capacity,
            buffer: self.queue.buffer,
            egress: self.queue.egress,
            framing: self.framing,
            classes: self.plan.classes.clone(),
            senders: self.plan.senders,
            wants_hosts: self.names_contributors,
            wants_shaper_classes: self.shaper_classes.is_some(),
        }
    }

    pub(crate) fn assess_options(&self) -> assess::Options {
        assess::Options {
            family: self.family,
            history: self.timing.history,
            plan: self.plan.clone(),
            with_curve: self.origin.is_none(),
            is_own_queue: self.queue.is_discovered(),
        }
    }
}
