//! One thread that reads the kernel's counters at a steady pace, for any number of links.
//!
//! It does nothing else, so that no link's measuring or reopening makes a reading late.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, TryRecvError, TrySendError};
use std::sync::mpsc::{channel, sync_channel};
use std::time::{Duration, Instant};

use super::netlink::{Netlink, Node, Place, Statistics, Traffic};
use super::tc;
use crate::measure::{Nanos, nanos};
use crate::source::event::SourceError;

pub(crate) const STEP_SECONDS: (f64, f64) = (1e-3, 0.2);
/// A link's readings wait this long to be taken. After that, one reading spans the rest.
const BACKLOG_SECONDS: f64 = 1.0;
/// One question costs about as much as this many entries of a listing.
const ENTRIES_PER_QUESTION: usize = 24;
/// If this many readings in a row are slow, then reading is slow.
const ATTEMPTS: u32 = 3;
/// This many steps is half the buffer's drain time, so such a wait can hide a burst.
const LATE_STEPS: u32 = 8;
/// The samples are coarse if one part in this many of a second was spent in such waits.
const LATE_SHARE: u32 = 5;

/// What is read, on the interface with this index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    /// A qdisc or a class, which is one of `listed` in a listing.
    Queue {
        interface: u32,
        place: Place,
        listed: usize,
    },
    Interface(u32),
    /// All its qdiscs, or all their tins.
    Leaves {
        interface: u32,
        by_tin: bool,
    },
}

#[derive(Debug, Clone)]
pub(crate) enum Sample {
    Leaves(Vec<(tc::LeafId, tc::Counters)>),
    Queue(Statistics),
    Interface(Traffic),
}

/// `None` if the subject has gone.
type Reading = Result<Option<(Instant, Sample)>, SourceError>;

struct Order {
    subject: Subject,
    step: Duration,
    due: Instant,
    readings: SyncSender<Reading>,
}

/// The thread starts with the first subscription, and ends when this is dropped.
#[derive(Default)]
pub(crate) struct Sampler(Option<Sender<Order>>);

impl Sampler {
    pub(crate) fn subscribe(
        &mut self,
        subject: Subject,
        wanted_slot: f64,
    ) -> Result<Subscription, SourceError> {
        self.subscribe_at(subject, wanted_slot.clamp(STEP_SECONDS.0, STEP_SECONDS.1))
    }

    pub(crate) fn subscribe_at(
        &mut self,
        subject: Subject,
        seconds: f64,
    ) -> Result<Subscription, SourceError> {
        let (step, due) = (Duration::from_secs_f64(seconds), Instant::now());
        let (sender, readings) = sync_channel((BACKLOG_SECONDS / seconds).ceil() as usize + 1);
        let orders = self.0.take().map_or_else(start, Ok)?;
        // If the thread has ended, the subscription says so, and the next one starts another.
        if orders.send(Order { subject, step, due, readings: sender }).is_ok() {
            self.0 = Some(orders);
        }
        // Traffic counts from the first reading, so a source is not open before that.
        let first = readings.recv_timeout(Duration::from_secs_f64(BACKLOG_SECONDS)).ok();
        Ok(Subscription { first, readings, origin: due, lateness: Lateness::new(step) })
    }
}

fn start() -> Result<Sender<Order>, SourceError> {
    let ((orders, new_orders), netlink) = (channel(), Netlink::open()?);
    let thread = std::thread::Builder::new().name("sampler".into());
    match thread.spawn(move || sample(netlink, &new_orders)) {
        Ok(_) => Ok(orders),
        Err(error) => Err(SourceError::Refused(format!(
            "cannot start a thread: {error}. Raise TasksMax or ulimit -u"
        ))),
    }
}

