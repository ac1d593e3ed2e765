//! What stands in for the ebpf source in a build without it.

use crate::source::event::SourceError;
use crate::source::linux::kernel::Kernel;
use crate::source::linux::watch::QueueWatch;
use crate::source::reader::Reader;

fn not_built() -> SourceError {
    SourceError::Refused(
        "this build has no ebpf source. Build with `--features ebpf`, which needs clang".into(),
    )
}

pub(crate) fn permitted() -> Result<(), SourceError> {
    Err(not_built())
}

#[derive(Default)]
pub(crate) struct Loader {}

impl Loader {
    pub(crate) fn open(
        &mut self,
        _watch: &QueueWatch,
        _kernel: &mut Kernel,
        _is_dry_run: bool,
        _must_be_exact: bool,
    ) -> Result<Box<dyn Reader>, SourceError> {
        Err(not_built())
    }
}
