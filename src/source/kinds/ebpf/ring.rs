//! The program's time slots, read through shared memory so that reading needs no system call.

use std::io;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::shape::{HOST_SAMPLES, SAMPLES, Shape};
use crate::measure::{
    Arrival, ByProtocol, FlowPacket, Headers, HostPacket, Nanos, Protocol, Role, Segment, Tag,
    TcpTracker,
};
use crate::source::linux::netlink::Count;
use crate::source::reader::Batch;
use crate::units::FULL_PACKET_BYTES;

/// A CPU may be held up between reading the clock and writing the slot.
const SETTLING: Nanos = 20_000_000;

/// A 64-bit field, in halves since not every router has 64-bit atomics. Only settled slots count.
#[repr(C, align(8))]
struct Field([AtomicU32; 2]);

impl Field {
    fn get(&self) -> u64 {
        let [first, second] = self.0.each_ref().map(|half| u64::from(half.load(Ordering::Relaxed)));
        if cfg!(target_endian = "little") { second << 32 | first } else { first << 32 | second }
    }
}

/// As in count.c.
#[repr(C)]
struct Slot {
    tick: Field,
    /// Bytes, segments, whole packets, and the bytes of TCP, of QUIC and of encrypted tunnels. In a
    /// sample, whose tick is a nanosecond: bytes, and the fields of `struct flow`.
    counts: [AtomicU32; 6],
}

/// As `note_hosts` in count.c writes it.
fn host_packet(first: &Slot, second: &Slot, stride: u32) -> HostPacket {
    let [bytes, flow] = [0, 1].map(|at| first.counts[at].load(Ordering::Relaxed));
    // The IP header from its ninth byte on.
    let mut header = [0; 32];
    let words = first.counts[2..].iter().chain(&second.tick.0).chain(&second.counts);
    for (bytes, word) in header.as_chunks_mut().0.iter_mut().zip(words) {
        *bytes = word.load(Ordering::Relaxed).to_ne_bytes();
    }
    let hosts = match flow >> 4 & 3 {
        1 => Some([1, 2].map(|at| IpAddr::from(header.as_chunks::<4>().0[at]))),
        2 => Some([0, 1].map(|at| IpAddr::from(header.as_chunks::<16>().0[at]))),
        _ => None,
    };
    // Where full packets are left out, the one after a handshake may be too.
    let role = match Role::from_code(flow & 3) {
        Role::Opening | Role::Closing if f64::from(stride) > FULL_PACKET_BYTES => Role::Ack,
        role => role,
    };
    let tag =
        Protocol::from_code(flow >> 2).map_or(Tag::UNRESPONSIVE, |it| Tag::new(it, role, flow));
    HostPacket { time: first.tick.get().cast_signed(), bytes: bytes.max(stride), tag, hosts }
}

/// The kernel's array, mapped read-only.
struct Mapping {
    start: NonNull<Slot>,
    entries: usize,
}

#[expect(unsafe_code)]
impl Mapping {
    fn new(map: impl AsFd, entries: usize) -> io::Result<Self> {
        let bytes =
            NonZeroUsize::new(entries * size_of::<Slot>()).ok_or(io::ErrorKind::InvalidInput)?;
        // SAFETY: the kernel picks the address, so no memory in use is replaced.
        let start =
            unsafe { mmap(None, bytes, ProtFlags::PROT_READ, MapFlags::MAP_SHARED, map, 0) }?;
        Ok(Self { start: start.cast(), entries })
    }

    fn slots(&self) -> &[Slot] {
        // SAFETY: the mapping is page-aligned, this long, and lives as long as `self`. The kernel
        // writes to it meanwhile, so it is only read by relaxed atomic loads.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.entries) }
    }
}

#[expect(unsafe_code)]
impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `new`, and no slice of it outlives `self`.
        let _ = unsafe { munmap(self.start.cast(), self.entries * size_of::<Slot>()) };
    }
}

