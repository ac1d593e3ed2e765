//! All links' incidents and spells, and how each window adds to them.

use std::collections::{BTreeMap, HashMap};

use super::incident::Incident;
use super::spells::{Spells, WEEK_SECONDS};
use crate::assess::{Assessment, Status, Target};
use crate::measure::Blame;

/// Configured links have room for this many incidents together, and discovered links for as many again.
const MAX_INCIDENTS: usize = 5000;
/// The spells that a configured link keeps, and a discovered one.
const MAX_SPELLS: [usize; 2] = [1000, 100];
/// An incident ends after this many windows without a miss, and at least this many seconds.
const CALM: (f64, f64) = (3.0, 15.0);
/// The kernel's count of drops may lag by this many seconds, so a status must be older to be a warning.
const COUNTER_LAG_SECONDS: f64 = 2.5;

/// One window of one link, as it was assessed.
pub(crate) struct WindowReport<'a> {
    pub link: &'a str,
    pub parent: Option<&'a str>,
    pub start: f64,
    pub end: f64,
    pub assessment: &'a Assessment,
    pub blame: Option<Box<Blame>>,
}

/// What the journal adds to a link's status.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Present {
    pub since: Option<f64>,
    /// Those that have begun while this daemon ran.
    pub incidents: u64,
    pub has_open_incident: bool,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct IncidentQuery {
    /// This link, and those that its source has found.
    pub link: Option<String>,
    pub since: Option<f64>,
    pub until: Option<f64>,
}

#[derive(Debug, Default)]
struct LinkEntry {
    spells: Spells,
    latest_incident: Option<u64>,
    /// Misses that are too few so far to be an incident.
    candidate: Option<Box<Incident>>,
    /// The last window, if only its shadow queue overflowed.
    prelude: Option<Box<Incident>>,
    incidents: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Journal {
    /// By id, which rises with time.
    incidents: BTreeMap<u64, Incident>,
    links: HashMap<String, LinkEntry>,
}

impl WindowReport<'_> {
    fn as_incident(&mut self, spells: &Spells) -> Incident {
        let (figures, seconds) = (&self.assessment.figures, self.end - self.start);
        let (outcome, measured) = (figures.outcome, figures.measured);
        let before = self.start - (seconds / 2.0).max(COUNTER_LAG_SECONDS);
        Incident {
            id: 0,
            link: self.link.to_owned(),
            parent: self.parent.map(str::to_owned),
            start: self.start,
            until: self.end,
            calm_seconds: (CALM.0 * seconds).max(CALM.1),
            missed_seconds: seconds,
            target: outcome.missed.unwrap_or(Target::Loss),
            loss_source: outcome.loss_source,
            lost_packets: outcome.lost_packets,
            lost_bytes: outcome.lost_bytes,
            offered_bytes: outcome.offered_bytes,
            dropped_packets: outcome.dropped_packets,
            capacity: figures.capacity,
            load: measured.mean_rate.unwrap_or(0.0) / figures.capacity,
            wait_seconds: measured.distributions.queueing_delay.map(|delay| delay.max),
            required_capacity: outcome.required_capacity,
            warned: spells.status_at(before) == Some(Status::OverTarget),
            blame: self.blame.take(),
        }
    }
}

impl Journal {
    /// Carries on from what was stored. Of two incidents with one id, the later holds.
    pub(crate) fn restore(incidents: Vec<Incident>, spells: Vec<(String, Spells)>) -> Self {
        let entry = |(link, spells)| (link, LinkEntry { spells, ..LinkEntry::default() });
        let mut journal =
            Self { incidents: BTreeMap::new(), links: spells.into_iter().map(entry).collect() };
        journal.incidents.extend(incidents.into_iter().map(|incident| (incident.id, incident)));
        for incident in journal.incidents.values() {
            journal.links.entry(incident.link.clone()).or_default().latest_incident =
                Some(incident.id);
        }
        journal.make_room();
        journal
    }

