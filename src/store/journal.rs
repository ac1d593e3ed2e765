//! The journal on disk, in two files of [lines](super::lines) beside the state file.
//!
//! `STATE.incidents` starts with `fluidmon-incidents 1`. An incident is added again as it grows, and
//! its last line holds. `STATE.spells` starts with `fluidmon-spells 1`, and has a line for each link.
//! Amounts are in bytes and seconds, and times in seconds since 1970.

use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::lines::Format;
use crate::assess::{LossSource, Status, Target};
use crate::journal::{self, Spell, Spells};
use crate::measure::{Blame, Ranking};

const INCIDENTS: Format = Format(b"fluidmon-incidents 1\n");
const SPELLS: Format = Format(b"fluidmon-spells 1\n");
/// Any reader of JSON holds whole numbers up to this exactly.
const MAX_ID: u64 = 1 << 53;
const MAX_FIGURE: f64 = 1e30;
/// Each is stored as its place here.
const STATUSES: [Status; 4] = [Status::Ok, Status::LowerBound, Status::Unknown, Status::OverTarget];

#[derive(Serialize, Deserialize)]
struct Incident {
    id: u64,
    link: String,
    parent: Option<String>,
    start: f64,
    until: f64,
    calm_seconds: f64,
    missed_seconds: f64,
    target: StoredTarget,
    is_measured: bool,
    lost_packets: f64,
    lost_bytes: f64,
    offered_bytes: f64,
    dropped_packets: Option<u64>,
    capacity: f64,
    load: f64,
    wait_seconds: Option<f64>,
    required_capacity: Option<f64>,
    warned: bool,
    /// For overflows and for busy time, and in each for sources and destinations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    blame: Option<[[StoredRanking; 2]; 2]>,
}

/// The bytes of all addresses, and those of the first few.
type StoredRanking = (f64, Vec<(IpAddr, f64)>);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StoredTarget {
    Loss,
    Slowdown,
    Delay,
}

#[derive(Serialize, Deserialize)]
struct LinkSpells {
    link: String,
    /// The start, the end and the status of each.
    spells: Vec<(f64, f64, usize)>,
}

/// `$value` as a `$to`, with the fields that both kinds of incident have alike.
macro_rules! convert {
    ($value:ident as $to:ident { $($own:tt)* }) => {
        $to {
            id: $value.id,
            link: $value.link,
            parent: $value.parent,
            start: $value.start,
            until: $value.until,
            calm_seconds: $value.calm_seconds,
            missed_seconds: $value.missed_seconds,
            lost_packets: $value.lost_packets,
            lost_bytes: $value.lost_bytes,
            offered_bytes: $value.offered_bytes,
            dropped_packets: $value.dropped_packets,
            capacity: $value.capacity,
            load: $value.load,
            wait_seconds: $value.wait_seconds,
            required_capacity: $value.required_capacity,
            warned: $value.warned,
            $($own)*
        }
    };
}

impl From<journal::Incident> for Incident {
    fn from(own: journal::Incident) -> Self {
        convert!(own as Self {
            target: match own.target {
                Target::Loss => StoredTarget::Loss,
                Target::Slowdown => StoredTarget::Slowdown,
                Target::Delay => StoredTarget::Delay,
            },
            is_measured: own.loss_source == LossSource::Measured,
            blame: own.blame.map(|blame| blame.0.map(|sides| sides.map(|it| (it.total, it.top)))),
        })
    }
}

impl From<Incident> for journal::Incident {
    fn from(stored: Incident) -> Self {
        let ranking = |(total, top): StoredRanking| Ranking { total, top };
        convert!(stored as Self {
            target: match stored.target {
                StoredTarget::Loss => Target::Loss,
                StoredTarget::Slowdown => Target::Slowdown,
                StoredTarget::Delay => Target::Delay,
            },
            loss_source: if stored.is_measured { LossSource::Measured } else { LossSource::Simulated },
            blame: stored.blame.map(|all| Box::new(Blame(all.map(|sides| sides.map(ranking))))),
        })
    }
}

impl Incident {
    /// A right checksum does not vouch for the figures. Larger ones would be shown as infinite, and
    /// the highest id would leave none for the next incident.
    fn is_plausible(&self) -> bool {
        let rankings = self.blame.iter().flatten().flatten();
        let blamed = rankings.flat_map(|(total, top)| top.iter().map(|it| it.1).chain([*total]));
        let times = [self.start, self.until, self.calm_seconds, self.missed_seconds];
        let amounts = [self.lost_packets, self.lost_bytes, self.offered_bytes, self.capacity];
        let worst = [Some(self.load), self.wait_seconds, self.required_capacity];
        let mut figures = blamed.chain(times).chain(amounts).chain(worst.into_iter().flatten());
        self.id < MAX_ID && figures.all(|figure| figure.abs() < MAX_FIGURE)
    }
}

impl LinkSpells {
    fn read(self) -> (String, Spells) {
        let spell = |(start, until, status): (f64, f64, usize)| {
            Some(Spell { start, until, status: *STATUSES.get(status)? }).filter(|_| start <= until)
        };
        (self.link, Spells(self.spells.into_iter().filter_map(spell).collect()))
    }
}

