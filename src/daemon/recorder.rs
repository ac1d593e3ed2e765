//! Keeps the journal, and decides when its incidents and their addresses reach the disk.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use anyhow::Context;
use tracing::warn;

use super::lock::lock;
use crate::config::Config;
use crate::journal::{Incident, IncidentQuery, Journal, WindowReport};
use crate::store::journal as store;

/// An incident is written as it begins and when it is over. In between, it is written after a
/// quarter of its length so far, within these seconds, since routers keep their files on flash.
const REWRITE_SECONDS: (f64, f64) = (5.0, 300.0);
/// The file is written anew once this many lines have been added to it.
const MAX_APPENDED: usize = 5000;
/// After a failure, the next try waits this many seconds.
const RETRY_SECONDS: f64 = 60.0;

#[derive(Default)]
struct Disk {
    state_file: Option<PathBuf>,
    /// For how many seconds after an incident each link's addresses may be kept.
    retention: HashMap<String, f64>,
    /// The lines added since the file was last written anew. `None` if that has to be done.
    appended: Option<usize>,
    /// When the first addresses that are kept must go.
    expiry: Option<f64>,
    /// When each incident that may still grow was last written.
    written: HashMap<u64, f64>,
    /// When the last try failed, if it did.
    failed: Option<f64>,
}

#[derive(Default)]
pub(super) struct Recorder {
    /// Neither is held while the disk is used.
    journal: Mutex<Journal>,
    unsaved: Mutex<BTreeSet<u64>>,
    disk: Mutex<Disk>,
}

impl Disk {
    /// When the addresses of `incident` must go, if they may be stored at all.
    fn expiry_of(&self, incident: &Incident) -> Option<f64> {
        Some(incident.until + self.retention.get(&incident.link)?)
    }

    fn storable(&mut self, incident: &Incident) -> Incident {
        let expiry = self.expiry_of(incident).filter(|_| incident.blame.is_some());
        self.expiry = self.expiry.into_iter().chain(expiry).reduce(f64::min);
        Incident { blame: expiry.and_then(|_| incident.blame.clone()), ..incident.clone() }
    }

    fn is_due(&self, incident: &Incident, now: f64) -> bool {
        let pause =
            ((incident.until - incident.start) / 4.0).clamp(REWRITE_SECONDS.0, REWRITE_SECONDS.1);
        incident.end(now).is_some()
            || self.written.get(&incident.id).is_none_or(|then| (now - then).abs() >= pause)
    }
}

impl Recorder {
    /// Carries on from the files beside the state file, if there is one.
    pub(super) fn open(config: &Config) -> Self {
        let mut journal = config.state_file.as_deref().map(store::load).unwrap_or_default();
        let may_keep = |name: &str| {
            config.links.iter().any(|it| it.name == name && it.address_retention.is_some())
        };
        journal.erase_addresses(|incident| !may_keep(&incident.link));
        Self { journal: Mutex::new(journal), ..Self::default() }
    }

    /// Follows new settings. The file is written anew, without the addresses that they no longer keep.
    pub(super) fn follow(&self, config: &Config) {
        let retention = config
            .links
            .iter()
            .filter_map(|link| Some((link.name.clone(), link.address_retention?)));
        *lock(&self.disk) = Disk {
            state_file: config.state_file.clone(),
            retention: retention.collect(),
            ..Disk::default()
        };
    }

    pub(super) fn journal(&self) -> MutexGuard<'_, Journal> {
        lock(&self.journal)
    }

    pub(super) fn add(&self, window: WindowReport<'_>) {
        let changed = self.journal().add(window);
        lock(&self.unsaved).extend(changed);
    }

    /// Writes the incidents that are due. A failure is logged once, and tried again later.
    pub(super) fn tick(&self, now: f64) {
        let mut disk = lock(&self.disk);
        let failed = disk.failed;
        if failed.is_none_or(|then| (now - then).abs() >= RETRY_SECONDS)
            && let Err(error) = self.write(&mut disk, now, false)
            && failed.is_none()
        {
            warn!("{error:#}; until that is mended, a restart will lose the latest incidents");
        }
    }

    /// Writes all that is not on the disk yet.
    pub(super) fn save(&self, now: f64) -> anyhow::Result<()> {
        let mut disk = lock(&self.disk);
        let (incidents, spells) =
            (self.write(&mut disk, now, true), self.journal().all_spells(now));
        let Some(state_file) = &disk.state_file else { return Ok(()) };
        incidents
            .and(store::save_spells(state_file, spells).context("cannot write the links' statuses"))
    }

    fn write(&self, disk: &mut Disk, now: f64, is_final: bool) -> anyhow::Result<()> {
        if disk.expiry.is_some_and(|expiry| expiry <= now) || disk.appended > Some(MAX_APPENDED) {
            disk.appended = None;
        }
        let (state_file, mut journal) = (disk.state_file.clone(), self.journal());
        let mut unsaved = lock(&self.unsaved);
        let incidents: Vec<_> = if disk.appended.is_none() {
            journal.erase_addresses(|incident| {
                disk.expiry_of(incident).is_some_and(|expiry| expiry <= now)
            });
            (disk.expiry, *unsaved) = (None, BTreeSet::new());
            journal
                .find(&IncidentQuery::default())
                .map(|incident| disk.storable(incident))
                .collect()
        } else {
            let is_due =
                |id: &u64| is_final || journal.incident(*id).is_none_or(|it| disk.is_due(it, now));
            let due: Vec<u64> = unsaved.extract_if(.., is_due).collect();
            due.into_iter().filter_map(|id| Some(disk.storable(journal.incident(id)?))).collect()
        };
        disk.written.retain(|id, _| journal.incident(*id).is_some_and(|it| it.end(now).is_none()));
        drop((journal, unsaved));
        disk.written.extend(incidents.iter().map(|incident| (incident.id, now)));
        let appended =
            disk.appended.replace(disk.appended.map_or(0, |lines| lines + incidents.len()));
        let Some(state_file) = state_file else { return Ok(()) };
        let outcome = store_incidents(&state_file, incidents, appended.is_none());
        disk.failed = outcome.is_err().then_some(now);
        disk.appended.take_if(|_| outcome.is_err());
        outcome
    }
}

fn store_incidents(
    state_file: &Path,
    incidents: Vec<Incident>,
    are_all: bool,
) -> anyhow::Result<()> {
    let path = store::incidents_path(state_file);
    let outcome = match (are_all, incidents.is_empty()) {
        (true, _) => store::replace_incidents(state_file, incidents),
        (false, false) => store::append_incidents(state_file, incidents),
        (false, true) => Ok(()),
    };
    outcome.with_context(|| format!("cannot write {}", path.display()))
}
