//! One source, and the feeds of all its links.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::warn;

use super::feed::Feed;
use super::pool::Pool;
use super::table::{LinkTable, MAX_LINKS};
use super::watch::WatchedLink;
use crate::source::{self, Collectors, LinkKey, Links, Sink, Source};

const RESTART_AFTER_PANIC: Duration = Duration::from_secs(5);

/// What the sources of all links share.
#[derive(Clone)]
pub(super) struct Shared {
    pub table: Arc<LinkTable>,
    pub configured_pool: Pool<WatchedLink>,
    /// Thousands of discovered links end their windows together, and no other link should wait for that.
    pub discovered_pool: Pool<WatchedLink>,
}

impl Shared {
    pub(super) fn new(table: Arc<LinkTable>) -> std::io::Result<Self> {
        let pool = || Pool::start(WatchedLink::assess_next);
        Ok(Self { table, configured_pool: pool()?, discovered_pool: pool()? })
    }
}

pub(super) struct Feeds {
    shared: Shared,
    /// `None` before the first poll, and after a panic.
    source: Option<Box<dyn Source>>,
    configured: Feed,
    discovered: HashMap<LinkKey, Box<Feed>>,
    has_warned_of_limit: bool,
}

impl Links for Feeds {
    fn configured(&mut self) -> &mut dyn Sink {
        &mut self.configured
    }

    fn discovered(&mut self, key: &LinkKey) -> Option<&mut dyn Sink> {
        if !self.discovered.contains_key(key) {
            let parent = self.configured.watch();
            let Some(watch) =
                self.shared.table.add_discovered(parent.config.discovered(key), parent)
            else {
                if !parent.is_stopping() && !std::mem::replace(&mut self.has_warned_of_limit, true)
                {
                    warn!(
                        "some of its links are not watched: at most {MAX_LINKS} can be, each with its own name"
                    );
                }
                return None;
            };
            self.discovered.insert(
                key.clone(),
                Box::new(Feed::new(watch, self.shared.discovered_pool.clone())),
            );
        }
        Some(&mut **self.discovered.get_mut(key)?)
    }

    fn remove(&mut self, key: &LinkKey) {
        if let Some(feed) = self.discovered.remove(key) {
            self.shared.table.remove(feed.watch());
        }
    }
}

impl Feeds {
    pub(super) fn new(watch: Arc<WatchedLink>, shared: Shared) -> Self {
        let configured = Feed::new(watch, shared.configured_pool.clone());
        Self {
            shared,
            source: None,
            configured,
            discovered: HashMap::new(),
            has_warned_of_limit: false,
        }
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.configured.watch().is_stopping()
    }

    /// Takes what the source has, and says when to come back, or `None` once it has ended.
    pub(super) fn poll(&mut self, collectors: &mut Collectors) -> Option<Instant> {
        let watch = Arc::clone(self.configured.watch());
        let _named = watch.span.enter();
        watch.set_heartbeat(Some(Instant::now()));
        let open = || source::open(&watch.config.source, watch.config.source_context());
        let mut source = self.source.take().unwrap_or_else(open);
        let end = match catch_unwind(AssertUnwindSafe(|| source.poll(collectors, self))) {
            Ok(Ok(Some(due))) => {
                self.source = Some(source);
                return Some(due);
            }
            Ok(Ok(None)) => "it has ended".to_owned(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => {
                watch.published().counts.failures += 1;
                self.configured.abandon("it failed, which is a bug, and will be opened again");
                // The next source finds its links anew, and they carry on from their history.
                self.discovered
                    .drain()
                    .for_each(|(_, feed)| self.shared.table.remove(feed.watch()));
                return Some(Instant::now() + RESTART_AFTER_PANIC);
            }
        };
        self.configured.finish(&end);
        self.discovered.values_mut().for_each(|feed| feed.finish(&end));
        watch.set_heartbeat(None);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::caveat::Caveat;
    use crate::config::LinkConfig;
    use crate::measure::Arrival;
    use crate::source::{Discovered, Event, ObservationPoint, Probe, SourceError};

    struct Buggy;

    impl Source for Buggy {
        fn probe(&self, _: &mut Collectors) -> Result<Probe, SourceError> {
            Ok((ObservationPoint::default(), None))
        }

        fn poll(
            &mut self,
            _: &mut Collectors,
            links: &mut dyn Links,
        ) -> Result<Option<Instant>, SourceError> {
            links.configured().send(Event::Queue(Discovered::fifo(1e6, 1e4)));
            links.configured().send(Event::Up(ObservationPoint::default()));
            links.configured().send(Event::Arrivals(&[Arrival::packet(0, 100)]));
            links.discovered(&LinkKey::ShaperClass("1:10".into())).unwrap();
            panic!("a bug, on purpose")
        }
    }

    #[test]
    fn a_source_that_panics_is_reported_down_and_asks_for_another_try() {
        let shared = Shared::new(Arc::default()).unwrap();
        let watch = shared.table.configure(&[LinkConfig::demo("wan")]).remove(0);
        let mut feeds =
            Feeds { source: Some(Box::new(Buggy)), ..Feeds::new(Arc::clone(&watch), shared) };
        let (due, seen) = (feeds.poll(&mut Collectors::default()), watch.snapshot());
        assert!(due.is_some() && seen.assessment.caveats().contains(&Caveat::SourceDown));
        assert_eq!((seen.counts.failures, seen.counts.totals.unwrap().offered_packets), (1, 1));
        assert_eq!(feeds.shared.table.all().len(), 1);
    }
}
