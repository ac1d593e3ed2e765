//! What a link will need, whatever its capacity, and how the same method fared on its past.

use std::collections::BTreeMap;

use super::backtest::Backtest;
use super::billing::Billing;
use super::ceiling::Ceiling;
use super::doubts;
use super::futures::{BACKTEST_COURSES, COURSES, Futures, Odds};
use super::past::Past;
use super::recurrence::Recurrence;
use super::rhythm::Rhythm;
use super::sample::{DAY, HOUR, MAX_WEEKS};
use super::trend::Trend;
use super::weeks::{RECENT_WEEKS, WELL_WATCHED, Week, Weeks};
use crate::caveat::Caveat;

/// In weeks. The last is a usual lead time for a circuit.
pub(crate) const USUAL_HORIZONS: [usize; 3] = [1, 4, 13];
const MIN_WATCHED_WEEKS: usize = 2;
/// The weeks ahead that a week of the past vouches for: one that was watched, and one with traffic.
const REACH: (usize, usize) = (2, 4);
/// A lone spike is all but lost in a long horizon. That must not pass for what every peak does.
const MAX_RELIEF: f64 = 0.4;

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
    /// When its last sample ends.
    pub last_reading: Option<f64>,
    /// Oldest first.
    pub past: Vec<PastWeek>,
    /// As many as the past vouches for.
    pub coming: Vec<ComingWeek>,
    /// Shortest first.
    pub horizons: Vec<Horizon>,
    /// The factor by which the need grows in a week.
    pub growth: Option<Odds>,
    pub rhythm: Rhythm,
    pub billing: Option<Billing>,
    /// The share of bytes that may be lost.
    pub target: f64,
    pub(super) ceiling: Option<Ceiling>,
    pub(super) caveats: Vec<Caveat>,
}

/// How many weeks ahead the outlook goes after these.
fn reach(weeks: &[Week]) -> usize {
    let watched = weeks.iter().filter(|week| week.is_watched).count();
    let busy = weeks.iter().filter(|week| week.need.is_some()).count();
    let reach = (REACH.0 * watched).min(REACH.1 * busy).min(MAX_WEEKS);
    // Growth that is carried across months of silence is a guess, and the link may be gone.
    let has_ended = !weeks.iter().rev().take(RECENT_WEEKS).any(|week| week.is_watched);
    if watched < MIN_WATCHED_WEEKS || has_ended { 0 } else { reach }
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

    fn need(&self, futures: &Futures, peaks: &Recurrence) -> Odds {
        let relief = self.reliefs.iter().sum::<f64>() / self.reliefs.len().max(1) as f64;
        peaks.raise(futures.all_weeks(relief), self.length, futures.grown() / relief.exp())
    }

    /// What was needed in the horizon that followed `seen` weeks.
    fn truth(&self, seen: usize) -> Option<f64> {
        let run = seen..seen + self.length;
        (run.end <= self.weeks.each.len() && self.weeks.watched_share(run.clone()) >= WELL_WATCHED)
            .then(|| self.weeks.need(run))?
    }
}

/// Makes the outlook after the `seen` weeks, and holds it against what came. Returns the next week's.
fn try_out(mut futures: Futures, seen: &[Week], trials: &mut [Trials]) -> Odds {
    let (reach, peaks) = (reach(seen), Recurrence::of(seen));
    futures.advance();
    let (next_week, mut ahead) = (peaks.raise(futures.this_week(), 1, futures.grown()), 1);
    for trials in trials.iter_mut().filter(|trials| trials.length <= reach) {
        let Some(truth) = trials.truth(seen.len()) else { continue };
        (ahead..trials.length).for_each(|_| futures.advance());
        ahead = trials.length;
        trials.outcomes.push((trials.need(&futures, &peaks), truth));
    }
    next_week
}

