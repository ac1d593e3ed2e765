//! What a window's senders asked for. Unlike TCP's packets, that does not depend on the link.

use serde::Deserialize;

use super::probe_results::ProbeResults;
use super::transfer::Transfers;
use crate::measure::record::Record;
use crate::units::FULL_PACKET_BYTES;

/// What TCP and QUIC may send before they hear from the receiver (RFC 6928, RFC 9002).
pub(crate) const INITIAL_WINDOW: f64 = 10.0 * FULL_PACKET_BYTES;

/// Long enough that chance does not pass for a change of load, and short enough that a busy spell counts.
pub(crate) const REGIME_SECONDS: f64 = 60.0;

/// In the lab, TCP loses up to 3% in a FIFO that suits it, and 12% in one that is too shallow.
pub(crate) const MAX_EXPECTED_LOSS: f64 = 0.08;

/// With this share of a window's bytes, senders that back off decide what a replay seems to need:
/// each bursts at the rate of its own access link. Less than an initial window is chatter.
pub(crate) const RESPONSIVE_SHARE: f64 = 0.1;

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

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TrafficMix {
    pub seconds: f64,
    /// Without the bytes that were sent again.
    pub responsive_bytes: f64,
    pub unresponsive_bytes: f64,
    pub resent_bytes: f64,
    /// Those of encrypted tunnels that are presumed to back off.
    pub tunnel_bytes: f64,
    /// Of all the bytes, those that came while the link was full.
    pub full_bytes: f64,
    /// Of the bytes that back off by their headers, those that came too fast for that.
    pub unpaced_bytes: f64,
    /// `None` if the source did not show the flows.
    pub transfers: Option<Transfers>,
    /// The mean rate to which a shaper held each subscriber's part of the traffic, if it did.
    pub ceiling: Option<f64>,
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

    /// Takes retransmissions out of the demand. More than half of it cannot be such.
    pub(super) fn leave_out_resent(&mut self, bytes: f64) {
        self.resent_bytes = bytes.clamp(0.0, self.responsive_bytes.max(0.0) / 2.0);
        self.responsive_bytes -= self.resent_bytes;
        if let Some(transfers) = &mut self.transfers {
            let seen = transfers.seen_bytes().max(1.0);
            transfers.scale_totals((self.responsive_bytes / seen).clamp(0.0, 1.0));
        }
    }

    /// Whether one read from storage can be used without a NaN.
    pub(crate) fn is_sound(&self) -> bool {
        let amounts = [
            self.seconds,
            self.responsive_bytes,
            self.unresponsive_bytes,
            self.resent_bytes,
            self.tunnel_bytes,
            self.full_bytes,
        ];
        let parts = self.parts.iter().flat_map(|&(seconds, bytes)| [seconds, bytes]);
        let probed = self.probed.iter().flat_map(|one| [one.capacity, one.dropped_bytes]);
        amounts.into_iter().chain(parts).chain(probed).all(|amount| (0.0..1e30).contains(&amount))
            && self.ceiling.is_none_or(|rate| (1e-3..1e30).contains(&rate))
            && self.transfers.as_ref().is_none_or(Transfers::is_sound)
    }
}
