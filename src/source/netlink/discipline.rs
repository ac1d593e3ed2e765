//! The options of each kind of qdisc and class, as laid out in the kernel's `pkt_sched.h`.

use super::parse::Bytes;
use crate::source::charge::{Cells, Charge};

/// The kernel gives a bucket as the time it takes to fill, in ticks of this length.
const TICK_SECONDS: f64 = 64e-9;
const LINKLAYER_ATM: u32 = 2;
const ETHERNET_HEADER_BYTES: i32 = 14;

const TCA_TBF_PARMS: u16 = 1;
const TCA_TBF_RATE64: u16 = 4;
const TCA_TBF_PRATE64: u16 = 5;
const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_HTB_RATE64: u16 = 6;
const TCA_HTB_CEIL64: u16 = 7;
/// These two are the same for fq_codel, codel and pie.
const TCA_CODEL_TARGET: u16 = 1;
const TCA_CODEL_LIMIT: u16 = 2;
const TCA_FQ_PIE_LIMIT: u16 = 1;
const TCA_FQ_PIE_TARGET: u16 = 3;
const TCA_FQ_PLIMIT: u16 = 1;
const TCA_FQ_FLOW_PLIMIT: u16 = 2;
const TCA_CAKE_BASE_RATE64: u16 = 2;
const TCA_CAKE_ATM: u16 = 4;
const TCA_CAKE_OVERHEAD: u16 = 6;
const TCA_CAKE_TARGET: u16 = 8;
const TCA_CAKE_MEMORY: u16 = 10;
const TCA_CAKE_RAW: u16 = 12;
const TCA_CAKE_MPU: u16 = 14;
const TCA_STAB_BASE: u16 = 1;

/// A token bucket, in bytes and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Bucket {
    pub rate: f64,
    pub depth: f64,
    pub charge: Charge,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Limit {
    Bytes(u32),
    Packets(u32),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Discipline {
    Tbf {
        sustained: Bucket,
        peak: Option<Bucket>,
        limit: u32,
    },
    Htb {
        default_class: u32,
    },
    HtbClass {
        assured: Bucket,
        ceiling: Bucket,
    },
    Fifo(Limit),
    /// A fifo as long as the interface's `txqueuelen`.
    DeviceFifo,
    /// A queue that drops to keep the delay near `target` seconds.
    Managed {
        target: f64,
        limit: Option<Limit>,
    },
    /// `overhead_from_ip` says that the charge leaves out the Ethernet header.
    Cake {
        rate: Option<f64>,
        target: f64,
        limit: Option<Limit>,
        charge: Charge,
        overhead_from_ip: bool,
    },
    Multiqueue,
    NoQueue,
    Unknown,
}

impl Charge {
    /// The same charge for a length that includes the Ethernet header.
    pub(in crate::source) fn without_ethernet_header(self) -> Self {
        Self { overhead: self.overhead.saturating_sub(ETHERNET_HEADER_BYTES), ..self }
    }
}

pub(super) fn decode(kind: &str, options: Bytes<'_>) -> Option<Discipline> {
    let seconds = |attribute| options.number(attribute).map(|micros| f64::from(micros) * 1e-6);
    let managed = |target, limit| {
        let limit = options.number(limit).map(Limit::Packets);
        Some(Discipline::Managed { target: seconds(target)?, limit })
    };
    match kind {
        "tbf" => tbf(options),
        "htb" => htb(options),
        "bfifo" => Some(Discipline::Fifo(Limit::Bytes(options.u32(0)?))),
        "pfifo" | "pfifo_head_drop" => Some(Discipline::Fifo(Limit::Packets(options.u32(0)?))),
        "pfifo_fast" => Some(Discipline::DeviceFifo),
        // One flow may be all the traffic, and then its own limit decides.
        "fq" => Some(Discipline::Fifo(Limit::Packets(
            options.number(TCA_FQ_PLIMIT)?.min(options.number(TCA_FQ_FLOW_PLIMIT)?),
        ))),
        "fq_codel" | "codel" | "pie" => managed(TCA_CODEL_TARGET, TCA_CODEL_LIMIT),
        "fq_pie" => managed(TCA_FQ_PIE_TARGET, TCA_FQ_PIE_LIMIT),
        "cake" => cake(options, seconds(TCA_CAKE_TARGET)?),
        "mq" => Some(Discipline::Multiqueue),
        "noqueue" => Some(Discipline::NoQueue),
        _ => None,
    }
}

fn cells(linklayer: u32) -> Cells {
    if linklayer & 0xf == LINKLAYER_ATM { Cells::Atm } else { Cells::None }
}

/// A `tc_ratespec`. A rate of 2^32 bytes per second or more comes in an attribute of its own.
fn bucket(spec: Bytes<'_>, wide_rate: Option<Bytes<'_>>, ticks: u32) -> Option<Bucket> {
    let rate = wide_rate.and_then(|rate| rate.u64(0)).unwrap_or(spec.u32(8)?.into()) as f64;
    let charge = Charge {
        overhead: spec.u16(2)?.into(),
        minimum: spec.u16(6)?.into(),
        cells: cells((*spec.0.get(1)?).into()),
    };
    let depth = (f64::from(ticks) * TICK_SECONDS * rate).round();
    (rate > 0.0).then_some(Bucket { rate, depth, charge })
}

fn tbf(options: Bytes<'_>) -> Option<Discipline> {
    let fixed = options.attribute(TCA_TBF_PARMS)?;
    Some(Discipline::Tbf {
        sustained: bucket(fixed, options.attribute(TCA_TBF_RATE64), fixed.u32(28)?)?,
        peak: bucket(fixed.after(12), options.attribute(TCA_TBF_PRATE64), fixed.u32(32)?),
        limit: fixed.u32(24)?,
    })
}

fn htb(options: Bytes<'_>) -> Option<Discipline> {
    let Some(fixed) = options.attribute(TCA_HTB_PARMS) else {
        return Some(Discipline::Htb { default_class: options.attribute(TCA_HTB_INIT)?.u32(8)? });
    };
    Some(Discipline::HtbClass {
        assured: bucket(fixed, options.attribute(TCA_HTB_RATE64), fixed.u32(24)?)?,
        ceiling: bucket(fixed.after(12), options.attribute(TCA_HTB_CEIL64), fixed.u32(28)?)?,
    })
}

fn cake(options: Bytes<'_>, target: f64) -> Option<Discipline> {
    let rate = options.attribute(TCA_CAKE_BASE_RATE64)?.u64(0)?;
    let charge = Charge {
        overhead: options.number(TCA_CAKE_OVERHEAD).unwrap_or(0).cast_signed(),
        minimum: options.number(TCA_CAKE_MPU).unwrap_or(0),
        cells: match options.number(TCA_CAKE_ATM) {
            Some(1) => Cells::Atm,
            Some(2) => Cells::Ptm,
            _ => Cells::None,
        },
    };
    Some(Discipline::Cake {
        rate: (rate > 0).then_some(rate as f64),
        target,
        limit: options.number(TCA_CAKE_MEMORY).filter(|&bytes| bytes > 0).map(Limit::Bytes),
        charge,
        overhead_from_ip: options.attribute(TCA_CAKE_RAW).is_none(),
    })
}

/// The `tc_sizespec` of a `stab`.
pub(super) fn size_table(attributes: Bytes<'_>) -> Option<Charge> {
    let spec = attributes.attribute(TCA_STAB_BASE)?;
    Some(Charge { overhead: spec.i32(4)?, minimum: spec.u32(12)?, cells: cells(spec.u32(8)?) })
}
