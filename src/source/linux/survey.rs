//! One look at an interface: which queue its traffic waits in, and what the kernel has counted.

use super::kernel::Kernel;
use super::netlink::{Interface, Place, ROOT, Statistics, narrow_rise};
use super::overhead::Overheads;
use super::tc::{self, Counters, Queue};
use crate::measure::{Ceilings, KernelCounts};
use crate::source::context::Context;
use crate::source::event::{QueueState, SourceError};
use crate::source::settings::ClassId;

const ROOT_QDISC: Place = Place::Under(ROOT);

/// An interface, and its root qdisc's counters if it has one.
struct Device {
    interface: Interface,
    root: Option<Counters>,
}

impl Device {
    fn of(kernel: &mut Kernel, interface: Interface) -> Result<Self, SourceError> {
        Ok(Self { root: tc::counters(&kernel.qdiscs(interface.index)?, ROOT_QDISC), interface })
    }

    /// Every interface that its traffic goes on through.
    fn beneath(&self, kernel: &mut Kernel) -> Result<Vec<Self>, SourceError> {
        let mut all = Vec::new();
        for carrier in kernel.devices_beneath(&self.interface)? {
            let device = Self::of(kernel, carrier)?;
            // A tunnel may be routed through another, and that through the first.
            let further =
                if device.interface.is_tunnel() { Vec::new() } else { device.beneath(kernel)? };
            all.extend([device].into_iter().chain(further));
        }
        Ok(all)
    }

    fn bytes_sent_since(&self, before: &Self) -> f64 {
        let sent = |device: &Self| device.interface.traffic.sent.bytes;
        sent(self).saturating_sub(sent(before)) as f64
    }
}

/// How far a queue's counters have risen. A queue that was made anew started at 0.
pub(crate) fn rise(now: Option<Counters>, before: Option<Counters>) -> Counters {
    let (now, before) = (now.unwrap_or_default(), before.unwrap_or_default());
    if now.statistics.bytes < before.statistics.bytes {
        return now;
    }
    let unchanged = Statistics { bytes: 0, packets: 0, drops: 0, ..now.statistics };
    Counters {
        statistics: now.statistics.since(before.statistics).unwrap_or(unchanged),
        ecn_marks: narrow_rise(now.ecn_marks, before.ecn_marks).unwrap_or(0),
        state: now.state,
    }
}

/// What a bridge forwards from port to port never passes the bridge's own interface.
fn not_a_queue(bridge: &Interface, ports: &[Interface]) -> SourceError {
    let names: Vec<_> = ports.iter().map(|port| port.name.as_str()).collect();
    let name = &bridge.name;
    match names.first() {
        None => SourceError::Unavailable(format!("the bridge {name} has no port that is up")),
        Some(first) => SourceError::Refused(format!(
            "{name} is a bridge, whose traffic waits at its ports: {}. Watch each of those instead, as with --interface {first}",
            names.join(", ")
        )),
    }
}

/// Whether a queue's own drops are the link's loss.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OwnDrops {
    Counted,
    /// They are those of its classes, which are told apart one by one.
    LeftOut,
}

pub(crate) struct Survey {
    /// The interface that was named or, if that has no queue, the one whose queue it uses.
    port: Device,
    beneath: Vec<Device>,
    pub queue: Queue,
    pub speed: Option<f64>,
    pub overheads: Overheads,
    /// Where the queue's statistics are, and what they say, if there is a queue.
    pub place: Option<Place>,
    own: Option<Counters>,
    /// How many qdiscs or classes come in a listing that has them.
    pub listed: usize,
}

impl Survey {
    pub(crate) fn take(
        kernel: &mut Kernel,
        name: &str,
        class: Option<ClassId>,
        context: &Context,
    ) -> Result<Self, SourceError> {
        let named = kernel.usable(name)?;
        let mut port = Device::of(kernel, named)?;
        // A configured capacity is that of a queue further on, which takes this interface's traffic.
        let looks_beneath = class.is_none() && context.capacity.is_none();
        while port.root.is_none() && (looks_beneath || port.interface.is_bridge()) {
            match <[_; 1]>::try_from(kernel.carriers(&port.interface)?) {
                Ok([only]) => port = Device::of(kernel, only)?,
                Err(ports) if port.interface.is_bridge() => {
                    return Err(not_a_queue(&port.interface, &ports));
                }
                Err(_) => break,
            }
        }
        let (interface, index) = (&port.interface, port.interface.index);
        let queue = queue_of(kernel, interface, class)?;
        let (qdiscs, classes) = (kernel.qdiscs(index)?, kernel.classes(index)?);
        let place = queue.class.unwrap_or(ROOT_QDISC);
        let (own, listed) = match place {
            Place::Under(_) => (tc::counters(&qdiscs, place), kernel.qdisc_count()),
            Place::Class(_) => (tc::counters(&classes, place), classes.len()),
        };
        let size_table = qdiscs.iter().find(|qdisc| qdisc.parent == ROOT).and_then(tc::size_table);
        let is_unframed = size_table.is_none() && queue.overhead.is_free();
        Ok(Self {
            overheads: Overheads {
                size_table: size_table.unwrap_or_default(),
                shaper: if is_unframed { context.framing.overhead() } else { queue.overhead },
            },
            speed: kernel.speed(interface)?,
            beneath: port.beneath(kernel)?,
            place: own.map(|_| place),
            port,
            queue,
            own,
            listed,
        })
    }