    /// Takes in a window. Returns the id of the incident that it has begun or prolonged.
    pub(crate) fn add(&mut self, mut window: WindowReport<'_>) -> Option<u64> {
        let entry = self.links.entry(window.link.to_owned()).or_default();
        let (outcome, now) = (window.assessment.figures.outcome, window.end);
        let piece = (outcome.missed.is_some() || outcome.has_overflowed)
            .then(|| window.as_incident(&entry.spells));
        let (shelf_life, most) =
            (2.0 * (now - window.start) + 5.0, MAX_SPELLS[usize::from(window.parent.is_some())]);
        entry.spells.add((now, window.assessment.judgement.status), shelf_life, most);
        entry.candidate.take_if(|candidate| candidate.end(now).is_some());
        let prelude = entry.prelude.take().filter(|prelude| prelude.end(now).is_none());
        if outcome.missed.is_none() {
            entry.prelude = piece.map(Box::new);
            return None;
        }
        let pieces = prelude
            .filter(|_| outcome.missed == Some(Target::Loss))
            .map(|it| *it)
            .into_iter()
            .chain(piece);
        let open = entry.latest_incident.and_then(|id| self.incidents.get_mut(&id));
        if let Some(open) = open.filter(|it| it.end(now).is_none()) {
            pieces.for_each(|piece| open.extend(piece));
            return Some(open.id);
        }
        let candidate = entry.candidate.take().map(|it| *it).into_iter().chain(pieces).reduce(
            |mut sum, piece| {
                sum.extend(piece);
                sum
            },
        )?;
        if !candidate.is_worth_recording() {
            entry.candidate = Some(Box::new(candidate));
            return None;
        }
        let id = self.incidents.last_key_value().map_or(1, |(id, _)| id.saturating_add(1));
        (entry.latest_incident, entry.incidents) = (Some(id), entry.incidents + 1);
        self.incidents.insert(id, Incident { id, ..candidate });
        self.make_room();
        Some(id)
    }

    /// Thousands of subscribers must not push out the incidents of the link above them.
    fn make_room(&mut self) {
        if self.incidents.len() <= MAX_INCIDENTS {
            return;
        }
        for is_discovered in [false, true] {
            let is_alike = |it: &Incident| it.parent.is_some() == is_discovered;
            let excess = self
                .incidents
                .values()
                .filter(|it| is_alike(it))
                .count()
                .saturating_sub(MAX_INCIDENTS);
            self.incidents.extract_if(.., |_, it| is_alike(it)).take(excess).for_each(drop);
        }
    }

    pub(crate) fn present(&self, link: &str, status: Status, now: f64) -> Present {
        let Some(entry) = self.links.get(link) else { return Present::default() };
        let latest = entry.latest_incident.and_then(|id| self.incidents.get(&id));
        Present {
            since: entry.spells.since(status),
            incidents: entry.incidents,
            has_open_incident: latest.is_some_and(|it| it.end(now).is_none()),
        }
    }

    pub(crate) fn incident(&self, id: u64) -> Option<&Incident> {
        self.incidents.get(&id)
    }

