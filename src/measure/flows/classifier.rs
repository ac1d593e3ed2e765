//! Tells the traffic that backs off from the traffic that does not, window by window.

use super::traffic_mix::{REGIME_SECONDS, Senders, TrafficMix};
use super::transfers::{FlowPacket, TransferTable};
use crate::link::Fifo;
use crate::measure::arrival::{Nanos, Tag, nanos, seconds};
use crate::measure::kernel::KernelCounts;
use crate::measure::record::Record;
use crate::measure::record::piece::Joiner;
use crate::units::FULL_PACKET_BYTES;

/// Acknowledgements pace TCP, so that even slow start sends no more than twice the capacity for
/// long. In the lab no tenth of a second had more, at round trips of 20 ms.
const MAX_RESPONSIVE_LOAD: f64 = 2.0;
/// A period is long beside an initial window and a full buffer, which may come at any rate.
const MIN_PERIOD_SECONDS: f64 = 0.1;
const MIN_PERIOD_PACKETS: f64 = 50.0;
/// So large a share of a window's bytes in such periods is more than slow starts that coincide.
const MIN_OVERRUN_SHARE: f64 = 0.1;

/// A shorter packet is taken for an acknowledgement, which is no part of a transfer. `count.c` agrees.
const MIN_DATA_BYTES: u32 = 128;

/// What a source has read from the headers of the packets that it sums into spans.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Headers {
    /// For each arrival, the share of its bytes that backs off.
    pub responsive: Vec<f32>,
    /// The packets of one flow in `2^sampling_bits`, in time order.
    pub flows: Vec<FlowPacket>,
    pub sampling_bits: u32,
    /// Whether some of those were missed.
    pub is_partial: bool,
}

/// The bytes that came in periods too busy for senders that back off.
#[derive(Debug, Default)]
struct Overrun {
    /// When the period began, and the bytes offered by then.
    start: (Nanos, f64),
    bytes: f64,
}

