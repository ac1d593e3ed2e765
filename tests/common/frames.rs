//! Ethernet frames, built by hand.

use std::net::IpAddr;

/// What comes between the Ethernet addresses and the IP header.
#[derive(Debug, Clone, Copy)]
pub enum Wrapping {
    /// Only the type.
    Plain,
    /// One tag.
    Vlan,
    /// Two tags.
    QinQ,
    /// Two tags and a PPPoE session.
    Pppoe,
}

/// A frame of `length` bytes, from the first host to the discard port of the second.
pub fn udp_frame(wrapping: Wrapping, hosts: [&str; 2], length: u16) -> Vec<u8> {
    let hosts = hosts.map(|host| host.parse::<IpAddr>().unwrap());
    let (kind, protocol) = if hosts[0].is_ipv4() { (0x0800, 0x21) } else { (0x86dd, 0x57) };
    let mut words: Vec<u16> = vec![0x0200, 0, 2, 0x0200, 0, 1];
    words.extend(match wrapping {
        Wrapping::Plain => vec![kind],
        Wrapping::Vlan => vec![0x8100, 7, kind],
        Wrapping::QinQ => vec![0x88a8, 5, 0x8100, 7, kind],
        Wrapping::Pppoe => vec![0x88a8, 5, 0x8100, 7, 0x8864, 0x1100, 1, length - 28, protocol],
    });
    let left = length - 2 * words.len() as u16;
    words.extend(match hosts[0] {
        IpAddr::V4(_) => vec![0x4500, left, 0, 0, 0x4011, 0],
        IpAddr::V6(_) => vec![0x6000, 0, left - 40, 0x1140],
    });
    let mut frame: Vec<u8> = words.into_iter().flat_map(u16::to_be_bytes).collect();
    frame.extend(hosts.into_iter().flat_map(|host| match host {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }));
    frame.extend([40_000, 9, length - frame.len() as u16, 0].map(u16::to_be_bytes).concat());
    frame.resize(length.into(), 0);
    frame
}

/// `frame` as a switch sends it to a collector by ERSPAN, type II.
pub fn in_erspan(frame: &[u8]) -> Vec<u8> {
    let mut outer =
        udp_frame(Wrapping::Plain, ["203.0.113.1", "203.0.113.9"], 50 + frame.len() as u16);
    outer[23] = 47;
    outer[34..50].copy_from_slice(&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 0, 0x10, 0, 0, 1, 0, 0, 0, 0]);
    outer[50..].copy_from_slice(frame);
    outer
}
