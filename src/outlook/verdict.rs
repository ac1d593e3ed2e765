//! The one place where a forecast meets a capacity. Every output shows it and compares nothing.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::Serialize;

use super::ceiling::Ceiling;
use super::discards::Discards;
use super::forecast::Forecast;
use super::futures::Odds;
use super::sample::WEEK;
use super::weeks::RECENT_WEEKS;
use crate::caveat::{Caveat, Kind};

/// Advice to buy so many times the likely need comes with a warning.
const WIDE: f64 = 3.0;
/// The odds of an erratic link run far above anything that it has done. Advice goes no further than
/// this factor above its record, or above its likely need if that is higher.
const MAX_EXTRAPOLATION: f64 = 2.0;
/// Such odds are a reason to buy only for a link that has come, or will come, this close to full.
const NEARLY_FULL: f64 = 0.9;
/// A ceiling hides the demand above it, so a saturated link gets at least this factor more.
const SATURATION_MARGIN: f64 = 1.25;
/// Averages up to this share of the capacity are clear if the port has discarded nothing.
const QUIET_LOAD: f64 = 0.5;
/// An uncertain fit cannot change the answer for a need up to this share of the capacity.
const AMPLE_LOAD: f64 = 0.25;

/// How a link stands up to the longest horizon, by rising risk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Risk {
    /// Nine times in ten no week misses the target, and nothing casts doubt on that.
    Ok,
    /// The same, but the need may be higher than stated.
    LowerBound,
    /// The past is too short, or in doubt.
    Unknown,
    /// The link is saturated, or more than one time in ten a week misses the target.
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

impl Due {
    fn at(time: f64) -> Self {
        Self { earliest: Some(time), likely: Some(time), latest: Some(time) }
    }

    fn foreseen(forecast: &Forecast, capacity: f64) -> Self {
        let first = |quantile: fn(Odds) -> f64| {
            let mut needs = forecast.coming.iter().map(|week| quantile(week.highest_need));
            Some(forecast.as_of + WEEK * needs.position(|need| need > capacity)? as f64)
        };
        Self {
            earliest: first(|odds| odds.high),
            likely: first(|odds| odds.likely),
            latest: first(|odds| odds.low),
        }
    }
}

/// What the source of a past knows of the link besides its traffic.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Evidence<'a> {
    pub caveats: &'a [Caveat],
    pub discards: Option<Discards>,
    /// The port's own speed. A capacity above it is an upgrade that is being tried.
    pub speed: Option<f64>,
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
    /// What holds the traffic back, if the link is saturated.
    pub ceiling: Option<Ceiling>,
    pub discards: Option<Discards>,
    pub caveats: Vec<Caveat>,
}

/// What the odds alone advise.
#[derive(Default)]
struct Advice {
    due: Due,
    capacity_to_buy: Option<f64>,
    has_wide_odds: bool,
}

impl Advice {
    fn for_capacity(forecast: &Forecast, capacity: f64) -> Self {
        let due = Due::foreseen(forecast, capacity);
        let Some(need) = forecast.busiest_week().filter(|need| need.high > capacity) else {
            return Self { due, ..Self::default() };
        };
        let (shown, supported) = (forecast.shown_need(), supported_need(forecast));
        let has_wide_odds = need.high > supported || need.high > WIDE * need.likely;
        if need.high > supported && shown < NEARLY_FULL * capacity {
            return Self { has_wide_odds, ..Self::default() };
        }
        Self { due, capacity_to_buy: Some(need.high.min(supported)), has_wide_odds }
    }
}

fn supported_need(forecast: &Forecast) -> f64 {
    MAX_EXTRAPOLATION * forecast.shown_need()
}

/// The least that relieves a link that stands at its `ceiling`.
fn relief(forecast: &Forecast, ceiling: Ceiling, capacity: Option<f64>) -> f64 {
    let limit = capacity.filter(|it| ceiling.is_line_rate(*it)).unwrap_or(ceiling.rate);
    let foreseen = forecast.busiest_week().map_or(0.0, |need| need.high);
    foreseen.min(supported_need(forecast)).max(SATURATION_MARGIN * limit)
}

