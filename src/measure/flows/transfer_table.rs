//! Packets turned into transfers, in a table of fixed size that holds no address and no payload.

use std::collections::HashMap;

use super::link_usage::LinkUsage;
use super::open_transfer::{IDLE, Kind, OpenTransfer};
use super::tag::{MIN_DATA_BYTES, Protocol, Role, Tag};
use super::transfer::{Stage, Transfer, Transfers, thin};
use crate::measure::arrival::{FlowPacket, Nanos, seconds};
use crate::units::FULL_PACKET_BYTES;

/// About 2.5 MiB when full. With more flows, only a sample of them is followed.
const MAX_FLOWS: usize = 14_336;
/// A window's list of transfers is halved whenever it gets this long.
const MAX_TRANSFERS: usize = 8192;
/// The round trips of this many connections are remembered for their later transfers.
const REMEMBERED_ROUND_TRIPS: usize = 4096;
/// A longer handshake, in seconds, has waited for something other than the network.
const LONGEST_ROUND_TRIP: f64 = 0.7;
/// Each handshake moves the typical round trip by this factor, which makes that a running median.
const MEDIAN_STEP: f64 = 1.05;
/// Sampled flows explain the window's bytes if they come within this many standard errors of them.
const STANDARD_ERRORS: f64 = 4.0;
/// So they do if they leave only this share.
const NEGLIGIBLE_SHARE: f64 = 0.02;
/// Unexplained bytes that take this share of the link belong to a download outside the sample.
const UNSAMPLED_DOWNLOAD_LOAD: f64 = 0.5;

/// One protocol's part of a window, as estimated from the flows that are followed.
#[derive(Debug, Default)]
struct Tally {
    transfers: Transfers,
    is_thinned: bool,
    resent_bytes: f64,
    /// Of the finite and the steady bytes, for following only some of the flows.
    variance: f64,
}

impl Tally {
    /// Counts the new bytes of `open`, and lists it at `stage` unless it is a stream.
    fn count(&mut self, open: &mut OpenTransfer, stage: Stage, weight: f64, capacity: f64) {
        let bytes = open.bytes - std::mem::replace(&mut open.counted_bytes, open.bytes);
        let (kind, totals) = (open.kind(stage, capacity), &mut self.transfers);
        // Keep-alives and requests wait for nothing, and would only dilute the mean slowdown.
        let is_chatter = open.bytes < FULL_PACKET_BYTES;
        let (total, listed) = match kind {
            Kind::Download => (&mut totals.download_bytes, Some(Stage::Download)),
            _ if is_chatter || open.reported.is_some() => (&mut totals.steady_bytes, None),
            Kind::Stream => (&mut totals.finite_bytes, Some(Stage::Finished)),
            Kind::Finite => (&mut totals.finite_bytes, Some(stage)),
        };
        *total += weight * bytes;
        totals.sample.extend(listed.map(|stage| open.unreported(stage, weight)));
        if kind != Kind::Download {
            self.variance += weight * (weight - 1.0) * bytes * bytes;
        }
        if kind != Kind::Finite {
            open.reported = Some((open.last, open.bytes));
        }
    }

    fn sort(&mut self) {
        let key = |one: &Transfer| (one.start.to_bits(), one.bytes.to_bits());
        self.transfers.sample.sort_unstable_by_key(key);
    }

    fn keep_bounded(&mut self) {
        if self.transfers.sample.len() >= MAX_TRANSFERS {
            self.sort();
            thin(&mut self.transfers.sample, MAX_TRANSFERS / 2, |it| (it.bytes, &mut it.weight));
            self.is_thinned = true;
        }
    }

    fn merge(&mut self, other: Self) {
        self.transfers.sample.extend(other.transfers.sample);
        self.transfers.finite_bytes += other.transfers.finite_bytes;
        self.transfers.steady_bytes += other.transfers.steady_bytes;
        self.transfers.download_bytes += other.transfers.download_bytes;
        self.is_thinned |= other.is_thinned;
        self.resent_bytes += other.resent_bytes;
        self.variance += other.variance;
    }

    /// Makes the estimates agree with the exact count of `bytes`. `link_bytes` is the most that the
    /// link could have carried.
    fn reconcile(&mut self, bytes: f64, link_bytes: f64, is_sampled: bool) {
        let totals = &mut self.transfers;
        let explained = totals.finite_bytes + totals.steady_bytes + self.resent_bytes;
        let unexplained = bytes - explained;
        let noise = (STANDARD_ERRORS * self.variance.sqrt()).max(NEGLIGIBLE_SHARE * bytes);
        if unexplained <= noise {
            let factor = bytes / explained.max(1.0);
            totals.download_bytes = 0.0;
            totals.scale_totals(factor);
            self.resent_bytes *= factor;
        } else if totals.download_bytes > 0.0
            || is_sampled && unexplained > UNSAMPLED_DOWNLOAD_LOAD * link_bytes
        {
            totals.download_bytes = unexplained;
        }
    }
}

#[derive(Debug, Default)]
struct RoundTrips {
    /// Each a flow and its round trip in seconds.
    by_flow: Vec<(u32, f32)>,
    typical: f64,
}

impl RoundTrips {
    /// `handshake` is the seconds from the opening packet to the first data, if there was one.
    fn for_transfer(&mut self, flow: u32, handshake: Option<f64>) -> f64 {
        self.by_flow.resize(REMEMBERED_ROUND_TRIPS, (u32::MAX, 0.0));
        let entry = &mut self.by_flow[flow as usize % REMEMBERED_ROUND_TRIPS];
        if let Some(measured) = handshake.filter(|&it| it > 0.0 && it <= LONGEST_ROUND_TRIP) {
            *entry = (flow, measured as f32);
            let former = if self.typical > 0.0 { self.typical } else { measured };
            self.typical = measured.clamp(former / MEDIAN_STEP, former * MEDIAN_STEP);
        }
        if entry.0 == flow { entry.1.into() } else { self.typical }
    }
}

