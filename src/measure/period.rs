//! A stretch of a switch port's traffic, as its counters and a sample of its packets show it.

use std::net::IpAddr;

use super::arrival::{Nanos, seconds};
use super::flows::tag::{Protocol, Tag};
use super::host::{Host, HostPacket};
use super::kernel::KernelCounts;
use crate::units::FULL_PACKET_BYTES;

/// Samples and counters disagree beyond chance if they are this many standard errors apart.
const SIGNIFICANT: f64 = 3.0;
/// Tags, checksums and flooded frames let the samples fall this far short of the counters.
const TOLERATED_SHORTFALL: f64 = 0.03;
/// A reading that is timed too early can put a full port up to this factor above its speed.
const TIMING_EXCESS: f64 = 1.25;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PacketSample {
    /// Drawn at random from the time in which it can have been taken.
    pub time: Nanos,
    pub one_in: u32,
    pub bytes: u16,
    /// Its own datagram, and those that were lost just before it.
    pub datagrams: u8,
    /// `None` if its sender does not back off.
    pub protocol: Option<Protocol>,
}

impl PacketSample {
    fn scaled_packets(&self) -> f64 {
        f64::from(self.one_in) * f64::from(self.datagrams)
    }

    /// The bytes that it stands for.
    pub(crate) fn scaled_bytes(&self) -> f64 {
        f64::from(self.bytes) * self.scaled_packets()
    }
}

/// Time of whose samples this `share` was in lost datagrams.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct LostSpell {
    pub start: Nanos,
    pub end: Nanos,
    pub share: f64,
}

/// What a port counts as sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PortCounts {
    pub bytes: f64,
    pub packets: Option<f64>,
}

/// How densely a port is sampled. Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
pub(crate) struct Sampling {
    /// `None` if the agent sends counters alone.
    pub one_in: Option<u32>,
    /// A rate that allows an all-clear. `None` if the port has too few packets for any.
    pub required_one_in: Option<u32>,
    pub samples_per_second: f64,
    pub is_sufficient: bool,
    /// The coarsest rate at which enough samples fit in the buffer.
    #[serde(skip)]
    pub coarsest_for_buffer: f64,
}

/// The time between two readings of a port's counters, or some time without any.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PortPeriod {
    pub start: Nanos,
    pub end: Nanos,
    /// The best figures for what was offered.
    pub bytes: f64,
    pub packets: f64,
    /// What the counters and discards come to, if the period lies between two readings.
    pub counted_bytes: Option<f64>,
    /// `None` if the port does not count them.
    pub discards: Option<u64>,
    pub samples: Vec<PacketSample>,
    /// The source and the destination of each sample, or nothing if they are not wanted.
    pub hosts: Vec<Option<[IpAddr; 2]>>,
    pub lost: Vec<LostSpell>,
    /// The sampling rate that the agent last used, for any port.
    pub agent_one_in: Option<u32>,
    pub is_after_queue: bool,
    /// Whether the agent or the collector had to drop samples.
    pub has_dropped_samples: bool,
    /// The share of the samples that came in trains of datagrams, and the mean pause before those.
    pub share_in_trains: f64,
    pub train_pause_seconds: f64,
}

impl PortPeriod {
    pub(crate) fn seconds(&self) -> f64 {
        seconds(self.end - self.start)
    }

    /// The bytes by the samples alone, and how far chance can move that.
    pub(crate) fn sampled_bytes(&self) -> (f64, f64) {
        let sizes = self.samples.iter().map(PacketSample::scaled_bytes);
        let squares: f64 = sizes.clone().map(|bytes| bytes * bytes).sum();
        (sizes.sum(), SIGNIFICANT * squares.sqrt())
    }

    /// Sets the bytes and packets to the counters plus discards, or to the samples if those are
    /// clearly higher, as when discards go uncounted. `speed` is the port's, in bytes per second.
    ///
    /// A switch that caches its counters reports bytes a period late. So this returns the bytes by
    /// which the samples lead, and takes the last period's `lead_bytes` back from a surplus.
    pub(crate) fn settle_totals(
        &mut self,
        sent: Option<PortCounts>,
        lead_bytes: f64,
        speed: Option<f64>,
    ) -> f64 {
        let (sampled, margin) = self.sampled_bytes();
        let sampled_packets: f64 = self.samples.iter().map(PacketSample::scaled_packets).sum();
        let by_counters = sent.and_then(|sent| Some(sent.bytes / sent.packets?));
        let by_samples = (sampled_packets > 0.0).then(|| sampled / sampled_packets);
        let packet_bytes = by_counters.or(by_samples).unwrap_or(FULL_PACKET_BYTES);
        let counted = sent.map(|sent| {
            let most = speed.map(|speed| speed * self.seconds());
            let most = most.filter(|most| sent.bytes < TIMING_EXCESS * most).unwrap_or(sent.bytes);
            sent.bytes.min(most) + self.discards.unwrap_or(0) as f64 * packet_bytes
        });
        self.bytes = match counted {
            Some(counted) if counted >= sampled - margin => {
                counted - (counted - sampled).clamp(0.0, lead_bytes)
            }
            _ => sampled,
        };
        (self.packets, self.counted_bytes) = (self.bytes / packet_bytes, counted);
        counted.map_or(0.0, |counted| (self.bytes - counted).max(0.0))
    }

