//! Follows the queue of an interface: its size, its counters, and changes made with tc.

use std::time::{Duration, Instant};

use super::departures::Departures;
use super::kernel::Kernel;
use super::netlink::{Count, Statistics};
use super::overhead::Offloads;
use super::packet_length::PacketLength;
use super::survey::{OwnDrops, Survey};
use crate::link::Fifo;
use crate::measure::KernelCounts;
use crate::source::context::Context;
use crate::source::event::{Discovered, SourceError};
use crate::source::settings::ClassId;
use crate::units::Rate;

/// The slot is chosen for packets of this length, so that it does not change with the traffic.
pub(crate) const TYPICAL_PACKET_BYTES: f64 = 500.0;
/// A source is opened anew for a slot that differs by more than this factor. A finer one is taken
/// at once, and a coarser one only if it lasts, so that a rate that swings leaves the source open.
const SLOT_TOLERANCE: f64 = 2.0;
const COARSER_SLOT_AFTER: Duration = Duration::from_secs(120);

pub(crate) fn sent(statistics: Statistics) -> Count {
    Count { packets: statistics.packets, bytes: statistics.bytes }
}

pub(crate) struct QueueWatch {
    name: String,
    class: Option<ClassId>,
    context: Context,
    survey: Survey,
    surveyed: Instant,
    packet_length: PacketLength,
    departures: Departures,
    slot_at_open: f64,
    /// When that slot was last as fine as needed and no finer.
    slot_suited: Instant,
}

impl QueueWatch {
    pub(crate) fn open(
        kernel: &mut Kernel,
        name: &str,
        class: Option<ClassId>,
        context: &Context,
    ) -> Result<Self, SourceError> {
        let (survey, now) = (Survey::take(kernel, name, class, context)?, Instant::now());
        let watch = Self {
            name: name.to_owned(),
            class,
            context: context.clone(),
            packet_length: PacketLength::new(sent(survey.statistics())),
            departures: Departures::default(),
            survey,
            surveyed: now,
            slot_at_open: 0.0,
            slot_suited: now,
        };
        Ok(Self { slot_at_open: watch.wanted_slot(), ..watch })
    }

    pub(crate) fn survey(&self) -> &Survey {
        &self.survey
    }

    /// Whether the queue takes only a part of what the interface is given.
    pub(crate) fn is_one_class(&self) -> bool {
        self.survey.queue.class.is_some()
    }

    fn queue_for(&self, packet_bytes: f64) -> Discovered {
        self.survey.queue.sizes(self.survey.speed, self.context.capacity, packet_bytes)
    }

    pub(crate) fn queue(&self) -> Discovered {
        self.queue_for(self.survey.overheads.shaper.of(self.packet_length.settled(), 1))
    }

    pub(crate) fn capacity(&self) -> Option<f64> {
        self.context.capacity.or(self.queue().capacity)
    }

    pub(crate) fn queue_size(&self) -> Option<Fifo> {
        self.context.queue_size(Some(&self.queue()))
    }

    #[cfg(feature = "ebpf")]
    pub(crate) fn wants_hosts(&self) -> bool {
        self.context.wants_hosts
    }

    pub(crate) fn wanted_slot(&self) -> f64 {
        self.context.wanted_slot(Some(&self.queue_for(TYPICAL_PACKET_BYTES)))
    }

    /// Where the queue's figures come from.
    pub(crate) fn description(&self) -> String {
        let Survey { queue, overheads, speed, .. } = &self.survey;
        let rate = match queue.capacity(*speed) {
            Some(rate) if queue.rate == Some(rate) => format!("shaped to {}", Rate(rate)),
            Some(speed) => format!("not shaped, on a port of {}", Rate(speed)),
            None => "no rate to be read".to_owned(),
        };
        let bytes = overheads.size_table.bytes.saturating_add(overheads.shaper.bytes);
        let overhead = (!(overheads.size_table.is_free() && overheads.shaper.is_free()))
            .then(|| format!("each packet is charged {bytes:+} B"));
        let details: Vec<_> =
            [Some(rate), overhead, queue.remark.clone()].into_iter().flatten().collect();
        let port = &self.survey.port().name;
        let borrowed =
            (*port != self.name).then(|| format!("{} has no queue of its own; ", self.name));
        let (borrowed, details) = (borrowed.unwrap_or_default(), details.join("; "));
        format!("{borrowed}the queue of {port} is {} ({details})", queue.path)
    }

    /// Takes in packets that the source saw, in which a super-packet counts as one.
    pub(crate) fn saw_whole(&mut self, packets: Count) {
        self.packet_length.add_whole(packets);
    }

    /// Takes in bytes that the source saw on their way to this very queue.
    pub(crate) fn saw_offered(&mut self, bytes: u64) {
        // With a qdisc, its own count says what the driver was handed.
        if self.survey.place.is_none() {
            self.departures.hand(bytes as f64);
        }
    }

    pub(crate) fn has_vanished_bytes(&self) -> bool {
        self.departures.has_vanished_bytes()
    }

    pub(crate) fn offloads(&self) -> Offloads {
        self.packet_length.offloads()
    }

    /// Looks again. Returns what the kernel has counted since the last look, or `None` if this is
    /// another queue.
    pub(crate) fn refresh(
        &mut self,
        kernel: &mut Kernel,
        own_drops: OwnDrops,
    ) -> Result<Option<KernelCounts>, SourceError> {
        let survey = Survey::take(kernel, &self.name, self.class, &self.context)?;
        if !survey.is_laid_out_as(&self.survey) {
            return Ok(None);
        }
        let (before, now) = (std::mem::replace(&mut self.survey, survey), Instant::now());
        let seconds = (now - std::mem::replace(&mut self.surveyed, now)).as_secs_f64();
        let rise = self.survey.statistics_since(&before);
        let length = &mut self.packet_length;
        length.add_whole(Count { packets: rise.queued.into(), bytes: rise.backlog.into() });
        length.follow(sent(rise), seconds, self.survey.queue.splits_above);
        let segments = (length.queued() / length.segment()).max(1.0);
        let counts = self.survey.counts_since(&before, length.queued(), segments, own_drops);
        // A size table makes a qdisc count more than it hands on.
        if self.survey.overheads.size_table.is_free() {
            self.departures.hand(rise.bytes as f64);
        }
        self.departures.account(self.survey.departed_since(&before, length.queued()), seconds);
        if self.wanted_slot() <= SLOT_TOLERANCE * self.slot_at_open {
            self.slot_suited = now;
        }
        Ok(Some(counts))
    }

    /// Whether the slot that the source was opened with still suits the queue.
    pub(crate) fn slot_suits(&self) -> bool {
        SLOT_TOLERANCE * self.wanted_slot() >= self.slot_at_open
            && self.surveyed - self.slot_suited < COARSER_SLOT_AFTER
    }
}
