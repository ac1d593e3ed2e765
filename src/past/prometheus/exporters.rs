//! What each kind of exporter calls its metrics, and the flags that name those of any other.

use clap::ValueEnum;

use crate::trace::Direction;
use crate::units::Rate;

/// A port's counters for one direction.
#[derive(Debug, Clone, Default)]
pub(super) struct Counters {
    pub bytes: String,
    pub discards: Option<String>,
    /// They add up to all its packets.
    pub packets: Vec<String>,
}

impl Counters {
    /// Linux's counter of an interface's drops leaves out those of its qdisc.
    pub(super) fn count_every_drop(&self) -> bool {
        self.discards.as_ref().is_some_and(|name| name.to_lowercase().contains("discard"))
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Exporter {
    pub(super) name: &'static str,
    sent: Option<Counters>,
    received: Option<Counters>,
    /// Its gauges of the port's speed, the best first.
    pub(super) speeds: Vec<String>,
    /// The bytes per second in one of their units.
    pub(super) speed_unit: f64,
    /// Whether it exports a required capacity.
    pub(super) knows_need: bool,
}

impl Exporter {
    pub(super) fn counters(&self, direction: Direction) -> Option<&Counters> {
        match direction {
            Direction::Out => self.sent.as_ref(),
            Direction::In => self.received.as_ref(),
        }
    }
}

fn fluidmon() -> Exporter {
    let sent = Counters {
        bytes: "fluidmon_offered_bytes_total".to_owned(),
        discards: Some("fluidmon_kernel_dropped_packets_total".to_owned()),
        packets: vec!["fluidmon_offered_packets_total".to_owned()],
    };
    // A shaper class has only the second.
    let speeds =
        ["bottleneck_capacity", "capacity"].map(|it| format!("fluidmon_{it}_bytes_per_second"));
    Exporter {
        name: "fluidmon",
        sent: Some(sent),
        received: None,
        speeds: speeds.into(),
        speed_unit: 1.0,
        knows_need: true,
    }
}

/// SNMP's IF-MIB, whose names an exporter may give a `prefix`.
fn if_mib(name: &'static str, prefix: &str) -> Exporter {
    let counters = |way: &str| Counters {
        bytes: format!("{prefix}ifHC{way}Octets"),
        discards: Some(format!("{prefix}if{way}Discards")),
        packets: ["U", "Multi", "Broad"].map(|to| format!("{prefix}ifHC{way}{to}castPkts")).into(),
    };
    Exporter {
        name,
        sent: Some(counters("Out")),
        received: Some(counters("In")),
        speeds: vec![format!("{prefix}ifHighSpeed")],
        speed_unit: MEGABIT,
        knows_need: false,
    }
}

fn node_exporter() -> Exporter {
    let counters = |way: &str| Counters {
        bytes: format!("node_network_{way}_bytes_total"),
        discards: Some(format!("node_network_{way}_drop_total")),
        packets: vec![format!("node_network_{way}_packets_total")],
    };
    Exporter {
        name: "node_exporter",
        sent: Some(counters("transmit")),
        // What Linux calls a received drop is mostly a frame of a protocol that it does not speak.
        received: Some(Counters { discards: None, ..counters("receive") }),
        speeds: vec!["node_network_speed_bytes".to_owned()],
        speed_unit: 1.0,
        knows_need: false,
    }
}

const MEGABIT: f64 = 125_000.0;
/// What an exporter that the flags describe is called.
const OTHER: &str = "the server";

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Role {
    Out,
    In,
    Speed,
    OutDiscards,
    InDiscards,
    OutPackets,
    InPackets,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading from Prometheus")]
pub(crate) struct MetricNames {
    /// Another exporter's name for a metric, such as out=snmp_ifHCOutOctets. ROLE is out, in, speed,
    /// out-discards, in-discards, out-packets or in-packets
    #[arg(long, value_name = "ROLE=NAME", value_parser = parse_metric, conflicts_with_all = ["files", "config"])]
    metric: Vec<(Role, String)>,
    /// What 1 means in the speed metric, such as 1Mbit, where its name does not say
    #[arg(long, value_name = "RATE", requires = "metric")]
    speed_unit: Option<Rate>,
}

fn parse_metric(text: &str) -> Result<(Role, String), String> {
    let is_name = |name: &str| {
        name.starts_with(|first: char| !first.is_ascii_digit())
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_:".contains(letter))
    };
    let (role, name) = text.split_once('=').unwrap_or(("", text));
    let role = Role::from_str(role, true).ok().filter(|_| is_name(name));
    role.map(|role| (role, name.to_owned())).ok_or_else(|| {
        "write ROLE=NAME with a metric's bare name, where ROLE is out, in, speed, out-discards, in-discards, out-packets or in-packets".to_owned()
    })
}

/// The bytes per second in a unit of the speed metric with this `name`, if that says.
fn speed_unit_in(name: &str) -> Option<f64> {
    let units = [("ifhighspeed", MEGABIT), ("mbps", MEGABIT), ("ifspeed", 0.125), ("_bits", 0.125)];
    let mut known = units.into_iter().chain([("_bytes", 1.0)]);
    known.find(|(part, _)| name.to_lowercase().contains(part)).map(|(_, unit)| unit)
}

impl MetricNames {
    fn named(&self, wanted: Role) -> Option<String> {
        self.metric.iter().rfind(|(role, _)| *role == wanted).map(|(_, name)| name.clone())
    }

    /// `exporter`, with the names that the flags give.
    fn rename(&self, mut exporter: Exporter) -> Result<Exporter, String> {
        let ways = [
            (&mut exporter.sent, [Role::Out, Role::OutDiscards, Role::OutPackets]),
            (&mut exporter.received, [Role::In, Role::InDiscards, Role::InPackets]),
        ];
        for (counters, roles) in ways {
            let [bytes, discards, packets] = roles.map(|role| self.named(role));
            if let Some(bytes) = bytes {
                counters.get_or_insert_default().bytes = bytes;
            }
            if let Some(counters) = counters {
                counters.discards = discards.or(counters.discards.take());
                counters.packets = packets.map_or(counters.packets.clone(), |name| vec![name]);
            }
        }
        let given_unit = self.speed_unit.map(|rate| rate.0);
        exporter.speed_unit = given_unit.unwrap_or(exporter.speed_unit);
        if let Some(speed) = self.named(Role::Speed) {
            exporter.speed_unit = given_unit.or(speed_unit_in(&speed)).ok_or_else(|| {
                format!("{speed} does not say its unit: give --speed-unit, such as 1Mbit or 1bit")
            })?;
            exporter.speeds = vec![speed];
        }
        Ok(exporter)
    }

    /// The usual exporters, or only the one whose byte counters the flags name.
    pub(crate) fn exporters(&self) -> Result<Vec<Exporter>, String> {
        let Some(bytes) = self.named(Role::Out).or(self.named(Role::In)) else {
            let usual =
                [if_mib("snmp_exporter", ""), if_mib("Telegraf", "interface_"), node_exporter()];
            let renamed = usual.into_iter().map(|exporter| self.rename(exporter));
            return [Ok(fluidmon())].into_iter().chain(renamed).collect();
        };
        // The other names of the IF-MIB have the same prefix.
        let prefix = ["ifHCOutOctets", "ifHCInOctets"].iter().find_map(|it| bytes.strip_suffix(it));
        let unknown = Exporter { name: OTHER, ..Exporter::default() };
        Ok(vec![self.rename(prefix.map_or(unknown, |prefix| if_mib(OTHER, prefix)))?])
    }
}
