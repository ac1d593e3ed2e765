//! The target for the files of incidents and spells.

use std::collections::BTreeMap;
use std::fs;
use std::hint::black_box;
use std::path::Path;

use super::scratch::Scratch;
use super::{assert_shows_numbers, split_choice};
use crate::assess::{Assessment, Figures, Status, Target};
use crate::export::api::{IncidentKeys, IncidentList};
use crate::export::clock::recent_time;
use crate::export::incidents::cells;
use crate::journal::{Incident, IncidentQuery, Journal, Score, Spells, WindowReport};
use crate::store::journal as store;

/// A few seconds after the last incident of the fixture, which is then still open.
const NOW: f64 = 1_798_763_090.0;

/// The lines of `file` under a sound `header`, with right checksums.
fn seal(header: &str, file: &[u8]) -> Vec<u8> {
    let mut sealed = header.as_bytes().to_vec();
    for json in file.split(|byte| *byte == b'\n').skip(1).filter_map(|line| line.get(9..)) {
        sealed.extend([format!("{:08x} ", crc32fast::hash(json)).as_bytes(), json, b"\n"].concat());
    }
    sealed
}

fn all_incidents(journal: &Journal) -> Vec<Incident> {
    journal.find(&IncidentQuery::default()).cloned().collect()
}

/// What the API, the command line and the page make of the journal.
fn check_served(journal: &mut Journal) {
    let incidents = all_incidents(journal);
    let keys = incidents.iter().map(|it| IncidentKeys::new(it, NOW)).collect();
    let json = serde_json::to_string(&IncidentList { time: NOW, incidents: keys });
    // JSON has `null` for what is not finite, which the command line would refuse.
    let served: IncidentList = serde_json::from_str(&json.expect("incidents can be served"))
        .expect("`fluidmon incidents` can read what is served");
    served.incidents.iter().for_each(|it| assert_shows_numbers(&cells(it, NOW).join(" ")));
    for (link, spells) in journal.all_spells(NOW) {
        let score = Score::of_link(&spells, &incidents, NOW);
        assert!(score.false_alarms <= spells.0.len());
        let since = journal.present(&link, Status::Ok, NOW).since;
        assert!(since.is_none_or(f64::is_finite));
        black_box(since.map(|since| recent_time(since, NOW)));
    }
}

/// Adds a window with loss. It must be recorded, and cost no earlier incident.
fn add_lossy_window(journal: &mut Journal) -> Incident {
    let mut figures = Figures { capacity: 1e6, ..Figures::default() };
    (figures.outcome.missed, figures.outcome.lost_packets) = (Some(Target::Loss), 99.0);
    let assessment = &Assessment::new(figures);
    let (start, end, before) = (NOW - 1.0, NOW, all_incidents(journal));
    let window = WindowReport { link: "wan", parent: None, start, end, assessment, blame: None };
    let id = journal.add(window).expect("the loss is an incident");
    for old in before {
        let kept = journal.incident(old.id).expect("an earlier incident is kept");
        assert!(kept.link == old.link && kept.start == old.start, "{old:?} became {kept:?}");
    }
    journal.incident(id).expect("the new incident is kept").clone()
}

/// As they are stored: to the second, and without the links that have none.
fn stored_spells(journal: &mut Journal) -> BTreeMap<String, Vec<(f64, f64, Status)>> {
    let rounded = |spells: Spells| {
        spells.0.iter().map(|it| (it.start.round(), it.until.round(), it.status)).collect()
    };
    let links = journal.all_spells(NOW).into_iter().filter(|(_, spells)| !spells.0.is_empty());
    links.map(|(link, spells)| (link, rounded(spells))).collect()
}

fn check_reopened(state_file: &Path, journal: &mut Journal) {
    store::save_spells(state_file, journal.all_spells(NOW)).expect("spells can be saved");
    let mut reopened = store::load(state_file);
    assert_eq!(all_incidents(&reopened), all_incidents(journal));
    // Rounding may take a spell over the edge of the week, so only what is read again is compared.
    let saved = stored_spells(journal);
    let is_recent =
        |spells: &[(f64, f64, Status)]| spells.last().is_some_and(|it| it.1 > NOW - 1e5);
    let read = stored_spells(&mut reopened);
    for (link, spells) in
        saved.iter().filter(|(link, it)| read.contains_key(*link) || is_recent(it))
    {
        assert_eq!(read.get(link), Some(spells));
    }
}

/// A file of incidents, a zero byte and a file of spells: read, served, added to, saved and reopened.
pub fn incidents(data: &[u8]) {
    let (choice, files) = split_choice(data);
    let (scratch, mut files) = (Scratch::new(), files.splitn(2, |byte| *byte == 0));
    let state_file = scratch.state_file();
    for kind in ["incidents", "spells"] {
        let file = files.next().unwrap_or_default();
        let file = match choice % 8 {
            0 => file.to_vec(),
            _ => seal(&format!("fluidmon-{kind} 1\n"), file),
        };
        fs::write(state_file.with_added_extension(kind), file).expect("the file can be written");
    }
    let mut journal = store::load(&state_file);
    check_served(&mut journal);
    store::replace_incidents(&state_file, all_incidents(&journal)).expect("incidents can be saved");
    check_reopened(&state_file, &mut journal);

    let changed = add_lossy_window(&mut journal);
    check_served(&mut journal);
    store::append_incidents(&state_file, vec![changed]).expect("an incident can be added");
    check_reopened(&state_file, &mut journal);
}
