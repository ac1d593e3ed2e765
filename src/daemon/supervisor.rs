//! The set of running links: started, changed by a reload, saved and stopped.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tracing::{error, info};

use super::feeds::Shared;
use super::lock::lock;
use super::recorder::Recorder;
use super::table::LinkTable;
use super::watch::WatchedLink;
use super::workers::Workers;
use super::{preflight, process};
use crate::config::{Config, LinkConfig};
use crate::export::page::Traffic;
use crate::export::routes::Monitor;
use crate::export::snapshot::{LinkSnapshot, Snapshot};
use crate::journal::{Incident, IncidentQuery, Spells};
use crate::store::{Claim, claim, state};

/// Room for one link's solving. Few links need not wait out a whole window to be spread.
const WIDEST_STAGGER: Duration = Duration::from_millis(50);
const USUAL_WINDOW: Duration = Duration::from_secs(10);

pub(super) struct Supervisor {
    /// Held through a reload, a save or the stop, so that they take turns.
    running: Mutex<Running>,
    pub table: Arc<LinkTable>,
    reload_error: Mutex<Option<String>>,
    save_succeeded: Mutex<Option<bool>>,
    start_time: f64,
}

struct Running {
    config: Config,
    workers: Workers,
    claim: Option<Claim>,
}

impl Supervisor {
    pub(super) fn start(config: Config, awaits_shapers: bool) -> anyhow::Result<Self> {
        let links: Vec<_> = config.links.iter().collect();
        preflight::admit(&links, awaits_shapers)?;
        let claim = config.state_file.as_deref().map(claim).transpose()?;
        let saved = config.state_file.as_deref().map(state::load).unwrap_or_default();
        let table = Arc::new(LinkTable::new(saved, Recorder::open(&config)));
        let shared = Shared::new(Arc::clone(&table)).context("cannot start the solving threads")?;
        let supervisor = Self {
            running: Mutex::new(Running { config, workers: Workers::new(shared), claim }),
            table,
            reload_error: Mutex::default(),
            save_succeeded: Mutex::new(None),
            start_time: process::unix_time(),
        };
        supervisor.start_links(&mut lock(&supervisor.running))?;
        Ok(supervisor)
    }

    /// Starts the configured links that are not running.
    fn start_links(&self, running: &mut Running) -> anyhow::Result<()> {
        let (links, now) = (&running.config.links, Instant::now());
        self.table.archives.keep_beside(running.config.state_file.as_deref());
        self.table.recorder.follow(&running.config);
        let mut outcome = Ok(());
        for (started, watch) in (0..).zip(self.table.configure(links)) {
            // Windows count from a link's start, so a staggered start spreads the solving.
            let window = watch.config.timing.window.unwrap_or(USUAL_WINDOW);
            let delay = (window / links.len() as u32).min(WIDEST_STAGGER) * started;
            let added = running.workers.add(Arc::clone(&watch), now + delay).with_context(|| {
                // The next reload tries again.
                watch.stop();
                let name = &watch.config.name;
                format!("link {name:?}: cannot start its source; raise TasksMax or ulimit -u")
            });
            outcome = outcome.and(added);
        }
        outcome
    }

    /// Applies new settings, or leaves the old ones running and says so.
    pub(super) fn reload(&self, config: anyhow::Result<Config>) {
        let outcome = config.and_then(|config| self.apply(config));
        let error = outcome.err().map(|error| format!("{error:#}").replace("\n    ", ": "));
        lock(&self.reload_error).clone_from(&error);
        if let Some(error) = error {
            error!("the reload failed, and the links run on as before: {error}");
        }
    }

