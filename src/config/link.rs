//! One link's settings, and the queue that they and the kernel describe together.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::class_names::ClassNames;
use crate::assess;
use crate::fit::Family;
use crate::link::{Egress, Link, QueueKind, TokenBucket, check_target};
use crate::measure::Timing;
use crate::source::{self, Discovered, Framing};
use crate::units::{Buffer, Time};

const LONGEST_NAME: usize = 128;
const WEEK: f64 = 7.0 * 86_400.0;

/// The settings of one link. What is `None` is read from the interface, or takes its default.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LinkConfig {
    pub name: String,
    pub target: f64,
    pub capacity: Option<f64>,
    pub buffer: Option<Buffer>,
    pub egress: Option<Egress>,
    pub queue: Option<QueueKind>,
    pub timing: Timing,
    pub family: Family,
    pub framing: Framing,
    pub plan: assess::Plan,
    /// Set if each class of the shaper is a link too.
    pub shaper_classes: Option<Arc<ClassNames>>,
    /// Set on those links: the class's id.
    pub class: Option<String>,
    pub names_contributors: bool,
    pub source: source::Settings,
    /// The source and framing as the settings file has them. History carries over a reload or a
    /// restart only while this stays the same.
    pub traffic: String,
}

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

fn missing_sizes(capacity: bool, buffer: bool) -> String {
    let sizes = [(capacity, "capacity", "20Mbit"), (buffer, "buffer", "64KiB")];
    let each = |text: fn(&str, &str) -> String, between| {
        let missing = sizes.iter().filter(|size| size.0).map(|size| text(size.1, size.2));
        missing.collect::<Vec<_>>().join(between)
    };
    format!(
        "the {} cannot be read from the interface: add {} (in the settings file, {}), or add a shaper",
        each(|key, _| key.to_owned(), " and the "),
        each(|key, example| format!("--{key} {example}"), " "),
        each(|key, example| format!("{key} = \"{example}\""), " and "),
    )
}

impl LinkConfig {
    /// Thousands of classes would fill the log.
    pub(crate) fn is_logged(&self) -> bool {
        self.class.is_none()
    }

    /// Finds every error that does not depend on what the kernel will report.
    pub(super) fn checked(self) -> Result<Self, SettingError> {
        let name = &self.name;
        if name.trim().is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
            let rule = format!("a link's name is one line of text, up to {LONGEST_NAME} bytes");
            return Err(setting_error("name", rule));
        }
        check_target(self.target).map_err(|error| setting_error("target", error))?;
        if !self.source.discovers_queue() && (self.capacity.is_none() || self.buffer.is_none()) {
            let message = "this kind of source cannot read the link's size from a shaper: \
                           give both capacity and buffer, such as 20Mbit and 64KiB";
            return Err(setting_error("source", message));
        }
        if self.shaper_classes.is_some() && self.source.shaper().is_none() {
            let message = "shaper_classes needs a source that reads an interface's whole shaper, \
                           such as kind = \"auto\" without `class`";
            return Err(setting_error("shaper_classes", message));
        }

