//! Which of a capture's packets count, and what the user should know about the sum.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use anyhow::{Result, bail, ensure};

use super::copies::Copies;
use super::offload::Offload;
use super::record::Record;
use crate::caveat::Caveat;
use crate::measure::order::Sorter;
use crate::measure::{Arrival, HostPacket, Nanos, Tag};
use crate::trace::bounds::MAX_SILENCE;
use crate::trace::classify::Classifier;
use crate::trace::flow::FlowReader;
use crate::trace::frame::{self, ETHERNET_LINK, LinkType};
use crate::trace::headers::udp_payload;
use crate::trace::mirror::feed::{Frame, MirrorFeed, SideChoice};
use crate::trace::options::{Direction, ReadOptions};
use crate::trace::summary::{Aside, Output, counted};

const MAX_INTERFACES: usize = 4096;
/// So many packets of each interface decide whether the others need a look.
const SURVEYED: u64 = 4096;
/// Headers are read beyond those only if one part in this many of their bytes backs off.
const RESPONSIVE_PARTS: u64 = 10;

struct Interface {
    number: usize,
    name: Option<String>,
    link: LinkType,
    /// A filter that does not suit this link type is an error only once a packet needs it.
    classifier: Result<Classifier>,
    /// Whether it is the one asked for, or none was.
    chosen: bool,
    /// Whether its packets count without a look at them.
    plain: bool,
    offered: u64,
    counted: u64,
}

impl Interface {
    fn label(&self) -> String {
        match &self.name {
            Some(name) => format!("{} ({name})", self.number),
            None => self.number.to_string(),
        }
    }
}

/// Chooses packets, and puts them in order.
pub(super) struct Selection {
    options: ReadOptions,
    /// `--interface` as the kernel's number for one.
    wanted_index: Option<u32>,
    interfaces: Vec<Interface>,
    handles: HashMap<(usize, Option<String>, u16), usize>,
    sorter: Sorter,
    first_time: Option<Nanos>,
    /// The kernel's interfaces in a capture on `any`: all seen, and whether several counted.
    indexes: BTreeSet<u32>,
    /// Whether any counted packet came in, and any went out.
    directions: [bool; 2],
    undirected: u64,
    mirror: MirrorFeed,
    /// For the frames inside a remote mirror's packets.
    inner_classifier: Option<Result<Classifier>>,
    /// The packets and bytes that the file has beyond those of the queue, and the time of the last.
    uncounted: (u64, u64, Option<Nanos>),
    /// The bytes of the packets surveyed, and of those that back off.
    surveyed_bytes: (u64, u64),
    copies: Copies,
    flows: FlowReader,
    with_hosts: Vec<HostPacket>,
    datagrams: Vec<(Vec<u8>, IpAddr, Nanos)>,
    offload: Offload,
    filtered_out: u64,
    dropped: u64,
}

fn listed(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<String> = items.take(21).collect();
    if let Some(more) = items.get_mut(20) {
        *more = "and more".to_owned();
    }
    items.join(", ")
}

impl Selection {
    pub(super) fn new(options: &ReadOptions) -> Self {
        Self {
            options: options.clone(),
            wanted_index: options.interface.as_ref().and_then(|wanted| wanted.parse().ok()),
            interfaces: Vec::new(),
            handles: HashMap::new(),
            sorter: Sorter::new(MAX_SILENCE),
            first_time: None,
            indexes: BTreeSet::new(),
            directions: [false; 2],
            undirected: 0,
            mirror: MirrorFeed::new(options.side),
            inner_classifier: None,
            uncounted: (0, 0, None),
            surveyed_bytes: (0, 0),
            copies: Copies::default(),
            flows: FlowReader::default(),
            with_hosts: Vec::new(),
            datagrams: Vec::new(),
            offload: Offload::new(options.mtu),
            filtered_out: 0,
            dropped: 0,
        }
    }

