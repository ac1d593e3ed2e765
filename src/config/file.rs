//! The settings file. Every fault is shown with its line.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::daemon::{Config, parse_listen};
use super::error::SettingError;
use super::link::{self, LinkConfig};
use super::plan::{Questions, WhatIf};
use super::queue::QueueSettings;
use super::text::{at_line, read};
use crate::fit::Family;
use crate::link::{ClassRule, DEFAULT_TARGET, Egress, QueueKind, Tandem, TokenBucket};
use crate::measure::Senders;
use crate::source::{self, Framing};
use crate::units::{Buffer, Rate, Ratio, Size, Time};

const EXAMPLE: &str =
    "[[link]]\nname = \"wan\"\nsource = { kind = \"auto\", interface = \"wan0\" }";

/// The keys of a link that may also stand above the links, as a default for all of them.
const DEFAULT_KEYS: [&str; 12] = [
    "target",
    "window",
    "slot",
    "history",
    "model",
    "admit",
    "delay_target",
    "late_target",
    "traffic",
    "slowdown_target",
    "count_all_loss",
    "what_if",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FileKeys {
    listen: Option<String>,
    state_file: Option<PathBuf>,
    save_interval: Option<Time>,
    #[serde(default)]
    link: Vec<LinkKeys>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table under the heading [[link]]")]
struct LinkKeys {
    name: String,
    source: BTreeMap<String, toml::Value>,
    capacity: Option<Rate>,
    buffer: Option<Buffer>,
    queue: Option<QueueKind>,
    token_bucket: Option<BucketKeys>,
    second_hop: Option<SecondHop>,
    #[serde(default)]
    classes: Vec<ClassRule>,
    admit: Option<Vec<String>>,
    delay_target: Option<Time>,
    late_target: Option<Ratio>,
    traffic: Option<Senders>,
    slowdown_target: Option<f64>,
    count_all_loss: Option<bool>,
    what_if: Option<WhatIf>,
    #[serde(default)]
    framing: Framing,
    #[serde(default)]
    shaper_classes: bool,
    class_names: Option<PathBuf>,
    #[serde(default)]
    discovered_history: bool,
    #[serde(default)]
    contributors: bool,
    keep_addresses: Option<Time>,
    target: Option<Ratio>,
    window: Option<Time>,
    slot: Option<Time>,
    history: Option<Windows>,
    model: Option<Family>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(untagged, expecting = "history is a whole number of windows, such as 60, without quotes")]
enum Windows {
    Count(usize),
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { size = \"100kB\", peak = \"1Gbit\" }")]
struct BucketKeys {
    size: Size,
    peak: Option<Rate>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table such as { capacity = \"5Mbit\", buffer = \"20ms\" }"
)]
struct SecondHop {
    capacity: Rate,
    buffer: Buffer,
}

/// Reads the settings in `path`.
pub(crate) fn load(path: &Path) -> anyhow::Result<Config> {
    let config = parse(&read(path, "the settings file")?);
    let mut config = config.with_context(|| path.display().to_string())?;
    // systemd names the folder that it keeps for the service.
    let kept = std::env::var_os("STATE_DIRECTORY").map(|folder| Path::new(&folder).join("state"));
    config.state_file = config.state_file.or(kept);
    Ok(config)
}

/// Where the value of `key` stands in `table`.
fn find<'a>(table: &'a DeTable<'a>, key: &str) -> Option<&'a Spanned<DeValue<'a>>> {
    table.iter().find(|(name, _)| name.get_ref() == key).map(|(_, value)| value)
}

/// Where a fault in the link with this index is best shown: at its own key, else at the default
/// that it took, else at its heading.
fn locate(file: &DeTable, index: usize, fault: &SettingError) -> Option<Range<usize>> {
    let link = find(file, "link")?.get_ref().as_array()?.get(index)?;
    let value = find(link.get_ref().as_table()?, fault.key).or(find(file, fault.key));
    // A source's error quotes the key inside it that is at fault.
    let inner = || find(value?.get_ref().as_table()?, fault.message.split('`').nth(1)?);
    Some(inner().or(value).unwrap_or(link).span())
}

/// The file with its defaults moved into each link that lacks them. They keep their place in the
/// text, so an error in one is still shown at its own line.
fn with_defaults(mut file: DeTable<'_>) -> DeTable<'_> {
    let defaults: Vec<_> = DEFAULT_KEYS.iter().filter_map(|key| file.remove_entry(*key)).collect();
    let Some(DeValue::Array(links)) = file.get_mut("link").map(Spanned::get_mut) else {
        return file;
    };
    for link in links.iter_mut() {
        let DeValue::Table(link) = link.get_mut() else { continue };
        for (key, value) in &defaults {
            // A link without a delay target has no use for the default late target.
            if key.get_ref() != "late_target" || link.contains_key("delay_target") {
                link.entry(key.clone()).or_insert_with(|| value.clone());
            }
        }
    }
    file
}

pub(super) fn parse(text: &str) -> anyhow::Result<Config> {
    let show = |span: Option<Range<usize>>, message: &str| match span {
        Some(span) => at_line(text, span.start, message),
        None => anyhow!("{message}"),
    };
    let syntax = |error: toml::de::Error| {
        // Pasted from a document, these look like what TOML wants.
        let starts_oddly = |rest: &str| rest.starts_with(['\u{a0}', '“', '”', '„', '‘', '’']);
        let pasted = error.span().and_then(|span| text.get(span.start..)).is_some_and(starts_oddly);
        let hint = if pasted { "; retype its curly quote or no-break space" } else { "" };
        show(error.span(), &(in_plain_words(error.message()) + hint))
    };
    let places = DeTable::parse(text).map_err(syntax)?.into_inner();
    let at_key = |key: &str, message: &str| show(find(&places, key).map(Spanned::span), message);
    if find(&places, "link").is_some_and(|link| link.get_ref().is_table()) {
        return Err(at_key("link", "each link's heading takes double brackets: [[link]]"));
    }
    let merged = toml::Deserializer::from(Spanned::new(0..0, with_defaults(places.clone())));
    let file = FileKeys::deserialize(merged).map_err(syntax)?;
    ensure!(!file.link.is_empty(), "there is no link to watch; add one, such as\n{EXAMPLE}");

    let mut names = HashSet::new();
    let links = file.link.iter().enumerate().map(|(index, keys)| {
        let is_class_of = |parent: &LinkKeys| {
            parent.shaper_classes && keys.name.starts_with(&format!("{}/", parent.name))
        };
        let link = if file.link.iter().any(is_class_of) {
            Err(SettingError {
                key: "name",
                message: "such names are for the classes of another link".into(),
            })
        } else if names.insert(&keys.name) {
            keys.validate()
        } else {
            Err(SettingError { key: "name", message: "another link has this name already".into() })
        };
        link.map_err(|fault| show(locate(&places, index, &fault), &fault.message))
    });
    let mut config = Config::with_defaults(links.collect::<Result<_, _>>()?);
    if let Some(listen) = &file.listen {
        config.listen = parse_listen(listen).map_err(|message| at_key("listen", &message))?;
    }
    if let Some(time) = file.save_interval {
        config.save_interval = link::duration("save_interval", time, 0.01)
            .map_err(|fault| at_key(fault.key, &fault.message))?;
    }
    if file.state_file.as_ref().is_some_and(|path| path.file_name().is_none()) {
        return Err(at_key("state_file", "name a file, such as /var/lib/fluidmon/state"));
    }
    config.state_file = file.state_file;
    Ok(config)
}

/// serde speaks of Rust's types; the operator wrote keys and values.
fn in_plain_words(message: &str) -> String {
    [
        ("unknown field", "unknown key"),
        ("`save_interval`, `link`", "`save_interval`, `link`, or a default for the links"),
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        ("expected f64", "expected a number without quotes"),
        ("expected a sequence", "expected a list in square brackets"),
        ("expected a map", "expected a table, such as { kind = \"auto\", interface = \"wan0\" }"),
    ]
    .iter()
    .fold(message.trim().to_owned(), |message, (theirs, ours)| message.replace(theirs, ours))
}

impl LinkKeys {
    fn validate(&self) -> Result<LinkConfig, SettingError> {
        let egress = match (self.token_bucket, self.second_hop) {
            (None, None) => None,
            (Some(BucketKeys { size, peak }), None) => Some(Egress::TokenBucket(TokenBucket {
                bucket: size.0,
                peak: peak.map(|rate| rate.0),
            })),
            (None, Some(SecondHop { capacity: Rate(capacity), buffer })) => {
                Some(Egress::SecondHop(Tandem { capacity, buffer: buffer.bytes(capacity) }))
            }
            (Some(_), Some(_)) => {
                let message = "a link has a token_bucket or a second_hop, not both".into();
                return Err(SettingError { key: "second_hop", message });
            }
        };
        let table = toml::Value::from(self.source.clone());
        let traffic = format!("{table}, framing {:?}", self.framing);
        let source = source::Settings::deserialize(table).map_err(|error| SettingError {
            key: "source",
            message: in_plain_words(error.message()),
        })?;
        let history = self.history.map(|Windows::Count(count)| count);
        let questions = Questions {
            traffic: self.traffic,
            slowdown_target: self.slowdown_target,
            count_all_loss: self.count_all_loss,
            classes: self.classes.clone(),
            admit: self.admit.clone().unwrap_or_default(),
            delay_target: self.delay_target,
            late_target: self.late_target,
            what_if: self.what_if.clone().unwrap_or_default(),
        };
        LinkConfig {
            plan: questions.plan(self.target)?,
            name: self.name.clone(),
            queue: QueueSettings {
                target: self.target.map_or(DEFAULT_TARGET, |ratio| ratio.0),
                capacity: self.capacity.map(|rate| rate.0),
                buffer: self.buffer,
                egress,
                kind: self.queue,
            },
            timing: link::timing(self.window, self.slot, history)?,
            family: self.model.unwrap_or_default(),
            framing: self.framing,
            shaper_classes: link::shaper_classes(self.shaper_classes, self.class_names.as_deref())?,
            origin: None,
            keeps_discovered_history: self.discovered_history,
            names_contributors: self.contributors,
            address_retention: self.keep_addresses.map(|time| time.0),
            source,
            traffic,
        }
        .checked()
    }
}

#[cfg(test)]
impl LinkConfig {
    /// A link with generated traffic and every default.
    pub(crate) fn demo(name: &str) -> Self {
        Self::demo_with(name, "")
    }

    pub(crate) fn demo_with(name: &str, keys: &str) -> Self {
        let text = format!("[[link]]\nname = '{name}'\nsource = {{ kind = 'demo' }}\n{keys}");
        parse(&text).unwrap().links.remove(0)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::config::text;

    const LINK: &str = "[[link]]\nname = 'wan'\nsource = { kind = 'demo' }\n";

    #[test]
    fn a_link_overrides_the_defaults_above_it() {
        let config = parse(&format!(
            "window = '2s'\nhistory = 30\nmodel = 'on-off'\ntarget = 1e-3\n{LINK}\
             [[link]]\nname = 'lte'\nwindow = '5s'\nslot = '10ms'\nhistory = 9\nmodel = 'auto'\n\
             target = '0.0001%'\n[link.source]\nkind = 'demo'"
        ));
        let links = config.unwrap().links;
        let read = |link: &LinkConfig| {
            (
                link.timing.window,
                link.timing.slot,
                link.timing.history,
                link.family,
                link.queue.target,
            )
        };
        let ms = |count| Some(Duration::from_millis(count));
        assert_eq!(read(&links[0]), (ms(2000), None, Some(30), Family::OnOff, 1e-3));
        assert_eq!(read(&links[1]), (ms(5000), ms(10), Some(9), Family::Auto, 1e-6));
        assert_eq!(links[0].traffic, links[1].traffic);
    }

    #[test]
    fn each_fault_is_shown_at_its_line() {
        let pcap = "[[link]]\nname = 'a'\n[link.source]\nkind = 'pcap'\ninterfaces = ['lo']\n";
        let cases = [
            (format!("widow = '1s'\n{LINK}"), 1, "unknown key `widow`"),
            (format!("{LINK}capacty = '1Mbit'"), 4, "unknown key `capacty`"),
            (format!("{pcap}filtre = 'udp'"), 6, "unknown key `filtre`"),
            (pcap.to_owned(), 3, "give both capacity and buffer"),
            (format!("{LINK}capacity = '20mbps'"), 4, "tc reads"),
            (format!("{LINK}capacity = 20"), 4, "needs a unit"),
            (format!("{LINK}capacity = '0bit'"), 4, "capacity must lie"),
            (format!("{LINK}buffer = '0ms'"), 4, "buffer must hold"),
            (format!("{LINK}target = nan"), 4, "1e-4 or 0.01%"),
            (format!("\ntarget = 5\n{LINK}"), 2, "loss target"),
            (format!("{LINK}history = '10m'"), 4, "number of windows"),
            (format!("{LINK}history = 0"), 4, "number of windows"),
            (format!("{LINK}window = '1e300s'"), 4, "7 days"),
            (format!("window = '1s'\n{LINK}slot = '1s'"), 5, "slots"),
            (format!("{LINK}admit = ['vioce']"), 4, "no profile"),
            (format!("{LINK}admit = ['class:calls']"), 4, "no class"),
            (format!("admit = ['/no/such.toml']\n{LINK}"), 1, "cannot read"),
            (format!("{LINK}classes = [{{ name = 'other', dscp = [0] }}]"), 4, "another name"),
            (format!("{LINK}slowdown_target = nan"), 4, "from 1.01 to 20"),
            (format!("{LINK}traffic = 'tcp'"), 4, "unresponsive"),
            (format!("{LINK}late_target = 0.1"), 4, "needs a delay_target"),
            (format!("{LINK}delay_target = '0s'"), 4, "delay target must"),
            (format!("{LINK}what_if = {{ growth = [nan] }}"), 4, "factor"),
            (format!("{LINK}what_if = {{ copies = [0] }}"), 4, "count"),
            (format!("{LINK}{LINK}"), 5, "another link"),
            (LINK.replace("'wan'", "\"a\\nb\""), 2, "one line"),
            (LINK.replace("[[link]]", "[link]"), 1, "double brackets"),
            (LINK.replace("demo", "dmeo"), 3, "unknown value `dmeo`"),
            (format!("window =\u{a0}'1s'\n{LINK}"), 1, "no-break space"),
            (format!("{LINK}window = “1s”"), 4, "curly quote"),
            (format!("listen = '10464'\n{LINK}"), 1, "address and a port"),
            (format!("state_file = ''\n{LINK}"), 1, "name a file"),
            (
                format!(
                    "{LINK}capacity = '2Mbit'\ntoken_bucket = {{ size = '1kB', peak = '1Mbit' }}"
                ),
                5,
                "peak rate",
            ),
        ];
        for (text, line, cause) in cases {
            let message = parse(&text).unwrap_err().to_string();
            assert!(message.starts_with(&format!("line {line}: ")), "{message}");
            assert!(message.contains(cause), "{message}");
            assert!(message.ends_with(text.lines().nth(line - 1).unwrap()), "{message}");
        }
        assert!(parse("").unwrap_err().to_string().contains("[[link]]"));
    }

    #[test]
    fn a_file_saved_on_windows_reads_the_same() {
        let text = format!("\u{feff}# Zürich\n{LINK}").replace('\n', "\r\n");
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.into_bytes(), utf16] {
            assert_eq!(parse(&text::decode(&bytes).unwrap()).unwrap(), parse(LINK).unwrap());
        }
        assert!(text::decode(b"\n# Z\xfcrich").unwrap_err().to_string().starts_with("line 2"));
    }

    #[test]
    fn the_shipped_file_is_valid_with_its_examples_switched_on() {
        let shipped = include_str!("../../config/fluidmon.toml");
        assert_eq!(parse(shipped).unwrap().links.len(), 1);
        // Prose has a space after its `#`, and an example has none.
        let lines = shipped.lines().filter(|line| !line.starts_with("# "));
        let lines: Vec<_> = lines.map(|line| line.trim_start_matches('#')).collect();
        assert!(parse(&lines.join("\n")).unwrap().links.len() > 1);
    }
}
