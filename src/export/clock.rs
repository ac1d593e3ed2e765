//! Times as people read them, in this host's time zone.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

/// `seconds` since 1970. A time that no calendar has reads as 1970.
pub(crate) fn local(seconds: f64) -> ZonedDateTime {
    Timestamp::from_second(seconds as i64)
        .unwrap_or(Timestamp::UNIX_EPOCH)
        .to_zoned_datetime(TimeZone::system())
}

pub(crate) fn date_and_time(seconds: f64) -> String {
    local(seconds).strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// As short as is still clear at `now`.
pub(crate) fn recent_time(seconds: f64, now: f64) -> String {
    let time = local(seconds);
    let form = if time.date() == local(now).date() { "%H:%M" } else { "%a %-d %b %H:%M" };
    time.strftime(form).to_string()
}

/// Its abbreviation at `now`, such as CET.
pub(crate) fn zone(now: f64) -> String {
    local(now).strftime("%Z").to_string()
}
