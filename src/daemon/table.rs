//! The one table of links. Those in the settings and those that a source finds are added, saved
//! and removed alike.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use super::archive::Archives;
use super::lock::lock;
use super::process::unix_time;
use super::recorder::Recorder;
use super::watch::WatchedLink;
use crate::config::LinkConfig;
use crate::export::snapshot::LinkSnapshot;
use crate::store::state::LinkState;

/// Twice the classes of the largest shaper that is watched. So many idle links take about 400 MiB.
pub(super) const MAX_LINKS: usize = 32_768;

#[derive(Default)]
struct Entries {
    by_name: BTreeMap<String, Arc<WatchedLink>>,
    /// The names in the settings, in their order.
    configured: Vec<String>,
    /// Of links that are gone or have not been found again yet.
    unclaimed: HashMap<String, LinkState>,
}

/// Its lock is held only for a copy, so HTTP never waits for a reload or a save.
#[derive(Default)]
pub(super) struct LinkTable {
    entries: Mutex<Entries>,
    pub archives: Archives,
    pub recorder: Arc<Recorder>,
}

impl LinkTable {
    /// `saved` is what an earlier run has learnt.
    pub(super) fn new(saved: HashMap<String, LinkState>, recorder: Recorder) -> Self {
        Self {
            entries: Mutex::new(Entries { unclaimed: saved, ..Entries::default() }),
            archives: Archives::default(),
            recorder: Arc::new(recorder),
        }
    }

    fn insert(
        &self,
        entries: &mut Entries,
        config: LinkConfig,
        parent: Option<&WatchedLink>,
    ) -> Arc<WatchedLink> {
        let inherited = entries.unclaimed.remove(&config.name);
        let archive = self.archives.keep(&config);
        let watch = Arc::new(
            WatchedLink::new(config, inherited).in_table(parent, Arc::clone(&self.recorder)),
        );
        *lock(&watch.archive) = archive;
        entries.by_name.insert(watch.config.name.clone(), Arc::clone(&watch));
        watch
    }

    /// Makes `links` the configured ones, and returns those that are new. A link that has changed
    /// must have been removed.
    pub(super) fn configure(&self, links: &[LinkConfig]) -> Vec<Arc<WatchedLink>> {
        let mut entries = lock(&self.entries);
        entries.configured = links.iter().map(|link| link.name.clone()).collect();
        // The state file may have moved.
        for watch in entries.by_name.values() {
            *lock(&watch.archive) = self.archives.keep(&watch.config);
        }
        let new: Vec<_> =
            links.iter().filter(|link| !entries.by_name.contains_key(&link.name)).collect();
        new.into_iter().map(|link| self.insert(&mut entries, link.clone(), None)).collect()
    }

    /// Adds a link that the source of `parent` has found. `None` if the table is full, the name is
    /// taken, or that source is being stopped.
    pub(super) fn add_discovered(
        &self,
        config: LinkConfig,
        parent: &WatchedLink,
    ) -> Option<Arc<WatchedLink>> {
        let mut entries = lock(&self.entries);
        let has_room =
            entries.by_name.len() < MAX_LINKS && !entries.by_name.contains_key(&config.name);
        (has_room && !parent.is_stopping()).then(|| self.insert(&mut entries, config, Some(parent)))
    }

