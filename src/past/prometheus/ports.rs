//! A port as a server knows it: its labels, its name, and how to ask for it.

use std::collections::BTreeMap;

use super::answer::Labels;
use super::exporters::Exporter;
use crate::trace::{Direction, PortId};

/// The port's description. Editing that starts a new series of the same port.
const DESCRIPTION: &str = "ifAlias";
/// The first of these that a port has names its device. Telegraf's `instance` is its own.
const DEVICE_LABELS: [&str; 4] = ["agent_host", "source", "instance", "host"];
const NAME_LABELS: [&str; 5] = ["link", "ifName", "ifDescr", "device", "interface"];
const INDEX_LABELS: [&str; 2] = ["ifIndex", "index"];

/// The labels that tell a series from those of every other port of its exporter.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Identity(Labels);

/// The server's own labels, such as `__name__` and `__type__`, which functions drop.
pub(super) fn is_reserved(label: &str) -> bool {
    label.starts_with("__")
}

fn is_identifying(label: &str) -> bool {
    !is_reserved(label) && label != DESCRIPTION
}

/// Whether it is a column of SNMP's table of interfaces, any of which may change.
fn is_of_interface(label: &str) -> bool {
    label == "index"
        || label.strip_prefix("if").is_some_and(|it| it.starts_with(char::is_uppercase))
}

/// JSON's escapes are among PromQL's.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

impl Identity {
    pub(super) fn of_series(labels: &Labels) -> Self {
        let mut labels = labels.clone();
        labels.retain(|label, _| is_identifying(label));
        Self(labels)
    }

    /// What it has in common with the other ports of its switch. `None` if it is not from SNMP.
    pub(super) fn device(&self) -> Option<Self> {
        let mut labels = self.0.clone();
        labels.retain(|label, _| !is_of_interface(label));
        (labels.len() < self.0.len()).then_some(Self(labels))
    }

    fn first_of(&self, labels: &[&str]) -> Option<&String> {
        labels.iter().find_map(|label| self.0.get(*label))
    }

    /// Among the ports of its device.
    pub(super) fn port_id(&self) -> PortId {
        let [name, index] =
            [&["ifName", "ifDescr"], &INDEX_LABELS].map(|it| self.first_of(it).cloned());
        PortId { device: String::new(), name, index }
    }

    /// Selects `metric` with these labels, and with these and more.
    pub(super) fn select(&self, metric: &str) -> String {
        let matcher = |(label, value): (&String, &String)| {
            let is_plain =
                label.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
                    && !label.starts_with(|letter: char| letter.is_ascii_digit());
            format!("{}={}", if is_plain { label.clone() } else { quoted(label) }, quoted(value))
        };
        format!("{metric}{{{}}}", self.0.iter().map(matcher).collect::<Vec<_>>().join(","))
    }

    /// Whether a series with these labels has just this identity.
    pub(super) fn owns(&self, labels: &Labels) -> bool {
        labels.iter().filter(|(label, _)| is_identifying(label)).eq(&self.0)
    }

    pub(super) fn labels(&self) -> &Labels {
        &self.0
    }

    /// Its device and its port.
    pub(super) fn short_name(&self) -> String {
        // Where there is an interface's name, `device` is the switch.
        let port = self.port_id().name.or(self.first_of(&NAME_LABELS).cloned());
        let port = port.as_ref().or(self.first_of(&INDEX_LABELS));
        let parts = self.first_of(&DEVICE_LABELS).into_iter().chain(port);
        let name = parts.map(String::as_str).collect::<Vec<_>>().join(" ");
        if name.is_empty() { self.select("") } else { name }
    }
}

#[derive(Debug)]
pub(crate) struct Port<'a> {
    pub(super) exporter: &'a Exporter,
    pub(super) identity: Identity,
    /// Those that it had before, under other names or indexes, the latest last.
    pub(super) former: Vec<Identity>,
    pub name: String,
    /// With the description, if it has had only one lately.
    pub labels: Labels,
}

impl Port<'_> {
    /// The latest last.
    pub(super) fn identities(&self) -> impl DoubleEndedIterator<Item = &Identity> {
        self.former.iter().chain([&self.identity])
    }

    /// Whether its exporter counts this direction.
    pub(crate) fn has(&self, direction: Direction) -> bool {
        self.exporter.counters(direction).is_some()
    }
}

/// Where ports have the same name, adds the labels in which they differ.
pub(super) fn make_names_distinct(ports: &mut [Port]) {
    ports.sort_by(|one, other| one.name.cmp(&other.name));
    for alike in ports.chunk_by_mut(|one, other| one.name == other.name).filter(|it| it.len() > 1) {
        let mut shared: BTreeMap<String, String> = alike[0].identity.0.clone();
        shared
            .retain(|label, value| alike.iter().all(|it| it.identity.0.get(label) == Some(value)));
        let is_one_exporter = alike.iter().all(|it| it.exporter.name == alike[0].exporter.name);
        for port in alike {
            let own = port.identity.0.iter().filter(|(label, _)| !shared.contains_key(*label));
            port.name.extend(own.map(|(label, value)| format!(" {label}={value}")));
            if !is_one_exporter {
                port.name += &format!(" ({})", port.exporter.name);
            }
        }
    }
}
