//! Whether a port's samples can show the bursts that overflow its buffer, and what rate would.

use crate::assess::check::LossCounting;
use crate::assess::plan::Plan;
use crate::caveat::{Caveat, Caveats};
use crate::link::Link;
use crate::measure::{PacketSample, PortPeriod, Sampling, Senders, seconds};

/// A full Ethernet frame with its checksum.
const FULL_FRAME_BYTES: f64 = 1518.0;
/// The required capacity is known if the buffer holds this many samples' worth of full frames, and
/// the port gets this many samples a second. Both were chosen on simulated switches.
const SAMPLES_PER_BUFFER: f64 = 10.0;
const SAMPLES_PER_SECOND: f64 = 200.0;
/// With a very short buffer, it must also get a sample in this many drain times.
const DRAINS_PER_SAMPLE: f64 = 2.0;
/// The advised rate still suffices if the port's packet rate falls to this share.
const ADVICE_MARGIN: f64 = 0.8;
/// With this share of the samples lost, or in trains, the rest are no fair picture.
const SPOILT_SHARE: f64 = 0.25;

#[derive(Debug)]
pub(super) struct Sufficiency {
    pub sampling: Sampling,
    /// The bytes that the largest sample stands for, and at least a full frame's worth.
    pub sample_bytes: f64,
    /// Whether the samples' times say nothing of the bursts that matter.
    pub is_mistimed: bool,
    /// The bytes that scaled samples lose, if they miss the target and no caveat says more.
    pub scaled_loss: f64,
    pub caveats: Caveats,
}

/// Half the time in which the buffer drains. A queue hardly feels faster changes.
pub(super) fn shortest_useful_slot(link: &Link) -> f64 {
    0.5 * link.smallest_buffer() / link.bottleneck().capacity
}

fn samples(periods: &[PortPeriod]) -> impl Iterator<Item = &PacketSample> {
    periods.iter().flat_map(|period| &period.samples)
}

/// The sampling rate as the buffer alone judges it, and the bytes that the largest sample stands for.
fn sampling(periods: &[PortPeriod], link: &Link) -> (Sampling, f64) {
    let own = samples(periods).map(|sample| sample.one_in).max();
    let one_in = own.or_else(|| periods.last()?.agent_one_in);
    let longest = samples(periods).map(|sample| sample.bytes).max().unwrap_or(0);
    let frame_bytes = f64::from(longest).max(FULL_FRAME_BYTES);
    let time: f64 = periods.iter().map(PortPeriod::seconds).sum();
    let coarsest_for_buffer = link.smallest_buffer() / (SAMPLES_PER_BUFFER * frame_bytes);
    let sampling = Sampling {
        one_in,
        required_one_in: None,
        samples_per_second: samples(periods).count() as f64 / time,
        is_sufficient: one_in.is_some_and(|one_in| f64::from(one_in) <= coarsest_for_buffer),
        coarsest_for_buffer,
    };
    (sampling, frame_bytes * f64::from(one_in.unwrap_or(1)))
}

/// `sampling`, also judged by the packets a second over the whole history, since one quiet window
/// does not spoil the picture of the busy ones.
pub(in crate::assess) fn at_packet_rate(
    sampling: Sampling,
    packet_rate: f64,
    link: &Link,
) -> Sampling {
    let drain_time = link.smallest_buffer() / link.bottleneck().capacity;
    let by_rate = packet_rate / SAMPLES_PER_SECOND.max((DRAINS_PER_SAMPLE * drain_time).recip());
    let coarsest = sampling.coarsest_for_buffer.min(by_rate);
    // Many switches take only powers of two.
    let advised = (sampling.coarsest_for_buffer.min(ADVICE_MARGIN * by_rate) as u32).max(1);
    Sampling {
        required_one_in: (coarsest >= 1.0).then(|| 1 << advised.ilog2()),
        is_sufficient: sampling.one_in.is_some_and(|one_in| f64::from(one_in) <= coarsest),
        ..sampling
    }
}

/// Whether the samples show clearly more than was sent or discarded, as when Open vSwitch's discard
/// counter misses the drops of a qdisc.
fn has_uncounted_loss(periods: &[PortPeriod]) -> bool {
    let counted = periods.iter().filter_map(|it| Some((it.sampled_bytes(), it.counted_bytes?)));
    let (surplus, margin) = counted.fold((0.0, 0.0_f64), |sum, ((sampled, margin), counted)| {
        (sum.0 + sampled - counted, sum.1.hypot(margin))
    });
    surplus > margin
}

/// The bytes that are lost if each sample is as many packets as it stands for, or 0 if that meets the
/// target. It overstates the loss, but a chain can overlook a rare burst that only just overflows.
fn scaled_excess_loss(periods: &[PortPeriod], link: &Link, plan: &Plan) -> f64 {
    let counts_all = plan.targets.loss_counting != LossCounting::WithoutCongestion
        || has_uncounted_loss(periods);
    let counts = |sample: &&PacketSample| match plan.senders {
        Senders::Auto => counts_all || sample.protocol.is_none(),
        Senders::Responsive => counts_all,
        Senders::Unresponsive => true,
    };
    let mut lumps: Vec<_> =
        samples(periods).filter(counts).map(|it| (it.time, it.scaled_bytes())).collect();
    lumps.sort_unstable_by_key(|lump| lump.0);
    let (mut queue, mut last, mut offered) = (link.shadow(), None, 0.0);
    for (time, bytes) in lumps {
        queue.even(last.replace(time).map_or(0.0, |last| seconds(time - last)), 0.0);
        queue.even(0.0, bytes);
        offered += bytes;
    }
    if queue.dropped > link.target * offered { queue.dropped } else { 0.0 }
}

impl Sufficiency {
    pub(super) fn judge(periods: &[PortPeriod], link: &Link, plan: &Plan) -> Self {
        let (sampling, sample_bytes) = sampling(periods, link);
        let half_drain = shortest_useful_slot(link);
        let is_in_trains = |period: &PortPeriod| {
            period.share_in_trains > SPOILT_SHARE && period.train_pause_seconds > half_drain
        };
        let is_incomplete = |period: &PortPeriod| {
            let sent: f64 = period.samples.iter().map(|sample| f64::from(sample.datagrams)).sum();
            period.has_dropped_samples
                || period.lacks_samples(sample_bytes)
                || (period.samples.len() as f64) < (1.0 - SPOILT_SHARE) * sent
        };
        let is_mistimed = periods.iter().any(is_in_trains);
        let is_faulty =
            sampling.one_in.is_some() && (is_mistimed || periods.iter().any(is_incomplete));
        let has_traffic = periods.iter().any(|period| period.bytes > 0.0);
        let is_trusted = sampling.is_sufficient && !is_faulty;
        let caveats = Caveats::those_that_hold([
            (has_traffic && !sampling.is_sufficient, Caveat::SparseSamples),
            (has_traffic && is_faulty, Caveat::MissingSamples),
            (periods.iter().any(|period| period.is_after_queue), Caveat::CarriedOnly),
        ]);
        let scaled_loss = if is_trusted { scaled_excess_loss(periods, link, plan) } else { 0.0 };
        Self { sampling, sample_bytes, is_mistimed, scaled_loss, caveats }
    }
}