pub(super) struct Ring {
    mapping: Mapping,
    pub shape: Shape,
}

impl Ring {
    pub(super) fn map(map: impl AsFd, shape: Shape) -> io::Result<Self> {
        Ok(Self { mapping: Mapping::new(map, shape.entries())?, shape })
    }

    pub(super) fn tick_nanos(&self) -> Nanos {
        1 << self.shape.tick_bits
    }

    /// The samples within `times`, and whether any of them may have been overwritten.
    fn samples(
        &self,
        times: std::ops::Range<Nanos>,
        tcp: &mut TcpTracker,
    ) -> (Vec<FlowPacket>, bool) {
        let (mut packets, mut is_partial) = (Vec::new(), false);
        for of_cpu in self.mapping.slots()[self.shape.samples_start()..self.shape.hosts_start()]
            .chunks(1 + SAMPLES)
        {
            let written = of_cpu[0].counts[0].load(Ordering::Relaxed) as usize;
            let newest_first = (1..=SAMPLES).map(|age| {
                let sample = &of_cpu[1 + written.wrapping_sub(age) % SAMPLES];
                let fields = sample.counts.each_ref().map(|count| count.load(Ordering::Relaxed));
                (sample.tick.get().cast_signed(), fields)
            });
            let recent: Vec<_> =
                newest_first.take_while(|(time, _)| *time >= times.start).collect();
            is_partial |= recent.len() == SAMPLES;
            packets.extend(recent.into_iter().rev().filter(|(time, _)| *time < times.end));
        }
        packets.sort_by_key(|(time, _)| *time);
        let tagged = packets.into_iter().map(|(time, fields)| {
            let [bytes, connection, hosts, sequence, protocol, role] = fields;
            let role = Role::from_code(role);
            let tag = match Protocol::from_code(protocol) {
                Some(Protocol::Quic) => Tag::new(Protocol::Quic, role, connection),
                _ => tcp.tag(Segment { time, connection, hosts, sequence, role }),
            };
            FlowPacket { time, bytes, tag }
        });
        (tagged.collect(), is_partial)
    }

    /// The packets within `times` whose addresses were noted, each with the bytes that it stands for.
    fn hosts(&self, times: std::ops::Range<Nanos>) -> Vec<HostPacket> {
        let mut packets = Vec::new();
        for of_cpu in self.mapping.slots()[self.shape.hosts_start()..].chunks(1 + 2 * HOST_SAMPLES)
        {
            let written = of_cpu[0].counts[0].load(Ordering::Relaxed) as usize;
            let newest_first = (1..=HOST_SAMPLES).map(|age| {
                let at = 1 + 2 * (written.wrapping_sub(age) % HOST_SAMPLES);
                host_packet(&of_cpu[at], &of_cpu[at + 1], self.shape.host_stride)
            });
            let recent = newest_first.take_while(|packet| packet.time >= times.start);
            packets.extend(recent.filter(|packet| packet.time < times.end));
        }
        packets.sort_by_key(|packet| packet.time);
        packets
    }

