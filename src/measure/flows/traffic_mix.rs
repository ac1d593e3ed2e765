//! What a window's senders asked for. Unlike TCP's packets, that does not depend on the link.

use serde::Deserialize;

use super::probe_results::ProbeResults;
use crate::measure::record::Record;
use crate::units::FULL_PACKET_BYTES;

/// What TCP and QUIC may send before they hear from the receiver (RFC 6928, RFC 9002).
pub(crate) const INITIAL_WINDOW: f64 = 10.0 * FULL_PACKET_BYTES;

/// Long enough that chance does not pass for a change of load, and short enough that a busy spell counts.
pub(crate) const REGIME_SECONDS: f64 = 60.0;

/// With this share of a window's bytes, senders that back off decide what a replay seems to need:
/// each bursts at the rate of its own access link. Less than an initial window is chatter.
const RESPONSIVE_SHARE: f64 = 0.1;

/// Whether a link's senders slow down when it is full.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Senders {
    /// Told by the protocols or the acknowledgements; a series of counts shows neither
    #[default]
    Auto,
    /// All of it backs off, as TCP and QUIC do, also in a tunnel
    Responsive,
    /// None of it backs off, as calls and most live video do not
    Unresponsive,
}

/// The transfers of one window, as far as their flows were seen.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Transfers {
    /// How many have ended, by the rounds of slow start that they outlast: 0, 1, 2 and so on.
    pub by_rounds: Vec<f64>,
    /// A round trip in seconds, from among the quickest handshakes.
    pub round_trip: Option<f64>,
    /// The bytes of those that are not endless.
    pub finite_bytes: f64,
    /// Whether there were more flows than could be followed.
    pub is_partial: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TrafficMix {
    pub seconds: f64,
    pub responsive_bytes: f64,
    pub unresponsive_bytes: f64,
    /// Of the bytes that back off by their headers, those that came too fast for that.
    pub unpaced_bytes: f64,
    /// `None` if the source did not show the flows.
    pub transfers: Option<Transfers>,
    /// The seconds and bytes of each part of a window that is longer than a regime.
    pub parts: Vec<(f64, f64)>,
    /// `None` if the samples were too far apart to probe the queue.
    pub probed: Option<ProbeResults>,
}

impl TrafficMix {
    /// The mix of a window in which nothing backed off.
    pub(crate) fn unresponsive(record: &Record) -> Self {
        Self { seconds: record.seconds, unresponsive_bytes: record.bytes, ..Self::default() }
    }

    pub(crate) fn bytes(&self) -> f64 {
        self.responsive_bytes + self.unresponsive_bytes
    }

    pub(crate) fn backs_off(&self) -> bool {
        self.responsive_bytes >= INITIAL_WINDOW.max(RESPONSIVE_SHARE * self.bytes())
    }

    /// A window for each part, with the same mix.
    pub(crate) fn by_regime(&self) -> Vec<Self> {
        if self.parts.is_empty() || self.bytes() == 0.0 {
            return vec![self.clone()];
        }
        let part = |&(seconds, bytes): &(f64, f64)| {
            let share = bytes / self.bytes();
            let transfers = self.transfers.as_ref().map(|all| Transfers {
                by_rounds: all.by_rounds.iter().map(|count| share * count).collect(),
                finite_bytes: share * all.finite_bytes,
                ..*all
            });
            Self {
                seconds,
                responsive_bytes: share * self.responsive_bytes,
                unresponsive_bytes: share * self.unresponsive_bytes,
                unpaced_bytes: share * self.unpaced_bytes,
                transfers,
                ..Self::default()
            }
        };
        self.parts.iter().map(part).collect()
    }

    /// Whether one read from storage can be used without a NaN.
    pub(crate) fn is_sound(&self) -> bool {
        let Transfers { by_rounds, round_trip, finite_bytes, .. } =
            self.transfers.clone().unwrap_or_default();
        let amounts = [self.seconds, self.responsive_bytes, self.unresponsive_bytes, finite_bytes];
        let parts = self.parts.iter().flat_map(|&(seconds, bytes)| [seconds, bytes]);
        amounts
            .into_iter()
            .chain(parts)
            .chain(self.probed.iter().flat_map(|one| [one.capacity, one.dropped_bytes]))
            .chain(by_rounds)
            .chain(round_trip)
            .all(|x| (0.0..1e30).contains(&x))
    }
}
