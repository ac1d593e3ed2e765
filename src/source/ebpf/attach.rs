//! Puts the program first on an interface's way out, beside whatever else is there.
//!
//! From Linux 6.6 it is a tcx link, which the kernel removes when the process ends, however it
//! ends. Before that it is a clsact filter. One left by SIGKILL only counts, and the next start
//! replaces it.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use aya::programs::tc::{NlOptions, SchedClassifierLink, TcAttachOptions, TcHandle};
use aya::programs::{Link, LinkOrder, TcAttachType, tc};

use super::{errno, failure, program};
use crate::source::SourceError;
use crate::source::netlink::{CLSACT, Interface, Netlink, Place};

const FIRST_PRIORITY: u16 = 1;
/// Filter handles that nothing else is likely to use, one for each link that watches an interface.
const HANDLE_MAJOR: u16 = 0xf1d0;
const MOST_WATCHERS: u16 = 64;

/// Dropping it detaches the program, and then frees its handle.
pub(super) struct Attachment {
    _object: aya::Ebpf,
    _claim: Option<UnixDatagram>,
}

impl Attachment {
    pub(super) fn new(
        mut object: aya::Ebpf,
        interface: &Interface,
        netlink: &mut Netlink,
    ) -> Result<Self, SourceError> {
        let first = TcAttachOptions::TcxOrder(LinkOrder::first());
        match program(&mut object).attach_with_options(&interface.name, TcAttachType::Egress, first)
        {
            Ok(_) => Ok(Self { _object: object, _claim: None }),
            Err(error) if errno(&error) == Some(libc::EINVAL) => {
                Self::as_filter(object, interface, netlink)
            }
            Err(error) => Err(failure("attach its program", &error)),
        }
    }

    pub(super) fn as_filter(
        mut object: aya::Ebpf,
        interface: &Interface,
        netlink: &mut Netlink,
    ) -> Result<Self, SourceError> {
        let name = &interface.name;
        let refused = |cause: &str| {
            SourceError::Refused(format!(
                "ebpf cannot attach to {name}: {cause}. Use kind = \"qdisc\""
            ))
        };
        match netlink.node(interface.index, Place::Under(CLSACT), true)? {
            None => {
                tc::qdisc_add_clsact(name).map_err(|error| failure("add a clsact qdisc", &error))?
            }
            Some(qdisc) if qdisc.kind == "clsact" => {}
            // The kernel would put the filter on the way in.
            Some(_) => {
                return Err(refused(
                    "before Linux 6.6, an ingress qdisc leaves no room for clsact",
                ));
            }
        }
        let (handle, claim) = claim_handle(interface.index)
            .ok_or_else(|| refused("it cannot bind a Unix socket to claim a filter"))?;
        if let Ok(stale) =
            SchedClassifierLink::attached(name, TcAttachType::Egress, FIRST_PRIORITY, handle, None)
        {
            // Usually there is none, and this fails.
            let _ = stale.detach();
        }
        let options = NlOptions { priority: FIRST_PRIORITY, handle, classid: None };
        program(&mut object)
            .attach_with_options(name, TcAttachType::Egress, TcAttachOptions::Netlink(options))
            .map_err(|error| {
                refused(&format!("no BPF filter can be added at priority 1 ({error})"))
            })?;
        Ok(Self { _object: object, _claim: Some(claim) })
    }
}

/// A handle that no running process uses. The claim is a socket's name, which dies with its owner.
fn claim_handle(interface: u32) -> Option<(TcHandle, UnixDatagram)> {
    (1..=MOST_WATCHERS).find_map(|minor| {
        let name =
            SocketAddr::from_abstract_name(format!("fluidmon-filter-{interface}-{minor}")).ok()?;
        Some((TcHandle::new(HANDLE_MAJOR, minor), UnixDatagram::bind_addr(&name).ok()?))
    })
}

#[cfg(test)]
impl Attachment {
    /// Leaves the filter behind, as SIGKILL does.
    pub(super) fn abandon(self) {
        std::mem::forget(self._object);
    }
}