    fn discarded_bytes(&self) -> f64 {
        let packet_bytes = if self.packets > 0.0 { self.bytes / self.packets } else { 0.0 };
        (self.discards.unwrap_or(0) as f64 * packet_bytes).min(self.bytes)
    }

    /// Whether the samples show clearly less than the counters, at `sample_bytes` for each.
    pub(crate) fn lacks_samples(&self, sample_bytes: f64) -> bool {
        let unseen = if self.is_after_queue { self.discarded_bytes() } else { 0.0 };
        let (expected, (sampled, margin)) = (self.bytes - unseen, self.sampled_bytes());
        let margin = margin.max(SIGNIFICANT * (expected * sample_bytes).sqrt());
        sampled + margin < (1.0 - TOLERATED_SHORTFALL) * expected
    }

    /// The discards, in the form in which a queue's own drops are held against the model.
    /// A count of none is not believed if the samples show clearly more than was sent.
    pub(crate) fn queue_counts(&self) -> Option<KernelCounts> {
        let is_short = self.counted_bytes.is_some_and(|counted| counted < self.bytes);
        self.discards.filter(|&discards| discards > 0 || !is_short).map(|discards| KernelCounts {
            queue_drops: Some(discards),
            lost_bytes: self.discarded_bytes(),
            lost_packets: discards as f64,
            ..KernelCounts::default()
        })
    }

    /// Adds what each packet costs on the wire beyond its length.
    pub(crate) fn add_overhead(&mut self, bytes_per_packet: u16) {
        let overhead = self.packets * f64::from(bytes_per_packet);
        self.bytes += overhead;
        self.counted_bytes = self.counted_bytes.map(|bytes| bytes + overhead);
        for sample in &mut self.samples {
            sample.bytes = sample.bytes.saturating_add(bytes_per_packet);
        }
    }

    /// The samples with their addresses, in time order.
    pub(crate) fn host_packets(&self) -> Vec<HostPacket> {
        let packets = self.samples.iter().zip(&self.hosts).map(|(sample, &hosts)| HostPacket {
            time: sample.time,
            bytes: sample.scaled_bytes() as u32,
            tag: Tag::UNREAD,
            hosts,
        });
        let mut packets: Vec<_> = packets.collect();
        packets.sort_by_key(|packet| packet.time);
        packets
    }

    /// As it would have been, had `absent` been silent.
    pub(crate) fn without(&self, absent: Host) -> Self {
        let is_other = |hosts: &Option<[IpAddr; 2]>| {
            hosts.is_none_or(|hosts| hosts[absent.side as usize] != absent.address)
        };
        let others = self.samples.iter().zip(&self.hosts).filter(|(_, hosts)| is_other(hosts));
        let samples: Vec<_> = others.map(|(sample, _)| *sample).collect();
        let (all, _) = self.sampled_bytes();
        let left: f64 = samples.iter().map(PacketSample::scaled_bytes).sum();
        let share = if all > 0.0 { left / all } else { 1.0 };
        let (bytes, packets) = (share * self.bytes, share * self.packets);
        let lost = self.lost.clone();
        Self { bytes, packets, samples, lost, hosts: Vec::new(), discards: None, ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten seconds with `count` samples that stand for 100 kB each.
    fn period(count: usize) -> PortPeriod {
        let sample =
            PacketSample { time: 0, one_in: 100, bytes: 1000, datagrams: 1, protocol: None };
        PortPeriod { end: 10_000_000_000, samples: vec![sample; count], ..PortPeriod::default() }
    }

    fn sent(bytes: f64) -> Option<PortCounts> {
        Some(PortCounts { bytes, packets: Some(bytes / 1000.0) })
    }

    #[test]
    fn the_counters_and_discards_count_unless_the_samples_are_clearly_higher() {
        for (samples, discards, expected) in
            [(0, 0, 1e8), (1050, 0, 1e8), (1050, 1000, 1.01e8), (1400, 0, 1.4e8)]
        {
            let mut period = PortPeriod { discards: Some(discards), ..period(samples) };
            period.settle_totals(sent(1e8), 0.0, None);
            assert_eq!((period.bytes, period.packets), (expected, expected / 1000.0));
        }
    }

    #[test]
    fn bytes_that_a_cached_counter_reports_late_count_once() {
        let (mut first, mut second) = (period(1000), period(1000));
        let lead = first.settle_totals(sent(0.6e8), 0.0, None);
        assert_eq!(second.settle_totals(sent(1.4e8), lead, None), 0.0);
        assert_eq!([first.bytes, second.bytes], [1e8; 2]);
    }

    #[test]
    fn a_mistimed_reading_does_not_put_a_port_above_its_speed() {
        for (counted, expected) in [(1.05e8, 1e8), (5e8, 5e8)] {
            let mut period = period(0);
            period.settle_totals(sent(counted), 0.0, Some(1e7));
            assert_eq!(period.bytes, expected);
        }
    }
}