        // Harmless values stand in for what is yet to be discovered.
        let capacity = self.capacity.unwrap_or(match self.egress {
            Some(Egress::SecondHop(_)) => 1e14,
            Some(Egress::TokenBucket(TokenBucket { peak: Some(peak), .. })) => {
                (peak / 2.0).clamp(1.0, 1e9)
            }
            _ => 1e9,
        });
        Link::new(capacity, 1.0, self.target).map_err(|error| setting_error("capacity", error))?;
        let buffer = match (self.buffer, self.capacity) {
            (Some(Buffer::DrainSeconds(seconds)), None) if seconds > 0.0 => 1.0,
            (buffer, _) => buffer.map_or(1.0, |buffer| buffer.bytes(capacity)),
        };
        let link = Link::new(capacity, buffer, self.target);
        let link = link.map_err(|error| setting_error("buffer", error))?;
        if let Some(egress) = self.egress {
            let hop = matches!(egress, Egress::SecondHop(_));
            let key = if hop { "second_hop" } else { "token_bucket" };
            link.with_egress(egress).map_err(|error| setting_error(key, error))?;
        }
        Ok(self)
    }

    /// The link to assess, given what the kernel reports. What is configured wins.
    pub(crate) fn link(&self, found: Option<Discovered>) -> Result<Link, String> {
        let capacity = self.capacity.or(found.and_then(|queue| queue.capacity));
        let buffer = self.buffer.map(|buffer| buffer.bytes(capacity.unwrap_or(0.0)));
        let buffer = buffer.or(found.and_then(|queue| queue.buffer));
        let Some((capacity, buffer)) = capacity.zip(buffer) else {
            let has_queue = buffer.is_some() || found.is_some_and(|queue| !queue.kind.is_fifo());
            return Err(missing_sizes(capacity.is_none(), !has_queue));
        };
        let link = Link::new(capacity, buffer, self.target).map_err(|error| error.to_string())?;
        let queue = self.queue.or(found.map(|queue| queue.kind)).unwrap_or_default();
        let link = Link { queue, ..link };
        match (self.egress, found) {
            (Some(egress), _) => link.with_egress(egress).map_err(|error| error.to_string()),
            // A configured buffer stands for all that the queue absorbs, its bucket included. A
            // bucket that does not suit a configured capacity is left out, which errs towards loss.
            (None, Some(found)) if self.buffer.is_none() => {
                Ok(link.with_egress(found.egress).unwrap_or(link))
            }
            (None, _) => Ok(link),
        }
    }

    /// The link of one class of this link's shaper. It has the same targets, and is asked nothing else.
    pub(crate) fn of_class(&self, id: &str) -> Self {
        let name = self.shaper_classes.as_ref().map_or(id, |names| names.of(id));
        Self {
            name: format!("{}/{name}", self.name),
            capacity: None,
            buffer: None,
            egress: None,
            queue: None,
            plan: self.plan.targets_alone(),
            shaper_classes: None,
            class: Some(id.to_owned()),
            names_contributors: false,
            ..self.clone()
        }
    }

    pub(crate) fn source_context(&self) -> source::Context {
        source::Context {
            slot: self.timing.slot,
            capacity: self.capacity,
            buffer: self.buffer,
            framing: self.framing,
            classes: self.plan.classes.clone(),
            senders: self.plan.senders,
            wants_hosts: self.names_contributors,
        }
    }

    pub(crate) fn assess_options(&self) -> assess::Options {
        assess::Options {
            family: self.family,
            history: self.timing.history,
            plan: self.plan.clone(),
            with_curve: self.class.is_none(),
            is_own_queue: self.capacity.is_none() && self.buffer.is_none() && self.egress.is_none(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::file::parse;
    use crate::link::Tandem;

    const BUCKET: Egress = Egress::TokenBucket(TokenBucket { bucket: 3000.0, peak: Some(4e6) });

    fn resolved(keys: &str) -> (f64, f64, Egress) {
        let text = format!("[[link]]\nname = 'wan'\nsource = {{ kind = 'demo' }}\n{keys}");
        let found = Discovered { egress: BUCKET, ..Discovered::fifo(2e6, 30_000.0) };
        let link = parse(&text).unwrap().links[0].link(Some(found)).unwrap();
        (link.capacity, link.buffer, link.egress)
    }

    #[test]
    fn what_is_configured_wins_over_what_is_discovered() {
        assert_eq!(resolved(""), (2e6, 30_000.0, BUCKET));
        assert_eq!(resolved("capacity = '8Mbit'"), (1e6, 30_000.0, BUCKET));
        assert_eq!(resolved("capacity = '80Mbit'"), (1e7, 30_000.0, Egress::Direct));
        assert_eq!(resolved("buffer = '20ms'"), (2e6, 40_000.0, Egress::Direct));
        let own = Egress::TokenBucket(TokenBucket { bucket: 9000.0, peak: None });
        assert_eq!(resolved("token_bucket = { size = '9kB' }"), (2e6, 30_000.0, own));
        let hop = Egress::SecondHop(Tandem { capacity: 1e6, buffer: 10_000.0 });
        let keys = "second_hop = { capacity = '8Mbit', buffer = '10ms' }";
        assert_eq!(resolved(keys), (2e6, 30_000.0, hop));
    }

    #[test]
    fn an_unknown_size_names_the_setting() {
        let config = LinkConfig::demo("wan");
        let message = |capacity, has_delay_target| {
            let found = Discovered {
                capacity,
                buffer: None,
                egress: Egress::Direct,
                kind: if has_delay_target { QueueKind::Codel } else { QueueKind::Fifo },
            };
            config.link(Some(found)).unwrap_err()
        };
        assert!(message(None, false).contains("add --capacity 20Mbit --buffer 64KiB ("));
        assert!(message(None, true).contains("add --capacity 20Mbit ("));
        assert!(message(Some(1e6), false).contains("add --buffer 64KiB ("));
    }
}
