//! Why the program cannot run, and what to do about it.

use std::error::Error;
use std::io;

use caps::{CapSet, Capability};

use crate::source::event::SourceError;

/// CAP_SYS_ADMIN stands in for each that eBPF needs.
pub(super) fn has(capability: Capability) -> bool {
    let has = |capability| caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false);
    has(capability) || has(Capability::CAP_SYS_ADMIN)
}

pub(crate) fn permitted() -> Result<(), SourceError> {
    if has(Capability::CAP_BPF) && (has(Capability::CAP_PERFMON) || has(Capability::CAP_NET_ADMIN))
    {
        return Ok(());
    }
    Err(SourceError::Refused(
        "ebpf lacks permission: it needs CAP_BPF, and CAP_PERFMON or from Linux 6.6 CAP_NET_ADMIN. \
         Use sudo, `setcap cap_bpf,cap_net_admin,cap_perfmon=ep` on the program, or \
         AmbientCapabilities= under systemd"
            .into(),
    ))
}

fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    let mut causes = std::iter::successors(Some(error), |&cause| cause.source());
    causes.find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}

/// The cause in a few words. The verifier's log, which runs to many lines, is for debugging.
pub(super) fn cause(error: &(dyn Error + 'static)) -> String {
    tracing::debug!("{error:?}");
    match errno(error) {
        Some(code) => io::Error::from_raw_os_error(code).to_string(),
        None => error.to_string().lines().next().unwrap_or_default().to_owned(),
    }
}

pub(super) fn failure(action: &str, error: &(dyn Error + 'static)) -> SourceError {
    let remedy = match errno(error) {
        Some(libc::ENODEV) => {
            return SourceError::Unavailable("the interface has been removed".into());
        }
        Some(libc::EPERM | libc::EACCES) => {
            "Allow the bpf system call (SystemCallFilter= under systemd) and, before Linux 5.11, \
             32 MiB of locked memory (LimitMEMLOCK=)"
        }
        _ => "It needs Linux 5.10 or later; kind = \"qdisc\" works without",
    };
    SourceError::Refused(format!("ebpf cannot {action}: {}. {remedy}", cause(error)))
}