    pub(crate) fn port(&self) -> &Interface {
        &self.port.interface
    }

    /// The queue's counters since it was made.
    pub(crate) fn statistics(&self) -> Statistics {
        self.own.unwrap_or_default().statistics
    }

    pub(crate) fn state(&self) -> Option<QueueState> {
        self.own.map(|own| own.state)
    }

    pub(super) fn statistics_since(&self, before: &Self) -> Statistics {
        rise(self.own, before.own).statistics
    }

    /// The bytes that the port's driver has sent or dropped since then, with drops of `packet_bytes`.
    pub(super) fn departed_since(&self, before: &Self, packet_bytes: f64) -> f64 {
        let dropped = self.port().traffic.dropped.saturating_sub(before.port().traffic.dropped);
        self.port.bytes_sent_since(&before.port) + dropped as f64 * packet_bytes
    }

    /// Whether both are of the same queue on the same interfaces, whatever its size.
    pub(super) fn is_laid_out_as(&self, other: &Self) -> bool {
        let incarnations = |survey: &Self| -> Vec<_> {
            let devices = [&survey.port].into_iter().chain(&survey.beneath);
            devices.map(|device| device.interface.incarnation()).collect()
        };
        self.place == other.place && incarnations(self) == incarnations(other)
    }

    /// What the kernel has counted since a survey of the same layout. It counts a drop as one
    /// packet, of `packet_bytes` in `segments`.
    pub(super) fn counts_since(
        &self,
        before: &Self,
        packet_bytes: f64,
        segments: f64,
        own_drops: OwnDrops,
    ) -> KernelCounts {
        let (own, root) = (rise(self.own, before.own), rise(self.port.root, before.port.root));
        // What the port sends beyond its qdisc is put down to each class in proportion.
        let share = match self.queue.class {
            Some(_) => own.statistics.bytes as f64 / root.statistics.bytes.max(1) as f64,
            None => 1.0,
        };
        let (now, then) = (self.port().traffic, before.port().traffic);
        let sent = share * self.port.bytes_sent_since(&before.port);
        let beneath = self.beneath.iter().zip(&before.beneath).map(|(lower, earlier)| {
            let drops = f64::from(rise(lower.root, earlier.root).statistics.drops);
            drops * (sent / lower.bytes_sent_since(earlier).max(1.0)).min(1.0)
        });
        let in_own = if own_drops == OwnDrops::Counted { own.statistics.drops } else { 0 };
        let in_queues = f64::from(in_own) + beneath.sum::<f64>();
        // A VLAN's or a bond's own count repeats that of the queues beneath it.
        let by_driver = now.dropped.saturating_sub(then.dropped) as f64 * share;
        let is_own_count = self.beneath.is_empty() || self.port().is_tunnel();
        let drops = in_queues + if is_own_count { by_driver } else { 0.0 };
        let has_queue = self.own.is_some() || self.beneath.iter().any(|lower| lower.root.is_some());
        let overhead = self.overheads.size_table.bytes.saturating_add(self.overheads.shaper.bytes);
        let received = now.received.packets.saturating_sub(then.received.packets);
        KernelCounts {
            queue_drops: has_queue.then_some(in_queues.round() as u64),
            lost_bytes: drops * packet_bytes,
            lost_packets: drops * segments,
            sent_bytes: share * now.sent.least_cost_since(then.sent, overhead),
            ecn_marks: own.ecn_marks.into(),
            charges_drops: self.queue.charges_drops,
            ceilings: Ceilings::default(),
            // Loopback receives what it sends. So does an ifb, whose way back is out of sight.
            replies: if self.port().is_loopback() { 0.0 } else { share * received as f64 },
        }
    }
}

/// The interface's own queue or, for a bond that has none, those of its ports together.
fn queue_of(
    kernel: &mut Kernel,
    interface: &Interface,
    class: Option<ClassId>,
) -> Result<Queue, SourceError> {
    let (qdiscs, classes) = (kernel.qdiscs(interface.index)?, kernel.classes(interface.index)?);
    let own = tc::queue(interface, &qdiscs, &classes, class).map_err(SourceError::Unavailable)?;
    let ports = kernel.carriers(interface)?;
    if ports.len() < 2 || tc::counters(&qdiscs, ROOT_QDISC).is_some() {
        return Ok(own);
    }
    let (mut parts, mut rate) = (Vec::new(), Some(0.0));
    for port in &ports {
        let (part, speed) = (queue_of(kernel, port, None)?, kernel.speed(port)?);
        rate = rate.zip(part.capacity(speed)).map(|(sum, more)| sum + more);
        parts.push(part);
    }
    let names: Vec<_> = ports.iter().map(|port| port.name.as_str()).collect();
    let mut whole = Queue::side_by_side("bond", &parts).partitioned(rate);
    whole.remark = Some(format!("watch each of its ports instead: {}", names.join(", ")));
    Ok(whole)
}
