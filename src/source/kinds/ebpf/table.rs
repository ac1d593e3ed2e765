//! The maps in which the program finds an interface's ring. `find_ring` in count.c reads them.
//!
//! The kernel inlines a lookup in an array, so each interface takes the entry for its index modulo
//! the array's length. One that finds that entry taken goes in a hash map.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use aya::Ebpf;
use aya::maps::{Array, ArrayOfMaps, HashOfMaps, MapData, MapError};

use super::shape::RawSlot;

/// As in count.c.
pub(super) const RING_FLAGS: u32 = 1 << 10 | 1 << 12;

pub(super) type Slots = Array<MapData, RawSlot>;

pub(super) struct RingTable {
    direct: ArrayOfMaps<MapData, Slots>,
    overflow: HashOfMaps<MapData, u32, Slots>,
    /// The interface in each entry of `direct` that is taken.
    owners: HashMap<u32, u32>,
    /// A ring of no interface. An empty entry would say that the hash map need not be asked.
    vacant: Slots,
}

impl RingTable {
    pub(super) fn new(object: &mut Ebpf) -> Result<Self, MapError> {
        let mut map = |name| object.take_map(name).expect("count.c defines the map");
        Ok(Self {
            direct: map("fluidmon_rings").try_into()?,
            overflow: map("fluidmon_spill").try_into()?,
            owners: HashMap::new(),
            vacant: Slots::create(1, RING_FLAGS)?,
        })
    }

    /// Adds the interface's ring, or replaces it.
    pub(super) fn insert(&mut self, interface: u32, slots: &Slots) -> Result<(), MapError> {
        let entry = interface % self.direct.len();
        if self.owners.get(&entry).is_some_and(|&owner| owner != interface) {
            return self.overflow.insert(interface, slots, 0);
        }
        self.direct.set(entry, slots, 0)?;
        self.owners.insert(entry, interface);
        // It is there only if the entry was taken when its last ring was added.
        let _ = self.overflow.remove(&interface);
        Ok(())
    }

    pub(super) fn remove(&mut self, interface: u32) -> Result<(), MapError> {
        match self.owners.entry(interface % self.direct.len()) {
            Entry::Occupied(owner) if *owner.get() == interface => {
                self.direct.set(owner.remove_entry().0, &self.vacant, 0)
            }
            _ => self.overflow.remove(&interface),
        }
    }
}
