//! A running link's windows, added up by the quarter of an hour until they are saved.

use std::collections::VecDeque;

use super::quarter::Quarter;
use crate::assess::{Assessment, Status};
use crate::caveat::{Caveat, CaveatSet};
use crate::outlook::QUARTER_SECONDS;
use crate::past::need_in;

/// 2025. A router without a battery starts long before that, and is set when it reaches NTP.
const EARLIEST_TRUE_TIME: f64 = 1_735_689_600.0;
/// A month waits for a clock or for room on the disk, in 140 kB. Older quarters are dropped.
const MAX_WAITING: usize = 30 * 96;

pub(crate) fn is_clock_set(now: f64) -> bool {
    now >= EARLIEST_TRUE_TIME
}

#[derive(Debug, Default)]
pub(crate) struct Tally {
    waiting: VecDeque<Quarter>,
    /// When the last window ended, if that was by a clock that was not set.
    undated_until: Option<f64>,
}

impl Tally {
    /// Adds a window of so many `seconds`, which ended `now`.
    pub(crate) fn add(&mut self, now: f64, seconds: f64, capacity: f64, assessment: &Assessment) {
        let (need, caveats) = need_in(assessment);
        // A miss that the need does not show, such as the kernel's own drops, would leave no trace.
        let is_hidden_miss = assessment.judgement.status == Status::OverTarget
            && need.is_none_or(|need| need <= capacity);
        let caveats =
            caveats.and(CaveatSet::of(is_hidden_miss.then_some(Caveat::Discards).as_slice()));
        let rate = assessment.figures.measured.mean_rate.unwrap_or(0.0);
        let bytes = rate * seconds;
        self.add_window(now, Quarter { index: 0, seconds, bytes, need, caveats, capacity });
    }

    fn add_window(&mut self, now: f64, window: Quarter) {
        let start = now - window.seconds;
        if let Some(until) = self.undated_until.filter(|_| is_clock_set(now)) {
            let step = ((start - until) / QUARTER_SECONDS).round() as u32;
            let undated = self.waiting.iter_mut().filter(|it| !is_clock_set(it.start()));
            undated.for_each(|quarter| quarter.index = quarter.index.saturating_add(step));
        }
        self.undated_until = (!is_clock_set(now)).then_some(now);
        for index in (start / QUARTER_SECONDS) as u32..(now / QUARTER_SECONDS).ceil() as u32 {
            let from = f64::from(index) * QUARTER_SECONDS;
            let seconds = now.min(from + QUARTER_SECONDS) - start.max(from);
            if seconds > 0.0 {
                let bytes = window.bytes * seconds / window.seconds;
                self.push(Quarter { index, seconds, bytes, ..window });
            }
        }
    }

    fn push(&mut self, part: Quarter) {
        let earlier = self.waiting.pop_back_if(|last| last.index == part.index);
        self.waiting.push_back(earlier.map_or(part, |earlier| earlier.and(part)));
        if self.waiting.len() > MAX_WAITING {
            self.waiting.pop_front();
        }
    }

    /// Takes what can be saved: nothing while the clock is not set.
    pub(crate) fn take(&mut self) -> VecDeque<Quarter> {
        if self.undated_until.is_some() {
            VecDeque::new()
        } else {
            std::mem::take(&mut self.waiting)
        }
    }

    /// Takes back what could not be saved.
    pub(crate) fn put_back(&mut self, unsaved: VecDeque<Quarter>) {
        let newer = std::mem::replace(&mut self.waiting, unsaved);
        newer.into_iter().for_each(|part| self.push(part));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: f64 = 2_000_000.0 * QUARTER_SECONDS;

    fn window(seconds: f64, need: f64) -> Quarter {
        Quarter { seconds, bytes: 100.0 * seconds, need: Some(need), ..Quarter::default() }
    }

    fn outline(tally: &mut Tally) -> Vec<(f64, f64, Option<f64>)> {
        tally.take().iter().map(|it| (it.start() - NOON, it.seconds, it.need)).collect()
    }

    #[test]
    fn a_window_is_shared_between_its_quarters_and_each_keeps_its_highest_need() {
        let mut tally = Tally::default();
        tally.add_window(NOON + 800.0, window(200.0, 7.0));
        tally.add_window(NOON + 1000.0, window(200.0, 5.0));
        assert_eq!(outline(&mut tally), [(0.0, 300.0, Some(7.0)), (900.0, 100.0, Some(5.0))]);
        assert_eq!(outline(&mut tally), []);
    }

    #[test]
    fn what_was_measured_in_1970_gets_its_date_once_the_clock_is_set() {
        let mut tally = Tally::default();
        tally.add_window(900.0, window(900.0, 1.0));
        tally.add_window(1800.0, window(900.0, 2.0));
        assert_eq!(outline(&mut tally), []);
        tally.add_window(NOON + 10.0, window(10.0, 3.0));
        let dated =
            [(-1800.0, 900.0, Some(1.0)), (-900.0, 900.0, Some(2.0)), (0.0, 10.0, Some(3.0))];
        assert_eq!(outline(&mut tally), dated);
    }

    #[test]
    fn what_cannot_be_saved_waits_in_bounded_memory() {
        let mut tally = Tally::default();
        for quarter in 1..=2 * MAX_WAITING {
            let unsaved = tally.take();
            tally.add_window(NOON + 900.0 * quarter as f64, window(900.0, 1.0));
            tally.put_back(unsaved);
        }
        let kept = outline(&mut tally);
        assert_eq!((kept.len(), kept[0].0), (MAX_WAITING, 900.0 * MAX_WAITING as f64));
    }

    #[test]
    fn a_missed_target_that_the_need_does_not_show_is_kept_beside_a_busier_window() {
        use crate::assess::{Check, Figures, Target};
        let assessed = |loss: f64, need: f64| {
            let checks = vec![Check::new(Target::Loss, 1e-4, Ok(loss.into()), Ok(need.into()))];
            Assessment::new(Figures { checks, ..Figures::default() })
        };
        let mut tally = Tally::default();
        tally.add(NOON + 10.0, 10.0, 9e6, &assessed(0.01, 5e6));
        tally.add(NOON + 20.0, 10.0, 9e6, &assessed(0.0, 6e6));
        tally.add(NOON + 910.0, 10.0, 9e6, &assessed(0.01, 12e6));
        let has_drops = |quarter: &Quarter| quarter.caveats.iter().any(|it| it == Caveat::Discards);
        assert_eq!(tally.take().iter().map(has_drops).collect::<Vec<_>>(), [true, false]);
    }

    #[test]
    fn a_link_that_is_warming_up_needs_what_its_replay_does() {
        use crate::assess::{Check, Figures, Measured, Target};
        let checks = vec![Check::new(Target::Loss, 1e-4, Ok(0.0.into()), Ok(5e6.into()))];
        let measured = Measured { replayed_required_capacity: Some(2e6), ..Measured::default() };
        let assessment = Assessment::new(Figures { checks, measured, ..Figures::default() });
        assert_eq!(need_in(&assessment).0, Some(5e6));
        assert_eq!(need_in(&assessment.under(&[Caveat::WarmingUp])).0, Some(2e6));
    }
}
