//! One thread that reads the kernel's counters for any number of links, each at its pace.
//!
//! It does nothing else, so that no link's measuring or reopening makes a reading late.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, TrySendError};
use std::sync::mpsc::{channel, sync_channel};
use std::time::{Duration, Instant};

use super::netlink::{Netlink, Node, Place};
use super::pace::{IDLE_STEP, Pace};
use super::sample::{Checkpoint, Sample};
use super::subscription::{Delivery, Reading, SharedSize, Subscription};
use super::tc;
use crate::source::event::SourceError;
use crate::source::settings::Direction;

pub(crate) const STEP_SECONDS: (f64, f64) = (1e-3, 0.2);
/// A link's readings wait this long to be taken. After that, one reading spans the rest.
const BACKLOG_SECONDS: f64 = 1.0;
/// One question costs about as much as this many entries of a listing.
const ENTRIES_PER_QUESTION: usize = 24;
/// If this many readings in a row are slow, then reading is slow.
const ATTEMPTS: u32 = 3;

/// What is read, on the interface with this index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    /// A qdisc or a class, which is one of `listed` in a listing.
    Queue {
        interface: u32,
        place: Place,
        listed: usize,
    },
    Interface(u32, Direction),
    /// All its qdiscs, or all their tins.
    Leaves {
        interface: u32,
        by_tin: bool,
    },
}

/// `None` if the subject has gone.
type Answer = Result<Option<(Instant, Sample)>, SourceError>;

struct Order {
    subject: Subject,
    full_step: Duration,
    due: Instant,
    pace: Pace,
    size: SharedSize,
    /// The last reading that was delivered.
    last: Option<Checkpoint>,
    deliveries: SyncSender<Delivery>,
}

impl Order {
    fn step(&self) -> Duration {
        if self.pace.is_idle() { self.full_step.max(IDLE_STEP) } else { self.full_step }
    }

    /// Says whether the link still takes readings.
    fn deliver(&mut self, answer: Answer) -> bool {
        let (time, sample) = match answer {
            Ok(Some(reading)) => reading,
            fault => {
                let sent = self.deliveries.try_send(fault.map(|_| None));
                return !matches!(sent, Err(TrySendError::Disconnected(_)));
            }
        };
        let (checkpoint, was_idle) = (Checkpoint::new(time, &sample), self.step() > self.full_step);
        match self.deliveries.try_send(Ok(Some(Reading { time, sample, was_idle }))) {
            Ok(()) => {}
            Err(TrySendError::Full(_)) => return true,
            Err(TrySendError::Disconnected(_)) => return false,
        }
        let interval = checkpoint.since(self.last.replace(checkpoint));
        match self.size.get() {
            Some(size) => self.pace.record(interval, size),
            None => self.pace = Pace::new(),
        }
        true
    }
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
        let (sender, deliveries) = sync_channel((BACKLOG_SECONDS / seconds).ceil() as usize + 1);
        let orders = self.0.take().map_or_else(start, Ok)?;
        let size = SharedSize::default();
        let order = Order {
            subject,
            full_step: step,
            due,
            pace: Pace::new(),
            size: size.clone(),
            last: None,
            deliveries: sender,
        };
        // If the thread has ended, the subscription says so, and the next one starts another.
        if orders.send(order).is_ok() {
            self.0 = Some(orders);
        }
        // Traffic counts from the first reading, so a source is not open before that.
        let first = deliveries.recv_timeout(Duration::from_secs_f64(BACKLOG_SECONDS)).ok();
        Ok(Subscription::new(first, deliveries, size, due, step))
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
    let is_due = |order: &Order| order.due <= now + order.step() / 2;
    let due = orders.iter().filter(|order| is_due(order)).count();
    let mut round = Round { netlink, due, listings: HashMap::new() };
    orders.retain_mut(|order| {
        if !is_due(order) {
            return true;
        }
        let answer = round.read(order.subject, order.full_step / 2);
        let time = if let Ok(Some((time, _))) = &answer { *time } else { now };
        let is_wanted = order.deliver(answer);
        order.due = (order.due.min(now) + order.step()).max(time + order.step() / 2);
        is_wanted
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
    fn read(&mut self, subject: Subject, quick: Duration) -> Answer {
        let (interface, place, listed) = match subject {
            Subject::Queue { interface, place, listed } => (interface, place, listed),
            Subject::Interface(index, direction) => {
                let (time, traffic) = timed(quick, || self.netlink.traffic(index))?;
                return Ok(
                    traffic.map(|traffic| (time, Sample::Interface(direction.count(traffic))))
                );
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
