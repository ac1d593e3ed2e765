//! The 400 days that the daemon keeps of a link, and the outlook from them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, TryLockError};

use anyhow::Context;
use tracing::warn;

use super::lock::lock;
use super::process::unix_time;
use crate::assess::Assessment;
use crate::config::LinkConfig;
use crate::export::snapshot::{LinkSnapshot, OutlookSnapshot};
use crate::link::Link;
use crate::outlook::{Evidence, Forecast, Outlook, USUAL_HORIZONS};
use crate::store::{Tally, history, is_clock_set};

/// A forecast is made again at the first save after this. Weeks change little in less.
const REFRESH_SECONDS: f64 = 6.0 * 3600.0;

/// One link's, which goes by its name and so outlasts any change to its other settings.
#[derive(Default)]
pub(super) struct Archive {
    tally: Mutex<Tally>,
    appender: Mutex<history::Appender>,
    stored_seconds: Mutex<Option<f64>>,
    made: Mutex<Option<Made>>,
}

#[derive(Clone)]
struct Made {
    time: f64,
    forecast: Arc<Forecast>,
    /// The last that was stored, for while the link's is not known.
    capacity: Option<f64>,
}

#[derive(Clone)]
struct Entry {
    archive: Arc<Archive>,
    path: PathBuf,
    /// `None` once the link has left the settings, until its last windows are saved.
    target: Option<f64>,
    is_discovered: bool,
}

/// A scrape waits for no lock that is held while the disk is used.
#[derive(Default)]
pub(super) struct Archives {
    by_name: Mutex<BTreeMap<String, Entry>>,
    state_file: Mutex<Option<PathBuf>>,
    looking_ahead: Mutex<()>,
    has_warned_of_clock: AtomicBool,
}

impl Archive {
    /// Takes in a window of so many `seconds` that has just been assessed.
    pub(super) fn add(&self, seconds: f64, link: &Link, assessment: &Assessment) {
        lock(&self.tally).add(unix_time(), seconds, link.bottleneck().capacity, assessment);
    }
}

impl Entry {
    fn save(&self) -> anyhow::Result<()> {
        let mut waiting = lock(&self.archive.tally).take();
        let stored = lock(&self.archive.appender).append(&self.path, &mut waiting);
        lock(&self.archive.tally).put_back(waiting);
        let stored = stored.with_context(|| format!("cannot write {}", self.path.display()))?;
        *lock(&self.archive.stored_seconds) = Some(stored);
        Ok(())
    }

    fn look_ahead(&self, name: &str, now: f64) {
        let made = lock(&self.archive.made).as_ref().map(|made| made.time);
        let is_due = made.is_none_or(|time| (now - time).abs() >= REFRESH_SECONDS);
        let Some(target) = self.target.filter(|_| is_due) else { return };
        // What cannot be read has no outlook. The next save says why.
        let made = history::read(&self.path, name, now).ok().map(|(subject, past)| {
            let forecast = Arc::new(Forecast::of(&past, Some(now), target, &USUAL_HORIZONS));
            Made { time: now, forecast, capacity: subject.capacity }
        });
        *lock(&self.archive.made) = made;
    }
}

impl Archives {
    /// Sets where the files are from now on, if anywhere.
    pub(super) fn keep_beside(&self, state_file: Option<&Path>) {
        *lock(&self.state_file) = state_file.map(Path::to_owned);
        if state_file.is_none() {
            lock(&self.by_name).clear();
        }
    }

    /// The archive for a link, if it is to have one.
    pub(super) fn keep(&self, link: &LinkConfig) -> Option<Arc<Archive>> {
        let state_file = lock(&self.state_file).clone().filter(|_| link.has_long_history())?;
        let mut by_name = lock(&self.by_name);
        let archive = by_name.remove(&link.name).map(|entry| entry.archive).unwrap_or_default();
        let entry = Entry {
            archive: Arc::clone(&archive),
            path: history::path(&state_file, &link.name),
            target: Some(link.queue.target),
            is_discovered: link.origin.is_some(),
        };
        by_name.insert(link.name.clone(), entry);
        Some(archive)
    }

    /// Lets go of a link's archive once its last windows are saved.
    pub(super) fn release(&self, name: &str) {
        if let Some(entry) = lock(&self.by_name).get_mut(name) {
            entry.target = None;
        }
    }

    fn of(&self, name: &str) -> Option<Arc<Archive>> {
        lock(&self.by_name).get(name).map(|entry| Arc::clone(&entry.archive))
    }

    /// Saves every link that it can. What it cannot waits for the next time.
    pub(super) fn save(&self) -> anyhow::Result<()> {
        if !is_clock_set(unix_time()) && !self.has_warned_of_clock.swap(true, Ordering::Relaxed) {
            warn!(
                "the clock is not set, so the history for the outlook waits in memory until it is"
            );
        }
        let (entries, mut outcome) = (lock(&self.by_name).clone(), Ok(()));
        for (name, entry) in &entries {
            let saved = entry.save();
            let mut by_name = lock(&self.by_name);
            if saved.is_ok() && by_name.get(name).is_some_and(|entry| entry.target.is_none()) {
                by_name.remove(name);
            }
            outcome = outcome.and(saved);
        }
        let Some(state_file) = lock(&self.state_file).clone() else { return outcome };
        let discovered =
            entries.iter().filter(|(_, it)| it.is_discovered).map(|(name, _)| name.as_str());
        outcome.and(
            history::note_discovered(&state_file, discovered)
                .context("cannot list the discovered links"),
        )
    }

    /// Makes the forecasts that are due, unless another thread is at it.
    pub(super) fn look_ahead(&self) {
        let turn = self.looking_ahead.try_lock();
        if matches!(turn, Err(TryLockError::WouldBlock)) {
            return;
        }
        let entries = lock(&self.by_name).clone();
        entries.iter().for_each(|(name, entry)| entry.look_ahead(name, unix_time()));
    }

    /// Judged against each link's present capacity, so that an upgrade shows at once.
    pub(super) fn snapshots(&self, links: &[LinkSnapshot]) -> Vec<OutlookSnapshot> {
        let of_link = |link: &LinkSnapshot| {
            let archive = self.of(&link.config.name)?;
            let capacity = link.link.map(|queue| queue.bottleneck().capacity);
            let made = lock(&archive.made).clone();
            let outlook = made.map(|made| {
                Outlook::of(made.forecast, capacity.or(made.capacity), Evidence::default())
            });
            let stored_seconds = *lock(&archive.stored_seconds);
            Some(OutlookSnapshot { link: link.config.name.clone(), stored_seconds, outlook })
        };
        links.iter().flat_map(LinkSnapshot::with_discovered).filter_map(of_link).collect()
    }
}