    /// The handle of an interface, which is the same in every section and file that has it.
    pub(super) fn interface(
        &mut self,
        number: usize,
        name: Option<String>,
        link: LinkType,
    ) -> Result<usize> {
        let handle =
            *self.handles.entry((number, name.clone(), link.0)).or_insert(self.interfaces.len());
        if handle < self.interfaces.len() {
            return Ok(handle);
        }
        ensure!(
            handle < MAX_INTERFACES,
            "it has more than {MAX_INTERFACES} interfaces: split it with editcap"
        );
        let ReadOptions { filter, classes, interface: wanted, .. } = &self.options;
        let chosen = wanted
            .as_ref()
            .is_none_or(|wanted| name.as_ref() == Some(wanted) || *wanted == number.to_string());
        let classifier = Classifier::new(link.0, filter.as_deref(), classes);
        if chosen && number > 0 && wanted.is_none() {
            self.sorter.expect_several_queues();
        }
        self.interfaces.push(Interface {
            number,
            name,
            link,
            classifier,
            chosen,
            plain: false,
            offered: 0,
            counted: 0,
        });
        Ok(handle)
    }

    pub(super) fn note_drops(&mut self, interface: usize, packets: u64) {
        if self.interfaces[interface].chosen {
            self.dropped = self.dropped.saturating_add(packets);
        }
    }

    pub(super) fn first_time(&self) -> Option<Nanos> {
        self.first_time
    }

    pub(super) fn latest_time(&self) -> Option<Nanos> {
        self.sorter.latest()
    }

    /// Whether [`Self::take`] may stand in for [`Self::offer`].
    #[inline(always)]
    pub(super) fn takes_all(&self, interface: usize) -> bool {
        self.interfaces[interface].plain
    }

    #[inline(always)]
    pub(super) fn take(&mut self, interface: usize, record: &Record) {
        let bytes = self.offload.bytes_on_wire(self.interfaces[interface].link, record);
        self.sorter.push(record.time, bytes, 0, Tag::UNREAD);
    }

    /// Counts the packet if it is wanted.
    pub(super) fn offer(&mut self, handle: usize, record: &Record) {
        self.first_time.get_or_insert(record.time);
        let interface = &mut self.interfaces[handle];
        interface.offered += 1;
        let index = interface.link.interface_index(record.frame);
        if let Some(index) = index.filter(|_| self.indexes.len() < MAX_INTERFACES) {
            self.indexes.insert(index);
        }
        if !index.zip(self.wanted_index).map_or(interface.chosen, |(index, wanted)| index == wanted)
        {
            return;
        }
        let direction = record.direction.or_else(|| interface.link.direction(record.frame));
        if self.options.direction.is_some() && direction != self.options.direction {
            self.undirected += u64::from(direction.is_none());
            return self.flows.note_uncounted(interface.link.ip_packet(record.frame));
        }
        let outer = Frame { link: interface.link, bytes: record.frame, length: record.length };
        let inner = self.mirror.unwrap(outer);
        let frame = inner.unwrap_or(outer);
        let ip = frame.link.ip_packet(frame.bytes);
        let Some(class) = self.classify(handle, outer, inner) else {
            self.filtered_out += 1;
            return self.flows.note_uncounted(ip);
        };
        if self.options.wants_datagrams {
            let found = outer.link.ip_packet(outer.bytes).and_then(udp_payload);
            let owned = found.map(|(payload, sender)| (payload.to_vec(), sender, record.time));
            return self.datagrams.extend(owned);
        }
        if outer.link.is_cooked() && self.copies.is_copy(outer.link, record) {
            return;
        }
        if !self.mirror.counts(frame, record.time, direction.filter(|_| inner.is_none())) {
            let (packets, bytes, _) = self.uncounted;
            self.uncounted = (packets + 1, bytes + u64::from(outer.length), Some(record.time));
            return self.flows.note_uncounted(ip);
        }
        self.uncounted.1 += u64::from(outer.length - frame.length.min(outer.length));
        let unwrapped = Record { frame: frame.bytes, length: frame.length, ..*record };
        let bytes = self.offload.bytes_on_wire(frame.link, &unwrapped);
        let tag = self.flows.tag(ip, record.time, bytes);
        if self.options.wants_hosts || self.options.without.is_some() {
            let packet =
                HostPacket { time: record.time, bytes, tag, hosts: ip.and_then(frame::hosts) };
            if self.options.without.is_some_and(|host| packet.is_of(host)) {
                return;
            }
            self.with_hosts.extend(self.options.wants_hosts.then_some(packet));
        }
        let interface = &mut self.interfaces[handle];
        interface.counted += 1;
        if let Some(direction) = direction {
            self.directions[direction as usize] = true;
        }
        if interface.counted <= SURVEYED {
            self.surveyed_bytes.0 += u64::from(bytes);
            self.surveyed_bytes.1 += tag.protocol().map_or(0, |_| u64::from(bytes));
            self.survey(handle);
        }
        self.sorter.push(record.time, bytes, class, tag);
    }

