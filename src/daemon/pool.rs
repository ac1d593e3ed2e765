//! The few threads that do all solving, taking the links in turn.

use std::io;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;

use super::lock;
use super::watch::Watch;

/// A link stands in the queue at most once, so the queue is no longer than there are links.
#[derive(Clone)]
pub(super) struct Pool(Sender<(Arc<Watch>, Pool)>);

impl Pool {
    /// The threads end when the last handle is dropped.
    pub(super) fn start() -> io::Result<Self> {
        // At least two, so that one slow link holds up no other. Most cores are the router's.
        let threads =
            thread::available_parallelism().map_or(2, |cores| cores.get() / 2).clamp(2, 4);
        let (sender, receiver) = channel::<(Arc<Watch>, Self)>();
        let receiver = Arc::new(Mutex::new(receiver));
        for _ in 0..threads {
            let receiver = Arc::clone(&receiver);
            let next = move || lock(&receiver).recv();
            thread::Builder::new().name("solver".into()).spawn(move || {
                while let Ok((watch, pool)) = next() {
                    if watch.assess_next() {
                        pool.schedule(watch);
                    }
                }
            })?;
        }
        Ok(Self(sender))
    }

    pub(super) fn schedule(&self, watch: Arc<Watch>) {
        // The threads outlive every handle, this one included.
        let _ = self.0.send((watch, self.clone()));
    }
}