impl Overrun {
    fn look(&mut self, now: Nanos, offered: f64, queue: Fifo) {
        let packets = MIN_PERIOD_PACKETS * FULL_PACKET_BYTES / queue.capacity;
        let (length, bytes) = (now - self.start.0, offered - self.start.1);
        if length >= nanos(MIN_PERIOD_SECONDS.max(packets).max(queue.drain_time())) {
            self.start = (now, offered);
            if bytes > MAX_RESPONSIVE_LOAD * queue.capacity * seconds(length) {
                self.bytes += bytes;
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct TrafficClassifier {
    senders: Senders,
    /// Of the arrivals now being measured, the share that backs off by its headers.
    share: f64,
    has_headers: bool,
    responsive_bytes: f64,
    /// The window without those, once there are any.
    rest: Option<(Record, Joiner)>,
    flows: TransferTable,
    /// Of all the traffic, and of that which backs off by its headers.
    overrun: Overrun,
    unpaced: Overrun,
    /// The parts of a long window so far, and the time and the bytes offered at the end of the last.
    parts: Vec<(f64, f64)>,
    parted: (Nanos, f64),
}

impl TrafficClassifier {
    pub(crate) fn new(senders: Senders) -> Self {
        Self { senders, ..Self::default() }
    }

    /// Whether [`Self::read_tag`] has anything to do.
    #[inline]
    pub(crate) fn reads(&self, tag: Tag) -> bool {
        (tag != Tag::UNREAD || self.share > 0.0) && self.senders != Senders::Unresponsive
    }

    /// Reads the tag of the packet that comes next. `whole` is the window so far.
    pub(crate) fn read_tag(
        &mut self,
        tag: Tag,
        (time, bytes): (Nanos, u32),
        capacity: f64,
        whole: (&Record, &Joiner),
    ) {
        self.expect(f32::from(tag.flow().is_some()), whole);
        if let Some((flow, is_opening)) =
            tag.flow().filter(|flow| flow.1 || bytes >= MIN_DATA_BYTES)
        {
            self.flows.add(FlowPacket { time, bytes, flow, is_opening }, 1.0, capacity);
        }
    }

    /// `offset` is the source's clock less the meter's.
    pub(crate) fn read_flows(&mut self, headers: &Headers, offset: Nanos, capacity: f64) {
        if self.senders == Senders::Unresponsive {
            return;
        }
        let weight = f64::from(1_u32 << headers.sampling_bits);
        for &packet in &headers.flows {
            self.flows.add(FlowPacket { time: packet.time - offset, ..packet }, weight, capacity);
        }
        if headers.is_partial {
            self.flows.miss_some();
        }
    }

    /// Sets the share of the next arrivals that backs off. `whole` is the window so far.
    pub(crate) fn expect(&mut self, share: f32, whole: (&Record, &Joiner)) {
        self.has_headers = true;
        self.share = if self.senders == Senders::Unresponsive { 0.0 } else { share.into() };
        self.part_from(whole);
    }

    pub(crate) fn part_from(&mut self, whole: (&Record, &Joiner)) {
        if self.share > 0.0 && self.rest.is_none() {
            self.rest = Some((whole.0.clone(), whole.1.clone()));
        }
    }

    /// Takes `bytes` that come at once, after `silence`.
    #[inline]
    pub(crate) fn packet(&mut self, silence: f64, bytes: f64) {
        let Some((record, joiner)) = &mut self.rest else { return };
        self.responsive_bytes += self.share * bytes;
        if self.share > 0.0 {
            joiner.even(silence, 0.0, &mut record.pieces);
        } else {
            joiner.packet(silence, bytes, &mut record.pieces);
        }
    }

    /// Takes `bytes` that come evenly over `length` seconds.
    pub(crate) fn even(&mut self, length: f64, bytes: f64) {
        let Some((record, joiner)) = &mut self.rest else { return };
        self.responsive_bytes += self.share * bytes;
        joiner.even(length, (1.0 - self.share) * bytes, &mut record.pieces);
    }

    /// Looks at the load, given all the bytes offered up to `now`.
    pub(crate) fn look(&mut self, now: Nanos, offered: f64, queue: Fifo) {
        if self.senders == Senders::Auto {
            self.overrun.look(now, offered, queue);
            self.unpaced.look(now, self.responsive_bytes, queue);
        }
        let length = seconds(now - self.parted.0);
        if length >= REGIME_SECONDS && self.senders != Senders::Unresponsive {
            self.parts.push((length, offered - self.parted.1));
            self.parted = (now, offered);
        }
    }

    /// Whether the window under way backs off so far, given its `bytes`.
    pub(crate) fn backs_off(&self, bytes: f64) -> bool {
        let (responsive_bytes, unresponsive_bytes) =
            (self.responsive_bytes, bytes - self.responsive_bytes);
        self.senders == Senders::Responsive
            || TrafficMix { responsive_bytes, unresponsive_bytes, ..TrafficMix::default() }
                .backs_off()
    }

    /// Shrinks the rest to `pieces`, whenever the `whole` has been closed and shrunk.
    pub(crate) fn trim(&mut self, whole: &Record, pieces: usize, queue: Fifo) {
        self.close(whole);
        if let Some((record, joiner)) = &mut self.rest {
            record.shrink(pieces, queue);
            *joiner = Joiner::new(record.tolerance);
        }
    }

    fn close(&mut self, whole: &Record) {
        if let Some((record, joiner)) = &mut self.rest {
            joiner.flush(&mut record.pieces);
            let rest = whole.bytes - self.responsive_bytes;
            // Less than a byte is what rounding has left.
            (record.seconds, record.bytes) = (whole.seconds, if rest < 1.0 { 0.0 } else { rest });
        }
    }

    /// Ends the window `whole`. Returns its demand and, unless that is all of it, the traffic that
    /// does not back off.
    pub(crate) fn take(
        &mut self,
        whole: &Record,
        kernel: Option<KernelCounts>,
        (now, offered): (Nanos, f64),
        capacity: f64,
    ) -> (TrafficMix, Option<Record>) {
        self.close(whole);
        let has_headers = std::mem::take(&mut self.has_headers);
        let by_headers = std::mem::take(&mut self.responsive_bytes);
        let is_paced = std::mem::take(&mut self.overrun.bytes) <= MIN_OVERRUN_SHARE * whole.bytes;
        let unpaced =
            std::mem::replace(&mut self.unpaced, Overrun { start: (now, 0.0), bytes: 0.0 });
        let counts = kernel.unwrap_or_default();
        let is_mostly_unread = by_headers < whole.bytes / 2.0;
        let mut parts = std::mem::take(&mut self.parts);
        let (since, before) = std::mem::replace(&mut self.parted, (now, offered));
        if let Some(last) = parts.last_mut() {
            *last = (last.0 + seconds(now - since), last.1 + offered - before);
        }
        let all_backs_off = match self.senders {
            Senders::Responsive => true,
            Senders::Unresponsive => false,
            Senders::Auto => {
                let is_answered = counts.ecn_marks > 0 || !has_headers && counts.is_acknowledged();
                // Marks beside headers that show little TCP are those of a tunnel.
                is_answered && is_paced && is_mostly_unread
            }
        };
        let (transfers, rest) = (self.flows.take(now, capacity), self.rest.take());
        let rest = if all_backs_off { Some(whole.silenced()) } else { rest.map(|rest| rest.0) };
        let unresponsive_bytes = rest.as_ref().unwrap_or(whole).bytes;
        let shows_flows = has_headers && !(all_backs_off && is_mostly_unread);
        let demand = TrafficMix {
            seconds: whole.seconds,
            responsive_bytes: whole.bytes - unresponsive_bytes,
            unresponsive_bytes,
            unpaced_bytes: unpaced.bytes,
            transfers: shows_flows.then_some(transfers),
            parts,
            probed: None,
        };
        (demand, rest)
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
        let responsive = (0..9999).map(|step| 1.0 - 100.0 / bytes(step) as f32).collect();
        let mut meter = Meter::new(link(), Timing::default(), 1e-3).with_senders(senders);
        [kernel, KernelCounts::default()].into_iter().for_each(|one| meter.add_kernel_counts(one));
        let headers = has_headers.then(|| Headers { responsive, ..Headers::default() });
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
