//! What the sources on one thread share, and how each of them is driven.

use std::time::Instant;

use super::event::{Discovered, Links, ObservationPoint, SourceError};
use super::kinds::ebpf::Loader;
use super::linux::kernel::Kernel;
use super::linux::sampler::Sampler;

/// Each reads the kernel once for any number of links. None costs anything until a link uses it.
#[derive(Default)]
pub(crate) struct Collectors {
    pub(super) kernel: Kernel,
    pub(super) sampler: Sampler,
    pub(super) ebpf: Loader,
    /// Sources are opened only to be asked what they would see, and must change nothing.
    pub(super) is_dry_run: bool,
}

impl Collectors {
    pub(crate) fn for_probing() -> Self {
        Self { is_dry_run: true, ..Self::default() }
    }

    /// Starts a round of polls. Within it, the kernel is asked each question once.
    pub(crate) fn start_round(&mut self, now: Instant) {
        self.kernel.start_round(now);
    }
}

/// What a source would see now, and the queue that it finds.
pub(crate) type Probe = (ObservationPoint, Option<Discovered>);

pub(crate) trait Source {
    /// Leaves nothing open, and reads nothing from a pipe.
    fn probe(&self, collectors: &mut Collectors) -> Result<Probe, SourceError>;

    /// Sends what has arrived, and says when it is next due, or `None` at the end of a file.
    /// A live source that fails says so and reopens; only a replay returns an error.
    fn poll(
        &mut self,
        collectors: &mut Collectors,
        links: &mut dyn Links,
    ) -> Result<Option<Instant>, SourceError>;
}
