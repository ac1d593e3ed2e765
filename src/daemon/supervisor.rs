//! The set of running links: started, changed by a reload, saved and stopped.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tracing::{error, info};

use super::archive::Archives;
use super::lock::lock;
use super::pool::Pool;
use super::watch::WatchedLink;
use super::workers::Workers;
use super::{preflight, process};
use crate::config::{Config, LinkConfig};
use crate::export::http::Monitor;
use crate::export::page::Traffic;
use crate::export::snapshot::{LinkSnapshot, Snapshot};
use crate::store::state::{self, LinkState};

/// Room for one link's solving. Few links need not wait out a whole window to be spread.
const WIDEST_STAGGER: Duration = Duration::from_millis(50);
const USUAL_WINDOW: Duration = Duration::from_secs(10);

pub(super) struct Supervisor {
    /// Held through a reload, a save or the stop, so that they take turns.
    running: Mutex<Running>,
    /// What HTTP reads, which therefore never waits for those.
    watches: Mutex<Vec<Arc<WatchedLink>>>,
    pub archives: Archives,
    reload_succeeded: AtomicBool,
    save_succeeded: Mutex<Option<bool>>,
    start_time: f64,
}

struct Running {
    config: Config,
    workers: Workers,
}

impl Supervisor {
    pub(super) fn start(config: Config, awaits_shapers: bool) -> anyhow::Result<Self> {
        let links: Vec<_> = config.links.iter().collect();
        preflight::admit(&links, awaits_shapers)?;
        let histories = config.state_file.as_deref().map(state::load).unwrap_or_default();
        let pool =
            Pool::start(WatchedLink::assess_next).context("cannot start the solving threads")?;
        let supervisor = Self {
            running: Mutex::new(Running { config, workers: Workers::new(pool) }),
            watches: Mutex::default(),
            archives: Archives::default(),
            reload_succeeded: AtomicBool::new(true),
            save_succeeded: Mutex::new(None),
            start_time: process::unix_time(),
        };
        supervisor.start_links(&mut lock(&supervisor.running), &[], histories)?;
        Ok(supervisor)
    }

    fn watches(&self) -> Vec<Arc<WatchedLink>> {
        lock(&self.watches).clone()
    }

    /// Publishes the configured links, starting all but those `kept`.
    fn start_links(
        &self,
        running: &mut Running,
        kept: &[Arc<WatchedLink>],
        mut histories: HashMap<String, LinkState>,
    ) -> anyhow::Result<()> {
        let (links, now) = (&running.config.links, Instant::now());
        let (mut watches, mut started) = (Vec::new(), 0);
        for config in links {
            if let Some(kept) = kept.iter().find(|watch| watch.config.name == config.name) {
                watches.push(Arc::clone(kept));
                continue;
            }
            let watch = Arc::new(WatchedLink::new(config.clone(), histories.remove(&config.name)));
            // Windows count from a link's start, so a staggered start spreads the solving.
            let window = config.timing.window.unwrap_or(USUAL_WINDOW);
            let delay = (window / links.len() as u32).min(WIDEST_STAGGER) * started;
            running.workers.add(Arc::clone(&watch), now + delay).with_context(|| {
                format!(
                    "link {:?}: cannot start its source; raise TasksMax or ulimit -u",
                    config.name
                )
            })?;
            watches.push(watch);
            started += 1;
        }
        self.archives.follow(&running.config);
        watches.iter().for_each(|it| *lock(&it.archive) = self.archives.of(&it.config.name));
        *lock(&self.watches) = watches;
        Ok(())
    }

    /// Applies new settings, or leaves the old ones running and says so.
    pub(super) fn reload(&self, config: anyhow::Result<Config>) {
        let outcome = config.and_then(|config| self.apply(config));
        self.reload_succeeded.store(outcome.is_ok(), Ordering::Relaxed);
        if let Err(error) = outcome {
            let error = format!("{error:#}").replace("\n    ", ": ");
            error!("the reload failed, and the links run on as before: {error}");
        }
    }

    fn apply(&self, config: Config) -> anyhow::Result<()> {
        let mut running = lock(&self.running);
        ensure!(config.listen == running.config.listen, "a change to `listen` needs a restart");
        let unchanged =
            |watch: &Arc<WatchedLink>| config.links.contains(&watch.config) && !watch.is_stopping();
        let (kept, retired): (Vec<_>, Vec<_>) = self.watches().into_iter().partition(unchanged);
        let is_new = |link: &&LinkConfig| !kept.iter().any(|watch| watch.config.name == link.name);
        let new: Vec<_> = config.links.iter().filter(is_new).collect();
        preflight::admit(&new, true)?;
        let counts =
            format!("{} kept, {} stopped, {} started", kept.len(), retired.len(), new.len());

        retired.iter().for_each(|watch| watch.stop());
        let histories = retired.iter().filter_map(|watch| watch.history());
        let histories = histories.map(|history| (history.name.clone(), history)).collect();
        running.config = config;
        self.start_links(&mut running, &kept, histories)?;
        info!("reloaded the settings; links: {counts}");
        Ok(())
    }

    pub(super) fn save_interval(&self) -> Duration {
        lock(&self.running).config.save_interval
    }

    /// Writes the state file, if there is one. A failure is logged and shown, and stops nothing.
    pub(super) fn save(&self) {
        let running = lock(&self.running);
        let outcome = running.config.state_file.as_deref().map(|path| {
            let watches = self.watches();
            state::save(path, watches.iter().filter_map(|watch| watch.history()))
                .with_context(|| format!("cannot write the state file {}", path.display()))
                .and(self.archives.save())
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
        self.watches().iter().for_each(|watch| watch.stop());
        self.save();
    }
}

impl Monitor for Supervisor {
    fn snapshot(&self) -> Snapshot {
        let links: Vec<_> = self.watches().iter().map(|watch| watch.snapshot()).collect();
        Snapshot {
            outlooks: self.archives.snapshots(&links),
            links,
            reload_succeeded: self.reload_succeeded.load(Ordering::Relaxed),
            save_succeeded: *lock(&self.save_succeeded),
            process: process::usage(self.start_time),
        }
    }

    fn traffic(&self, name: &str) -> Option<(LinkSnapshot, Traffic)> {
        let links = self.watches().into_iter();
        let mut with_classes = links.flat_map(|link| link.classes().into_iter().chain([link]));
        with_classes.find(|watch| watch.config.name == name).map(|watch| watch.traffic())
    }

    fn stall(&self) -> Option<&'static str> {
        is_stalled(&self.watches(), Instant::now()).then_some("no link is making progress")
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
