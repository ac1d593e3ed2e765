//! A link's status over the last week, in bounded memory.

use crate::assess::Status;

pub(crate) const WEEK_SECONDS: f64 = 7.0 * 86_400.0;
/// A status holds "since" before a break of up to this many seconds, such as a restart.
const SHORT_BREAK_SECONDS: f64 = 300.0;

/// Some time with one status.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Spell {
    pub start: f64,
    pub until: f64,
    pub status: Status,
}

/// Oldest first. Between two spells the link was not watched.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Spells(pub Vec<Spell>);

impl Spells {
    /// Takes in the status from `now` on. The last one held until now, unless that is more than
    /// `shelf_life` seconds ago. At most `most` spells are kept.
    pub(super) fn add(&mut self, (now, status): (f64, Status), shelf_life: f64, most: usize) {
        // A clock that was set back takes back the time since.
        self.0.retain(|spell| spell.start <= now && spell.until > now - WEEK_SECONDS);
        if let Some(last) = self.0.last_mut().filter(|last| now - last.until <= shelf_life) {
            last.until = now;
            if last.status == status {
                return;
            }
        }
        self.0.push(Spell { start: now, until: now, status });
        while self.0.len() > most.max(3) {
            self.join_shortest();
        }
    }

    /// Joins the two earlier neighbours that span the least time, under the worse status.
    fn join_shortest(&mut self) {
        let span = |at: &usize| self.0[at + 1].until - self.0[*at].start;
        let Some(at) = (0..self.0.len() - 2).min_by(|one, other| span(one).total_cmp(&span(other)))
        else {
            return;
        };
        let later = self.0.remove(at + 1);
        self.0[at] =
            Spell { until: later.until, status: later.status.max(self.0[at].status), ..self.0[at] };
    }

    pub(super) fn status_at(&self, time: f64) -> Option<Status> {
        self.0
            .iter()
            .rfind(|spell| (spell.start..=spell.until).contains(&time))
            .map(|spell| spell.status)
    }

    /// Since when the link has had `status`. If its last window gave another, that is when it ended.
    pub(super) fn since(&self, status: Status) -> Option<f64> {
        let last = self.0.last()?;
        let mut since = last.until;
        for spell in self.0.iter().rev() {
            if spell.status != status || since - spell.until > SHORT_BREAK_SECONDS {
                break;
            }
            since = spell.start;
        }
        Some(since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_break_is_left_open_and_a_short_one_does_not_restart_since() {
        let mut spells = Spells::default();
        for step in [
            (0.0, Status::Unknown),
            (10.0, Status::Ok),
            (20.0, Status::Ok),
            (80.0, Status::Ok),
            (90.0, Status::Ok),
        ] {
            spells.add(step, 25.0, 100);
        }
        assert_eq!(
            [5.0, 15.0, 50.0].map(|time| spells.status_at(time)),
            [Some(Status::Unknown), Some(Status::Ok), None]
        );
        assert_eq!(
            [Status::Ok, Status::Unknown].map(|status| spells.since(status)),
            [Some(10.0), Some(90.0)]
        );
    }

    #[test]
    fn a_status_that_flaps_stays_bounded_and_never_looks_better_than_it_was() {
        let mut spells = Spells::default();
        let status =
            |step: u32| if step.is_multiple_of(7) { Status::OverTarget } else { Status::Ok };
        (0..20_000).for_each(|step| spells.add((60.0 * f64::from(step), status(step)), 90.0, 50));
        assert!(spells.0.len() == 50 && spells.0[0].until > 1.2e6 - WEEK_SECONDS - 60.0);
        for step in (10_000..19_999).filter(|&step| status(step) == Status::OverTarget) {
            assert_eq!(spells.status_at(60.0 * f64::from(step) + 1.0), Some(Status::OverTarget));
        }
    }
}