    /// Those that overlap the query's time, the latest first.
    pub(crate) fn find<'a>(
        &'a self,
        query: &'a IncidentQuery,
    ) -> impl Iterator<Item = &'a Incident> {
        self.incidents.values().rev().filter(|it| {
            query
                .link
                .as_ref()
                .is_none_or(|link| it.link == *link || it.parent.as_ref() == Some(link))
                && query.since.is_none_or(|since| it.until >= since)
                && query.until.is_none_or(|until| it.start <= until)
        })
    }

    /// Erases the addresses of the incidents that `is_due`.
    pub(crate) fn erase_addresses(&mut self, is_due: impl Fn(&Incident) -> bool) {
        self.incidents
            .values_mut()
            .filter(|it| it.blame.is_some() && is_due(it))
            .for_each(|it| it.blame = None);
    }

    pub(crate) fn knows(&self, link: &str) -> bool {
        self.links.contains_key(link)
    }

    pub(crate) fn spells(&self, link: &str) -> Spells {
        self.links.get(link).map(|entry| entry.spells.clone()).unwrap_or_default()
    }

    /// Every link's spells. It forgets the links that have not been watched for a week.
    pub(crate) fn all_spells(&mut self, now: f64) -> Vec<(String, Spells)> {
        self.links.retain(|_, entry| {
            entry.spells.0.last().is_none_or(|last| last.until > now - WEEK_SECONDS)
        });
        self.links.iter().map(|(link, entry)| (link.clone(), entry.spells.clone())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::{Check, Figures, Measured, WindowOutcome};
    use crate::journal::Score;

    /// Windows of ten seconds. `.` is calm, `w` only predicted to lose, `o` overflows the shadow queue,
    /// `l` loses two packets, `L` a hundred, and `s` slows transfers.
    fn feed(journal: &mut Journal, (link, parent): (&str, Option<&str>), from: f64, windows: &str) {
        for (index, letter) in (0..).zip(windows.chars()) {
            let lost = if letter == 'L' { 100 } else { 2 * u64::from(letter == 'l') };
            let outcome = WindowOutcome {
                missed: (lost > 0)
                    .then_some(Target::Loss)
                    .or((letter == 's').then_some(Target::Slowdown)),
                has_overflowed: letter == 'o',
                lost_packets: lost as f64,
                dropped_packets: Some(lost),
                ..WindowOutcome::default()
            };
            let loss = if letter == '.' { 0.0 } else { 0.1 };
            let checks = vec![Check::new(Target::Loss, 1e-4, Ok(loss.into()), Ok(1.0.into()))];
            let measured = Measured {
                mean_rate: Some(if letter == 'o' { 3e6 } else { 5e5 }),
                ..Measured::default()
            };
            let assessment = Assessment::new(Figures {
                capacity: 1e6,
                checks,
                outcome,
                measured,
                ..Figures::default()
            });
            let start = from + 10.0 * f64::from(index);
            journal.add(WindowReport {
                link,
                parent,
                start,
                end: start + 10.0,
                assessment: &assessment,
                blame: None,
            });
        }
    }

    fn all(journal: &Journal) -> Vec<Incident> {
        journal.find(&IncidentQuery::default()).cloned().collect()
    }

    fn incidents(windows: &str) -> Vec<(f64, f64, u64, bool)> {
        let mut journal = Journal::default();
        feed(&mut journal, ("wan", None), 0.0, windows);
        all(&journal)
            .iter()
            .rev()
            .map(|it| (it.start, it.until, it.dropped_packets.unwrap(), it.warned))
            .collect()
    }

    #[test]
    fn each_stretch_of_real_misses_is_one_incident() {
        assert_eq!(
            incidents("..LL..L....L."),
            [(20.0, 70.0, 300, false), (110.0, 120.0, 100, false)]
        );
        assert_eq!(incidents(".wwL"), [(30.0, 40.0, 100, true)]);
        assert_eq!(incidents(".wwww.oooo.l....l.ss...."), []);
        assert_eq!(incidents(".l.l.l.l.l"), [(10.0, 100.0, 10, false)]);
        assert_eq!(incidents(".sss"), [(10.0, 40.0, 0, false)]);
    }

    #[test]
    fn drops_that_are_counted_a_window_late_bring_their_traffic_and_are_no_warning() {
        let mut journal = Journal::default();
        feed(&mut journal, ("wan", None), 0.0, "..oL.");
        let incident = all(&journal).remove(0);
        assert_eq!((incident.start, incident.load, incident.warned), (20.0, 3.0, false));
    }

    #[test]
    fn an_incident_goes_on_over_a_restart_and_ends_without_a_window() {
        let mut journal = Journal::default();
        feed(&mut journal, ("wan", None), 0.0, "LL");
        let mut journal = Journal::restore(all(&journal), journal.all_spells(20.0));
        feed(&mut journal, ("wan", None), 30.0, "L");
        let is_open = |now| journal.present("wan", Status::OverTarget, now).has_open_incident;
        assert_eq!((all(&journal).len(), is_open(60.0), is_open(80.0)), (1, true, false));
    }

    #[test]
    fn subscribers_push_out_only_their_own_incidents() {
        let mut journal = Journal::default();
        feed(&mut journal, ("wan", None), 0.0, "L");
        feed(&mut journal, ("wan/1:10", Some("wan")), 0.0, &"L....".repeat(MAX_INCIDENTS + 9));
        let kept = all(&journal);
        assert_eq!(
            (kept.len(), &*kept[MAX_INCIDENTS].link, kept[MAX_INCIDENTS - 1].start),
            (MAX_INCIDENTS + 1, "wan", 450.0)
        );
    }

    #[test]
    fn the_score_counts_warnings_misses_and_false_alarms() {
        let (mut journal, long) = (Journal::default(), "w".repeat(15));
        feed(
            &mut journal,
            ("wan", None),
            0.0,
            &format!(".{long}L.....L{long}.....{long}..ww..{long}"),
        );
        let score = Score::of_link(&journal.spells("wan"), &all(&journal), 1000.0);
        assert_eq!(score, Score { warned: 1, missed: 1, false_alarms: 1 });
    }
}
