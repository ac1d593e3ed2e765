//! The caveats of a forecast: those of its measurements, and those of its own past and record.

use std::collections::BTreeMap;

use super::backtest::Backtest;
use super::past::Past;
use super::weeks::{RECENT_WEEKS, WEEK_HOURS, WELL_WATCHED, Weeks};
use crate::caveat::{Caveat, Kind};

/// The share of the recent bytes that must have come under a caveat for it to count. A doubt of the
/// fit leaves the need roughly right. Any other may hide loss, so 80 minutes of a month are enough.
fn least_share(caveat: Caveat) -> f64 {
    if caveat.kind() == Kind::UncertainFit || caveat == Caveat::WarmingUp { 0.1 } else { 0.002 }
}

/// The caveats under which enough of the traffic came, in the weeks before the hour `end`.
pub(super) fn of_measurements(past: &Past, end: i64) -> impl Iterator<Item = Caveat> {
    let (mut total, mut doubted) = (0.0, BTreeMap::new());
    for (_, hour) in past.hours(end - RECENT_WEEKS as i64 * WEEK_HOURS..end) {
        total += hour.bytes;
        for (caveats, bytes) in &hour.doubted {
            caveats.iter().for_each(|caveat| *doubted.entry(caveat).or_insert(0.0) += bytes);
        }
    }
    let counts = move |(caveat, bytes): &(Caveat, f64)| *bytes >= least_share(*caveat) * total;
    doubted.into_iter().filter(counts).map(|(caveat, _)| caveat)
}

/// `records` are those of each horizon, with its length in weeks.
pub(super) fn of_history(
    weeks: &Weeks,
    is_out_of_reach: bool,
    mut records: impl Iterator<Item = (usize, Backtest)>,
) -> impl Iterator<Item = Caveat> {
    let count = weeks.each.len();
    let last = weeks.each.last().copied().unwrap_or_default();
    let is_idle = last.is_watched && last.need.is_none();
    let is_outdated = count > 1 && !last.is_watched;
    // The oldest week is seldom whole.
    let recent = count.saturating_sub(RECENT_WEEKS).max(1).min(count)..count;
    let has_gaps = !recent.is_empty() && weeks.watched_share(recent.clone()) < WELL_WATCHED;
    let has_ended = is_outdated && weeks.each[recent].iter().all(|week| !week.is_watched);
    let cases = [
        (is_idle, Caveat::Idle),
        (is_out_of_reach && !is_idle && !(has_ended && count > RECENT_WEEKS), Caveat::ShortHistory),
        (is_outdated, Caveat::Outdated),
        (has_gaps && !is_outdated, Caveat::Gaps),
        (records.any(|(length, record)| record.is_poor(length)), Caveat::OftenExceeded),
    ];
    cases.into_iter().filter_map(|(holds, doubt)| holds.then_some(doubt))
}