impl Forecast {
    /// `horizons` are in weeks, in rising order. The outlook starts where the past ends, or at
    /// `now` if that is over a day later.
    pub(crate) fn of(past: &Past, now: Option<f64>, target: f64, horizons: &[usize]) -> Self {
        // The same samples then give the same weeks, however soon after them the question comes.
        let is_recent = |end: &f64| now.is_none_or(|now| now - end < DAY);
        let as_of = past.end().filter(is_recent).or(now).unwrap_or(0.0);
        let end = (as_of / HOUR).ceil() as i64;
        let weeks = Weeks::of(past, end, target);
        let new = |&length| Trials { weeks: &weeks, length, reliefs: vec![], outcomes: vec![] };
        let mut trials: Vec<Trials> = horizons.iter().map(new).collect();

        let (mut trend, mut past_weeks, mut weekly) = (Trend::default(), Vec::new(), Vec::new());
        for (count, week) in weeks.each.iter().enumerate() {
            let seen = &weeks.each[..count];
            let futures =
                (reach(seen) > 0).then(|| Futures::of(&trend, BACKTEST_COURSES)).flatten();
            let foreseen = futures.map(|futures| try_out(futures, seen, &mut trials));
            weekly.extend(foreseen.zip(week.need));
            past_weeks.push(PastWeek { need: week.need, foreseen: foreseen.map(|it| it.high) });
            trend = trend.after(week);
            trials.iter_mut().for_each(|trials| trials.take_week(count + 1));
        }

        let (reach, peaks) = (reach(&weeks.each), Recurrence::of(&weeks.each));
        let mut futures = Futures::of(&trend, COURSES).filter(|_| reach > 0);
        let growth = futures.as_ref().map(Futures::growth);
        let (mut coming, mut needs) = (Vec::new(), BTreeMap::new());
        while let Some(futures) = futures.as_mut().filter(|_| coming.len() < reach) {
            futures.advance();
            let ahead = coming.len() + 1;
            coming.push(ComingWeek {
                need: peaks.raise(futures.this_week(), 1, futures.grown()),
                highest_need: peaks.raise(futures.busiest_week(), ahead, futures.grown()),
            });
            let ended = trials.iter().filter(|trials| trials.length == ahead);
            needs.extend(ended.map(|trials| (ahead, trials.need(futures, &peaks))));
        }
        let horizon = |trials: &Trials| Horizon {
            weeks: trials.length,
            need: needs.get(&trials.length).copied(),
            backtest: Backtest::of(&trials.outcomes),
        };
        let horizons: Vec<Horizon> = trials.iter().map(horizon).collect();
        let records = horizons.iter().map(|it| (it.weeks, it.backtest));
        let records = records.chain([(1, Backtest::of(&weekly))]);
        let is_out_of_reach = horizons.iter().any(|horizon| horizon.need.is_none());
        let caveats = doubts::of_history(&weeks, is_out_of_reach, records)
            .chain(doubts::of_measurements(past, end))
            .collect();
        Self {
            as_of,
            last_reading: past.end(),
            past: past_weeks,
            coming,
            horizons,
            growth,
            rhythm: Rhythm::of(past, end),
            billing: Billing::of(past, end),
            target,
            ceiling: Ceiling::find(past, end),
            caveats,
        }
    }

    pub(crate) fn last_week(&self) -> Option<f64> {
        self.past.last()?.need
    }

    /// The need of the busiest of the weeks that are judged.
    pub(crate) fn busiest_week(&self) -> Option<Odds> {
        self.coming[..self.judged_weeks()].last().map(|week| week.highest_need)
    }

    /// The highest need that a week has had, or that one of those judged will likely have.
    pub(super) fn shown_need(&self) -> f64 {
        let likely = self.coming[..self.judged_weeks()].iter().map(|week| week.need.likely);
        self.past.iter().filter_map(|week| week.need).chain(likely).fold(0.0, f64::max)
    }

    /// In weeks.
    pub(crate) fn longest_horizon(&self) -> usize {
        self.horizons.last().map_or(0, |horizon| horizon.weeks)
    }

    /// The weeks over which the link is judged: the longest horizon, or as much of it as is known.
    pub(crate) fn judged_weeks(&self) -> usize {
        self.longest_horizon().min(self.coming.len())
    }
}
