//! What a link will need, whatever its capacity, and how the same method fared on its past.

use std::collections::BTreeMap;

use super::futures::{Draws, Futures, Odds};
use super::past::Past;
use super::rhythm::Rhythm;
use super::sample::{DAY, HOUR};
use super::trend::Trend;
use super::weeks::{WEEK_HOURS, Week, Weeks};
use crate::caveat::Caveat;
use crate::numeric::median;

/// In weeks. The last is a usual lead time for a circuit.
pub(crate) const USUAL_HORIZONS: [usize; 3] = [1, 4, 13];
/// A year, rounded up.
pub(crate) const MAX_WEEKS: usize = 53;
const MIN_WATCHED_WEEKS: usize = 2;
/// The weeks ahead that a week of the past vouches for: one that was watched, and one with traffic.
const REACH: (usize, usize) = (2, 4);
/// A lone spike is all but lost in a long horizon. That must not pass for what every peak does.
const MAX_RELIEF: f64 = 0.4;
/// Caveats and gaps are those of so many weeks.
const RECENT_WEEKS: usize = 4;
/// A caveat counts if this share of their bytes came under it.
const DOUBTED_SHARE: f64 = 0.1;
/// Less than this much of a time is too little to say what it needed.
const WELL_WATCHED: f64 = 0.8;
/// The chance that `high` is exceeded.
const RISK: f64 = 0.1;
/// Chance gives misses this many deviations above that on about one link in a hundred.
const SURPRISE: f64 = 3.0;

/// How the outlooks from each earlier week fared.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub(crate) struct Backtest {
    pub trials: usize,
    /// Those in which the need stayed within `high`.
    pub held: usize,
    /// The median of how far `likely` was off, as a share of the need.
    pub median_error_ratio: Option<f64>,
}

impl Backtest {
    /// Of pairs of an outlook and the need that came.
    fn of(trials: &[(Odds, f64)]) -> Self {
        let error = |(odds, need): &(Odds, f64)| (odds.likely / need - 1.0).abs();
        Self {
            trials: trials.len(),
            held: trials.iter().filter(|(odds, need)| *need <= odds.high).count(),
            median_error_ratio: median(&trials.iter().map(error).collect::<Vec<_>>()),
        }
    }