    /// The packet's class, unless the filter matches neither it nor a mirrored frame in it.
    fn classify(
        &mut self,
        handle: usize,
        outer: Frame<'_>,
        inner: Option<Frame<'_>>,
    ) -> Option<u8> {
        let ReadOptions { filter, classes, .. } = &self.options;
        let of_inner = inner.and_then(|frame| {
            let new = || Classifier::new(ETHERNET_LINK.0, filter.as_deref(), classes);
            let classifier = self.inner_classifier.get_or_insert_with(new).as_mut().ok()?;
            classifier.classify(frame.bytes, frame.length)
        });
        of_inner.or_else(|| {
            self.interfaces[handle].classifier.as_mut().ok()?.classify(outer.bytes, outer.length)
        })
    }

    fn backs_off(&self) -> bool {
        RESPONSIVE_PARTS * self.surveyed_bytes.1 > self.surveyed_bytes.0
    }

    fn survey(&mut self, handle: usize) {
        let needs_headers =
            self.backs_off() || self.options.wants_hosts || self.options.without.is_some();
        let interface = &mut self.interfaces[handle];
        interface.plain = interface.counted == SURVEYED
            && !needs_headers
            && self.mirror.is_plain()
            && !interface.link.is_cooked()
            && self.options.direction.is_none()
            && interface.classifier.as_ref().is_ok_and(Classifier::is_trivial);
    }

    /// Hands on the packets whose place is settled.
    pub(super) fn release(&mut self, output: &mut Output) -> Result<()> {
        if self.filtered_out > 0 {
            let needed = self
                .interfaces
                .iter()
                .filter(|it| it.offered > 0 && (it.chosen || it.link.is_cooked()));
            if let Some(error) = needed.filter_map(|it| it.classifier.as_ref().err()).next() {
                let several = self.interfaces.len() > 1;
                bail!(
                    "{error}{}",
                    if several { ", or choose an interface with --interface" } else { "" }
                );
            }
        }
        if self.mirror.followed_side().is_some() {
            output.note(Caveat::BothDirections);
        }
        self.release_asides(output);
        self.sorter.release(&mut |arrivals| self.offload.send(arrivals, output));
        Ok(())
    }

    fn release_asides(&mut self, output: &mut Output) {
        if let Some(sink) = output.aside.as_mut().filter(|_| !self.with_hosts.is_empty()) {
            self.with_hosts.sort_by_key(|packet| packet.time);
            sink(Aside::Hosts(&self.with_hosts));
        }
        self.with_hosts.clear();
        for (payload, sender, time) in self.datagrams.drain(..) {
            if let Some(sink) = &mut output.aside {
                sink(Aside::Datagram(&payload, sender, time));
            }
        }
    }