    /// The ticks that have settled since `from`, and the time at which they end. Those that were
    /// overwritten are a gap.
    pub(super) fn read(
        &self,
        from: Nanos,
        now: impl Fn() -> Nanos,
        tcp: &mut TcpTracker,
    ) -> (Batch, Nanos) {
        let Shape { tick_bits, ring_bits, .. } = self.shape;
        let lap: Nanos = 1 << ring_bits;
        let oldest_whole = || ((now() + SETTLING) >> tick_bits) + 1 - lap;
        let first = (from >> tick_bits).max(oldest_whole());
        let end = ((now() - SETTLING) >> tick_bits).clamp(first, first + lap);

        let mut totals = vec![[0_u64; 6]; (end - first) as usize];
        for of_cpu in self.mapping.slots()[1..self.shape.samples_start()].chunks(1 << ring_bits) {
            for (tick, total) in (first..).zip(&mut totals) {
                let slot = &of_cpu[(tick & (lap - 1)) as usize];
                if slot.tick.get() == tick.cast_unsigned() {
                    for (sum, count) in total.iter_mut().zip(&slot.counts) {
                        *sum += u64::from(count.load(Ordering::Relaxed));
                    }
                }
            }
        }

        // Asked again, since the process may have been paused while it read.
        let whole_from = first.max(oldest_whole()).min(end);
        let mut arrivals = Vec::new();
        if whole_from > from >> tick_bits {
            arrivals.push(Arrival::Gap);
        }
        arrivals.push(Arrival::Quiet { until: whole_from << tick_bits });
        let (mut whole_packets, mut shares) =
            (Count::default(), vec![ByProtocol::default(); arrivals.len()]);
        let busy =
            (first..).zip(totals).filter(|&(tick, total)| total[0] > 0 && tick >= whole_from);
        for (tick, [bytes, segments, packets, by_protocol @ ..]) in busy {
            let (start, end) = (tick << tick_bits, (tick + 1) << tick_bits);
            arrivals.push(Arrival::Span {
                start,
                end,
                bytes: bytes as f64,
                packets: segments as u32,
            });
            whole_packets.bytes += bytes;
            whole_packets.packets += packets;
            let [tcp, quic, tunnel] = by_protocol.map(|part| (part as f64 / bytes as f64).min(1.0));
            shares.push(ByProtocol { tcp, quic, tunnel });
        }
        arrivals.push(Arrival::Quiet { until: end << tick_bits });
        let (flows, is_partial) = self.samples(whole_from << tick_bits..end << tick_bits, tcp);
        let hosts = self.hosts(whole_from << tick_bits..end << tick_bits);
        let sampling_bits = self.shape.sampling_bits;
        let headers = Some(Headers { shares, flows, sampling_bits, is_partial });
        (Batch { arrivals, whole_packets, headers, hosts, ..Batch::default() }, end << tick_bits)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    const SHAPE: Shape =
        Shape { tick_bits: 24, ring_bits: 6, sampling_bits: 0, host_stride: 0, cpus: 2 };

    /// What is read at tick `now` by a reader that started at tick 1000.
    fn read(now: Nanos, written: &[(u64, u64, u32)]) -> Vec<Arrival> {
        let file = tempfile::tempfile().unwrap();
        file.set_len(32 * SHAPE.entries() as u64).unwrap();
        for &(cpu, tick, bytes) in written {
            let counts = [bytes, 1, 1, 0].map(u32::to_ne_bytes).concat();
            let slot = [&tick.to_ne_bytes()[..], &counts].concat();
            file.write_all_at(&slot, 32 * (1 + cpu * 64 + tick % 64)).unwrap();
        }
        Ring::map(&file, SHAPE)
            .unwrap()
            .read(1000 << 24, || now << 24, &mut TcpTracker::default())
            .0
            .arrivals
    }

    fn span(tick: Nanos, bytes: f64, packets: u32) -> Arrival {
        Arrival::Span { start: tick << 24, end: (tick + 1) << 24, bytes, packets }
    }

    fn quiet(tick: Nanos) -> Arrival {
        Arrival::Quiet { until: tick << 24 }
    }

    #[test]
    fn cpus_are_summed_and_stale_or_unsettled_slots_are_not() {
        let written = [(0, 1003, 100), (1, 1003, 50), (0, 1005 - 64, 7), (1, 1009, 9)];
        assert_eq!(read(1010, &written), [quiet(1000), span(1003, 150.0, 2), quiet(1008)]);
    }

    #[test]
    fn a_pause_longer_than_the_ring_is_a_gap_and_not_silence() {
        let arrivals = read(2000, &[(0, 1990, 100)]);
        assert_eq!(arrivals, [Arrival::Gap, quiet(1938), span(1990, 100.0, 1), quiet(1998)]);
    }
}
