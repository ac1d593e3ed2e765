//! Offered traffic from the statistics of a qdisc or class. It changes nothing on the host.
//!
//! The kernel counts drops in packets only, so their bytes are estimated. Where a clsact qdisc
//! counts every packet on its way to the queue, that count is used instead, and is exact.

use crate::caveat::Caveat;
use crate::link::Fifo;
use crate::source::collectors::Collectors;
use crate::source::event::{ObservationPoint, SourceError};
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::{
    CLSACT, Count, EGRESS_FILTERS, Filters, INGRESS_FILTERS, Place,
};
use crate::source::linux::offered::Offered;
use crate::source::linux::sample::Sample;
use crate::source::linux::sampler::Subject;
use crate::source::linux::subscription::Subscription;
use crate::source::linux::watch::QueueWatch;
use crate::source::reader::{Batch, Reader};
use crate::units::Time;

pub(crate) struct Qdisc {
    name: String,
    index: u32,
    one_class: bool,
    /// Whether the counters are clsact's.
    is_exact: bool,
    samples: Subscription,
    offered: Offered,
}

/// clsact counts only while a filter is attached, in one counter for both directions, and also
/// what its filters drop or send elsewhere.
fn clsact_counts_offered(kernel: &mut Kernel, index: u32) -> Result<bool, SourceError> {
    let has_clsact = kernel.qdiscs(index)?.iter().any(|qdisc| qdisc.kind == "clsact");
    Ok(has_clsact
        && kernel.netlink()?.filters(index, EGRESS_FILTERS)? == Filters::PassAll
        && kernel.netlink()?.filters(index, INGRESS_FILTERS)? == Filters::None)
}

impl Qdisc {
    pub(crate) fn open(watch: &QueueWatch, host: &mut Collectors) -> Result<Self, SourceError> {
        let (survey, one_class) = (watch.survey(), watch.is_one_class());
        let (name, index) = (survey.port().name.clone(), survey.port().index);
        let is_exact = !one_class && clsact_counts_offered(&mut host.kernel, index)?;
        let Some(place) = is_exact.then_some(Place::Under(CLSACT)).or(survey.place) else {
            return Err(SourceError::Unavailable(format!(
                "{name} has no qdisc to ask. Add a shaper with tc, or use kind = \"auto\""
            )));
        };
        let subject = Subject::Queue { interface: index, place, listed: survey.listed };
        let samples = host.sampler.subscribe(subject, watch.wanted_slot())?;
        Ok(Self { name, index, one_class, is_exact, samples, offered: Offered::new() })
    }
}

impl Reader for Qdisc {
    fn point(&self) -> ObservationPoint {
        let (resolution, name) = (self.samples.step_seconds(), &self.name);
        let counter = if self.is_exact { "clsact's exact counters" } else { "queue statistics" };
        let description =
            format!("traffic offered to {name}, from {counter} every {}", Time(resolution));
        ObservationPoint { kind: "qdisc", description, resolution, caveats: Vec::new() }
    }

    fn read(&mut self) -> Result<Batch, SourceError> {
        let drops = |offered: &Offered| offered.last.map(|(_, statistics)| statistics.drops);
        let (samples, is_coarse) = self.samples.take(&self.name)?;
        let (mut arrivals, mut waiting, mut is_estimated) = (Vec::new(), Count::default(), false);
        for (time, sample) in samples {
            let Sample::Queue(statistics) = sample else { continue };
            is_estimated |= drops(&self.offered).is_some_and(|before| before != statistics.drops);
            waiting.packets += u64::from(statistics.queued);
            waiting.bytes += u64::from(statistics.backlog);
            arrivals.push(self.offered.push(time, statistics));
        }
        let caveats = [
            is_coarse.then_some(Caveat::CoarseData),
            is_estimated.then_some(Caveat::EstimatedDrops),
        ];
        Ok(Batch {
            arrivals,
            includes_size_table: !self.is_exact,
            whole_packets: waiting,
            caveats: caveats.into_iter().flatten().collect(),
            ..Batch::default()
        })
    }

    fn set_queue_size(&self, size: Option<Fifo>) {
        self.samples.set_queue_size(size);
    }

    fn suits(&mut self, kernel: &mut Kernel) -> Result<bool, SourceError> {
        Ok(self.one_class || clsact_counts_offered(kernel, self.index)? == self.is_exact)
    }

    fn close(&mut self) -> Batch {
        self.samples.flush();
        self.read().unwrap_or_default()
    }
}
