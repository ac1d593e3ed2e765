//! An outlook in words and figures, for the terminal and the page alike.

use jiff::Timestamp;

use super::ranking::{LinkOutlook, Ranking};
use crate::caveat::Caveat;
use crate::outlook::{Due, Forecast, Horizon, Odds, Outlook, Risk, WEEK};
use crate::units::{Rate, Ratio, Time};

pub(crate) const UNKNOWN: &str = "–";
pub(crate) const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
/// 1990. Earlier times count from a device's start, or from the first row.
const EARLIEST_DATE: f64 = 631_152_000.0;

pub(crate) fn is_dated(forecast: &Forecast) -> bool {
    forecast.as_of >= EARLIEST_DATE
}

fn weeks(count: usize) -> String {
    format!("{count} week{}", if count == 1 { "" } else { "s" })
}

/// To follow "the next".
fn span(count: usize) -> String {
    if count == 1 { "week".to_owned() } else { weeks(count) }
}

/// `time` in UTC as `format` has it, or as weeks from now if the input has no dates.
pub(crate) fn date_as(format: &str, forecast: &Forecast, time: f64) -> String {
    match Timestamp::from_second(time as i64).ok().filter(|_| is_dated(forecast)) {
        Some(stamp) => stamp.strftime(format).to_string(),
        None => format!("week {:+}", ((time - forecast.as_of) / WEEK).round() as i64),
    }
}

pub(crate) fn date(forecast: &Forecast, time: f64) -> String {
    date_as("%F", forecast, time)
}

pub(crate) fn rate(rate: Option<f64>) -> String {
    rate.map_or(UNKNOWN.to_owned(), |rate| Rate(rate).to_string())
}

fn percent_change(factor: f64) -> String {
    format!("{:+.1}%", ((factor - 1.0) * 1000.0).round() / 10.0 + 0.0)
}

/// As "Tue 20:00", in UTC.
pub(crate) fn hour_of_week(hour: usize) -> String {
    format!("{} {:02}:00", WEEKDAYS[hour / 24], hour % 24)
}

/// A date at which the target is missed, or the end of what is known.
fn due_date(outlook: &Outlook, time: Option<f64>) -> String {
    let forecast = &outlook.forecast;
    let is_known = outlook.capacity.is_some() && !outlook.caveats.contains(&Caveat::Idle);
    match (time, forecast.coming.len()) {
        (Some(time), _) if time == forecast.as_of => "now".to_owned(),
        (Some(time), _) => date(forecast, time),
        (None, reach @ 1..) if is_known => {
            format!("after {}", date(forecast, forecast.as_of + WEEK * reach as f64))
        }
        (None, _) => UNKNOWN.to_owned(),
    }
}

/// The same, for a date that a lower bound on the need gives.
fn short_due_date(outlook: &Outlook, time: Option<f64>) -> String {
    if time.is_none() && outlook.is_lower_bound() {
        UNKNOWN.to_owned()
    } else {
        due_date(outlook, time)
    }
}

/// Why the link has its status.
pub(crate) fn summary(outlook: &Outlook) -> String {
    let forecast = &outlook.forecast;
    let (span, has) = (span(forecast.judged_weeks()), rate(outlook.capacity));
    let at_least = if outlook.is_lower_bound() { "at least " } else { "" };
    let missed =
        if outlook.missed_last_week { "The link missed its target last week. " } else { "" };
    let when = |time: f64| match time == forecast.as_of {
        true => "in the coming week".to_owned(),
        false => format!("from {}", date(forecast, time)),
    };
    let verdict = match (outlook.risk, outlook.due, outlook.capacity_to_buy) {
        (_, Due { earliest: Some(earliest), likely, .. }, Some(buy)) => {
            let odds = match likely {
                Some(likely) if likely == earliest => {
                    format!("is likely to be missed {}", when(likely))
                }
                Some(likely) => format!(
                    "may be missed {}, and probably will be {}",
                    when(earliest),
                    when(likely)
                ),
                None => format!("may be missed {}", when(earliest)),
            };
            format!(
                "The target {odds}. For the next {span} the link needs {at_least}{} and has {has}.",
                Rate(buy)
            )
        }
        (Risk::Ok, ..) => {
            format!("Nine times in ten, {has} is enough throughout the next {span}.")
        }
        (Risk::LowerBound, ..) => {
            format!(
                "The traffic that was seen fits in {has} for the next {span}, but the need may be higher."
            )
        }
        _ if outlook.missed_last_week && outlook.caveats.is_empty() => {
            "That may not recur.".to_owned()
        }
        _ => "It is not known whether the capacity will do; the warnings say why.".to_owned(),
    };
    missed.to_owned() + &verdict
}

