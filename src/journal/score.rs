//! How well the status has foretold one link's incidents.

use super::incident::Incident;
use super::spells::{Spell, Spells, WEEK_SECONDS};
use crate::assess::Status;

/// The loss alert waits this many seconds, so a shorter warning reached nobody.
const MIN_WARNING_SECONDS: f64 = 120.0;

/// Counts over the last week.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Score {
    pub warned: usize,
    pub missed: usize,
    /// Spells of `over_target` that have ended without an incident.
    pub false_alarms: usize,
}

impl Score {
    pub(crate) fn of_link(spells: &Spells, incidents: &[Incident], now: f64) -> Self {
        let recent = incidents.iter().filter(|it| it.until > now - WEEK_SECONDS);
        let warned = recent.clone().filter(|it| it.warned).count();
        // A restart splits one warning into two spells.
        let runs = spells.0.chunk_by(|one, next| one.status == next.status);
        let ended =
            runs.rev().skip(1).map(|run| Spell { until: run[run.len() - 1].until, ..run[0] });
        let is_false = |spell: &Spell| {
            let overlaps = |it: &Incident| {
                it.start <= spell.until && it.until + it.calm_seconds >= spell.start
            };
            spell.status == Status::OverTarget
                && spell.until - spell.start >= MIN_WARNING_SECONDS
                && !incidents.iter().any(overlaps)
        };
        Self {
            warned,
            missed: recent.count() - warned,
            false_alarms: ended.filter(is_false).count(),
        }
    }
}
