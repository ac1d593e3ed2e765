//! The one program that counts for every interface, on a hook that leaves tc as it is.
//!
//! The `net_dev_queue` tracepoint fires after the egress filters and just before the qdisc. Where
//! that cannot be had, Linux 6.6 has tcx, which comes before the filters. The kernel detaches both
//! when the process ends, however it ends.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::error::Error;
use std::os::unix::fs::MetadataExt;
use std::rc::{Rc, Weak};

use aya::maps::IterableMap;
use aya::programs::tc::TcAttachOptions;
use aya::programs::{BtfTracePoint, LinkOrder, ProgramError, SchedClassifier, TcAttachType};
use aya::{Btf, Ebpf, EbpfLoader, include_bytes_aligned};
use caps::Capability;

use super::error::{cause, failure, has};
use super::ring::Ring;
use super::shape::Shape;
use super::table::{RING_FLAGS, RingTable, Slots};
use crate::source::event::SourceError;
use crate::source::linux::netlink::Interface;

const PROGRAM: &str = "fluidmon_count";

type Rings = Rc<RefCell<RingTable>>;
/// The program stays attached while one of these is held.
type Attachment = Rc<dyn Any>;

/// One interface's ring, which all the links that watch it share.
pub(super) struct Counting {
    pub ring: Ring,
    /// Set once the program fills a finer ring instead.
    pub is_replaced: Cell<bool>,
    interface: u32,
    attached: Option<(Rings, Attachment)>,
}

impl Drop for Counting {
    fn drop(&mut self) {
        if let Some((rings, _)) = self.attached.as_ref().filter(|_| !self.is_replaced.get()) {
            // It fails only if the entry has gone already.
            let _ = rings.borrow_mut().remove(self.interface);
        }
    }
}

pub(super) struct Program {
    object: Ebpf,
    rings: Rings,
    /// Why the tracepoint is not used, if it is not.
    pub fallback_cause: Option<String>,
    counting: HashMap<u32, Weak<Counting>>,
}

fn program<'a, P>(object: &'a mut Ebpf) -> Result<&'a mut P, ProgramError>
where
    &'a mut P: TryFrom<&'a mut aya::programs::Program, Error = ProgramError>,
{
    object.program_mut(PROGRAM).ok_or(ProgramError::NotLoaded)?.try_into()
}

fn load_tracepoint() -> Result<Ebpf, Box<dyn Error>> {
    if !has(Capability::CAP_PERFMON) {
        return Err("it needs CAP_PERFMON".into());
    }
    let namespace = std::fs::metadata("/proc/thread-self/ns/net")?.ino() as u32;
    // A new loader reads the kernel's types too. Only one copy is held at a time.
    let mut loader = EbpfLoader::new();
    loader.btf(None);
    let types = Btf::from_sys_fs().map_err(|_| "the kernel has no BTF type information")?;
    let mut object = (loader.btf(Some(&types)).override_global("own_namespace", &namespace, true))
        .load(include_bytes_aligned!(concat!(env!("OUT_DIR"), "/tracepoint.o")))?;
    program::<BtfTracePoint>(&mut object)?.load("net_dev_queue", &types)?;
    Ok(object)
}

fn load_tcx() -> Result<Ebpf, Box<dyn Error>> {
    let object = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/tcx.o"));
    let mut object = EbpfLoader::new().btf(None).load(object)?;
    program::<SchedClassifier>(&mut object)?.load()?;
    Ok(object)
}

/// The kernel's type information takes over 20 MiB while it is parsed, which glibc would keep.
fn giving_memory_back<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_env = "gnu")]
    #[expect(unsafe_code)]
    // SAFETY: they only set the sizes from which the allocator returns what is freed.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 1 << 20);
    }
    let outcome = work();
    #[cfg(target_env = "gnu")]
    #[expect(unsafe_code)]
    // SAFETY: it only releases pages that the allocator holds free.
    unsafe {
        libc::malloc_trim(0);
    }
    outcome
}

impl Program {
    /// Loads the program, and attaches it to nothing.
    pub(super) fn load() -> Result<Self, SourceError> {
        let (mut object, fallback_cause) = giving_memory_back(Self::load_for_best_hook)?;
        let rings = RingTable::new(&mut object);
        let rings = Rc::new(RefCell::new(rings.map_err(|error| failure("open its map", &error))?));
        Ok(Self { object, rings, fallback_cause, counting: HashMap::new() })
    }

    fn load_for_best_hook() -> Result<(Ebpf, Option<String>), SourceError> {
        let why = match load_tracepoint() {
            Ok(object) => return Ok((object, None)),
            Err(error) => cause(&*error),
        };
        if SchedClassifier::query_tcx("lo", TcAttachType::Egress).is_err() {
            return Err(SourceError::Refused(format!(
                "ebpf cannot use the kernel's tracepoint ({why}), and its other hook needs \
                 Linux 6.6 and CAP_NET_ADMIN. kind = \"qdisc\" works without"
            )));
        }
        Ok((load_tcx().map_err(|error| failure("load its program", &*error))?, Some(why)))
    }

    fn attach(&mut self, interface: &Interface) -> Result<Attachment, ProgramError> {
        let is_tcx = self.fallback_cause.is_some();
        let same_hook =
            self.counting.iter().filter(|(index, _)| !is_tcx || **index == interface.index);
        let held =
            same_hook.filter_map(|(_, counting)| counting.upgrade()?.attached.clone()).next();
        if let Some((_, attachment)) = held {
            return Ok(attachment);
        }
        if is_tcx {
            let program = program::<SchedClassifier>(&mut self.object)?;
            let first = TcAttachOptions::TcxOrder(LinkOrder::first());
            let link = program.attach_with_options(&interface.name, TcAttachType::Egress, first)?;
            return Ok(Rc::new(program.take_link(link)?));
        }
        let program = program::<BtfTracePoint>(&mut self.object)?;
        let link = program.attach()?;
        Ok(Rc::new(program.take_link(link)?))
    }

    /// A ring for `interface` that has all that `shape` asks. In a dry run nothing fills it.
    pub(super) fn count(
        &mut self,
        interface: &Interface,
        shape: Shape,
        is_dry_run: bool,
    ) -> Result<Rc<Counting>, SourceError> {
        self.counting.retain(|_, counting| counting.strong_count() > 0);
        let present = self.counting.get(&interface.index).and_then(Weak::upgrade);
        let shape = present.as_ref().map_or(shape, |present| present.ring.shape.and(shape));
        if let Some(enough) = present.clone().filter(|present| present.ring.shape == shape) {
            return Ok(enough);
        }
        let slots = Slots::create(shape.entries() as u32, RING_FLAGS)
            .and_then(|mut slots| slots.set(0, shape.header(interface.index), 0).map(|()| slots))
            .map_err(|error| failure("create its slots", &error))?;
        let ring = Ring::map(slots.map().fd(), shape);
        let ring = ring.map_err(|error| failure("map its slots", &error))?;
        let mut attached = None;
        if !is_dry_run {
            let attachment =
                self.attach(interface).map_err(|e| failure("attach its program", &e))?;
            let added = self.rings.borrow_mut().insert(interface.index, &slots);
            added.map_err(|error| failure("add its slots", &error))?;
            attached = Some((Rc::clone(&self.rings), attachment));
        }
        present.iter().for_each(|coarser| coarser.is_replaced.set(true));
        let (is_replaced, interface) = (Cell::new(false), interface.index);
        let counting = Rc::new(Counting { ring, is_replaced, interface, attached });
        self.counting.insert(interface, Rc::downgrade(&counting));
        Ok(counting)
    }
}
