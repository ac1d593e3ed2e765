//! A transfer as a demand on any link, and how long it would take there alone.

use std::f64::consts::LN_2;

use crate::measure::{INITIAL_WINDOW, Transfer};

/// Opening a connection takes a round trip, and the last byte half of one. A request on an open
/// connection takes half of one too.
const TRIPS_WITH_HANDSHAKE: f64 = 1.5;
const TRIPS_WITHOUT_HANDSHAKE: f64 = 1.0;

/// In bytes and seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Job {
    /// Since the history began.
    pub start: f64,
    /// Infinite for a download, which lasts until `end` instead.
    pub bytes: f64,
    pub end: f64,
    pub weight: f64,
    /// The most that it could send if this link were no limit. Infinite if nothing else limits it.
    pub own_rate: f64,
    pub round_trip: f64,
    pub connections: f64,
    pub has_handshake: bool,
}

impl Job {
    pub(super) fn new(transfer: &Transfer, window_end: f64, own_rate: f64) -> Self {
        Self {
            start: window_end + transfer.start,
            bytes: transfer.bytes,
            end: f64::INFINITY,
            weight: transfer.weight,
            own_rate,
            round_trip: transfer.round_trip,
            connections: transfer.connections(),
            has_handshake: transfer.handshakes > 0,
        }
    }

    pub(super) fn is_download(&self) -> bool {
        self.bytes.is_infinite()
    }

    pub(super) fn initial_window(&self) -> f64 {
        self.connections * INITIAL_WINDOW
    }

    /// The seconds that it spends before and after its data.
    pub(super) fn setup_seconds(&self) -> f64 {
        let trips = if self.has_handshake { TRIPS_WITH_HANDSHAKE } else { TRIPS_WITHOUT_HANDSHAKE };
        trips * self.round_trip
    }

    /// The seconds that its data takes alone on a link of this capacity.
    pub(super) fn sending_seconds(&self, capacity: f64) -> f64 {
        let limit = self.own_rate.min(capacity);
        let (mut left, mut window, mut seconds) = (self.bytes, self.initial_window(), 0.0);
        while left > 0.0 && slow_start_rate(window, self.round_trip) < limit {
            let sent = left.min(window);
            seconds += sent / slow_start_rate(window, self.round_trip);
            (left, window) = (left - sent, 2.0 * window);
        }
        seconds + left / limit
    }
}

/// The mean rate at which slow start sends `window` bytes. As a fluid, its window grows by each byte
/// that is sent, and so doubles in ln 2 round trips.
pub(super) fn slow_start_rate(window: f64, round_trip: f64) -> f64 {
    window / (LN_2 * round_trip)
}
