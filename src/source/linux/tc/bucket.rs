//! Rates and size tables, which several kinds share.

use crate::source::linux::netlink::{Bytes, Node};
use crate::source::linux::overhead::{Cells, Overhead};

/// The kernel gives a bucket as the time it takes to fill, in ticks of this length.
const TICK_SECONDS: f64 = 64e-9;
const LINKLAYER_ATM: u32 = 2;
const TCA_STAB_BASE: u16 = 1;

/// A token bucket, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Bucket {
    pub rate: f64,
    pub depth: f64,
    pub overhead: Overhead,
}

fn cells(linklayer: u32) -> Cells {
    if linklayer & 0xf == LINKLAYER_ATM { Cells::Atm } else { Cells::None }
}

impl Bucket {
    /// A `tc_ratespec`. A rate of 2^32 bytes per second or more comes in an attribute of its own.
    pub(super) fn read(spec: Bytes<'_>, wide_rate: Option<Bytes<'_>>, ticks: u32) -> Option<Self> {
        let rate = wide_rate.and_then(|rate| rate.u64(0)).unwrap_or(spec.u32(8)?.into()) as f64;
        let overhead = Overhead {
            bytes: spec.u16(2)?.into(),
            minimum: spec.u16(6)?.into(),
            cells: cells((*spec.0.get(1)?).into()),
            is_per_segment: false,
        };
        let depth = (f64::from(ticks) * TICK_SECONDS * rate).round();
        (rate > 0.0).then_some(Self { rate, depth, overhead })
    }
}

/// What the qdisc's `stab` adds to each packet's length.
pub(crate) fn size_table(qdisc: &Node) -> Option<Overhead> {
    let spec = Bytes(&qdisc.size_table).attribute(TCA_STAB_BASE)?;
    let (bytes, minimum) = (spec.i32(4)?, spec.u32(12)?);
    Some(Overhead { bytes, minimum, cells: cells(spec.u32(8)?), is_per_segment: false })
}
