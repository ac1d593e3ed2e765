//! The few threads that do all solving, taking the links in turn.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;

use super::lock::lock;

type Turn<T> = (Arc<T>, Pool<T>);

/// A link stands in the queue at most once, so the queue is no longer than there are links.
pub(super) struct Pool<T> {
    queue: Sender<Turn<T>>,
    solvers: Arc<Solvers<T>>,
}

/// Each thread keeps the memory that a solve took, so one is added only when the others are busy.
struct Solvers<T> {
    queue: Mutex<Receiver<Turn<T>>>,
    turn: fn(&T) -> bool,
    /// The links that wait or are being solved.
    links: AtomicUsize,
    threads: AtomicUsize,
    most_threads: usize,
}

impl<T> Clone for Pool<T> {
    fn clone(&self) -> Self {
        Self { queue: self.queue.clone(), solvers: Arc::clone(&self.solvers) }
    }
}

impl<T: Send + Sync + 'static> Solvers<T> {
    fn add_thread(self: Arc<Self>) -> io::Result<()> {
        let work = move || {
            let next = || lock(&self.queue).recv();
            while let Ok((link, pool)) = next() {
                let has_more = (self.turn)(&link);
                self.links.fetch_sub(1, SeqCst);
                if has_more {
                    pool.schedule(link);
                }
            }
        };
        thread::Builder::new().name("solver".into()).spawn(work).map(drop)
    }
}

impl<T: Send + Sync + 'static> Pool<T> {
    /// `turn` does a piece of a link's work, and says whether there is more. The threads end when
    /// the last handle is dropped.
    pub(super) fn start(turn: fn(&T) -> bool) -> io::Result<Self> {
        // At least two, so that one slow link holds up no other. Most cores are the router's.
        let most_threads =
            thread::available_parallelism().map_or(2, |cores| cores.get() / 2).clamp(2, 4);
        let ((sender, queue), links, threads) = (channel(), 0.into(), 1.into());
        let solvers = Arc::new(Solvers { queue: queue.into(), turn, links, threads, most_threads });
        Arc::clone(&solvers).add_thread()?;
        Ok(Self { queue: sender, solvers })
    }

    pub(super) fn schedule(&self, link: Arc<T>) {
        let Solvers { links, threads, most_threads, .. } = &*self.solvers;
        let wanted = (links.fetch_add(1, SeqCst) + 1).min(*most_threads);
        let one_more = |threads| (threads < wanted).then_some(threads + 1);
        if threads.fetch_update(SeqCst, SeqCst, one_more).is_ok()
            && Arc::clone(&self.solvers).add_thread().is_err()
        {
            // The others carry on, and the next link tries again.
            threads.fetch_sub(1, SeqCst);
        }
        // The threads outlive every handle, this one included.
        let _ = self.queue.send((link, self.clone()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_link_has_one_thread_however_much_it_has_to_solve() {
        let (turns, threads) = channel();
        let link = Arc::new((AtomicUsize::new(50), turns));
        let pool = Pool::start(|(left, turns): &(AtomicUsize, Sender<_>)| {
            turns.send(thread::current().id()).unwrap();
            left.fetch_sub(1, SeqCst) > 1
        });
        pool.unwrap().schedule(link);
        let threads = Vec::from_iter(threads);
        assert_eq!(threads, [threads[0]; 50]);
    }
}
