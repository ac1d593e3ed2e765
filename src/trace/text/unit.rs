//! Units of traffic as exports write them, after a number or in a column's heading.
//!
//! These are other programs' spellings, which must be taken as they come. What users type for
//! this program is stricter, and is in `config::units`.

/// A multiple of bits or bytes, perhaps per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Unit {
    pub scale: f64,
    /// `None` where the spelling does not tell bits from bytes, as in `MB/S` or a bare `k`.
    pub bits: Option<bool>,
    pub per_second: bool,
    /// Written with a small m, which is milli to Grafana and mega to people.
    pub small_m: bool,
}

fn multiple(prefix: &str) -> Option<f64> {
    let (power, binary) = match prefix.to_ascii_lowercase().as_str() {
        "" => (0, false),
        "k" | "kilo" => (1, false),
        "m" | "mega" | "mil" => (2, false),
        "g" | "giga" | "bil" => (3, false),
        "t" | "tera" | "tri" => (4, false),
        "ki" | "kibi" => (1, true),
        "mi" | "mebi" => (2, true),
        "gi" | "gibi" => (3, true),
        "ti" | "tebi" => (4, true),
        _ => return (prefix == "µ").then_some(1e-6),
    };
    Some(if binary { 1024f64 } else { 1000f64 }.powi(power))
}

/// `text` without the first of `endings` that it has, in either case.
fn without<'a>(text: &'a str, endings: &[&str]) -> Option<&'a str> {
    endings.iter().find_map(|ending| {
        let (stem, end) = text.split_at_checked(text.len().checked_sub(ending.len())?)?;
        end.eq_ignore_ascii_case(ending).then_some(stem)
    })
}

impl Unit {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let rate = without(text, &["/s", "/sec", "/second", "ps"]);
        let (amount, per_second) = (rate.unwrap_or(text), rate.is_some());
        let (prefix, bits) = if let Some(prefix) = without(amount, &["bit", "bits"]) {
            (prefix, Some(true))
        } else if let Some(prefix) = without(amount, &["byte", "bytes", "octet", "octets"]) {
            (prefix, Some(false))
        } else if let Some(prefix) =
            amount.strip_suffix('o').filter(|p| ["k", "K", "M", "G"].contains(p))
        {
            (prefix, Some(false))
        } else if let Some(prefix) = without(amount, &["b"]) {
            // Where the rest has lost its case, so may the b.
            let recased =
                text.ends_with('S') || prefix.starts_with(['m', 'g']) && !text.ends_with("bps");
            (prefix, (!recased).then_some(amount.ends_with('b')))
        } else {
            (Some(amount).filter(|_| !per_second && !amount.is_empty())?, None)
        };
        let small_m = prefix == "m" && amount.len() <= 2;
        Some(Self { scale: multiple(prefix)?, bits, per_second, small_m })
    }

    /// The unit after a number in a column whose small m is milli.
    pub(super) fn in_cell(text: &str) -> Option<Self> {
        let unit = Self::parse(text)?;
        let bits = text.get(1..).and_then(Self::parse).and_then(|base| base.bits);
        Some(if unit.small_m { Self { scale: 1e-3, bits, ..unit } } else { unit })
    }
}

/// Whether `text` is a unit of something other than traffic that a monitor may export.
pub(super) fn is_foreign(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    text.starts_with('%')
        || ["pps", "p/s", "pck/s", "cmp/s", "mcst/s", "pkt/s", "pkts/s", "packets/s"].iter().any(
            |end| {
                text.strip_suffix(end)
                    .is_some_and(|prefix| matches!(prefix, "" | "k" | "m" | "rx" | "tx"))
            },
        )
}

/// The words of a heading, with each way of writing "per second" as `/s`.
fn words(heading: &str) -> Vec<String> {
    let is_part = |c: char| c.is_alphanumeric() || "/%".contains(c);
    let spaced = heading.replace('/', " / ").replace("PerSec", " per sec");
    let mut words: Vec<String> = Vec::new();
    let mut joining = false;
    for word in spaced.split(|c| !is_part(c)).filter(|word| !word.is_empty()) {
        let is_second = ["s", "sec", "second"].iter().any(|name| word.eq_ignore_ascii_case(name));
        match words.last_mut() {
            Some(last) if joining && is_second => {
                last.push_str(if word == "S" { "/S" } else { "/s" })
            }
            _ if word == "/" || word.eq_ignore_ascii_case("per") => {}
            _ => words.push(word.to_owned()),
        }
        joining = word == "/" || word.eq_ignore_ascii_case("per");
    }
    words
}

fn unit_in_word(word: &str) -> Option<Unit> {
    let directed = ["rx", "tx", "in", "out"].iter().filter_map(|way| {
        word.split_at_checked(way.len()).filter(|(start, _)| start.eq_ignore_ascii_case(way))
    });
    let mut readings = std::iter::once(word).chain(directed.map(|(_, rest)| rest));
    readings.find_map(Unit::parse).filter(|unit| unit.bits.is_some() || unit.per_second)
}

/// The unit that a heading gives its column, and how it is written there.
pub(super) fn in_heading(heading: &str) -> Option<(Unit, String)> {
    let words = words(heading);
    let found = words.iter().enumerate().filter_map(|(index, word)| {
        let unit = unit_in_word(word)?;
        let bracketed = ["(", "["].iter().any(|open| heading.contains(&format!("{open}{word}")));
        // `uplink 10 Gbit/s` is the link's speed, and `rack B` or `GB north` a name.
        let after_number = index > 0 && words[index - 1].bytes().all(|b| b.is_ascii_digit());
        let is_name = word.len() == 1 || word.len() == 2 && index + 1 < words.len();
        (bracketed || !(after_number && unit.scale > 1.0 || is_name)).then(|| (unit, word.clone()))
    });
    found.take(16).max_by_key(|(unit, _)| (unit.per_second, unit.scale > 1.0))
}

/// A word of `text` that names a multiple of bits or bytes per second.
pub(super) fn mentioned(text: &str) -> Option<String> {
    let is_multiple = |unit: Unit| unit.per_second && unit.scale > 1.0;
    words(text).into_iter().find(|word| unit_in_word(word).is_some_and(is_multiple))
}

/// A word of a heading that says that its column holds packets per second, or a percentage.
pub(super) fn foreign_in_heading(heading: &str) -> Option<String> {
    words(heading).into_iter().find(|word| is_foreign(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_per_second(heading: &str) -> Option<f64> {
        let (unit, _) = in_heading(heading).filter(|(unit, _)| unit.per_second)?;
        Some(unit.scale / if unit.bits? { 8.0 } else { 1.0 })
    }

    #[test]
    fn headings_give_their_unit() {
        for heading in [
            "Mbit/s",
            "WAN in (Mbps)",
            "out_mbps",
            "MBIT / S",
            "megabits per second",
            "Port 1 [Mb/s]",
        ] {
            assert_eq!(bytes_per_second(heading), Some(125_000.0), "{heading}");
        }
        assert_eq!(bytes_per_second("rxkB/s"), Some(1000.0));
        assert_eq!(bytes_per_second("Bytes Sent Bytes/sec"), Some(1.0));
        assert_eq!(bytes_per_second("KiB/s"), Some(1024.0));
    }

    #[test]
    fn names_speeds_and_doubtful_spellings_give_none() {
        for heading in ["uplink 10 Gbit/s", "10Gbps core", "Gi0/1", "MB/S", "mb/s", "maps", "steps"]
        {
            assert_eq!(bytes_per_second(heading), None, "{heading}");
        }
        assert_eq!(in_heading("rack B"), None);
    }
}
