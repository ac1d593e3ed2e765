//! What stands in for the ebpf source in a build without it.

use super::event::SourceError;
use super::kernel::Kernel;
use super::reader::Reader;
use super::watch::QueueWatch;

fn not_built() -> SourceError {
    SourceError::Refused(
        "this build has no ebpf source. Build with `--features ebpf`, which needs clang".into(),
    )
}

pub(super) fn permitted() -> Result<(), SourceError> {
    Err(not_built())
}

#[derive(Default)]
pub(super) struct Loader {}

impl Loader {
    pub(super) fn open(
        &mut self,
        _watch: &QueueWatch,
        _kernel: &mut Kernel,
        _is_dry_run: bool,
        _must_be_exact: bool,
    ) -> Result<Box<dyn Reader>, SourceError> {
        Err(not_built())
    }
}