    fn apply(&self, config: Config) -> anyhow::Result<()> {
        let mut running = lock(&self.running);
        ensure!(config.listen == running.config.listen, "a change to `listen` needs a restart");
        let unchanged =
            |watch: &Arc<WatchedLink>| config.links.contains(&watch.config) && !watch.is_stopping();
        let (kept, retired): (Vec<_>, Vec<_>) =
            self.table.configured().into_iter().partition(unchanged);
        let is_new = |link: &&LinkConfig| !kept.iter().any(|watch| watch.config.name == link.name);
        let new: Vec<_> = config.links.iter().filter(is_new).collect();
        preflight::admit(&new, true)?;
        if config.state_file != running.config.state_file {
            running.claim = config.state_file.as_deref().map(claim).transpose()?;
        }
        let counts =
            format!("{} kept, {} stopped, {} started", kept.len(), retired.len(), new.len());

        retired.iter().for_each(|watch| self.table.remove(watch));
        running.config = config;
        self.start_links(&mut running)?;
        info!("reloaded the settings; links: {counts}");
        Ok(())
    }

    pub(super) fn save_interval(&self) -> Duration {
        lock(&self.running).config.save_interval
    }

    /// Writes the state file, if there is one. A failure is logged and shown, and stops nothing.
    pub(super) fn save(&self) {
        let running = lock(&self.running);
        self.table.forget_stale_states();
        let journal_saved = self.table.recorder.save(process::unix_time());
        let outcome = running.config.state_file.as_deref().map(|path| {
            state::save(path, self.table.states())
                .with_context(|| format!("cannot write the state file {}", path.display()))
                .and(self.table.archives.save())
                .and(journal_saved)
        });
        let succeeded = outcome.as_ref().map(Result::is_ok);
        let before = std::mem::replace(&mut *lock(&self.save_succeeded), succeeded);
        if let Some(Err(error)) = outcome
            && before != Some(false)
        {
            error!("{error:#}; until that is mended, a restart will lose recent history");
        }
    }

    pub(super) fn stop(&self) {
        self.table.all().iter().for_each(|watch| watch.stop());
        self.save();
    }
}

impl Monitor for Supervisor {
    fn snapshot(&self) -> Snapshot {
        let links = self.table.snapshots(&self.table.configured());
        Snapshot {
            outlooks: self.table.archives.snapshots(&links),
            links,
            time: process::unix_time(),
            reload_error: lock(&self.reload_error).clone(),
            save_succeeded: *lock(&self.save_succeeded),
            process: process::usage(self.start_time),
        }
    }

    fn traffic(&self, name: &str) -> Option<(LinkSnapshot, Traffic)> {
        let watch = self.table.get(name)?;
        let traffic = watch.traffic();
        Some((self.table.snapshots(&[watch]).pop()?, traffic))
    }

    fn incidents(&self, query: &IncidentQuery) -> Option<Vec<Incident>> {
        let is_watched = query.link.as_ref().is_none_or(|name| self.table.get(name).is_some());
        let journal = self.table.recorder.journal();
        (is_watched || journal.knows(query.link.as_ref()?))
            .then(|| journal.find(query).cloned().collect())
    }

    fn spells(&self, name: &str) -> Spells {
        self.table.recorder.journal().spells(name)
    }

    fn now(&self) -> f64 {
        process::unix_time()
    }

    fn stall(&self) -> Option<&'static str> {
        is_stalled(&self.table.all(), Instant::now()).then_some("no link is making progress")
    }
}

/// A restart would help a stuck link, but must not cost a working one its measurements.
fn is_stalled(watches: &[Arc<WatchedLink>], now: Instant) -> bool {
    let (stuck, others): (Vec<_>, Vec<_>) = watches.iter().partition(|watch| watch.is_stuck(now));
    !stuck.is_empty() && others.iter().all(|watch| watch.published().source.is_err())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::ObservationPoint;

    #[test]
    fn the_daemon_is_stalled_when_a_link_is_stuck_and_none_works() {
        let watches =
            ["a", "b"].map(|name| Arc::new(WatchedLink::new(LinkConfig::demo(name), None)));
        let (start, later) = (Instant::now(), Instant::now() + Duration::from_secs(600));
        assert!(!is_stalled(&watches, later), "waiting for an interface is no stall");
        watches[0].set_heartbeat(Some(start));
        assert!(!is_stalled(&watches, start) && is_stalled(&watches, later));

        let description = String::new();
        watches[1].published().source =
            Ok(ObservationPoint { kind: "demo", description, resolution: 0.0, caveats: vec![] });
        watches[1].set_heartbeat(Some(later));
        assert!(!is_stalled(&watches, later));
    }
}