pub(crate) fn incidents_path(state_file: &Path) -> PathBuf {
    state_file.with_added_extension("incidents")
}

fn spells_path(state_file: &Path) -> PathBuf {
    state_file.with_added_extension("spells")
}

/// Whatever can be trusted. No fault in the files keeps the daemon from starting.
pub(crate) fn load(state_file: &Path) -> journal::Journal {
    let (mut incidents, mut spells) = (Vec::new(), Vec::new());
    let paths = [incidents_path(state_file), spells_path(state_file)];
    let mut implausible = 0;
    let keep_incident = |stored: Incident| match stored.is_plausible() {
        true => incidents.push(stored.into()),
        false => implausible += 1,
    };
    let outcomes = [
        INCIDENTS.load(&paths[0], keep_incident).map(|damaged| damaged + implausible),
        SPELLS.load(&paths[1], |stored: LinkSpells| spells.push(stored.read())),
    ];
    for (path, outcome) in paths.iter().zip(outcomes) {
        match outcome {
            Ok(0) => {}
            Ok(lines) => warn!("{} has {lines} damaged lines, which are left out", path.display()),
            Err(error) => warn!("cannot read {}: {error}", path.display()),
        }
    }
    journal::Journal::restore(incidents, spells)
}

pub(crate) fn replace_incidents(
    state_file: &Path,
    incidents: Vec<journal::Incident>,
) -> io::Result<()> {
    INCIDENTS.replace(&incidents_path(state_file), incidents.into_iter().map(Incident::from))
}

pub(crate) fn append_incidents(
    state_file: &Path,
    incidents: Vec<journal::Incident>,
) -> io::Result<()> {
    INCIDENTS.append(&incidents_path(state_file), incidents.into_iter().map(Incident::from))
}

pub(crate) fn save_spells(state_file: &Path, links: Vec<(String, Spells)>) -> io::Result<()> {
    let stored = |spell: &Spell| {
        let status = STATUSES.iter().position(|&status| status == spell.status).unwrap_or(0);
        (spell.start.round(), spell.until.round(), status)
    };
    let links = links
        .into_iter()
        .map(|(link, all)| LinkSpells { link, spells: all.0.iter().map(stored).collect() });
    SPELLS.replace(&spells_path(state_file), links)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Two links, and every status. Every later release must read it.
    const SPELLS_VERSION_1: &[u8] = include_bytes!("../../tests/fixtures/spells-v1");

    fn load_spells(file: &[u8]) -> [Spells; 2] {
        let folder = tempfile::tempdir().unwrap();
        let state_file = folder.path().join("state");
        fs::write(spells_path(&state_file), file).unwrap();
        let journal = load(&state_file);
        ["wan", "wan/1:10"].map(|link| journal.spells(link))
    }

    #[test]
    fn a_spell_file_of_version_1_is_still_read_and_written() {
        let spell = |start: f64, until: f64, status| Spell {
            start: 1_798_763_000.0 + start,
            until: 1_798_763_000.0 + until,
            status,
        };
        let wan = Spells(vec![
            spell(0.0, 20.0, Status::Unknown),
            spell(20.0, 49.0, Status::Ok),
            spell(49.0, 60.0, Status::OverTarget),
            spell(70.0, 87.0, Status::LowerBound),
        ]);
        let shaper_class = Spells(vec![spell(5.0, 87.0, Status::Ok)]);
        assert_eq!(load_spells(SPELLS_VERSION_1), [wan.clone(), shaper_class.clone()]);

        let folder = tempfile::tempdir().unwrap();
        let state_file = folder.path().join("state");
        let links = vec![("wan".into(), wan), ("wan/1:10".into(), shaper_class)];
        save_spells(&state_file, links).unwrap();
        assert_eq!(fs::read(spells_path(&state_file)).unwrap(), SPELLS_VERSION_1);
    }

    #[test]
    fn an_incident_with_a_right_checksum_and_an_absurd_figure_is_left_out() {
        let folder = tempfile::tempdir().unwrap();
        let state_file = folder.path().join("state");
        let reload = || load(&state_file).find(&Default::default()).cloned().collect::<Vec<_>>();
        let released = include_bytes!("../../tests/fixtures/incidents-v1");
        fs::write(incidents_path(&state_file), released).unwrap();
        let [second, first] = reload().try_into().unwrap();
        for absurd in [
            journal::Incident { id: u64::MAX, ..second.clone() },
            journal::Incident { load: 1e308, ..second.clone() },
            journal::Incident { start: -1e308, ..second.clone() },
            journal::Incident { required_capacity: Some(1e308), ..second },
        ] {
            replace_incidents(&state_file, vec![first.clone(), absurd]).unwrap();
            assert_eq!(reload(), std::slice::from_ref(&first));
        }
    }

    #[test]
    fn no_flipped_bit_in_the_header_costs_a_line() {
        let whole = load_spells(SPELLS_VERSION_1);
        for bit in 0..8 * SPELLS.0.len() {
            let mut flipped = SPELLS_VERSION_1.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(load_spells(&flipped), whole, "bit {bit}");
        }
    }
}