    /// Stops the link and all that its source has found. What they have learnt waits for a successor.
    pub(super) fn remove(&self, watch: &Arc<WatchedLink>) {
        watch.stop();
        let (name, mut entries) = (&watch.config.name, lock(&self.entries));
        if !entries.by_name.get(name).is_some_and(|listed| Arc::ptr_eq(listed, watch)) {
            return;
        }
        let mut gone = Vec::from_iter(entries.by_name.remove(name));
        if watch.config.origin.is_none() {
            let is_its =
                |_: &String, other: &mut Arc<WatchedLink>| other.parent_name() == Some(name);
            gone.extend(entries.by_name.extract_if(.., is_its).map(|(_, found)| found));
        }
        drop(entries);
        for watch in gone {
            watch.stop();
            self.archives.release(&watch.config.name);
            let state = watch.history();
            let mut entries = lock(&self.entries);
            if let Some(state) = state.filter(|_| entries.unclaimed.len() < MAX_LINKS) {
                entries.unclaimed.insert(state.name.clone(), state);
            }
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<Arc<WatchedLink>> {
        lock(&self.entries).by_name.get(name).cloned()
    }

    /// By name.
    pub(super) fn all(&self) -> Vec<Arc<WatchedLink>> {
        lock(&self.entries).by_name.values().cloned().collect()
    }

    pub(super) fn configured(&self) -> Vec<Arc<WatchedLink>> {
        let entries = lock(&self.entries);
        entries.configured.iter().filter_map(|name| entries.by_name.get(name).cloned()).collect()
    }

    /// Forgets what no link has claimed while it was of use.
    pub(super) fn forget_stale_states(&self) {
        let now = unix_time();
        lock(&self.entries).unclaimed.retain(|_, state| state.is_recent(now));
    }

    /// What a successor needs, one link at a time. A discovered link may turn up again later.
    pub(super) fn states(&self) -> impl Iterator<Item = LinkState> {
        let parents = self.configured();
        let entries = lock(&self.entries);
        let may_return = |state: &&LinkState| {
            !entries.by_name.contains_key(&state.name)
                && parents.iter().any(|it| it.config.may_discover(&state.name))
        };
        let waiting: Vec<_> = entries.unclaimed.values().filter(may_return).cloned().collect();
        drop(entries);
        self.all().into_iter().filter_map(|watch| watch.history()).chain(waiting)
    }

    /// The `links`, each with those that its source has found.
    pub(super) fn snapshots(&self, links: &[Arc<WatchedLink>]) -> Vec<LinkSnapshot> {
        let mut snapshots: Vec<_> = links.iter().map(|watch| watch.snapshot()).collect();
        let places: HashMap<_, usize> =
            links.iter().map(|watch| &watch.config.name).zip(0..).collect();
        let mut found = vec![Vec::new(); links.len()];
        for watch in self.all() {
            if let Some(&place) = watch.parent_name().and_then(|parent| places.get(parent)) {
                found[place].push(watch);
            }
        }
        for (parent, found) in snapshots.iter_mut().zip(found) {
            parent.discovered = found.iter().map(|watch| watch.snapshot()).collect();
        }
        let (journal, now) = (self.recorder.journal(), unix_time());
        let add_present = |link: &mut LinkSnapshot| {
            link.present =
                journal.present(&link.config.name, link.assessment.judgement.status, now);
        };
        for link in &mut snapshots {
            add_present(link);
            link.discovered.iter_mut().for_each(add_present);
        }
        snapshots
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::LinkKey;

    #[test]
    fn discovered_links_are_limited_and_go_with_their_source() {
        let table = LinkTable::default();
        let [first, second] =
            <[_; 2]>::try_from(table.configure(&["b", "a"].map(LinkConfig::demo))).ok().unwrap();
        let add = |parent: &WatchedLink, number: usize| {
            table.add_discovered(
                parent.config.discovered(&LinkKey::ShaperClass(format!("1:{number}"))),
                parent,
            )
        };
        let kept = add(&second, 0).unwrap();
        assert!(add(&second, 0).is_none(), "the name is taken");
        let added: Vec<_> = (0..MAX_LINKS).map_while(|number| add(&first, number)).collect();
        let counts = table.snapshots(&table.configured()).into_iter().map(|it| it.discovered.len());
        assert_eq!(counts.collect::<Vec<_>>(), [MAX_LINKS - 3, 1]);

        table.remove(&first);
        assert!(added.iter().all(|watch| watch.is_stopping()) && !kept.is_stopping());
        assert!(add(&first, 0).is_none() && table.all().len() == 2);
    }
}