fn sample(mut netlink: Netlink, new_orders: &Receiver<Order>) {
    ask_for_short_time_slices();
    let mut orders: Vec<Order> = Vec::new();
    loop {
        let due = orders.iter().map(|order| order.due).min();
        let wait = due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
        match new_orders.recv_timeout(wait) {
            Ok(order) => orders.push(order),
            Err(RecvTimeoutError::Timeout) => serve(&mut netlink, &mut orders),
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

/// Reads for the orders that are due or nearly so, which brings those of one pace into step.
fn serve(netlink: &mut Netlink, orders: &mut Vec<Order>) {
    let now = Instant::now();
    let is_due = |order: &Order| order.due <= now + order.step / 2;
    let due = orders.iter().filter(|order| is_due(order)).count();
    let mut round = Round { netlink, due, listings: HashMap::new() };
    orders.retain_mut(|order| {
        if !is_due(order) {
            return true;
        }
        let reading = round.read(order.subject, order.step / 2);
        let time = if let Ok(Some((time, _))) = &reading { *time } else { now };
        order.due = (order.due.min(now) + order.step).max(time + order.step / 2);
        !matches!(order.readings.try_send(reading), Err(TrySendError::Disconnected(_)))
    });
}

/// With the time at which it was taken.
type Listing = (Instant, Vec<Node>);

struct Round<'a> {
    netlink: &'a mut Netlink,
    due: usize,
    /// All qdiscs under `None`, sorted by interface, and the classes of each (interface, qdisc).
    listings: HashMap<Option<(u32, u32)>, Listing>,
}

impl Round<'_> {
    fn read(&mut self, subject: Subject, quick: Duration) -> Reading {
        let (interface, place, listed) = match subject {
            Subject::Queue { interface, place, listed } => (interface, place, listed),
            Subject::Interface(index) => {
                let (time, traffic) = timed(quick, || self.netlink.traffic(index))?;
                return Ok(traffic.map(|traffic| (time, Sample::Interface(traffic))));
            }
            Subject::Leaves { interface, by_tin } => {
                let (time, qdiscs) = self.listing(interface, None, quick)?;
                return Ok(Some((time, Sample::Leaves(tc::leaf_counters(qdiscs, by_tin)))));
            }
        };
        let sample = |time, nodes: &[Node]| {
            tc::counters(nodes, place).map(|counters| (time, Sample::Queue(counters.statistics)))
        };
        if listed > ENTRIES_PER_QUESTION * self.due {
            let (time, nodes) = timed(quick, || self.netlink.node(interface, place))?;
            return Ok(sample(time, &nodes));
        }
        let classes_of = match place {
            Place::Class(class) => Some((interface, tc::major(class))),
            Place::Under(_) => None,
        };
        let (time, nodes) = self.listing(interface, classes_of, quick)?;
        Ok(sample(time, nodes))
    }

    /// One interface's part of a listing.
    fn listing(
        &mut self,
        interface: u32,
        classes_of: Option<(u32, u32)>,
        quick: Duration,
    ) -> Result<(Instant, &[Node]), SourceError> {
        let (time, nodes) = match self.listings.entry(classes_of) {
            Entry::Occupied(listing) => listing.into_mut(),
            Entry::Vacant(absent) => {
                let (time, mut nodes) = timed(quick, || match classes_of {
                    Some((interface, qdisc)) => self.netlink.classes(interface, qdisc),
                    None => self.netlink.qdiscs(),
                })?;
                nodes.sort_by_key(|node| node.interface);
                absent.insert((time, nodes))
            }
        };
        let rest = &nodes[nodes.partition_point(|node| node.interface < interface)..];
        Ok((*time, &rest[..rest.partition_point(|node| node.interface == interface)]))
    }
}

/// A reading that was interrupted has no known time, and would invent a burst beside it.
fn timed<T>(
    quick: Duration,
    mut read: impl FnMut() -> Result<T, SourceError>,
) -> Result<(Instant, T), SourceError> {
    let mut attempt = 1;
    loop {
        let before = Instant::now();
        let reading = read()?;
        let taken = before.elapsed();
        if taken < quick || attempt == ATTEMPTS {
            return Ok((before + taken / 2, reading));
        }
        attempt += 1;
    }
}

/// One link's readings. Dropping it ends them.
pub(crate) struct Subscription {
    first: Option<Reading>,
    readings: Receiver<Reading>,
    origin: Instant,
    lateness: Lateness,
}

impl Subscription {
    pub(crate) fn step_seconds(&self) -> f64 {
        self.lateness.step.as_secs_f64()
    }

    /// The readings since the last call, and whether they came so late as to hide bursts.
    pub(crate) fn take(&mut self, name: &str) -> Result<(Vec<(Nanos, Sample)>, bool), SourceError> {
        let gone = || SourceError::Unavailable(format!("the counters of {name} have gone"));
        let (mut samples, mut is_coarse) = (Vec::new(), false);
        loop {
            let (time, sample) =
                match self.first.take().map_or_else(|| self.readings.try_recv(), Ok) {
                    Ok(Ok(Some(reading))) => reading,
                    // What came before a fault is handed on first. The fault will repeat.
                    Err(TryRecvError::Empty) => return Ok((samples, is_coarse)),
                    _ if !samples.is_empty() => return Ok((samples, is_coarse)),
                    Ok(Err(error)) => return Err(error),
                    Ok(Ok(None)) | Err(TryRecvError::Disconnected) => return Err(gone()),
                };
            is_coarse |= self.lateness.fell_behind(time);
            samples.push((nanos((time - self.origin).as_secs_f64()), sample));
        }
    }
}

struct Lateness {
    step: Duration,
    last: Option<Instant>,
    watched: Duration,
    late: Duration,
}

impl Lateness {
    fn new(step: Duration) -> Self {
        Self { step, last: None, watched: Duration::ZERO, late: Duration::ZERO }
    }

    fn fell_behind(&mut self, time: Instant) -> bool {
        let wait = self.last.replace(time).map_or(Duration::ZERO, |last| time - last);
        self.watched += wait;
        if wait > self.step * LATE_STEPS {
            self.late += wait;
        }
        self.watched >= Duration::from_secs(1)
            && std::mem::take(&mut self.late) > std::mem::take(&mut self.watched) / LATE_SHARE
    }
}

/// From Linux 6.12, a thread with short slices gets a busy CPU as soon as it wakes, though no
/// larger share of it. That needs no privilege, and other kernels ignore or refuse it.
#[expect(unsafe_code)]
fn ask_for_short_time_slices() {
    const SHORTEST_SLICE_NANOS: u64 = 100_000;
    const SIZE: u32 = size_of::<libc::sched_attr>() as u32;
    // SAFETY: the structure is plain integers, and both calls use it within its stated size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, SIZE, 0) == 0
            && attributes.sched_policy == libc::SCHED_OTHER.cast_unsigned()
        {
            attributes.sched_runtime = SHORTEST_SLICE_NANOS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_coarse(waits_in_ms: impl IntoIterator<Item = u64>) -> bool {
        let (mut lateness, mut time) = (Lateness::new(Duration::from_millis(1)), Instant::now());
        lateness.fell_behind(time);
        waits_in_ms.into_iter().any(|wait| {
            time += Duration::from_millis(wait);
            lateness.fell_behind(time)
        })
    }

    #[test]
    fn a_pause_or_steady_lateness_makes_the_samples_coarse() {
        assert!(!is_coarse((0..5000).map(|poll| if poll % 500 == 0 { 30 } else { 1 })));
        assert!(is_coarse((0..5000).map(|poll| if poll % 50 == 0 { 30 } else { 1 })));
        assert!(is_coarse([1, 1, 10_000]));
    }
}
