//! One link told in full: why it has its status, and the figures behind that.

use super::purchase::{size, size_and_ethernet};
use super::ranking::LinkOutlook;
use super::words::{
    date, due_date, hour_of_week, hours, is_dated, percent_change, rate, span, weeks,
};
use crate::caveat::Caveat;
use crate::outlook::{Billing, Due, Horizon, Odds, Outlook, Risk, Urgency};
use crate::trace::Direction;
use crate::units::{Rate, Ratio, Time};

/// When the target is missed, for a link that is due.
fn on_misses(outlook: &Outlook) -> String {
    let forecast = &outlook.forecast;
    if let Some(ceiling) = outlook.ceiling {
        let cause = match outlook.is_policed() {
            true => "A policer, or a slower link on the way, holds the traffic",
            false => "The link is full: its traffic stands",
        };
        return format!(
            "{cause} at {} for {} a day.",
            Rate(ceiling.rate),
            hours(ceiling.seconds_a_day)
        );
    }
    if outlook.caveats.contains(&Caveat::Discards) && outlook.due.latest == Some(forecast.as_of) {
        return "The link already drops more than its target allows.".to_owned();
    }
    let when = |time: f64| match time == forecast.as_of {
        true => "in the coming week".to_owned(),
        false => format!("from {}", date(forecast, time)),
    };
    let earliest = outlook.due.earliest.unwrap_or(forecast.as_of);
    match outlook.due.likely {
        Some(likely) if likely == earliest => {
            format!("The target is likely to be missed {}.", when(likely))
        }
        Some(likely) => format!(
            "The target may be missed {}, and probably will be {}.",
            when(earliest),
            when(likely)
        ),
        None => format!("The target may be missed {}.", when(earliest)),
    }
}

/// Why the link has its status.
pub(crate) fn summary(outlook: &Outlook) -> String {
    let (judged, has) = (outlook.forecast.judged_weeks(), rate(outlook.capacity));
    let span = span(judged);
    let missed =
        if outlook.missed_last_week { "The link missed its target last week. " } else { "" };
    let verdict = match (outlook.risk, size(outlook)) {
        (_, Some(size)) => {
            let subject = match judged {
                0 => "The link".to_owned(),
                _ => format!("For the next {span} the link"),
            };
            let has = if outlook.is_policed() { String::new() } else { format!(" and has {has}") };
            format!("{} {subject} needs {size}{has}.", on_misses(outlook))
        }
        (Risk::Ok, _) if outlook.is_lower_bound() => format!(
            "The port is quiet and has discarded nothing. Nine times in ten, {has} is enough throughout the next {span}."
        ),
        (Risk::Ok, _) => format!("Nine times in ten, {has} is enough throughout the next {span}."),
        (Risk::LowerBound, _) => format!(
            "The traffic that was seen fits in {has} for the next {span}, but the need may be higher."
        ),
        _ if outlook.urgency() == Urgency::Losing => {
            "The link drops more than its target allows, and the traffic that was seen does not explain it."
                .to_owned()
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

fn on_history(link: &LinkOutlook) -> Option<String> {
    let (forecast, input) = (&link.outlook.forecast, &link.subject.input);
    let end = forecast.last_reading.filter(|_| is_dated(forecast));
    let until = end.map(|end| format!(" up to {}", date(forecast, end))).unwrap_or_default();
    Some(format!("{}{until}, mean {}", Time(input.duration_seconds), Rate(input.mean_rate?)))
}

fn on_link(link: &LinkOutlook) -> Option<String> {
    let way = match link.subject.direction {
        Some(Direction::In) => ", inbound",
        Some(Direction::Out) => ", outbound",
        None => "",
    };
    let (capacity, target) = (Rate(link.outlook.capacity?), Ratio(link.outlook.forecast.target));
    Some(format!("{capacity}{way}, target {target}"))
}

fn on_billing(billing: Billing) -> String {
    format!(
        "{}, the 95th percentile of {} in averages over {}",
        Rate(billing.percentile_95),
        Time(billing.duration_seconds),
        Time(billing.resolution_seconds)
    )
}

fn on_dates(outlook: &Outlook) -> Option<String> {
    let Due { earliest, likely, latest } = outlook.due;
    let may_be_sooner = outlook.is_lower_bound() && latest != Some(outlook.forecast.as_of);
    let or_sooner = if may_be_sooner { "; sooner with bursts" } else { "" };
    let [earliest, likely, latest] =
        [Some(earliest?), likely, latest].map(|it| due_date(outlook, it));
    Some(format!("earliest {earliest}, likely {likely}, latest {latest}{or_sooner}"))
}

fn on_failover(failover: &Outlook) -> Option<String> {
    let (left, status) = (Rate(failover.capacity?), failover.risk.words());
    let needs = size(failover).map(|size| format!(", needs {size}")).unwrap_or_default();
    Some(format!("{status} with the {left} that is left without the largest member{needs}"))
}

/// The figures behind the status, each with its label.
pub(crate) fn figures(link: &LinkOutlook) -> Vec<(String, String)> {
    let (outlook, forecast) = (&link.outlook, &link.outlook.forecast);
    let or_more = if outlook.is_lower_bound() { ", or more with bursts" } else { "" };
    let busy_hour = forecast.rhythm.busy_hour().map(|(hour, mean)| match is_dated(forecast) {
        true => format!("{} UTC, mean {}", hour_of_week(hour), Rate(mean)),
        false => format!("mean {}", Rate(mean)),
    });
    let growth = forecast.growth.map(|Odds { low, likely, high }| {
        let [low, likely, high] = [low, likely, high].map(percent_change);
        format!("{likely} a week (80% sure: {low} to {high})")
    });
    let discards =
        outlook.discards.map(|it| format!("{} of the packets in four weeks", Ratio(it.ratio())));
    let known = |rows: Vec<(&str, Option<String>)>| {
        let known = rows.into_iter().filter_map(|(label, text)| Some((label.to_owned(), text?)));
        known.collect::<Vec<_>>()
    };
    let mut rows = known(vec![
        ("Read as", link.subject.input.read_as.clone()),
        ("History", on_history(link)),
        ("Link", on_link(link)),
        ("Busy hour", busy_hour),
        ("Billed", forecast.billing.map(on_billing)),
        ("Discards", discards),
        ("Growth", growth),
        ("Last week", forecast.last_week().map(|need| format!("needed {}", Rate(need)))),
    ]);
    let horizons = forecast.horizons.iter().filter(|_| !forecast.coming.is_empty());
    rows.extend(horizons.map(|it| (format!("Next {}", span(it.weeks)), on_horizon(it, or_more))));
    rows.extend(known(vec![
        ("Target missed", on_dates(outlook)),
        ("To buy", size_and_ethernet(outlook)),
        ("Failover", link.failover.as_ref().and_then(on_failover)),
        ("Earlier outlooks", on_backtests(&forecast.horizons)),
    ]));
    rows
}