fn on_horizon(horizon: &Horizon, or_more: &str) -> String {
    let Some(Odds { likely, high, .. }) = horizon.need else {
        return "further than this past can tell".to_owned();
    };
    format!("likely {}; nine times in ten within {}{or_more}", Rate(likely), Rate(high))
}

fn on_backtests(horizons: &[Horizon]) -> Option<String> {
    let tried = horizons.iter().filter(|horizon| horizon.backtest.trials > 0);
    let each = tried.map(|Horizon { weeks: count, backtest, .. }| {
        format!("{} of {} for {}", backtest.held, backtest.trials, weeks(*count))
    });
    let list = each.reduce(|list, more| format!("{list}, {more}"))?;
    Some(format!("held {list}"))
}

/// The figures behind the status, each with its label.
pub(crate) fn figures(link: &LinkOutlook) -> Vec<(String, String)> {
    let (outlook, forecast, input) = (&link.outlook, &link.outlook.forecast, &link.subject.input);
    let or_more = if outlook.is_lower_bound() { ", or more with bursts" } else { "" };
    let history = input.mean_rate.map(|mean| {
        let until =
            is_dated(forecast).then(|| format!(" up to {}", date(forecast, forecast.as_of)));
        format!(
            "{}{}, mean {}",
            Time(input.duration_seconds),
            until.unwrap_or_default(),
            Rate(mean)
        )
    });
    let busy_hour = forecast.rhythm.busy_hour().map(|(hour, mean)| match is_dated(forecast) {
        true => format!("{} UTC, mean {}", hour_of_week(hour), Rate(mean)),
        false => format!("mean {}", Rate(mean)),
    });
    let growth = forecast.growth.map(|Odds { low, likely, high }| {
        let [low, likely, high] = [low, likely, high].map(percent_change);
        format!("{likely} a week (80% sure: {low} to {high})")
    });
    let Due { earliest, likely, latest } = outlook.due;
    let dates = earliest.map(|_| {
        let [earliest, likely, latest] = [earliest, likely, latest].map(|it| due_date(outlook, it));
        let or_sooner = if outlook.is_lower_bound() { "; sooner with bursts" } else { "" };
        format!("earliest {earliest}, likely {likely}, latest {latest}{or_sooner}")
    });
    let capacity =
        outlook.capacity.map(|it| format!("{}, target {}", Rate(it), Ratio(link.target)));
    let known = |rows: Vec<(&str, Option<String>)>| {
        let known = rows.into_iter().filter_map(|(label, text)| Some((label.to_owned(), text?)));
        known.collect::<Vec<_>>()
    };
    let mut rows = known(vec![
        ("Read as", input.read_as.clone()),
        ("History", history),
        ("Link", capacity),
        ("Busy hour", busy_hour),
        ("Growth", growth),
        ("Last week", forecast.last_week().map(|need| format!("needed {}", Rate(need)))),
    ]);
    let horizons = forecast.horizons.iter().filter(|_| !forecast.coming.is_empty());
    rows.extend(horizons.map(|it| (format!("Next {}", span(it.weeks)), on_horizon(it, or_more))));
    rows.extend(known(vec![
        ("Target missed", dates),
        ("Earlier outlooks", on_backtests(&forecast.horizons)),
    ]));
    rows
}

/// The headings of a table of links, after those of the name and the status.
pub(crate) fn headings(ranking: &Ranking) -> Vec<String> {
    let horizons = ranking.horizons.iter().map(|count| weeks(*count));
    let before = ["Capacity", "Last week"].map(str::to_owned);
    let after = ["Growth", "Earliest", "Likely", "To buy"].map(str::to_owned);
    before.into_iter().chain(horizons).chain(after).collect()
}

pub(crate) const ON_HEADINGS: &str = "Under each horizon is the capacity that is enough for the whole of it nine times in ten. Growth is for a week. The chance that some week misses the target passes 10% at the earliest date, and 50% at the likely one.";

/// A link's cells under those.
pub(crate) fn cells(outlook: &Outlook) -> Vec<String> {
    let forecast = &outlook.forecast;
    let horizons = forecast.horizons.iter().map(|horizon| rate(horizon.need.map(|need| need.high)));
    let after = [
        forecast.growth.map_or(UNKNOWN.to_owned(), |growth| percent_change(growth.likely)),
        short_due_date(outlook, outlook.due.earliest),
        short_due_date(outlook, outlook.due.likely),
        rate(outlook.capacity_to_buy),
    ];
    [outlook.capacity, forecast.last_week()]
        .map(rate)
        .into_iter()
        .chain(horizons)
        .chain(after)
        .collect()
}

/// How many links have this status.
pub(crate) fn count(ranking: &Ranking, risk: Risk) -> usize {
    ranking.links.iter().filter(|link| link.outlook.risk == risk).count()
}
