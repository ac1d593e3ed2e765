//! Tells the traffic that backs off from the traffic that does not, window by window.

use std::collections::VecDeque;

use super::busy_periods::BusyPeriods;
use super::link_usage::LinkUsage;
use super::presumption::{Presumed, Presumption};
use super::remainder::Remainder;
use super::tag::{Protocol, Tag};
use super::traffic_mix::{MAX_EXPECTED_LOSS, REGIME_SECONDS, Senders, TrafficMix};
use super::transfer_table::TransferTable;
use crate::link::{Fifo, Link};
use crate::measure::arrival::{FlowPacket, Nanos, seconds};
use crate::measure::kernel::KernelCounts;
use crate::measure::record::Record;
use crate::measure::record::recorder::Recorder;

/// So large a share of a window's bytes in unpaced periods is more than slow starts that coincide.
const MIN_UNPACED_SHARE: f64 = 0.1;
/// A drop may cause needless retransmissions too, and the kernel's count of drops lags.
const MAX_RESENT_PER_DROP: f64 = 2.0;

/// Bytes, or shares of some bytes, by the protocols that back off.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct ByProtocol {
    pub tcp: f64,
    pub quic: f64,
    pub tunnel: f64,
}

impl ByProtocol {
    fn presumed(self) -> f64 {
        self.quic + self.tunnel
    }

    fn total(self) -> f64 {
        self.tcp + self.presumed()
    }

    fn add(&mut self, shares: Self, bytes: f64) {
        self.tcp += shares.tcp * bytes;
        self.quic += shares.quic * bytes;
        self.tunnel += shares.tunnel * bytes;
    }
}

/// What a source has read from the headers of the packets that it sums into spans.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Headers {
    /// For each arrival, the shares of its bytes.
    pub shares: Vec<ByProtocol>,
    /// The packets of one flow in `2^sampling_bits`, in time order.
    pub flows: Vec<FlowPacket>,
    pub sampling_bits: u32,
    /// Whether some of those were missed.
    pub is_partial: bool,
}

#[derive(Debug)]
pub(crate) struct TrafficClassifier {
    senders: Senders,
    queue: Fifo,
    /// Of the arrivals now being measured, and of the window so far.
    shares: ByProtocol,
    bytes: ByProtocol,
    has_headers: bool,
    /// The window without all that backs off, and without TCP alone, once there is any to remove.
    unresponsive: Option<Remainder>,
    without_tcp: Option<Remainder>,
    presumption: Presumption,
    /// The same, about traffic whose headers are not seen.
    unread: Presumption,
    usage: LinkUsage,
    transfers: TransferTable,
    /// The packets of known flows in the spans to come.
    awaited: VecDeque<FlowPacket>,
    /// Of all the traffic, of all that backs off by its headers, and of that which is presumed to.
    periods: [BusyPeriods; 3],
    /// The parts of a long window so far, and the time and the window's bytes at the end of the last.
    parts: Vec<(f64, f64)>,
    parted: (Nanos, f64),
}

impl TrafficClassifier {
    pub(crate) fn new(senders: Senders, link: &Link) -> Self {
        Self {
            senders,
            queue: link.bottleneck(),
            shares: ByProtocol::default(),
            bytes: ByProtocol::default(),
            has_headers: false,
            unresponsive: None,
            without_tcp: None,
            presumption: Presumption::default(),
            unread: Presumption::default(),
            usage: LinkUsage::new(link),
            transfers: TransferTable::default(),
            awaited: VecDeque::new(),
            periods: Default::default(),
            parts: Vec::new(),
            parted: (0, 0.0),
        }
    }

    pub(crate) fn follow(&mut self, link: &Link) {
        self.queue = link.bottleneck();
        self.usage.follow(link);
    }

    /// Reads the tag of the packet that comes next. `whole` is the window so far.
    #[inline]
    pub(crate) fn read_tag(&mut self, tag: Tag, whole: &mut Recorder) {
        if tag != Tag::UNREAD || self.shares != ByProtocol::default() {
            let [tcp, quic, tunnel] = [Protocol::Tcp, Protocol::Quic, Protocol::Tunnel]
                .map(|protocol| f64::from(tag.protocol() == Some(protocol)));
            self.expect(ByProtocol { tcp, quic, tunnel }, whole);
        }
    }

