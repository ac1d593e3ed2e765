//! Everything that `outlook` found: one entry for each link, the most at risk first.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::outlook::{Outlook, Risk, Urgency};
use crate::past::Subject;
use crate::trace::Direction;

#[derive(Debug)]
pub(crate) struct LinkOutlook {
    pub subject: Subject,
    pub outlook: Outlook,
    /// For a group, the same without its largest member.
    pub failover: Option<Outlook>,
}

/// Names come from devices, and may hold what a terminal or a spreadsheet would obey.
fn without_controls(text: &str) -> String {
    let reorders = |it| matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|letter: char| letter.is_control() || reorders(letter), " ")
}

impl LinkOutlook {
    /// The reader's warnings and the caveats, in whole sentences.
    pub(crate) fn warnings(&self) -> Vec<&str> {
        let caveats = self.outlook.caveats.iter().map(|caveat| caveat.explanation());
        caveats.chain(self.subject.warnings.iter().map(String::as_str)).collect()
    }

    pub(crate) fn urgency(&self) -> Urgency {
        let fails = self.failover.as_ref().is_some_and(|it| it.risk == Risk::UpgradeDue);
        self.outlook.urgency().min(if fails { Urgency::NoFailover } else { Urgency::None })
    }

    fn most_at_risk_first(&self, other: &Self) -> Ordering {
        self.urgency()
            .cmp(&other.urgency())
            .then_with(|| self.outlook.soonest_first(&other.outlook))
    }

    /// The worse of a link's two directions. The bill and the failover go by the worse for each.
    fn worse(self, other: Self) -> Self {
        let worst_first = |a: &Outlook, b: &Outlook| {
            b.risk.cmp(&a.risk).then(a.urgency().cmp(&b.urgency())).then_with(|| a.soonest_first(b))
        };
        let is_worse = worst_first(&self.outlook, &other.outlook).is_le();
        let (mut worse, better) = if is_worse { (self, other) } else { (other, self) };
        worse.failover = worse.failover.into_iter().chain(better.failover).min_by(worst_first);
        let bills = [&worse.outlook, &better.outlook].map(|outlook| outlook.forecast.billing);
        let highest =
            bills.into_iter().flatten().max_by(|a, b| a.percentile_95.total_cmp(&b.percentile_95));
        Arc::make_mut(&mut worse.outlook.forecast).billing = highest;
        if better.outlook.risk == Risk::UpgradeDue {
            // One circuit has to carry both.
            let sizes =
                worse.outlook.capacity_to_buy.into_iter().chain(better.outlook.capacity_to_buy);
            worse.outlook.capacity_to_buy = sizes.reduce(f64::max);
            let also = "The other direction is due too. The figure to buy is enough for both.";
            worse.subject.warnings.push(also.to_owned());
        } else if better.outlook.urgency() == Urgency::Losing {
            let also = "The other direction drops more than the target allows.";
            worse.subject.warnings.push(also.to_owned());
        }
        worse
    }

    fn remove_controls(&mut self) {
        let Subject { name, labels, input, warnings, members, .. } = &mut self.subject;
        for text in [name].into_iter().chain(&mut input.read_as).chain(warnings).chain(members) {
            *text = without_controls(text);
        }
        *labels =
            labels.iter().map(|it| (without_controls(it.0), without_controls(it.1))).collect();
    }
}

#[derive(Debug)]
pub(crate) struct Ranking {
    /// Most at risk first.
    pub links: Vec<LinkOutlook>,
    /// The one date of all of them, on the samples' clock.
    pub as_of: f64,
    /// In weeks, shortest first.
    pub horizons: Vec<usize>,
    /// Sentences that are about no one link.
    pub warnings: Vec<String>,
}

impl Ranking {
    /// `judged` may have both directions of a link.
    pub(crate) fn of(
        mut judged: Vec<LinkOutlook>,
        as_of: f64,
        horizons: Vec<usize>,
        warnings: Vec<String>,
    ) -> Self {
        let is_inbound = |link: &LinkOutlook| link.subject.direction == Some(Direction::In);
        judged.sort_by_cached_key(|it| {
            (it.subject.name.clone(), it.failover.is_some(), is_inbound(it))
        });
        let mut links: Vec<LinkOutlook> = Vec::new();
        for link in judged {
            let is_twin = |other: &mut LinkOutlook| {
                let (own, its) = (&link.subject, &other.subject);
                own.name == its.name && own.labels == its.labels && own.direction != its.direction
            };
            let worse = match links.pop_if(is_twin) {
                Some(outbound) => outbound.worse(link),
                None => link,
            };
            links.push(worse);
        }
        links.iter_mut().for_each(LinkOutlook::remove_controls);
        // Links that are alike stay in the order of their names.
        links.sort_by(LinkOutlook::most_at_risk_first);
        Self { links, as_of, horizons, warnings }
    }
}
