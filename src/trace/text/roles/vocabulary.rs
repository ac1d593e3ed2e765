//! What a column's heading says about its role.

use super::stated::in_name;
use crate::trace::options::{TimeUnit, Values};
use crate::trace::text::words::{has_word, is_one_of, words};

/// Whether `heading` is in `list` once it has lost its separators, and a unit in brackets.
fn is_named(heading: &str, list: &str) -> bool {
    is_one_of(&words(heading.split(['(', '[']).next().unwrap_or(heading)).concat(), list)
}

pub(crate) fn is_time(heading: &str) -> bool {
    const WHOLE: &str =
        "t ts s sec secs second seconds ms ticks unixtime timestampms minute minutes hour hours";
    const WORDS: &str = "time timestamp clock epoch date datetime elapsed zeit zeitstempel datum temps heure tiempo fecha hora время 時刻";
    is_named(heading, WHOLE)
        || is_start(heading)
        || is_end(heading)
        || is_uptime(heading)
        || words(heading).len() <= 5
            && has_word(heading, WORDS)
            && !has_word(heading, "delta traffic response")
            && in_name(heading).is_none()
}

fn is_bound(heading: &str, bounds: &str) -> bool {
    const REST: &str =
        "time timestamp date ts t at interval period window bucket epoch unix utc s sec ms us ns";
    has_word(heading, bounds)
        && words(heading).iter().all(|it| is_one_of(it, bounds) || is_one_of(it, REST))
}

pub(crate) fn is_start(heading: &str) -> bool {
    is_bound(heading, "start starttime started begin from since von beginn")
}

pub(crate) fn is_end(heading: &str) -> bool {
    is_bound(heading, "end endtime ended stop finish to until bis ende")
}

pub(crate) fn is_uptime(heading: &str) -> bool {
    let squashed = words(heading).concat();
    squashed.contains("uptime") || squashed.contains("timeticks")
}

/// Whether it may hold the time that each row covers.
pub(crate) fn is_duration(heading: &str) -> bool {
    is_bound(heading, "duration dur period interval step dauer dt seconds secs elapsed")
        || is_named(heading, "deltat timedelta deltatime")
}

/// The unit that a word of `text` gives to times.
pub(crate) fn time_unit(text: &str) -> Option<TimeUnit> {
    const UNITS: [(&str, TimeUnit); 7] = [
        ("ticks timeticks centiseconds cs hundredths", TimeUnit::Ticks),
        ("ms msec millis milliseconds", TimeUnit::Ms),
        ("us µs μs usec micros microseconds", TimeUnit::Us),
        ("ns nsec nanos nanoseconds", TimeUnit::Ns),
        ("s sec secs second seconds relative", TimeUnit::S),
        ("m min mins minute minutes", TimeUnit::Min),
        ("h hour hours", TimeUnit::H),
    ];
    let squashed = words(text).concat();
    let is_ticks =
        ["sysuptime", "hrsystemuptime", "1/100"].iter().any(|name| squashed.contains(name));
    let stated = UNITS.iter().find(|(names, _)| has_word(text, names)).map(|(_, unit)| *unit);
    stated.filter(|_| !squashed.contains("1/100")).or(is_ticks.then_some(TimeUnit::Ticks))
}

pub(crate) fn is_unit_label(text: &str) -> bool {
    is_named(text, "verticallabel yaxis unitname")
        || words(text)
            .last()
            .is_some_and(|last| is_one_of(last, "unit units uom einheit unité unidad"))
}

/// Whether it holds the length of a packet, as Wireshark and tshark name it.
pub(crate) fn is_packet_length(heading: &str) -> bool {
    let heading = heading.strip_prefix("_ws.col.").unwrap_or(heading);
    is_named(heading, "length framelen framelength iplen packetlength packetsize pktlen pktsize")
}

/// Whether it would be the length, in a table that is known to list packets.
pub(crate) fn is_size(heading: &str) -> bool {
    is_named(heading, "size len bytes")
}