    /// Takes the flows of the spans that come next. `packets` are on the meter's clock.
    pub(crate) fn read_flows(
        &mut self,
        headers: &Headers,
        packets: impl Iterator<Item = FlowPacket>,
    ) {
        if self.senders != Senders::Unresponsive {
            self.transfers.source_sampling_bits = headers.sampling_bits;
            self.transfers.has_missed_packets |= headers.is_partial;
            self.awaited.extend(packets);
        }
    }

    /// Sets the shares of the next arrivals. `whole` is the window so far.
    #[inline]
    pub(crate) fn expect(&mut self, shares: ByProtocol, whole: &mut Recorder) {
        if self.senders != Senders::Unresponsive {
            (self.shares, self.has_headers) = (shares, true);
            self.start_remainders(whole);
        }
    }

    #[inline]
    pub(crate) fn start_remainders(&mut self, whole: &mut Recorder) {
        if self.unresponsive.is_none() && self.shares.total() > 0.0 {
            self.unresponsive = Some(Remainder::new(whole));
        }
        if self.without_tcp.is_none() && self.shares.presumed() > 0.0 {
            self.without_tcp = self.unresponsive.as_mut().map(Remainder::fork);
        }
    }

    /// Takes a packet that comes after `silence`, at once or else spread over that.
    #[inline]
    pub(crate) fn packet(&mut self, silence: f64, packet: FlowPacket, is_spread: bool) {
        if self.unresponsive.is_some() {
            self.split_packet(silence, packet, is_spread);
        }
    }

    fn split_packet(&mut self, silence: f64, packet: FlowPacket, is_spread: bool) {
        let bytes = f64::from(packet.bytes);
        self.bytes.add(self.shares, bytes);
        for (remainder, removed) in self.remainders() {
            if is_spread {
                remainder.even(silence, bytes, removed);
            } else {
                remainder.packet(silence, bytes, removed > 0.0);
            }
        }
        self.usage.advance(packet.time, 0.0);
        if matches!(packet.tag.protocol(), Some(Protocol::Tcp | Protocol::Quic)) {
            self.transfers.add(packet, &mut self.usage);
        }
        self.usage.add(bytes);
    }

    /// Takes `bytes` that come evenly from `start` to `end`.
    pub(crate) fn span(&mut self, (start, end): (Nanos, Nanos), bytes: f64) {
        while let Some(packet) = self.awaited.pop_front_if(|packet| packet.time < end) {
            let time = packet.time.max(start);
            self.transfers.add(FlowPacket { time, ..packet }, &mut self.usage);
        }
        self.usage.advance(end, bytes);
        self.bytes.add(self.shares, bytes);
        for (remainder, removed) in self.remainders() {
            remainder.even(seconds(end - start), bytes, removed);
        }
    }

    /// Each with the share of the present arrivals that it leaves out.
    fn remainders(&mut self) -> impl Iterator<Item = (&mut Remainder, f64)> {
        let unresponsive = self.unresponsive.as_mut().map(|it| (it, self.shares.total().min(1.0)));
        unresponsive.into_iter().chain(self.without_tcp.as_mut().map(|it| (it, self.shares.tcp)))
    }

    /// When [`Self::note_load`] is next worth calling.
    pub(crate) fn due(&self) -> Nanos {
        if self.senders == Senders::Unresponsive {
            Nanos::MAX
        } else {
            self.periods[0].due(self.queue)
        }
    }

    /// `offered` is all the window's bytes up to `now`.
    pub(crate) fn note_load(&mut self, now: Nanos, offered: f64) {
        if now < self.due() {
            return;
        }
        let totals = [offered, self.bytes.total(), self.bytes.presumed()];
        for (periods, bytes) in self.periods.iter_mut().zip(totals) {
            periods.end_period(now, bytes, self.queue.capacity);
        }
        let length = seconds(now - self.parted.0);
        if length >= REGIME_SECONDS {
            self.parts.push((length, offered - self.parted.1));
            self.parted = (now, offered);
        }
    }

