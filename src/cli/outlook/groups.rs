//! Groups of ports: which they are, and what they add up to.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::caveat::Caveat;
use crate::outlook::{Discards, Outlook, Past, Total};
use crate::past::{Input, Matchers, Subject};

/// What is in doubt or amiss in a member is so in its group, though the sum may not show it.
const INHERITED: [Caveat; 6] = [
    Caveat::Unreadable,
    Caveat::PartialAnswer,
    Caveat::Outdated,
    Caveat::Saturated,
    Caveat::Discards,
    Caveat::CaptureDrops,
];

#[derive(Debug, Clone)]
pub(super) struct Group {
    pub name: String,
    pub matchers: Matchers,
}

impl FromStr for Group {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_named = |(name, rest): &(&str, &str)| {
            !name.trim().is_empty() && !rest.starts_with('~') && rest.contains(['=', '~'])
        };
        let (name, matchers) = text.split_once('=').filter(is_named).ok_or(
            "write the group's name and then its labels, as in 'uplinks=ifName=~\"Te1/.*\"'",
        )?;
        Ok(Self { name: name.trim().to_owned(), matchers: matchers.parse()? })
    }
}

/// A group's members in one direction, as far as they have been read.
#[derive(Default)]
pub(super) struct Members {
    pub total: Total,
    /// The strictest of their loss targets.
    pub target: Option<f64>,
    pub now: Option<f64>,
}

/// The capacities of a group, in bytes per second.
#[derive(Clone, Copy)]
pub(super) struct Capacities {
    pub whole: f64,
    pub without_largest: f64,
}

/// `None` if a member in use has no capacity. One that is down has none, and adds nothing.
pub(super) fn capacities(members: &[(&Subject, &Outlook)]) -> Option<Capacities> {
    let capacity = |(_, outlook): &(&Subject, &Outlook)| {
        outlook.capacity.or(outlook.caveats.contains(&Caveat::Idle).then_some(0.0))
    };
    let each: Vec<f64> = members.iter().map(capacity).collect::<Option<_>>()?;
    let (whole, largest) = (each.iter().sum(), each.iter().copied().fold(0.0, f64::max));
    (largest > 0.0).then_some(Capacities { whole, without_largest: whole - largest })
}

/// The group called `name`, whose `members` add up to `past`.
pub(super) fn subject(name: &str, members: &[(&Subject, &Outlook)], past: &Past) -> Subject {
    let mut names: Vec<String> = members.iter().map(|(member, _)| member.name.clone()).collect();
    names.sort();
    let having = |caveat: Caveat| members.iter().filter(move |it| it.1.caveats.contains(&caveat));
    let caveats: Vec<Caveat> = INHERITED.into_iter().filter(|it| having(*it).count() > 0).collect();
    let is_not_shared = |caveat: &&Caveat| having(**caveat).count() < members.len();
    let warnings = caveats.iter().filter(is_not_shared).map(|caveat| {
        let mut names: Vec<&str> =
            having(*caveat).map(|(member, _)| member.name.as_str()).collect();
        names.sort_unstable();
        format!("The caveat {} comes from {}.", caveat.reason(), names.join(", "))
    });
    let counted: Vec<Discards> = members.iter().filter_map(|(member, _)| member.discards).collect();
    let discards = counted.iter().copied().reduce(Discards::and).map(|sum| Discards {
        is_complete: sum.is_complete && counted.len() == members.len(),
        ..sum
    });
    Subject {
        name: name.to_owned(),
        labels: BTreeMap::from([("group".to_owned(), name.to_owned())]),
        direction: members.first().and_then(|(member, _)| member.direction),
        capacity: None,
        discards,
        input: Input::of(past, format!("the sum of {}", names.join(", "))),
        warnings: warnings.collect(),
        caveats,
        members: names,
    }
}