    /// Hands on the last packets and the warnings. Returns what was counted, in a few words.
    pub(super) fn finish(mut self, output: &mut Output) -> Result<String> {
        self.release_asides(output);
        let latest = self.sorter.latest();
        self.sorter.finish(&mut |arrivals| self.offload.send(arrivals, output));
        let (packets, bytes, last) = self.uncounted;
        output.add_to_totals(packets, bytes);
        if let Some((until, _)) =
            last.zip(latest).filter(|(last, at)| (1..MAX_SILENCE).contains(&(last - at)))
        {
            output.send(&[Arrival::Quiet { until }]);
        }
        let used: Vec<&Interface> = self.interfaces.iter().filter(|it| it.counted > 0).collect();
        if let Some(wanted) = &self.options.interface {
            let by_index = self.wanted_index.is_some_and(|index| self.indexes.contains(&index));
            let by_number = self.indexes.is_empty() || self.wanted_index.is_none();
            if !(by_index || by_number && self.interfaces.iter().any(|it| it.chosen)) {
                let known = self.labels(self.interfaces.iter());
                bail!("it has no interface {wanted:?}: give --interface one of {known}");
            }
        }
        ensure!(
            self.undirected == 0 || !used.is_empty(),
            "it does not record which way packets went: in place of --direction, use a --filter such as 'dst net 192.0.2.0/24'"
        );
        self.warn(&used, output);

        let shown = if used.is_empty() { self.interfaces.iter().collect() } else { used };
        let links: BTreeSet<String> = shown.iter().map(|it| it.link.name()).collect();
        let mut parts: Vec<String> = links.into_iter().collect();
        let ReadOptions { interface, direction, filter, .. } = &self.options;
        parts.extend(interface.iter().map(|name| format!("interface {name}")));
        parts.extend(
            direction
                .map(|way| if way == Direction::In { "inbound" } else { "outbound" }.to_owned()),
        );
        parts.extend(filter.iter().map(|filter| format!("filter {filter:?}")));
        parts.extend(self.mirror.wrapping().map(|name| format!("unwrapped from {name}")));
        parts.push("packets at their original length".to_owned());
        Ok(parts.join(", "))
    }

    fn labels<'a>(&self, interfaces: impl Iterator<Item = &'a Interface>) -> String {
        if self.indexes.is_empty() {
            listed(interfaces.map(Interface::label))
        } else {
            listed(self.indexes.iter().map(u32::to_string))
        }
    }

    fn warn(&self, used: &[&Interface], output: &mut Output) {
        let names: BTreeSet<String> = used.iter().map(|it| it.label()).collect();
        if self.options.interface.is_none() && names.len().max(self.indexes.len()) > 1 {
            output.warn(format!(
                "Several interfaces are summed: {}. A packet that was routed between two counts twice. Choose one with --interface.",
                self.labels(used.iter().copied())
            ));
        }
        output.sides = self.mirror.two_sides();
        if let Some(both) = output.sides {
            if self.options.side == SideChoice::Larger {
                output.note(Caveat::BothDirections);
                output.warn(format!("Only the larger direction counts: {}.", both.larger.flag()));
            }
        } else if self.directions == [true; 2] {
            output.warn("Both directions are summed, though each has a queue of its own. Choose one with --direction.".to_owned());
        } else if self.mirror.has_replies() && self.options.direction.is_none() {
            output.warn("Both directions are summed, though each has a queue of its own. Choose one with a --filter such as 'dst net 192.0.2.0/24'.".to_owned());
        }
        if used.is_empty() && self.filtered_out > 0 {
            output.warn(format!(
                "The filter matches none of the {}. Check it, and that the capture holds the headers that it tests.",
                counted(self.filtered_out, "packet")
            ));
        }
        if let Some(name) = self.mirror.wrapping() {
            output.warn(format!(
                "The packets are a remote mirror's, in {name}. The frames inside them are judged."
            ));
        }
        output.warn_of(self.mirror.copies(), "packet", |packets| {
            format!("Counted {packets} once that came twice, as from a mirror of two ports or of a VLAN.")
        });
        self.offload.finish(output);
        output.warn_of(self.copies.found, "repeat", |repeats| {
            format!("Left out {repeats} of packets that show on two interfaces, as on a bridge and its port.")
        });
        output.warn_of(self.undirected, "packet", |packets| {
            format!("Left out {packets} with no recorded direction.")
        });
        output.missed_packets(self.dropped);
        output.warn_of_disorder(self.sorter.disorder());
    }
}
