//! One transfer that is under way: when it ends, and whether this link is what limits it.
//!
//! After its initial window, a transfer's rate is measured over blocks of its data. So is the rate
//! that it was offered: its own, what the link left idle, and its share of a fair queue, as far as
//! slow start could have used those. A transfer that stays well below that is held by something
//! else: an access line, pacing, a window or a bottleneck elsewhere.

use super::link_usage::{LinkUsage, Room};
use super::tag::Role;
use super::traffic_mix::INITIAL_WINDOW;
use super::transfer::{Stage, Transfer};
use crate::measure::arrival::{Nanos, seconds};
use crate::units::FULL_PACKET_BYTES;

/// A flow that is silent for this long has ended its transfer. It outlasts a retransmission timeout.
pub(super) const IDLE: Nanos = 2_000_000_000;
/// So has one that pauses for this many seconds and round trips, unless it may be waiting for this link.
const PAUSE_SECONDS: f64 = 0.25;
const PAUSE_ROUND_TRIPS: f64 = 2.5;
/// It was not waiting if the link left this share idle, or if its last packet was shorter than this.
const IDLE_SHARE: f64 = 0.05;
const SHORT_PACKET_BYTES: f64 = 1200.0;
/// A block has this many bytes, and this share of those before it, unless it has lasted longest.
const MIN_BLOCK_BYTES: f64 = 8.0 * FULL_PACKET_BYTES;
const BLOCK_SHARE: f64 = 0.25;
const LONGEST_BLOCK_SECONDS: f64 = 5.0;
/// It spans this many round trips and seconds, so that one flight of packets does not pass for a rate.
const BLOCK_ROUND_TRIPS: f64 = 2.0;
const MIN_BLOCK_SECONDS: f64 = 0.002;
/// A block of this many seconds shows the rate of a stream that sends in bursts.
const STEADY_BLOCK_SECONDS: f64 = 1.0;
/// A transfer is held if it takes less than this share of what it is offered. A single flow that
/// this link limits takes over 0.7, through the sawtooth of its congestion window.
const HELD_SHARE: f64 = 0.6;
/// For so long after a loss in this queue, a low rate may be the sender's reaction to that.
const RECOVERY: Nanos = 5_000_000_000;
/// A transfer that this link limits is a download once it is this old, and would have filled the
/// link for this many seconds. Few pages or video segments take that long.
const DOWNLOAD_AGE_SECONDS: f64 = 5.0;
const DOWNLOAD_LINK_SECONDS: f64 = 3.0;
/// Any other is a stream once it is this old. One that ends sooner within a window is finite.
const LASTING_SECONDS: f64 = 30.0;
/// A transfer that keeps up this many times the capacity has not met this link.
const BEYOND_LINK: f64 = 1.2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Finite,
    Stream,
    Download,
}

#[derive(Debug, Clone, Copy)]
struct Block {
    start: Nanos,
    bytes_before: f64,
    room: Room,
}

#[derive(Debug, Default)]
pub(super) struct OpenTransfer {
    pub is_quic: bool,
    handshakes: u8,
    closings: u8,
    /// The seconds that its opening packet waited in this link's queue.
    opening_wait: f64,
    pub round_trip: f64,
    /// When its latest packet came, and the link's idle total then.
    pub last: Nanos,
    idle_at_last: f64,
    start: Nanos,
    pub bytes: f64,
    ends_short: bool,
    block: Option<Block>,
    peak_rate: f64,
    offered_rate: f64,
    /// When its data last met a standing queue here, and when it last resent data soon after that.
    last_queued: Option<Nanos>,
    last_loss: Option<Nanos>,
    /// The bytes that earlier windows have counted.
    pub counted_bytes: f64,
    /// For a stream or a download: the time and the bytes up to which it has been reported.
    pub reported: Option<(Nanos, f64)>,
}

impl OpenTransfer {
    pub(super) fn new(is_quic: bool, time: Nanos) -> Self {
        Self { is_quic, last: time, start: time, ..Self::default() }
    }

    /// Counts the connections that open and close.
    #[inline]
    pub(super) fn note_role(&mut self, role: Role, time: Nanos, usage: &LinkUsage) {
        match role {
            Role::Opening => {
                (self.last, self.opening_wait) = (time, usage.wait());
                self.handshakes = self.handshakes.max(1);
            }
            Role::Joining => self.handshakes = self.handshakes.saturating_add(1),
            Role::Closing => self.closings = self.closings.saturating_add(1),
            _ => {}
        }
    }

    /// The seconds from its opening packet to its first data at `time`, less the wait in this queue.
    pub(super) fn handshake(&self, time: Nanos) -> Option<f64> {
        let length = seconds(time - self.last);
        // A capture from another link has not met this queue.
        let waited = if self.opening_wait < length { self.opening_wait } else { 0.0 };
        (self.handshakes > 0).then_some(length - waited)
    }

