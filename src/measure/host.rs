//! Packets with their addresses, which are read only to name contributors.

use std::net::IpAddr;

use serde::Serialize;

use super::arrival::{Arrival, Nanos};
use super::flows::tag::Tag;
use crate::units::FULL_PACKET_BYTES;

/// Also an index into a pair of addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Side {
    Source,
    Destination,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Source, Self::Destination];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct Host {
    pub side: Side,
    pub address: IpAddr,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct HostPacket {
    pub time: Nanos,
    /// In a sample, the bytes that it stands for.
    pub bytes: u32,
    pub tag: Tag,
    /// `None` if it is not IP.
    pub hosts: Option<[IpAddr; 2]>,
}

impl HostPacket {
    pub(crate) fn is_of(&self, host: Host) -> bool {
        self.hosts.is_some_and(|hosts| hosts[host.side as usize] == host.address)
    }

    pub(crate) fn segments(&self) -> u16 {
        (f64::from(self.bytes) / FULL_PACKET_BYTES).round().max(1.0) as u16
    }

    /// As the link would have seen it, had `absent` been silent.
    pub(crate) fn without(&self, absent: Host) -> Arrival {
        let Self { time, bytes, tag, .. } = *self;
        if self.is_of(absent) {
            return Arrival::Quiet { until: time };
        }
        Arrival::Packet { time, bytes, segments: self.segments(), class: 0, tag }
    }
}
