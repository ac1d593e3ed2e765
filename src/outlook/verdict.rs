//! The one place where a forecast meets a capacity. Every output shows it and compares nothing.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::Serialize;

use super::forecast::Forecast;
use super::futures::Odds;
use super::sample::WEEK;
use crate::caveat::Caveat;

/// Advice to buy so many times the likely need comes with a warning.
const WIDE: f64 = 3.0;

/// How a link stands up to the longest horizon, by rising risk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Risk {
    /// Nine times in ten no week misses the target, and nothing casts doubt on that.
    Ok,
    /// The same, but the need may be higher than stated.
    LowerBound,
    /// The past is too short, or in doubt.
    Unknown,
    /// More than one time in ten, a week misses the target.
    UpgradeDue,
}

impl Risk {
    pub(crate) const ALL: [Self; 4] = [Self::UpgradeDue, Self::Unknown, Self::LowerBound, Self::Ok];

    /// The value of the `status` label, and its name in JSON.
    pub(crate) fn name(self) -> &'static str {
        self.texts().0
    }

    /// As people read it.
    pub(crate) fn words(self) -> &'static str {
        self.texts().1
    }

    fn texts(self) -> (&'static str, &'static str) {
        match self {
            Self::Ok => ("ok", "OK"),
            Self::LowerBound => ("lower_bound", "Lower bound"),
            Self::Unknown => ("unknown", "Unknown"),
            Self::UpgradeDue => ("upgrade_due", "Upgrade due"),
        }
    }
}

/// The start of the first week that misses the target, by which the chance of one has passed 0.1,
/// 0.5 and 0.9. On the samples' clock, and `None` beyond the outlook's reach.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct Due {
    pub earliest: Option<f64>,
    pub likely: Option<f64>,
    pub latest: Option<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outlook {
    pub forecast: Arc<Forecast>,
    pub capacity: Option<f64>,
    pub risk: Risk,
    pub due: Due,
    pub missed_last_week: bool,
    /// What every week that is judged fits in, nine times in ten, if the link has less.
    pub capacity_to_buy: Option<f64>,
    pub caveats: Vec<Caveat>,
}

impl Outlook {
    /// `of_source` are the doubts of whoever read the past.
    pub(crate) fn of(forecast: Arc<Forecast>, capacity: Option<f64>, of_source: &[Caveat]) -> Self {
        // A link that has fallen silent needs no upgrade for the traffic that it had.
        let is_idle = forecast.caveats.contains(&Caveat::Idle);
        let is_too_much =
            |need: &f64| !is_idle && capacity.is_some_and(|capacity| *need > capacity);
        let first = |quantile: fn(Odds) -> f64| {
            let mut needs = forecast.coming.iter().map(|week| quantile(week.highest_need));
            Some(forecast.as_of + WEEK * needs.position(|need| is_too_much(&need))? as f64)
        };
        let due = Due {
            earliest: first(|odds| odds.high),
            likely: first(|odds| odds.likely),
            latest: first(|odds| odds.low),
        };
        let to_buy = forecast.busiest_week().filter(|need| is_too_much(&need.high));
        let capacity_to_buy = to_buy.map(|need| need.high);
        let missed_last_week = forecast.last_week().filter(is_too_much).is_some();

        let mut caveats = of_source.to_vec();
        if !caveats.contains(&Caveat::Unreadable) {
            caveats.extend(&forecast.caveats);
            caveats.extend(capacity.is_none().then_some(Caveat::UnknownCapacity));
        }
        caveats
            .extend(to_buy.filter(|need| need.high > WIDE * need.likely).map(|_| Caveat::WideOdds));
        // The outlook's own caveats come before those of the measurements.
        caveats
            .sort_by_key(|&caveat| (caveat < Caveat::Unreadable && caveat != Caveat::Idle, caveat));
        let risk = if capacity_to_buy.is_some() {
            Risk::UpgradeDue
        } else if missed_last_week
            || caveats.iter().any(|caveat| caveat.may_hide_loss() && !caveat.hides_demand())
        {
            Risk::Unknown
        } else if caveats.iter().any(|caveat| caveat.hides_demand()) {
            Risk::LowerBound
        } else {
            Risk::Ok
        };
        Self { forecast, capacity, risk, due, missed_last_week, capacity_to_buy, caveats }
    }

    pub(crate) fn is_lower_bound(&self) -> bool {
        self.caveats.iter().any(|caveat| caveat.hides_demand())
    }

    /// The highest need that is expected, or else last week's, as a share of the capacity.
    fn strain(&self) -> Option<f64> {
        let need = self.forecast.busiest_week().map(|need| need.high).or(self.forecast.last_week());
        Some(need.filter(|_| !self.caveats.contains(&Caveat::Idle))? / self.capacity?)
    }

    /// Upgrades by their dates, then the fullest links, then those with nothing to go by.
    pub(crate) fn most_at_risk_first(&self, other: &Self) -> Ordering {
        let key = |outlook: &Self| {
            let is_due = outlook.risk == Risk::UpgradeDue;
            let weeks_until = |date: Option<f64>| {
                date.filter(|_| is_due).map_or(f64::MAX, |date| date - outlook.forecast.as_of)
                    / WEEK
            };
            let Due { earliest, likely, .. } = outlook.due;
            [
                weeks_until(earliest).round(),
                weeks_until(likely).round(),
                -outlook.strain().unwrap_or(0.0),
                f64::from(outlook.caveats.contains(&Caveat::Idle)),
            ]
        };
        let orders = key(self).into_iter().zip(key(other)).map(|(own, its)| own.total_cmp(&its));
        orders.fold(Ordering::Equal, Ordering::then)
    }
}
