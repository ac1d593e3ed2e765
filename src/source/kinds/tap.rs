//! libpcap on one interface: what its packets' headers say, and nothing of their content.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use pcap::{Active, Precision};

use crate::measure::{Arrival, HostPacket, Nanos};
use crate::source::context::Context;
use crate::source::event::SourceError;
use crate::source::linux::netlink::{Count, Interface};
use crate::source::settings::{self, Direction};
use crate::trace::{
    Classifier, FlowReader, Frame, LinkType, MirrorFeed, SideChoice, hosts, segments,
};

/// The kernel hands over its ring in blocks, each when it is full or this old. A longer time
/// fills them better, so that the ring outlasts a longer pause.
pub(super) const BLOCK_MILLISECONDS: i32 = 160;
const BLOCK_BYTES: usize = 256 << 10;
/// As far as the flags of TCP over IPv6, in VXLAN over IPv6, behind a VLAN tag.
const HEADER_BYTES: i32 = 144;

/// What libpcap puts in place of a header that it does not show, as on PPP.
const COOKED_HEADER_BYTES: i32 = 16;

pub(super) struct Tap {
    capture: pcap::Capture<Active>,
    classifier: Option<Classifier>,
    flows: FlowReader,
    /// `None` for the traffic of a queue on this host, which no mirror has touched.
    pub mirror: Option<MirrorFeed>,
    /// The bytes that the interface has counted and the link does not.
    pub uncounted_bytes: u64,
    /// For the frames whose tags the kernel's filter cannot see through.
    filter: Option<Classifier>,
    wants_hosts: bool,
    linktype: i32,
    mtu: u32,
    /// How much longer the link header is in the queue than in the capture.
    header_change: i32,
    name: String,
    blocks: usize,
    dropped: u32,
}

fn cause(error: pcap::Error) -> String {
    match error {
        pcap::Error::PcapError(cause) => cause,
        other => other.to_string(),
    }
}

pub(super) fn no_permission() -> SourceError {
    SourceError::Refused(
        "capturing lacks permission: it needs CAP_NET_RAW. Use sudo, `setcap cap_net_raw=ep` on the \
         program, or AmbientCapabilities= under systemd. kind = \"qdisc\" needs no permission"
            .into(),
    )
}

fn failure(name: &str, error: pcap::Error) -> SourceError {
    let cause = cause(error);
    let says = |words| cause.to_lowercase().contains(words);
    if says("permi") {
        no_permission()
    } else if says("address family") || says("pf_packet") {
        SourceError::Refused(format!(
            "cannot capture on {name}: {cause}. Allow packet sockets; under systemd, add AF_PACKET \
             to RestrictAddressFamilies="
        ))
    } else {
        SourceError::Unavailable(format!("cannot capture on {name}: {cause}"))
    }
}

pub(super) fn bad_filter(filter: &str, error: pcap::Error) -> SourceError {
    SourceError::Refused(format!(
        "cannot use the filter {filter:?}: {}; see `man pcap-filter`",
        cause(error)
    ))
}

/// libpcap would copy sent packets into the ring and then skip them. Before Linux 4.20 it must.
#[expect(unsafe_code)]
fn ignore_outgoing(socket: BorrowedFd<'_>) {
    const PACKET_IGNORE_OUTGOING: i32 = 23;
    let on: libc::c_int = 1;
    let length = size_of_val(&on) as libc::socklen_t;
    // SAFETY: the socket is open, and the pointer and length are those of `on`.
    unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            PACKET_IGNORE_OUTGOING,
            (&raw const on).cast(),
            length,
        );
    }
}

