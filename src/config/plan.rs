//! The planning questions of a link, from flags or from the settings file.

use serde::Deserialize;

use super::error::{SettingError, setting_error};
use super::profile;
use crate::assess::{DelayTarget, LossCounting, OTHER_CLASS, Plan, Targets};
use crate::link::{ClassRule, Egress, Tandem, TokenBucket};
use crate::measure::Senders;
use crate::units::{Buffer, Rate, Ratio, Size, Time};

const DEFAULT_LATE_TARGET: f64 = 0.01;
const MAX_PROFILES: usize = 16;
const MAX_SCENARIOS: usize = 8;
const MAX_COPIES: u32 = 1_000_000;

/// The `what_if` table.
#[derive(Debug, Clone, Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, expecting = "a table such as { growth = [1.5], copies = [4] }")]
pub(super) struct WhatIf {
    /// Also answer for traffic whose every rate is this many times as high, such as 1.5
    #[arg(long, value_name = "FACTOR", value_delimiter = ',')]
    #[serde(default)]
    growth: Vec<f64>,
    /// Also answer for this many independent copies of the traffic
    #[arg(long, value_name = "COUNT", value_delimiter = ',')]
    #[serde(default)]
    copies: Vec<u32>,
}

/// The questions as they were written.
#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct Questions {
    /// Whether the senders slow down when the link is full [default: auto]
    #[arg(long, value_name = "KIND")]
    pub(super) traffic: Option<Senders>,
    /// How many times longer than alone such senders' transfers may take [default: 1.5]
    #[arg(long, value_name = "FACTOR")]
    pub(super) slowdown_target: Option<f64>,
    /// Whether the loss target also counts such senders' own drops [default: only with --target]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub(super) count_all_loss: Option<bool>,
    /// A traffic class, as NAME=BPF or NAME=dscp:46,EF; repeat it for more. The first match wins
    #[arg(long = "class", value_name = "NAME=RULE", value_parser = parse_class)]
    pub(super) classes: Vec<ClassRule>,
    /// How many more flows fit: voice, video, a model FILE.toml, class:NAME, or class:NAME/FLOWS
    #[arg(long, value_name = "PROFILE", value_delimiter = ',')]
    pub(super) admit: Vec<String>,
    /// The longest that traffic should wait in the queue, such as 20ms
    #[arg(long, value_name = "TIME")]
    pub(super) delay_target: Option<Time>,
    /// The share of bytes that may wait longer than that [default: 0.01]
    #[arg(long, value_name = "RATIO", requires = "delay_target")]
    pub(super) late_target: Option<Ratio>,
    #[command(flatten)]
    pub(super) what_if: WhatIf,
}

/// What follows the buffer, as flags.
#[derive(Debug, Clone, clap::Args)]
pub(crate) struct EgressFlags {
    /// The link is a token bucket of this size, and the capacity its sustained rate
    #[arg(long, value_name = "SIZE")]
    bucket: Option<Size>,
    /// The rate at which the bucket's tokens can be spent [default: no limit]
    #[arg(long, value_name = "RATE", requires = "bucket")]
    peak: Option<Rate>,
    /// The link feeds a second, slower queue of this rate
    #[arg(long, value_name = "RATE", requires = "second_buffer", conflicts_with = "bucket")]
    second_capacity: Option<Rate>,
    /// That queue's buffer
    #[arg(long, value_name = "SIZE", requires = "second_capacity")]
    second_buffer: Option<Buffer>,
}

impl EgressFlags {
    pub(crate) fn egress(&self) -> Option<Egress> {
        let peak = self.peak.map(|rate| rate.0);
        let bucket =
            self.bucket.map(|Size(bucket)| Egress::TokenBucket(TokenBucket { bucket, peak }));
        bucket.or(self.second_capacity.zip(self.second_buffer).map(|(Rate(capacity), buffer)| {
            Egress::SecondHop(Tandem { capacity, buffer: buffer.bytes(capacity) })
        }))
    }
}

/// A number, or a name from RFC 2474, 2597 or 3246.
fn parse_dscp(text: &str) -> Option<u8> {
    match text.trim().to_ascii_lowercase().as_bytes() {
        b"ef" => Some(46),
        [b'c', b's', class @ b'0'..=b'7'] => Some(8 * (class - b'0')),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some(8 * (class - b'0') + 2 * (drop - b'0'))
        }
        _ => text.trim().parse().ok(),
    }
}

fn parse_class(text: &str) -> Result<ClassRule, String> {
    let (name, rule) = (text.split_once('=').filter(|(_, rule)| !rule.trim().is_empty()))
        .ok_or("write a name and a rule, such as 'web=tcp port 443' or calls=dscp:46")?;
    let name = name.trim().to_owned();
    let Some(values) = rule.trim().strip_prefix("dscp:") else {
        return Ok(ClassRule { name, filter: Some(rule.to_owned()), dscp: Vec::new() });
    };
    let dscp = values.split(',').map(parse_dscp).collect::<Option<_>>();
    let dscp = dscp.ok_or("a DSCP value is a number from 0 to 63, or a name such as EF or AF41")?;
    Ok(ClassRule { name, filter: None, dscp })
}