    /// Takes a retransmission.
    pub(super) fn resend(&mut self, time: Nanos, usage: &LinkUsage) {
        (self.last, self.idle_at_last) = (time, usage.room.idle);
        if self.last_queued.is_some_and(|queued| time - queued < IDLE) {
            self.last_loss = Some(time);
        }
    }

    /// Takes a packet of new data.
    #[inline]
    pub(super) fn send(&mut self, time: Nanos, bytes: f64, usage: &LinkUsage) {
        if self.bytes == 0.0 {
            self.start = time;
        }
        if self.bytes >= self.initial_window() && self.end_block(time, usage) {
            self.block = Some(Block { start: time, bytes_before: self.bytes, room: usage.room });
        }
        self.bytes += bytes;
        if usage.has_standing_queue() {
            self.last_queued = Some(time);
        }
        self.ends_short = bytes < SHORT_PACKET_BYTES;
        (self.last, self.idle_at_last) = (time, usage.room.idle);
    }

    pub(super) fn connections(&self) -> u8 {
        self.handshakes.max(1)
    }

    fn initial_window(&self) -> f64 {
        f64::from(self.connections()) * INITIAL_WINDOW
    }

    /// Measures the block if it is long enough. Says whether the next one is to begin.
    #[inline]
    fn end_block(&mut self, time: Nanos, usage: &LinkUsage) -> bool {
        let Some(Block { start, bytes_before, room }) = self.block else { return true };
        let (bytes, length) = (self.bytes - bytes_before, (time - start) as f64 * 1e-9);
        if bytes < MIN_BLOCK_BYTES
            || bytes < BLOCK_SHARE * bytes_before && length < LONGEST_BLOCK_SECONDS
            || length < MIN_BLOCK_SECONDS.max(BLOCK_ROUND_TRIPS * self.round_trip)
        {
            return false;
        }
        let is_recovering = self.last_loss.is_some_and(|loss| time - loss < RECOVERY);
        let fair_share = f64::from(self.connections()) * (usage.room.fair_share - room.fair_share);
        let available =
            ((usage.room.idle - room.idle + bytes.max(fair_share)) / length).min(usage.capacity);
        let slow_start = (bytes_before + self.initial_window()) / self.round_trip;
        let offered = if is_recovering { 0.0 } else { available.min(slow_start) };
        let rate = bytes / length;
        if length >= STEADY_BLOCK_SECONDS && rate < HELD_SHARE * offered {
            self.peak_rate = rate;
        }
        self.peak_rate = self.peak_rate.max(rate);
        self.offered_rate = self.offered_rate.max(offered);
        true
    }

    fn is_held(&self) -> bool {
        self.peak_rate < HELD_SHARE * self.offered_rate
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closings >= self.connections()
    }

    /// Whether new data at `now` would begin another transfer.
    #[inline]
    pub(super) fn has_paused(&self, now: Nanos, usage: &LinkUsage) -> bool {
        let gap = (now - self.last) as f64 * 1e-9;
        gap > PAUSE_SECONDS
            && (now - self.last > IDLE
                || self.bytes > 0.0
                    && gap > PAUSE_ROUND_TRIPS * (self.round_trip + usage.wait())
                    && (self.ends_short
                        || usage.idle_share_since(self.last, self.idle_at_last) > IDLE_SHARE))
    }

    pub(super) fn kind(&self, stage: Stage, capacity: f64) -> Kind {
        let age = seconds(self.last - self.start);
        let is_limited_here =
            self.peak_rate > 0.0 && !self.is_held() && self.bytes < BEYOND_LINK * capacity * age;
        let is_large = self.bytes >= DOWNLOAD_LINK_SECONDS * capacity;
        let is_whole = stage == Stage::Finished && self.reported.is_none();
        let download_age = if is_whole { LASTING_SECONDS } else { DOWNLOAD_AGE_SECONDS };
        if is_limited_here && is_large && age >= download_age {
            Kind::Download
        } else if self.reported.is_some() || !is_limited_here && age >= LASTING_SECONDS {
            Kind::Stream
        } else {
            Kind::Finite
        }
    }

    /// What has not been reported of it. Its start is in seconds on the meter's clock.
    pub(super) fn unreported(&self, stage: Stage, weight: f64) -> Transfer {
        let (start, bytes_before) = self.reported.unwrap_or((self.start, 0.0));
        Transfer {
            stage,
            start: seconds(start),
            seconds: seconds(self.last - start),
            bytes: self.bytes - bytes_before,
            weight,
            peak_rate: self.peak_rate,
            is_held: self.is_held(),
            round_trip: self.round_trip,
            handshakes: self.handshakes,
        }
    }
}