    /// Whether the window under way backs off so far, given its `bytes`.
    pub(crate) fn backs_off(&self, bytes: f64) -> bool {
        let responsive_bytes = self.bytes.total();
        let unresponsive_bytes = bytes - responsive_bytes;
        self.senders == Senders::Responsive
            || TrafficMix { responsive_bytes, unresponsive_bytes, ..TrafficMix::default() }
                .backs_off()
    }

    /// Shrinks the remainders whenever the window is shrunk, which has these `seconds` and `bytes` so far.
    pub(crate) fn trim(&mut self, seconds: f64, bytes: f64) {
        let queue = self.queue;
        self.remainders().for_each(|(remainder, _)| remainder.trim(seconds, bytes, queue));
    }

    fn take_parts(&mut self, now: Nanos, offered: f64) -> Vec<(f64, f64)> {
        let mut parts = std::mem::take(&mut self.parts);
        let (since, before) = std::mem::replace(&mut self.parted, (now, 0.0));
        if let Some(last) = parts.last_mut() {
            *last = (last.0 + seconds(now - since), last.1 + offered - before);
        }
        parts
    }

    /// Ends the window `whole`. Returns its mix and, unless that is all of it, the traffic that does
    /// not back off.
    pub(crate) fn take(
        &mut self,
        whole: &Record,
        kernel: Option<KernelCounts>,
        now: Nanos,
    ) -> (TrafficMix, Option<Record>) {
        let (has_headers, bytes) =
            (std::mem::take(&mut self.has_headers), std::mem::take(&mut self.bytes));
        let [of_all, of_responsive, of_presumed] = self.periods.each_mut().map(|it| it.take(now));
        let presumed = Presumed {
            bytes: bytes.presumed(),
            unpaced_bytes: of_presumed.unpaced_bytes,
            tcp_bytes: bytes.tcp,
            seconds: whole.seconds,
            capacity: self.queue.capacity,
        };
        let is_auto = self.senders == Senders::Auto;
        let is_refuted =
            is_auto && !self.presumption.holds(presumed, kernel) && presumed.bytes > 0.0;
        let counts = kernel.unwrap_or_default();
        // Marks beside headers that show little TCP are those of a tunnel of an unknown kind.
        let unread = Presumed { bytes: whole.bytes, unpaced_bytes: 0.0, ..presumed };
        let is_answered = counts.ecn_marks > 0
            || !has_headers
                && !self.unread.ignores_loss(unread, counts)
                && counts.is_acknowledged();
        let is_paced = of_all.unpaced_bytes <= MIN_UNPACED_SHARE * whole.bytes;
        let all_backs_off = self.senders == Senders::Responsive
            || is_auto && is_answered && is_paced && bytes.total() < whole.bytes / 2.0;

        let remainders = (self.unresponsive.take(), self.without_tcp.take());
        let remainder = if is_refuted { remainders.1 } else { remainders.0 };
        let unresponsive = match all_backs_off {
            true => Some(whole.silenced()),
            false => remainder.map(|remainder| remainder.finish(whole)),
        };
        let unresponsive_bytes = unresponsive.as_ref().unwrap_or(whole).bytes;
        self.usage.advance(now, 0.0);
        let quic_bytes = (!is_refuted).then_some(bytes.quic);
        let (mut transfers, resent) =
            self.transfers.take((now, whole.seconds), bytes.tcp, quic_bytes, &self.usage);
        // Only bytes that this queue dropped for free are no load on the link.
        let freed_bytes = if counts.charges_drops { 0.0 } else { counts.lost_bytes };
        let resent_by_tcp =
            counts.queue_drops.map_or(resent, |_| resent.min(MAX_RESENT_PER_DROP * freed_bytes));
        transfers.steady_bytes += resent - resent_by_tcp;
        let unpaced_bytes =
            of_responsive.unpaced_bytes - if is_refuted { of_presumed.unpaced_bytes } else { 0.0 };
        let mut mix = TrafficMix {
            seconds: whole.seconds,
            responsive_bytes: whole.bytes - unresponsive_bytes,
            unresponsive_bytes,
            resent_bytes: 0.0,
            tunnel_bytes: if is_refuted || !is_auto { 0.0 } else { bytes.tunnel },
            full_bytes: of_all.full_bytes,
            unpaced_bytes: if is_auto { unpaced_bytes.max(0.0) } else { 0.0 },
            transfers: has_headers.then_some(transfers),
            parts: self.take_parts(now, whole.bytes),
            probed: None,
            ceiling: counts.ceilings.mean(),
        };
        // Only TCP shows what it sends again. For the others, the kernel's drops stand in.
        let others = (mix.responsive_bytes - bytes.tcp).max(0.0);
        let in_proportion = (freed_bytes / whole.bytes.max(1.0)).min(MAX_EXPECTED_LOSS);
        let at_least = freed_bytes - unresponsive_bytes - bytes.tcp;
        mix.leave_out_resent(resent_by_tcp + at_least.max(in_proportion * others));
        (mix, unresponsive)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Link;
    use crate::measure::{Arrival, Meter, Timing, Window, replayed_need};

    fn link() -> Link {
        Link::new(1e6, 2e4, 1e-4).unwrap()
    }

    /// A window with a burst of `rate` for a tenth of each second, and 100 kB/s beside it.
    fn window(senders: Senders, rate: f64, has_headers: bool, kernel: KernelCounts) -> Window {
        let bytes = |step| if step % 1000 < 100 { rate / 1e3 + 100.0 } else { 100.0 };
        let span = |step: Nanos| {
            let (start, end) = (step * 1_000_000, (step + 1) * 1_000_000);
            Arrival::Span { start, end, bytes: bytes(step), packets: 1 }
        };
        let arrivals: Vec<_> = (0..9999).map(span).collect();
        let share = |step| ByProtocol { tcp: 1.0 - 100.0 / bytes(step), ..ByProtocol::default() };
        let shares = (0..9999).map(share).collect();
        let mut meter = Meter::new(link(), Timing::default(), 1e-3).with_senders(senders);
        [kernel, KernelCounts::default()].into_iter().for_each(|one| meter.add_kernel_counts(one));
        let headers = has_headers.then(|| Headers { shares, ..Headers::default() });
        meter.push_with(&arrivals, headers.as_ref(), &mut drop);
        meter.finish().unwrap()
    }

    fn share(window: &Window) -> f64 {
        (100.0 * window.mix.responsive_bytes / window.record.bytes).round()
    }

    #[test]
    fn headers_part_the_traffic_and_the_setting_overrides_them() {
        let parted = window(Senders::Auto, 9e6, true, KernelCounts::default());
        assert!(parted.mix.unpaced_bytes > 0.8 * parted.mix.responsive_bytes);
        assert_eq!(
            window(Senders::Auto, 1.9e6, true, KernelCounts::default()).mix.unpaced_bytes,
            0.0
        );
        let need = replayed_need(&[parted.unresponsive.clone().unwrap()], &link()).unwrap();
        assert!(share(&parted) == 90.0 && (0.97e5..1.01e5).contains(&need), "{need}");
        for (senders, expected) in [(Senders::Responsive, 100.0), (Senders::Unresponsive, 0.0)] {
            assert_eq!(share(&window(senders, 9e6, true, KernelCounts::default())), expected);
        }
    }

    #[test]
    fn without_headers_traffic_backs_off_if_it_is_acknowledged_and_never_floods() {
        let counts = |replies| KernelCounts { sent_bytes: 2e6, replies, ..KernelCounts::default() };
        for (rate, replies, expected) in
            [(1.4e6, 600.0, 100.0), (1.4e6, 9.0, 0.0), (9e6, 600.0, 0.0)]
        {
            assert_eq!(share(&window(Senders::Auto, rate, false, counts(replies))), expected);
        }
    }
}