impl Tap {
    pub(crate) fn open(
        interface: &Interface,
        settings: &settings::Capture,
        context: &Context,
        ring_bytes: usize,
        shaper: Option<&Interface>,
    ) -> Result<Self, SourceError> {
        let (name, classes) = (interface.name.as_str(), &context.classes);
        let inactive = pcap::Capture::from_device(name).map_err(|error| failure(name, error))?;
        let mut capture = inactive
            .snaplen(HEADER_BYTES)
            .buffer_size(ring_bytes as i32)
            .timeout(BLOCK_MILLISECONDS)
            .precision(Precision::Nano)
            .promisc(settings.promiscuous)
            .open()
            .and_then(pcap::Capture::setnonblock)
            .map_err(|error| failure(name, error))?;

        // Loopback receives all that it sends, so one direction is the whole.
        let direction = match settings.direction {
            _ if interface.is_loopback() => pcap::Direction::In,
            Direction::In => pcap::Direction::In,
            Direction::Out => pcap::Direction::Out,
            Direction::Both => pcap::Direction::InOut,
        };
        capture.direction(direction).map_err(|error| failure(name, error))?;
        if direction == pcap::Direction::In {
            ignore_outgoing(capture.as_fd());
        }
        // It is the filter, even an empty one, that makes the kernel copy headers only.
        let (text, linktype) =
            (settings.filter.as_deref().unwrap_or_default(), capture.get_datalink().0);
        let (in_kernel, filter) = Classifier::for_live_filter(text, linktype as u16);
        capture.filter(&in_kernel, true).map_err(|error| bad_filter(text, error))?;

        let classifier = Classifier::new(linktype as u16, None, classes)
            .map_err(|error| SourceError::Refused(format!("{name}: {error:#}")))?;
        let classifier = Some(classifier).filter(|classifier| !classifier.is_trivial());
        let blocks = ring_bytes.div_ceil(BLOCK_BYTES);
        let is_cooked = capture.get_datalink() == pcap::Linktype::LINUX_SLL;
        let header = |of: &Interface| of.header_bytes().cast_signed();
        let captured = if is_cooked { COOKED_HEADER_BYTES } else { header(interface) };
        // An ifb takes packets with the header that they came with.
        let queued = shaper.filter(|shaper| shaper.kind.as_deref() != Some("ifb"));
        // A mirror's packets come in, and go on to no queue of this host.
        let may_be_mirror =
            shaper.is_none() && settings.direction == Direction::In && !interface.is_loopback();
        let side =
            if settings.interfaces.len() == 1 { SideChoice::Larger } else { SideChoice::Sum };
        Ok(Self {
            header_change: header(queued.unwrap_or(interface)) - captured,
            capture,
            classifier,
            flows: FlowReader::default(),
            mirror: may_be_mirror.then(|| MirrorFeed::new(side)),
            uncounted_bytes: 0,
            filter,
            wants_hosts: context.wants_hosts,
            linktype,
            mtu: interface.mtu,
            name: name.into(),
            blocks,
            dropped: 0,
        })
    }

    /// Appends the packets in the ring, with wall-clock times. Says whether that emptied it.
    pub(crate) fn drain(
        &mut self,
        (packets, with_hosts): (&mut Vec<Arrival>, &mut Vec<HostPacket>),
        whole_packets: &mut Count,
    ) -> Result<bool, SourceError> {
        for _ in 0..self.blocks {
            // libpcap's count will not do: it is 0 for a block in the other direction too.
            if poll(&mut [PollFd::new(self.capture.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)
                == Ok(0)
            {
                return Ok(true);
            }
            let outcome = self.capture.dispatch(None, |packet| {
                let (stamp, length) = (packet.header.ts, packet.header.len);
                let time = stamp.tv_sec as Nanos * 1_000_000_000 + stamp.tv_usec as Nanos;
                let outer =
                    Frame { link: LinkType(self.linktype as u16), bytes: packet.data, length };
                let inner = self.mirror.as_mut().and_then(|mirror| mirror.unwrap(outer));
                if self.filter.as_mut().is_some_and(|it| it.refuses_live(outer, inner)) {
                    return;
                }
                let frame = inner.unwrap_or(outer);
                let counts =
                    self.mirror.as_mut().is_none_or(|mirror| mirror.counts(frame, time, None));
                let ip = frame.link.ip_packet(frame.bytes);
                self.uncounted_bytes +=
                    u64::from(length.saturating_sub(u32::from(counts) * frame.length));
                if !counts {
                    return self.flows.note_uncounted(ip);
                }
                let (bytes, segments) =
                    segments::count(frame.link.0.into(), frame.bytes, frame.length, self.mtu);
                let bytes = bytes.saturating_add_signed(self.header_change * i32::from(segments));
                whole_packets.packets += 1;
                whole_packets.bytes += u64::from(bytes);
                // The classes are compiled for the interface's own kind of frame.
                let shown = if frame.link == outer.link { frame } else { outer };
                let class =
                    self.classifier.as_mut().and_then(|by| by.classify(shown.bytes, shown.length));
                let (class, tag) = (class.unwrap_or(0), self.flows.tag(ip, time, bytes));
                packets.push(Arrival::Packet { time, bytes, segments, class, tag });
                if self.wants_hosts {
                    with_hosts.push(HostPacket { time, bytes, tag, hosts: ip.and_then(hosts) });
                }
            });
            outcome.map_err(|error| failure(&self.name, error))?;
        }
        Ok(false)
    }

    /// The packets that found the ring full since the last call.
    pub(super) fn new_drops(&mut self) -> Result<u32, SourceError> {
        let dropped = self.capture.stats().map_err(|error| failure(&self.name, error))?.dropped;
        Ok(dropped.wrapping_sub(std::mem::replace(&mut self.dropped, dropped)))
    }
}