/// Whether it numbers or names things, and so is no value.
pub(crate) fn is_id(heading: &str) -> bool {
    const LAST_WORDS: &str = "id index idx no nr num number seq ifindex itemid hostid portid row";
    words(heading).last().is_some_and(|last| is_one_of(last, LAST_WORDS)) && heading != "num"
        || heading == "#"
}

/// Whether it may say which series a row belongs to.
pub(crate) fn is_key(heading: &str) -> bool {
    const LAST_WORDS: &str = "series name label metric measurement field item key sensor oid iface if interface \
        ifname ifdescr descr alias port device dev host hostname instance direction link vlan path socket";
    is_id(heading) || words(heading).last().is_some_and(|last| is_one_of(last, LAST_WORDS))
}

/// What a key column says of a port.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum PortKey {
    Name,
    Index,
    /// It can be edited, and tells no ports apart that their name or index does not.
    Description,
    Device,
}

pub(crate) fn port_key(heading: &str) -> PortKey {
    const KINDS: [(&str, PortKey); 3] = [
        ("ifname ifdescr interface interfacename iface port portname", PortKey::Name),
        ("ifindex index portindex snmpindex interfaceindex", PortKey::Index),
        ("ifalias alias", PortKey::Description),
    ];
    KINDS.iter().find(|(names, _)| is_named(heading, names)).map_or(PortKey::Device, |it| it.1)
}

/// Whether it may hold the hour of the day, beside a column of dates.
pub(crate) fn is_hour(heading: &str) -> bool {
    has_word(heading, "hour hr hh stunde heure hora") && in_name(heading).is_none()
}

pub(crate) fn is_minute(heading: &str) -> bool {
    has_word(heading, "minute mm minuto") && in_name(heading).is_none()
}

/// Whether it counts something other than bytes.
pub(crate) fn is_other_count(heading: &str) -> bool {
    has_word(heading, "packets pkts frames errors errs discards drops dropped")
        && in_name(heading).is_none()
}

/// Whether it holds numbers about the rows or the port, or extremes, and not the traffic.
pub(crate) fn is_bookkeeping(heading: &str) -> bool {
    const NAMES: &str = "ns num type sample samplecount count table coverage ifspeed ifhighspeed ifoperstatus status mtu";
    is_named(heading, NAMES)
        || is_time(heading)
        || is_duration(heading)
        || is_other_count(heading)
        || words(heading).starts_with(&["frame".into(), "time".into()])
        || has_word(heading, "max maximum minimum peak")
        || is_named(heading, "min valuemin")
}

/// Whether it says that each number is the total of its own interval.
pub(crate) fn is_total(heading: &str) -> bool {
    is_named(heading, "sum") || has_word(heading, "volume delta")
}

/// Whether a row that starts with `cell` sums up the others.
pub(crate) fn is_summary(cell: &str) -> bool {
    is_named(cell, "total totals sum sums average averages mean min max summe gesamt")
}

/// The counter that `name` is in SNMP, Prometheus, Linux or Telegraf, and whether the name is
/// only ever a counter's. Graphs of its rate are often named the same.
pub(crate) fn counter_named(name: &str) -> Option<(Values, bool)> {
    const NARROW: &str = "ifinoctets ifoutoctets 1.3.6.1.2.1.2.2.1.10. 1.3.6.1.2.1.2.2.1.16.";
    const WIDE: &str =
        "ifhcinoctets ifhcoutoctets bytes_total 1.3.6.1.2.1.31.1.1.1.6. 1.3.6.1.2.1.31.1.1.1.10.";
    const LIKELY: &str = "rx_bytes tx_bytes bytes_sent bytes_recv in-octets out-octets";
    let name = name.split_once("{__name__=").filter(|it| it.0.is_empty()).map_or(name, |it| it.1);
    let name = name.split('{').next().unwrap_or(name).to_ascii_lowercase().replace(' ', "");
    let has = |parts: &str| parts.split(' ').any(|part| name.contains(part));
    let names = [
        (NARROW, Values::Counter32, true),
        (WIDE, Values::Counter, true),
        (LIKELY, Values::Counter, false),
    ];
    let found =
        names.into_iter().find(|(parts, ..)| has(parts) && !has("rate increase deriv delta *"));
    found.map(|(_, values, is_sure)| (values, is_sure))
}