#[derive(Debug, Default)]
pub(super) struct TransferTable {
    open: HashMap<u32, OpenTransfer>,
    swept: Nanos,
    /// The source shows one flow in 2 to the power of the first, and of those the table follows one
    /// in 2 to the power of the second.
    pub source_sampling_bits: u32,
    sampling_bits: u32,
    /// Whether the source has missed packets of those flows in this window.
    pub has_missed_packets: bool,
    round_trips: RoundTrips,
    /// Of TCP, and of QUIC.
    tallies: [Tally; 2],
}

fn is_followed(flow: u32, sampling_bits: u32) -> bool {
    flow >> (Tag::FLOW_BITS - sampling_bits) == 0
}

impl TransferTable {
    fn weight(&self) -> f64 {
        (1_u64 << (self.source_sampling_bits + self.sampling_bits)) as f64
    }

    /// Takes a packet of TCP or QUIC. `usage` is up to date with all the traffic before it.
    pub(super) fn add(&mut self, packet: FlowPacket, usage: &mut LinkUsage) {
        let (time, bytes, flow, role) =
            (packet.time, f64::from(packet.bytes), packet.tag.flow(), packet.tag.role());
        let is_quic = packet.tag.protocol() == Some(Protocol::Quic);
        if role == Role::Ack {
            let estimate = f64::from(1_u32 << self.source_sampling_bits) * bytes;
            let tally = &mut self.tallies[usize::from(is_quic)];
            tally.transfers.steady_bytes += estimate;
            // A source may show only some acknowledgements.
            return tally.variance += estimate * estimate;
        }
        self.make_room(time, usage);
        if !is_followed(flow, self.sampling_bits) {
            return;
        }
        let (weight, tally) = (self.weight(), &mut self.tallies[usize::from(is_quic)]);
        let fresh = || OpenTransfer::new(is_quic, time);
        let open = self.open.entry(flow).or_insert_with(fresh);
        let is_closing_only = role == Role::Closing && packet.bytes < MIN_DATA_BYTES;
        let is_data = role == Role::Data || role == Role::Closing && !is_closing_only;
        if is_data && open.has_paused(time, usage) || role == Role::Opening && open.bytes > 0.0 {
            let mut ended = std::mem::replace(open, fresh());
            tally.count(&mut ended, Stage::Finished, weight, usage.capacity);
            tally.keep_bounded();
        }
        open.note_role(role, time, usage);
        match role {
            _ if is_data => {
                if open.bytes == 0.0 {
                    open.round_trip = self.round_trips.for_transfer(flow, open.handshake(time));
                }
                if open.bytes == 0.0 || open.last < usage.epoch_start {
                    usage.count_flows(weight * f64::from(open.connections()), open.bytes == 0.0);
                }
                open.send(time, bytes, usage);
            }
            Role::Resent => {
                tally.resent_bytes += weight * bytes;
                open.resend(time, usage);
            }
            _ => tally.transfers.steady_bytes += weight * bytes,
        }
    }

    fn make_room(&mut self, now: Nanos, usage: &LinkUsage) {
        if now - self.swept > IDLE {
            self.swept = now;
            self.finish(usage, |open| now - open.last > IDLE);
        }
        while self.open.len() >= MAX_FLOWS {
            self.sampling_bits += 1;
            self.open.retain(|&flow, _| is_followed(flow, self.sampling_bits));
        }
    }

    fn finish(&mut self, usage: &LinkUsage, has_ended: impl Fn(&OpenTransfer) -> bool) {
        let weight = self.weight();
        for (_, mut open) in self.open.extract_if(|_, open| has_ended(open)) {
            let tally = &mut self.tallies[usize::from(open.is_quic)];
            tally.count(&mut open, Stage::Finished, weight, usage.capacity);
        }
        self.tallies.iter_mut().for_each(Tally::keep_bounded);
    }

    /// Ends a window of `length` seconds, which had exactly `tcp_bytes`, and `quic_bytes` unless QUIC
    /// is to be left out. Gives its transfers, and the bytes that TCP sent again.
    pub(super) fn take(
        &mut self,
        (now, length): (Nanos, f64),
        tcp_bytes: f64,
        quic_bytes: Option<f64>,
        usage: &LinkUsage,
    ) -> (Transfers, f64) {
        self.finish(usage, |open| open.is_closed() || open.has_paused(now, usage));
        let weight = self.weight();
        for open in self.open.values_mut() {
            let tally = &mut self.tallies[usize::from(open.is_quic)];
            tally.count(open, Stage::Running, weight, usage.capacity);
        }
        if self.open.len() < MAX_FLOWS / 8 {
            self.sampling_bits = self.sampling_bits.saturating_sub(1);
        }
        let [mut all, quic] = std::mem::take(&mut self.tallies);
        if quic_bytes.is_some() {
            all.merge(quic);
        }
        let is_sampled = weight > 1.0;
        all.reconcile(tcp_bytes + quic_bytes.unwrap_or(0.0), usage.capacity * length, is_sampled);
        all.sort();
        for transfer in &mut all.transfers.sample {
            transfer.start = (transfer.start - seconds(now)).min(0.0);
        }
        let has_missed = std::mem::take(&mut self.has_missed_packets);
        let is_complete = !(is_sampled || all.is_thinned || has_missed);
        (Transfers { is_complete, ..all.transfers }, all.resent_bytes)
    }
}

#[cfg(test)]
mod tests;