    fn is_poor(self) -> bool {
        let expected = RISK * self.trials as f64;
        let allowed = expected + SURPRISE * (expected * (1.0 - RISK)).sqrt();
        (self.trials - self.held) as f64 > allowed.max(2.0)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Horizon {
    pub weeks: usize,
    /// The capacity that meets the target over the whole of it. `None` if it is out of reach.
    pub need: Option<Odds>,
    pub backtest: Backtest,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PastWeek {
    pub need: Option<f64>,
    /// The `high` that the weeks before it gave.
    pub foreseen: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ComingWeek {
    pub need: Odds,
    /// Of the busiest week up to this one.
    pub highest_need: Odds,
}

/// Rates are in bytes per second.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Forecast {
    /// When the past weeks end and the coming ones start, on the samples' clock.
    pub as_of: f64,
    /// Oldest first.
    pub past: Vec<PastWeek>,
    /// As many as the past vouches for.
    pub coming: Vec<ComingWeek>,
    /// Shortest first.
    pub horizons: Vec<Horizon>,
    /// The factor by which the need grows in a week.
    pub growth: Option<Odds>,
    pub rhythm: Rhythm,
    pub(super) caveats: Vec<Caveat>,
}

/// How many weeks ahead the outlook goes after these.
fn reach(weeks: &[Week]) -> usize {
    let watched = weeks.iter().filter(|week| week.is_watched).count();
    let busy = weeks.iter().filter(|week| week.need.is_some()).count();
    let reach = (REACH.0 * watched).min(REACH.1 * busy).min(MAX_WEEKS);
    if watched < MIN_WATCHED_WEEKS { 0 } else { reach }
}

/// One horizon, as the past is gone through.
struct Trials<'a> {
    weeks: &'a Weeks,
    length: usize,
    /// For each run of that length so far, by how much it needed less than its busiest week.
    reliefs: Vec<f64>,
    outcomes: Vec<(Odds, f64)>,
}

impl Trials<'_> {
    /// Of the run that ends with `seen` weeks, or of all of them while they are fewer.
    fn latest_relief(&self, seen: usize) -> Option<f64> {
        let run = seen.saturating_sub(self.length)..seen;
        let needs = self.weeks.each[run.clone()].iter().filter_map(|week| week.need);
        Some((needs.reduce(f64::max)? / self.weeks.need(run)?).ln().clamp(0.0, MAX_RELIEF))
    }

    fn take_week(&mut self, seen: usize) {
        if seen <= self.length {
            self.reliefs.clear();
        }
        self.reliefs.extend(self.latest_relief(seen));
    }

    fn need(&self, futures: &Futures) -> Odds {
        futures.all_weeks(self.reliefs.iter().sum::<f64>() / self.reliefs.len().max(1) as f64)
    }

    /// What was needed in the horizon that followed `seen` weeks.
    fn truth(&self, seen: usize) -> Option<f64> {
        let run = seen..seen + self.length;
        (run.end <= self.weeks.each.len() && self.weeks.watched_share(run.clone()) >= WELL_WATCHED)
            .then(|| self.weeks.need(run))?
    }
}

/// Makes the outlook after `seen` weeks, and holds it against what came. Returns the next week's.
fn try_out(mut futures: Futures, seen: usize, reach: usize, trials: &mut [Trials]) -> Odds {
    futures.advance();
    let (next_week, mut ahead) = (futures.this_week(), 1);
    for trials in trials.iter_mut().filter(|trials| trials.length <= reach) {
        let Some(truth) = trials.truth(seen) else { continue };
        (ahead..trials.length).for_each(|_| futures.advance());
        ahead = trials.length;
        trials.outcomes.push((trials.need(&futures), truth));
    }
    next_week
}

/// The caveats under which much of the recent traffic came.
fn measurement_caveats(past: &Past, end: i64) -> impl Iterator<Item = Caveat> {
    let (mut total, mut doubted) = (0.0, BTreeMap::new());
    for (_, hour) in past.hours(end - RECENT_WEEKS as i64 * WEEK_HOURS..end) {
        total += hour.bytes;
        for (caveats, bytes) in &hour.doubted {
            caveats.iter().for_each(|caveat| *doubted.entry(caveat).or_insert(0.0) += bytes);
        }
    }
    let common = doubted.into_iter().filter(move |(_, bytes)| *bytes >= DOUBTED_SHARE * total);
    common.map(|(caveat, _)| caveat)
}

fn outlook_caveats(
    weeks: &Weeks,
    past: &[PastWeek],
    horizons: &[Horizon],
) -> impl Iterator<Item = Caveat> {
    let count = weeks.each.len();
    let last = weeks.each.last().copied().unwrap_or_default();
    let is_idle = last.is_watched && last.need.is_none();
    let is_outdated = count > 1 && !last.is_watched;
    // The oldest week is seldom whole.
    let recent = count.saturating_sub(RECENT_WEEKS).max(1).min(count)..count;
    let has_gaps = !recent.is_empty() && weeks.watched_share(recent) < WELL_WATCHED;
    let weekly: Vec<_> = past.iter().filter_map(|week| week.foreseen.zip(week.need)).collect();
    let held = weekly.iter().filter(|(high, need)| need <= high).count();
    let record = Backtest { trials: weekly.len(), held, median_error_ratio: None };
    let cases = [
        (is_idle, Caveat::Idle),
        (!is_idle && horizons.iter().any(|horizon| horizon.need.is_none()), Caveat::ShortHistory),
        (is_outdated, Caveat::Outdated),
        (has_gaps && !is_outdated, Caveat::Gaps),
        (record.is_poor(), Caveat::OftenExceeded),
    ];
    cases.into_iter().filter_map(|(holds, doubt)| holds.then_some(doubt))
}

impl Forecast {
    /// `horizons` are in weeks, in rising order. `now` is `None` for a recording, whose outlook
    /// starts where it ends.
    pub(crate) fn of(past: &Past, now: Option<f64>, target: f64, horizons: &[usize]) -> Self {
        // The same samples then give the same weeks, however soon after them the question comes.
        let is_recent = |end: &f64| now.is_none_or(|now| now - end < DAY);
        let as_of = past.end().filter(is_recent).or(now).unwrap_or(0.0);
        let end = (as_of / HOUR).ceil() as i64;
        let weeks = Weeks::of(past, end, target);
        let draws = Draws::new(reach(&weeks.each));
        let new = |&length| Trials { weeks: &weeks, length, reliefs: vec![], outcomes: vec![] };
        let mut trials: Vec<Trials> = horizons.iter().map(new).collect();

        let (mut trend, mut past_weeks) = (Trend::default(), Vec::new());
        for (seen, week) in weeks.each.iter().enumerate() {
            let reach = reach(&weeks.each[..seen]);
            let futures = Futures::of(&trend, &draws).filter(|_| reach > 0);
            let foreseen = futures.map(|futures| try_out(futures, seen, reach, &mut trials).high);
            past_weeks.push(PastWeek { need: week.need, foreseen });
            trend = trend.after(week);
            trials.iter_mut().for_each(|trials| trials.take_week(seen + 1));
        }

        let reach = reach(&weeks.each);
        let mut futures = Futures::of(&trend, &draws).filter(|_| reach > 0);
        let growth = futures.as_ref().map(Futures::growth);
        let (mut coming, mut needs) = (Vec::new(), BTreeMap::new());
        while let Some(futures) = futures.as_mut().filter(|_| coming.len() < reach) {
            futures.advance();
            coming.push(ComingWeek {
                need: futures.this_week(),
                highest_need: futures.busiest_week(),
            });
            let ended = trials.iter().filter(|trials| trials.length == coming.len());
            needs.extend(ended.map(|trials| (trials.length, trials.need(futures))));
        }
        let horizon = |trials: &Trials| Horizon {
            weeks: trials.length,
            need: needs.get(&trials.length).copied(),
            backtest: Backtest::of(&trials.outcomes),
        };
        let horizons: Vec<Horizon> = trials.iter().map(horizon).collect();
        let caveats = outlook_caveats(&weeks, &past_weeks, &horizons)
            .chain(measurement_caveats(past, end))
            .collect();
        let rhythm = Rhythm::of(past, end);
        Self { as_of, past: past_weeks, coming, horizons, growth, rhythm, caveats }
    }

    pub(crate) fn last_week(&self) -> Option<f64> {
        self.past.last()?.need
    }

    /// The need of the busiest of the weeks that are judged.
    pub(super) fn busiest_week(&self) -> Option<Odds> {
        self.coming[..self.judged_weeks()].last().map(|week| week.highest_need)
    }

    /// The weeks over which the link is judged: the longest horizon, or as much of it as is known.
    pub(crate) fn judged_weeks(&self) -> usize {
        self.horizons.last().map_or(0, |horizon| horizon.weeks).min(self.coming.len())
    }
}
