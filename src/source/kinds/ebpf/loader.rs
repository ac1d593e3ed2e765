//! The ebpf source: the program, loaded at the first link's request, and each link's view of it.

use std::rc::Rc;
use std::time::{Duration, Instant};

use super::program::{Counting, Program};
use super::shape::Shape;
use crate::measure::{Nanos, TcpTracker, seconds};
use crate::source::event::{ObservationPoint, SourceError};
use crate::source::kinds::wall_clock::steady_now;
use crate::source::linux::kernel::Kernel;
use crate::source::linux::netlink::{EGRESS_FILTERS, Filters, Interface};
use crate::source::linux::watch::QueueWatch;
use crate::source::reader::{Batch, Reader};
use crate::units::Time;

/// A try parses the kernel's types, which is too expensive to repeat for every link.
const RETRY_AFTER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Loader(Option<(Result<Program, SourceError>, Instant)>);

/// tcx runs before the egress filters, so it counts what they drop, and twice what they send
/// through an ifb.
fn miscounts(kernel: &mut Kernel, interface: &Interface) -> Result<bool, SourceError> {
    // An ingress qdisc, as SQM's, answers for either direction with its own filters.
    let has_clsact = kernel.qdiscs(interface.index)?.iter().any(|qdisc| qdisc.kind == "clsact");
    Ok(has_clsact
        && kernel.netlink()?.filters(interface.index, EGRESS_FILTERS)? == Filters::MayDivert)
}

impl Loader {
    /// With `must_be_exact`, it refuses where another source would count better.
    pub(crate) fn open(
        &mut self,
        watch: &QueueWatch,
        kernel: &mut Kernel,
        is_dry_run: bool,
        must_be_exact: bool,
    ) -> Result<Box<dyn Reader>, SourceError> {
        self.0.take_if(|(outcome, tried)| outcome.is_err() && tried.elapsed() > RETRY_AFTER);
        let (program, _) = self.0.get_or_insert_with(|| (Program::load(), Instant::now()));
        let program = program.as_mut().map_err(|error| error.clone())?;
        let interface = watch.survey().port().clone();
        let minds_filters = must_be_exact && program.fallback_cause.is_some();
        let hook = program.fallback_cause.as_ref().map(|why| {
            format!("ahead of its egress filters, as the tracepoint cannot be used ({why})")
        });
        if let Some(hook) = hook.as_ref().filter(|_| minds_filters)
            && miscounts(kernel, &interface)?
        {
            return Err(SourceError::Refused(format!("ebpf would count {hook}")));
        }
        let cpus = aya::util::nr_cpus().map_err(|(path, error)| {
            SourceError::Refused(format!("ebpf cannot read {path}: {error}. Mount /sys"))
        })?;
        let shape = Shape::new(watch.wanted_slot(), watch.capacity(), cpus);
        let shape = if watch.wants_hosts() { shape.with_hosts(watch.capacity()) } else { shape };
        let counting = program.count(&interface, shape, is_dry_run)?;
        let (read_until, tcp) = (steady_now(), TcpTracker::default());
        Ok(Box::new(Ebpf { counting, read_until, tcp, interface, hook, minds_filters }))
    }
}

struct Ebpf {
    counting: Rc<Counting>,
    read_until: Nanos,
    tcp: TcpTracker,
    interface: Interface,
    /// Where it counts, if not just before the qdisc.
    hook: Option<String>,
    minds_filters: bool,
}

impl Reader for Ebpf {
    fn point(&self) -> ObservationPoint {
        let (resolution, name) = (seconds(self.counting.ring.tick_nanos()), &self.interface.name);
        let hook = self.hook.as_ref().map(|hook| format!(", {hook}")).unwrap_or_default();
        let step = Time(resolution);
        let description =
            format!("traffic offered to {name}, counted before its queue in steps of {step}{hook}");
        ObservationPoint { kind: "ebpf", description, resolution, caveats: Vec::new() }
    }

    fn read(&mut self) -> Result<Batch, SourceError> {
        // A ring that is no longer filled would read as silence.
        if self.counting.is_replaced.get() {
            return Ok(Batch::default());
        }
        let batch;
        (batch, self.read_until) =
            self.counting.ring.read(self.read_until, steady_now, &mut self.tcp);
        Ok(batch)
    }

    fn suits(&mut self, kernel: &mut Kernel) -> Result<bool, SourceError> {
        Ok(!(self.counting.is_replaced.get()
            || self.minds_filters && miscounts(kernel, &self.interface)?))
    }
}