fn has_repeats<T: PartialEq>(items: &[T]) -> bool {
    items.iter().enumerate().any(|(index, item)| items[..index].contains(item))
}

impl Questions {
    /// Checks the questions, and reads the profiles' files. `target` is the loss target, if one was set.
    pub(crate) fn plan(&self, target: Option<Ratio>) -> Result<Plan, SettingError> {
        self.check_classes()?;
        self.what_if.check()?;
        if self.admit.len() > MAX_PROFILES {
            return Err(setting_error(
                "admit",
                format!("a link can have at most {MAX_PROFILES} profiles"),
            ));
        }
        let profiles = self.admit.iter().map(|text| profile::load(text, &self.classes));
        let profiles =
            profiles.collect::<Result<Vec<_>, _>>().map_err(|e| setting_error("admit", e))?;
        if has_repeats(&profiles.iter().map(|profile| &profile.name).collect::<Vec<_>>()) {
            return Err(setting_error(
                "admit",
                "two profiles have the same name: drop or rename one",
            ));
        }
        let WhatIf { growth, copies } = self.what_if.clone();
        let slowdown = self.slowdown_target.unwrap_or(Targets::default().slowdown);
        if !(1.01..=20.0).contains(&slowdown) {
            let rule =
                "the slowdown target is a factor from 1.01 to 20: write 1.5 for half as long again";
            return Err(setting_error("slowdown_target", rule));
        }
        let loss_counting = match (self.count_all_loss, target) {
            (Some(true), _) => LossCounting::All,
            (None, Some(_)) => LossCounting::AllByTarget,
            _ => LossCounting::WithoutCongestion,
        };
        Ok(Plan {
            classes: self.classes.clone(),
            profiles,
            growth,
            copies,
            senders: self.traffic.unwrap_or_default(),
            targets: Targets { delay: self.delay()?, slowdown, loss_counting },
        })
    }

    fn check_classes(&self) -> Result<(), SettingError> {
        ClassRule::check_all(&self.classes).map_err(|error| setting_error("classes", error))?;
        let is_plain = |c: char| c.is_alphanumeric() || "-_. ".contains(c);
        for ClassRule { name, .. } in &self.classes {
            if name == OTHER_CLASS {
                let message = format!("{OTHER_CLASS:?} is what matches no class: use another name");
                return Err(setting_error("classes", message));
            }
            if name.len() > 64 || !name.chars().all(is_plain) {
                let rule = "is up to 64 letters, digits, spaces, dots, dashes and underscores";
                return Err(setting_error(
                    "classes",
                    format!("a class's name {rule}, unlike {name:?}"),
                ));
            }
        }
        Ok(())
    }

    fn delay(&self) -> Result<Option<DelayTarget>, SettingError> {
        let late = self.late_target.map_or(DEFAULT_LATE_TARGET, |ratio| ratio.0);
        if !(1e-12..1.0).contains(&late) {
            let rule = "the late target is a share of bytes, at least 1e-12 and below 1";
            return Err(setting_error("late_target", format!("{rule}: write 0.01 or 1%")));
        }
        match self.delay_target {
            Some(Time(seconds @ 1e-6..=86_400.0)) => Ok(Some(DelayTarget { seconds, late })),
            Some(_) => {
                Err(setting_error("delay_target", "the delay target must lie between 1us and 24h"))
            }
            None if self.late_target.is_some() => Err(setting_error(
                "late_target",
                "late_target needs a delay_target, such as \"20ms\"",
            )),
            None => Ok(None),
        }
    }
}

impl WhatIf {
    fn check(&self) -> Result<(), SettingError> {
        let Self { growth, copies } = self;
        let broken = if growth.len() + copies.len() > MAX_SCENARIOS {
            format!("ask for at most {MAX_SCENARIOS} factors of growth and counts of copies in all")
        } else if !growth.iter().all(|factor| (0.01..=100.0).contains(factor)) {
            "growth is a factor from 0.01 to 100: write 1.5 for half as much again".to_owned()
        } else if !copies.iter().all(|count| (2..=MAX_COPIES).contains(count)) {
            format!("copies is a count from 2 to {MAX_COPIES}, the present traffic included")
        } else if has_repeats(growth) || has_repeats(copies) {
            "the same growth or count of copies is asked for twice: drop one".to_owned()
        } else {
            return Ok(());
        };
        Err(setting_error("what_if", broken))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_is_a_filter_or_a_list_of_dscp_values() {
        let filter = parse_class("web=tcp[13] & 2 = 2").unwrap();
        assert_eq!((&*filter.name, filter.filter.as_deref()), ("web", Some("tcp[13] & 2 = 2")));
        assert_eq!(parse_class("calls=dscp:EF, af41,CS5,3").unwrap().dscp, [46, 34, 40, 3]);
        for bad in ["web", "web=", "web=dscp:", "web=dscp:af51", "web=dscp:-1"] {
            assert!(parse_class(bad).is_err(), "{bad}");
        }
    }
}
