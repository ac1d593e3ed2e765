//! The threads that poll the sources. Links of one medium share a thread, however many there are.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use super::feeds::{Feeds, Shared};
use super::watch::WatchedLink;
use crate::config::LinkConfig;
use crate::source::{Collectors, Medium};

/// A link, and when to open its source.
type Order = (Arc<WatchedLink>, Instant);

/// A source with thousands of links takes long, and a fast replay waits for its solver. Neither
/// may hold up another link.
fn needs_own_thread(config: &LinkConfig) -> bool {
    config.shaper_classes.is_some() || config.is_receiver() || config.source.speed() > 1.0
}

/// A thread starts with the first link that needs it.
pub(super) struct Workers {
    shared: Shared,
    threads: HashMap<Medium, Sender<Order>>,
}

fn start(shared: &Shared) -> io::Result<Sender<Order>> {
    let ((sender, orders), shared) = (channel(), shared.clone());
    std::thread::Builder::new().name("source".into()).spawn(move || work(&orders, &shared))?;
    Ok(sender)
}

impl Workers {
    pub(super) fn new(shared: Shared) -> Self {
        Self { shared, threads: HashMap::new() }
    }

    /// Feeds the link from the time `from` on, until it is stopped or its file ends.
    pub(super) fn add(&mut self, watch: Arc<WatchedLink>, from: Instant) -> io::Result<()> {
        let thread = match self.threads.entry(watch.config.source.medium()) {
            _ if needs_own_thread(&watch.config) => start(&self.shared)?,
            Entry::Occupied(running) => running.get().clone(),
            Entry::Vacant(absent) => absent.insert(start(&self.shared)?).clone(),
        };
        thread.send((watch, from)).map_err(|_| io::Error::other("its thread has ended"))
    }
}

/// Ends when it has no source left, and can be given no other.
fn work(orders: &Receiver<Order>, shared: &Shared) {
    let mut collectors = Collectors::default();
    let mut running = Vec::<(Feeds, Instant)>::new();
    loop {
        let due = running.iter().map(|(_, due)| *due).min();
        let wait = due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
        match orders.recv_timeout(wait) {
            Ok((watch, from)) => {
                running.push((Feeds::new(watch, shared.clone()), from));
                continue;
            }
            Err(RecvTimeoutError::Disconnected) if running.is_empty() => return,
            Err(RecvTimeoutError::Disconnected) => std::thread::sleep(wait),
            Err(RecvTimeoutError::Timeout) => {}
        }
        let now = Instant::now();
        collectors.start_round(now);
        running.retain(|(feeds, _)| !feeds.is_stopping());
        running.retain_mut(|(feeds, due)| {
            *due > now || feeds.poll(&mut collectors).map(|next| *due = next).is_some()
        });
    }
}
