//! Offered traffic, summed into time slots by a program that runs before the interface's qdisc.

mod attach;
mod ring;

use std::error::Error;
use std::io;
use std::sync::{LazyLock, Mutex, PoisonError};

use aya::programs::SchedClassifier;
use caps::{CapSet, Capability};

use self::attach::Attachment;
use self::ring::{Ring, Shape};
use super::charge::Charge;
use super::live::Live;
use super::netlink::{Interface, Netlink};
use super::wall_clock::steady_now;
use super::watch::Watch;
use super::{Event, Sink, SourceError, TICK, Vantage};
use crate::caveat::Caveat;
use crate::measure::{Arrival, seconds};
use crate::units::Time;

const PROGRAM: &str = "fluidmon_count";
const SLOTS: &str = "fluidmon_slots";
/// If the interface sends this many packets in each of so many looks and the program sees none,
/// the program has been removed or something before it takes the packets.
const UNSEEN_PACKETS: u64 = 20;
const BLIND_LOOKS: u32 = 6;

pub(super) fn permitted() -> Result<(), SourceError> {
    let has = |capability| caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false);
    if has(Capability::CAP_NET_ADMIN)
        && (has(Capability::CAP_BPF) || has(Capability::CAP_SYS_ADMIN))
    {
        return Ok(());
    }
    Err(SourceError::Refused(
        "ebpf lacks permission: it needs CAP_BPF and CAP_NET_ADMIN. Use sudo, \
         `setcap cap_bpf,cap_net_admin=ep` on the program, or AmbientCapabilities= under systemd"
            .into(),
    ))
}

fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    let mut causes = std::iter::successors(Some(error), |&cause| cause.source());
    causes.find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}

fn failure(action: &str, error: &(dyn Error + 'static)) -> SourceError {
    let code = errno(error);
    // The verifier's log runs to many lines.
    let cause =
        code.map_or(error.to_string(), |code| io::Error::from_raw_os_error(code).to_string());
    let cause = cause.lines().next().unwrap_or_default();
    let remedy = match code {
        Some(libc::ENODEV) => {
            return SourceError::Unavailable("the interface has been removed".into());
        }
        Some(libc::EPERM | libc::EACCES) => {
            "Allow the bpf system call (SystemCallFilter= under systemd) and, before Linux 5.11, \
             20 MiB of locked memory (LimitMEMLOCK=)"
        }
        _ => "It needs Linux 5.8 or later; kind = \"qdisc\" works without",
    };
    SourceError::Refused(format!("ebpf cannot {action}: {cause}. {remedy}"))
}

/// Making a loader parses all the kernel's type information, which takes over 20 MiB and which
/// this program does not use. So there is one, and the memory is handed back.
static LOADER: LazyLock<Mutex<aya::EbpfLoader<'static>>> = LazyLock::new(|| {
    let mut loader = aya::EbpfLoader::new();
    loader.btf(None);
    #[cfg(target_env = "gnu")]
    #[expect(unsafe_code)]
    // SAFETY: it only releases pages that the allocator holds free.
    unsafe {
        libc::malloc_trim(0);
    }
    Mutex::new(loader)
});
/// The loader borrows the values that it is given, for as long as it lives.
static BITS: LazyLock<Vec<u32>> = LazyLock::new(|| (0..u32::BITS).collect());

/// The program in the kernel, not yet attached, and the slots that it fills.
fn load(wanted_slot: f64) -> Result<(aya::Ebpf, Ring), SourceError> {
    let cpus = aya::util::nr_cpus().map_err(|(path, error)| {
        SourceError::Refused(format!("ebpf cannot read {path}: {error}. Mount /sys"))
    })?;
    let shape = Shape::new(wanted_slot, cpus);
    let mut object = LOADER
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .override_global("tick_bits", &BITS[shape.tick_bits as usize], true)
        .override_global("ring_bits", &BITS[shape.ring_bits as usize], true)
        .map_max_entries(SLOTS, shape.entries() as u32)
        .load(aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/count.o")))
        .map_err(|error| failure("create its slots", &error))?;
    program(&mut object).load().map_err(|error| failure("load its program", &error))?;
    let Some(aya::maps::Map::Array(slots)) = object.map(SLOTS) else {
        unreachable!("count.c defines the array");
    };
    let ring = Ring::map(slots.fd(), shape, steady_now());
    Ok((object, ring.map_err(|error| failure("map its slots", &error))?))
}

fn program(object: &mut aya::Ebpf) -> &mut SchedClassifier {
    let program = object.program_mut(PROGRAM).and_then(|program| program.try_into().ok());
    program.expect("count.c defines the classifier")
}

struct Ebpf {
    _attachment: Attachment,
    ring: Ring,
    netlink: Netlink,
    interface: Interface,
    charge: Charge,
    sent_at_last_look: u64,
    saw_packets: bool,
    blind_looks: u32,
}

pub(super) fn open(watch: &Watch) -> Result<Box<dyn Live>, SourceError> {
    let (mut netlink, interface) = (Netlink::open()?, watch.interface().clone());
    let (object, ring) = load(watch.wanted_slot())?;
    Ok(Box::new(Ebpf {
        _attachment: Attachment::new(object, &interface, &mut netlink)?,
        ring,
        sent_at_last_look: netlink.traffic(&interface)?.sent.packets,
        netlink,
        interface,
        charge: watch.layout().charge,
        saw_packets: false,
        blind_looks: 0,
    }))
}

impl Live for Ebpf {
    fn vantage(&self) -> Vantage {
        let resolution = seconds(self.ring.tick_nanos());
        Vantage {
            kind: "ebpf",
            description: format!(
                "traffic offered to {}, counted before its queue in steps of {}",
                self.interface.name,
                Time(resolution)
            ),
            resolution,
            caveats: Vec::new(),
        }
    }

    fn read(&mut self, sink: &mut dyn Sink) -> Result<(), SourceError> {
        std::thread::sleep(TICK);
        self.close(sink);
        Ok(())
    }

    fn look(&mut self, sink: &mut dyn Sink) -> Result<bool, SourceError> {
        let sent = self.netlink.traffic(&self.interface)?.sent.packets;
        let rise = sent.saturating_sub(std::mem::replace(&mut self.sent_at_last_look, sent));
        if std::mem::take(&mut self.saw_packets) {
            self.blind_looks = 0;
        } else if rise >= UNSEEN_PACKETS {
            self.blind_looks += 1;
        }
        if self.blind_looks == BLIND_LOOKS {
            sink.send(Event::Caveat(Caveat::CaptureDrops));
        }
        Ok(self.blind_looks < BLIND_LOOKS)
    }

    fn close(&mut self, sink: &mut dyn Sink) {
        let mut arrivals = self.ring.take(steady_now);
        self.saw_packets |= arrivals.iter().any(|arrival| matches!(arrival, Arrival::Span { .. }));
        self.charge.apply(&mut arrivals);
        sink.send(Event::Arrivals(&arrivals));
    }
}

#[cfg(test)]
mod tests;
