//! What a column's heading says about its role, and which series a name on the command line means.

use anyhow::{Result, bail};

use crate::trace::options::TimeUnit;

/// `text` as a message can show it: without control characters, and at most `most` long.
pub(super) fn shown(text: &str, most: usize) -> String {
    let mut shown: String =
        text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(most).is_some() {
        shown.push('…');
    }
    shown
}

fn words(name: &str) -> Vec<String> {
    name.split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Letters and digits only, in lower case, less a unit in brackets.
fn squashed(heading: &str) -> String {
    words(heading.split(['(', '[']).next().unwrap_or(heading)).concat()
}

pub(super) fn is_time(heading: &str) -> bool {
    const WHOLE: [&str; 12] = [
        "t",
        "ts",
        "s",
        "sec",
        "secs",
        "second",
        "seconds",
        "ms",
        "ticks",
        "intervalstart",
        "unixtime",
        "timestampms",
    ];
    const WORDS: [&str; 17] = [
        "time",
        "timestamp",
        "clock",
        "epoch",
        "date",
        "datetime",
        "elapsed",
        "zeit",
        "zeitstempel",
        "datum",
        "temps",
        "heure",
        "tiempo",
        "fecha",
        "hora",
        "время",
        "時刻",
    ];
    let words = words(heading);
    let has = |names: &[&str]| words.iter().any(|word| names.contains(&word.as_str()));
    WHOLE.contains(&squashed(heading).as_str())
        || words.len() <= 4
            && has(&WORDS)
            && !has(&["delta", "bytes", "bits", "traffic", "response"])
}

pub(super) fn time_unit(heading: &str) -> Option<TimeUnit> {
    words(heading).iter().find_map(|word| match word.as_str() {
        "s" | "sec" | "secs" | "second" | "seconds" | "relative" => Some(TimeUnit::S),
        "ms" | "msec" | "millis" | "milliseconds" => Some(TimeUnit::Ms),
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(TimeUnit::Us),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(TimeUnit::Ns),
        _ => None,
    })
}

/// Whether it counts time in a unit that is not read.
pub(super) fn is_long_time_unit(heading: &str) -> bool {
    words(heading).iter().any(|word| matches!(word.as_str(), "min" | "minutes" | "h" | "hours"))
}

/// Whether it holds the length of a packet, as Wireshark and tshark name it.
pub(super) fn is_packet_length(heading: &str) -> bool {
    const NAMES: [&str; 8] = [
        "length",
        "framelen",
        "framelength",
        "iplen",
        "packetlength",
        "packetsize",
        "pktlen",
        "pktsize",
    ];
    NAMES.contains(&squashed(heading).as_str())
}

/// Whether it would be the length, in a table that is known to list packets.
pub(super) fn is_size(heading: &str) -> bool {
    matches!(squashed(heading).as_str(), "size" | "len" | "bytes")
}

/// Whether it says which series a row belongs to.
pub(super) fn is_key(heading: &str) -> bool {
    const NAMES: [&str; 19] = [
        "series",
        "metric",
        "item",
        "itemid",
        "iface",
        "interface",
        "ifname",
        "ifindex",
        "ifdescr",
        "port",
        "portid",
        "billid",
        "device",
        "deviceid",
        "host",
        "hostname",
        "instance",
        "direction",
        "link",
    ];
    NAMES.contains(&squashed(heading).as_str())
}

/// Whether it holds numbers that are about the rows, and not traffic.
pub(super) fn is_bookkeeping(heading: &str) -> bool {
    const NAMES: [&str; 15] = [
        "packets",
        "pkts",
        "no",
        "nr",
        "id",
        "index",
        "row",
        "framenumber",
        "ns",
        "num",
        "interval",
        "period",
        "frames",
        "type",
        "sample",
    ];
    NAMES.contains(&squashed(heading).as_str())
        || is_time(heading)
        || words(heading).starts_with(&["frame".into(), "time".into()])
}

/// Whether a row that starts with `cell` sums up the others.
pub(super) fn is_summary(cell: &str) -> bool {
    const LABELS: [&str; 9] =
        ["total", "sum", "average", "mean", "min", "max", "summe", "gesamt", "totals"];
    LABELS.iter().any(|label| cell.trim_end_matches(':').eq_ignore_ascii_case(label))
}

pub(super) fn listed<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const MOST: usize = 40;
    let more = names.len().saturating_sub(MOST);
    let mut list: String =
        names.take(MOST).map(|name| format!("\n  {}", shown(name, 200))).collect();
    if more > 0 {
        list += &format!("\n  and {more} more");
    }
    list
}

/// The indexes of the `names` that `wanted` means, by the strictest comparison that finds any.
pub(super) fn matching(names: &[String], wanted: &str) -> Vec<usize> {
    let asked = words(wanted);
    let tests: [&dyn Fn(&str) -> bool; 5] = [
        &|name| name == wanted,
        &|name| words(name).concat() == asked.concat(),
        // `eth0` is not `eth0.10`.
        &|name| {
            let parts: Vec<&str> = name.split([' ', ',', '=', '"', '{', '}']).collect();
            wanted.split([' ', ',', '=', '"']).all(|part| part.is_empty() || parts.contains(&part))
        },
        &|name| {
            let own = words(name);
            asked.iter().all(|word| own.contains(word))
        },
        // Part of a word will do, but eth1 is not to be found in eth10.
        &|name| {
            let own = words(name);
            let is_part = |word: &String| {
                !word.ends_with(|c: char| c.is_ascii_digit())
                    && own.iter().any(|own| own.contains(word))
            };
            asked.iter().all(|word| own.contains(word) || is_part(word))
        },
    ];
    let found = |test: &&dyn Fn(&str) -> bool| {
        (0..names.len()).filter(|&index| test(&names[index])).collect::<Vec<_>>()
    };
    tests.iter().map(found).find(|found| !found.is_empty()).unwrap_or_default()
}

/// The one series that is meant: the `wanted` one, or the only one that is `likely`.
pub(super) fn choose(
    names: &[String],
    wanted: Option<&str>,
    likely: impl Fn(usize) -> bool,
) -> Result<usize> {
    let mut found =
        wanted.map_or_else(|| (0..names.len()).collect(), |wanted| matching(names, wanted));
    if found.iter().any(|&index| likely(index)) {
        found.retain(|&index| likely(index));
    }
    let list = listed(found.iter().map(|&index| &names[index]));
    match (&found[..], wanted) {
        (&[only], _) => Ok(only),
        _ if names.is_empty() => {
            bail!("it holds no series of numbers: check the query and the time range of the export")
        }
        ([], Some(wanted)) => {
            bail!("it has no series {wanted:?}. Give --column one of:{}", listed(names.iter()))
        }
        (_, Some(wanted)) => {
            bail!("{wanted:?} matches {} series. Give --column one of:{list}", found.len())
        }
        (_, None) => bail!("it holds {} series. Choose one with --column:{list}", found.len()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_finds_its_series_and_no_other() {
        let names = ["eth0 rxkB/s", "eth0 txkB/s", "eth0.10 txkB/s", "eth10 txkB/s", "Value Avg"]
            .map(String::from);
        assert_eq!(matching(&names, "eth0 txkB/s"), [1]);
        assert_eq!(matching(&names, "eth0"), [0, 1]);
        assert_eq!(matching(&names, "value_avg"), [4]);
        assert_eq!(matching(&names, "eth0 rx"), [0]);
        assert_eq!(matching(&names, "eth1"), [0; 0]);
    }
}