impl Outlook {
    pub(crate) fn of(forecast: Arc<Forecast>, capacity: Option<f64>, evidence: Evidence) -> Self {
        let has = |caveat| forecast.caveats.contains(&caveat);
        // A link that has fallen silent needs no upgrade for the traffic that it had.
        let limit = capacity.filter(|_| !has(Caveat::Idle));
        let mut advice = limit.map(|it| Advice::for_capacity(&forecast, it)).unwrap_or_default();
        let exceeded_within = |weeks: usize| {
            let mut needs = forecast.past.iter().rev().take(weeks).filter_map(|week| week.need);
            limit.is_some_and(|limit| needs.any(|need| need > limit))
        };
        let missed_last_week = exceeded_within(1);

        let saturation = forecast.ceiling.filter(|it| it.limits(capacity, has(Caveat::CoarseData)));
        let is_relieved = |ceiling: &Ceiling| {
            let tried = capacity.zip(evidence.speed).filter(|(tried, speed)| tried > speed);
            tried.is_some_and(|(tried, _)| tried >= relief(&forecast, *ceiling, evidence.speed))
        };
        let ceiling = saturation.filter(|ceiling| !is_relieved(ceiling));
        if let Some(ceiling) = ceiling {
            advice.capacity_to_buy = Some(relief(&forecast, ceiling, capacity));
        }
        let is_due = advice.capacity_to_buy.is_some();
        let discards_too_much =
            evidence.discards.is_some_and(|discards| discards.worst_ratio() > forecast.target);
        if ceiling.is_some() || is_due && discards_too_much {
            advice.due = Due::at(forecast.as_of);
        }

        let found = [
            (saturation.is_some(), Caveat::Saturated),
            (discards_too_much, Caveat::Discards),
            (capacity.is_none(), Caveat::UnknownCapacity),
            (advice.has_wide_odds, Caveat::WideOdds),
            (
                !is_due && exceeded_within(forecast.longest_horizon().max(RECENT_WEEKS)),
                Caveat::RecentOverflow,
            ),
        ];
        let mut caveats = evidence.caveats.to_vec();
        if !caveats.contains(&Caveat::Unreadable) {
            caveats.extend(&forecast.caveats);
            caveats.extend(found.into_iter().filter_map(|(holds, it)| holds.then_some(it)));
        }
        // The outlook's own caveats come before those of the measurements.
        let is_own = |caveat| caveat >= Caveat::Unreadable || caveat == Caveat::Idle;
        caveats.sort_by_key(|&caveat| (!is_own(caveat), caveat));
        caveats.dedup();
        let outlook = Self {
            forecast,
            capacity,
            risk: Risk::UpgradeDue,
            due: advice.due,
            missed_last_week,
            capacity_to_buy: advice.capacity_to_buy,
            ceiling,
            discards: evidence.discards,
            caveats,
        };
        if is_due { outlook } else { Self { risk: outlook.risk_of_caveats(), ..outlook } }
    }

    /// A caveat counts only if it could change the answer.
    fn risk_of_caveats(&self) -> Risk {
        let load = self.strain().unwrap_or(f64::INFINITY);
        let is_quiet = load <= QUIET_LOAD && self.discards.is_some_and(|it| it.rule_out_loss());
        let risk = |caveat: &Caveat| match (caveat, caveat.kind()) {
            (Caveat::CoarseData | Caveat::CarriedOnly, _) if is_quiet => Risk::Ok,
            (_, Kind::UncertainFit) if load <= AMPLE_LOAD => Risk::Ok,
            (_, Kind::Fact) => Risk::Ok,
            (_, Kind::HiddenDemand) => Risk::LowerBound,
            _ => Risk::Unknown,
        };
        self.caveats.iter().map(risk).max().unwrap_or(Risk::Ok)
    }

    /// Whether it is held below its capacity.
    pub(crate) fn is_policed(&self) -> bool {
        let is_below =
            |it: Ceiling, capacity: f64| it.rate < capacity && !it.is_line_rate(capacity);
        self.ceiling.is_some_and(|it| self.capacity.is_none_or(|capacity| is_below(it, capacity)))
    }

    /// Whether `need` lies so far above all that the link has shown that no advice rests on it.
    pub(crate) fn is_speculative(&self, need: f64) -> bool {
        need > supported_need(&self.forecast)
    }

    pub(crate) fn is_lower_bound(&self) -> bool {
        self.caveats.iter().any(|caveat| caveat.hides_demand())
    }

    /// The highest need that is expected, or else last week's, as a share of the capacity.
    fn strain(&self) -> Option<f64> {
        let forecast = &self.forecast;
        let expected = forecast.busiest_week().map(|need| need.high.min(supported_need(forecast)));
        let need = expected.or(forecast.last_week());
        Some(need.filter(|_| !self.caveats.contains(&Caveat::Idle))? / self.capacity?)
    }

    pub(crate) fn urgency(&self) -> Urgency {
        let is_due = self.risk == Risk::UpgradeDue;
        let is_losing = self.caveats.contains(&Caveat::Discards);
        if is_due && (self.ceiling.is_some() || self.missed_last_week || is_losing) {
            Urgency::Full
        } else if is_losing {
            Urgency::Losing
        } else if is_due {
            Urgency::Due
        } else if self.discards.is_some_and(|discards| discards.worst_ratio() > 0.0) {
            Urgency::Discarding
        } else {
            Urgency::None
        }
    }

    /// Among links of one urgency: by their dates, then the fullest, then those with nothing to go by.
    pub(crate) fn soonest_first(&self, other: &Self) -> Ordering {
        let key = |outlook: &Self| {
            let is_due = outlook.risk == Risk::UpgradeDue;
            let date = |date: Option<f64>| date.filter(|_| is_due).unwrap_or(f64::MAX);
            [
                date(outlook.due.likely),
                date(outlook.due.earliest),
                -outlook.discards.map_or(0.0, |discards| discards.worst_ratio()),
                -outlook.strain().unwrap_or(0.0),
                f64::from(outlook.caveats.contains(&Caveat::Idle)),
            ]
        };
        let orders = key(self).into_iter().zip(key(other)).map(|(own, its)| own.total_cmp(&its));
        orders.fold(Ordering::Equal, Ordering::then)
    }
}

/// Why a link ranks where it does, the most pressing first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// It misses its target today, for want of capacity.
    Full,
    /// It discards more than the target allows, though its traffic fits.
    Losing,
    Due,
    /// A group that would miss its target without its largest member.
    NoFailover,
    /// It discards packets, but within the target.
    Discarding,
    None,
}
