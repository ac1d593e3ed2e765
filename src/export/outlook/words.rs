//! An outlook's dates, spans and rates as people read them, for the terminal and the page alike.

use jiff::Timestamp;

use super::ranking::Ranking;
use crate::caveat::Caveat;
use crate::outlook::{Forecast, HOUR, Outlook, Risk, WEEK};
use crate::units::Rate;

pub(crate) const UNKNOWN: &str = "–";
pub(crate) const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
/// 1990. Earlier times count from a device's start, or from the first row.
const EARLIEST_DATE: f64 = 631_152_000.0;

pub(crate) fn is_dated(forecast: &Forecast) -> bool {
    forecast.as_of >= EARLIEST_DATE
}

pub(super) fn weeks(count: usize) -> String {
    format!("{count} week{}", if count == 1 { "" } else { "s" })
}

/// To follow "the next".
pub(super) fn span(count: usize) -> String {
    if count == 1 { "week".to_owned() } else { weeks(count) }
}

/// As "about 5 hours". A ceiling takes at least two.
pub(super) fn hours(seconds: f64) -> String {
    format!("about {:.0} hours", seconds / HOUR)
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

pub(super) fn percent_change(factor: f64) -> String {
    format!("{:+.1}%", ((factor - 1.0) * 1000.0).round() / 10.0 + 0.0)
}

/// As "Tue 20:00", in UTC.
pub(super) fn hour_of_week(hour: usize) -> String {
    format!("{} {:02}:00", WEEKDAYS[hour / 24], hour % 24)
}

/// A date at which the target is missed, or the end of what is known.
pub(crate) fn due_date(outlook: &Outlook, time: Option<f64>) -> String {
    let forecast = &outlook.forecast;
    // Odds that are too wide to advise on do not show that the date is far off.
    let is_withheld = outlook.due.earliest.is_none() && outlook.caveats.contains(&Caveat::WideOdds);
    let is_known =
        outlook.capacity.is_some() && !outlook.caveats.contains(&Caveat::Idle) && !is_withheld;
    match (time, forecast.coming.len()) {
        (Some(time), _) if time == forecast.as_of => "now".to_owned(),
        (Some(time), _) => date(forecast, time),
        (None, reach @ 1..) if is_known => {
            format!("after {}", date(forecast, forecast.as_of + WEEK * reach as f64))
        }
        (None, _) => UNKNOWN.to_owned(),
    }
}

/// How many links have this status.
pub(crate) fn count(ranking: &Ranking, risk: Risk) -> usize {
    ranking.links.iter().filter(|link| link.outlook.risk == risk).count()
}
