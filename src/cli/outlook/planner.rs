//! Forecasts each link as it is read, and then judges all of them at one date.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};

use super::args::Args;
use super::groups::{self, Group, Members};
use crate::cli::output::{UsageError, usage};
use crate::export::outlook::{LinkOutlook, Ranking};
use crate::link::{DEFAULT_TARGET, Link};
use crate::outlook::{Forecast, Outlook, Past, Thinning, USUAL_HORIZONS, compare_like_with_like};
use crate::past::Subject;
use crate::trace::Direction;
use crate::units::Time;

#[derive(Default)]
struct Gathered {
    links: Vec<(Subject, Forecast)>,
    /// By the group's place among the flags, and whether they are its inbound traffic.
    members: BTreeMap<(usize, bool), Members>,
}

/// What is asked of every link, and the links so far. Several threads may add to it.
pub(super) struct Planner<'a> {
    horizons: Vec<usize>,
    pub capacity: Option<f64>,
    pub target: f64,
    /// The queue, if the flags give all of it.
    pub link: Option<Link>,
    groups: &'a [Group],
    gathered: Mutex<Gathered>,
}

fn is_inbound(subject: &Subject) -> bool {
    subject.direction == Some(Direction::In)
}

fn on_thinning(Thinning { finest, coarsest, factor }: Thinning) -> String {
    format!(
        "Part of the past is kept only as averages over up to {}. To compare with those over {}, its needs were raised by up to {:.0}%, as measured on the finest days.",
        Time(coarsest),
        Time(finest),
        100.0 * (factor - 1.0)
    )
}

impl<'a> Planner<'a> {
    pub(super) fn new(args: &'a Args) -> Result<Self, UsageError> {
        let mut horizons =
            if args.horizon.is_empty() { USUAL_HORIZONS.into() } else { args.horizon.clone() };
        horizons.sort_unstable();
        horizons.dedup();
        let capacity = args.capacity.map(|rate| rate.0);
        let target = args.target.map_or(DEFAULT_TARGET, |ratio| ratio.0);
        // Harmless values stand in for those not given, so that the others are checked.
        let rate = capacity.unwrap_or(1e9);
        let link =
            Link::new(rate, args.buffer.map_or(1.0, |it| it.bytes(rate)), target).map_err(usage)?;
        let link = (capacity.is_some() && args.buffer.is_some()).then_some(link);
        let groups = &args.groups;
        let is_repeated =
            |(at, group): &(usize, &Group)| groups[..*at].iter().any(|it| it.name == group.name);
        if let Some((_, group)) = groups.iter().enumerate().find(is_repeated) {
            return Err(usage(format!("two groups are called {:?}: rename one", group.name)));
        }
        Ok(Self { horizons, capacity, target, link, groups, gathered: Mutex::default() })
    }

    fn gathered(&self) -> MutexGuard<'_, Gathered> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails unless each group has a member among the links with these `labels`.
    pub(super) fn check_groups<'l>(
        &self,
        labels: impl Iterator<Item = &'l BTreeMap<String, String>> + Clone,
    ) -> Result<()> {
        for Group { name, matchers } in self.groups {
            ensure!(
                labels.clone().any(|labels| matchers.fit(labels)),
                "no link fits the group {name:?}: check --group. The first link has the labels {:?}",
                labels.clone().next().cloned().unwrap_or_default()
            );
        }
        Ok(())
    }

    /// `now` is the time up to which the link could have readings, where that is known.
    pub(super) fn add(&self, mut subject: Subject, mut past: Past, now: Option<f64>, target: f64) {
        subject.warnings.extend(compare_like_with_like(&mut past, target).map(on_thinning));
        let forecast = Forecast::of(&past, now, target, &self.horizons);
        let mut gathered = self.gathered();
        for (place, group) in self.groups.iter().enumerate() {
            if group.matchers.fit(&subject.labels) {
                let members = gathered.members.entry((place, is_inbound(&subject))).or_default();
                members.total.add(&past);
                members.target = Some(members.target.map_or(target, |other| other.min(target)));
                members.now = members.now.or(now);
            }
        }
        gathered.links.push((subject, forecast));
    }

    fn judge_group(
        &self,
        group: &Group,
        members: Members,
        links: &[&LinkOutlook],
        as_of: f64,
    ) -> LinkOutlook {
        let own = links.iter().filter(|link| group.matchers.fit(&link.subject.labels));
        let own: Vec<_> = own.map(|link| (&link.subject, &link.outlook)).collect();
        let (past, target) = (members.total.into_past(), members.target.unwrap_or(self.target));
        let mut forecast = Forecast::of(&past, members.now, target, &self.horizons);
        forecast.as_of = as_of;
        let (subject, forecast) = (groups::subject(&group.name, &own, &past), Arc::new(forecast));
        let judged = |capacity| Outlook::of(Arc::clone(&forecast), capacity, subject.evidence());
        let capacities = groups::capacities(&own);
        let outlook = judged(capacities.map(|it| it.whole));
        let failover = Some(judged(capacities.map(|it| it.without_largest)));
        LinkOutlook { subject, outlook, failover }
    }

    /// `warnings` are about no one link.
    pub(super) fn into_ranking(self, warnings: Vec<String>) -> Result<Ranking> {
        let Gathered { links, members } = std::mem::take(&mut *self.gathered());
        self.check_groups(links.iter().map(|(subject, _)| &subject.labels))?;
        // Each link's weeks end with its own last reading, if that is within a day of the newest.
        let current =
            links.iter().filter(|(_, forecast)| forecast.last_reading == Some(forecast.as_of));
        let latest = |(_, forecast): &(Subject, Forecast)| forecast.as_of;
        let newest = current.map(latest).reduce(f64::max);
        let as_of = newest.or(links.iter().map(latest).reduce(f64::max)).unwrap_or(0.0);
        let judge = |(subject, mut forecast): (Subject, Forecast)| {
            forecast.as_of = as_of;
            let capacity = self.capacity.or(subject.capacity);
            let outlook = Outlook::of(Arc::new(forecast), capacity, subject.evidence());
            LinkOutlook { subject, outlook, failover: None }
        };
        let mut links: Vec<LinkOutlook> = links.into_iter().map(judge).collect();
        let of_group = |((place, is_in), members): ((usize, bool), Members)| {
            let alike: Vec<_> =
                links.iter().filter(|it| is_inbound(&it.subject) == is_in).collect();
            self.judge_group(&self.groups[place], members, &alike, as_of)
        };
        let groups: Vec<LinkOutlook> = members.into_iter().map(of_group).collect();
        links.extend(groups);
        Ok(Ranking::of(links, as_of, self.horizons, warnings))
    }
}
