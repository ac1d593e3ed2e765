//! QUIC and encrypted tunnels are presumed to back off. This withdraws that on the kernel's evidence.

use std::ops::RangeInclusive;

use crate::measure::kernel::KernelCounts;

/// Where TCP has this share beside them and is unanswered too, the replies take another path.
const TCP_SHARE: f64 = 0.1;
/// Senders have been told to back off if they lose this share of their bytes.
const CLEAR_LOSS: f64 = 0.02;
/// They ignore that if they keep up this load for a window, or send this share far too fast.
const SUSTAINED_OVERLOAD: f64 = 1.15;
const UNPACED_SHARE: f64 = 0.5;
/// After more capacity has ended the loss, they are the same senders while their rate is this alike.
const SAME_RATE: RangeInclusive<f64> = 0.7..=1.4;

/// One window's traffic, in bytes and seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Presumed {
    pub bytes: f64,
    pub unpaced_bytes: f64,
    pub tcp_bytes: f64,
    pub seconds: f64,
    pub capacity: f64,
}

#[derive(Debug, Default)]
pub(super) struct Presumption {
    /// The rate that they kept under loss, in bytes per second.
    kept_rate: Option<f64>,
}

impl Presumption {
    pub(super) fn holds(&mut self, window: Presumed, kernel: Option<KernelCounts>) -> bool {
        let Some(counts) = kernel else { return self.kept_rate.is_none() };
        let is_unanswered = counts.is_unanswered() && window.tcp_bytes < TCP_SHARE * window.bytes;
        !self.ignores_loss(window, counts) && !is_unanswered
    }

    /// Whether the senders have kept their rate under loss, in this window or at a like rate before.
    pub(super) fn ignores_loss(&mut self, window: Presumed, counts: KernelCounts) -> bool {
        let rate = window.bytes / window.seconds;
        let ignores_loss = counts.lost_bytes > CLEAR_LOSS * window.bytes
            && (rate > SUSTAINED_OVERLOAD * window.capacity
                || window.unpaced_bytes > UNPACED_SHARE * window.bytes);
        let is_alike = |kept: &f64| SAME_RATE.contains(&(rate / kept));
        self.kept_rate = if ignores_loss { Some(rate) } else { self.kept_rate.filter(is_alike) };
        self.kept_rate.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_presumption_ends_without_replies_or_under_ignored_loss_and_stays_ended() {
        let mut presumption = Presumption::default();
        // Megabytes that were offered, lost and sent by TCP in a second, the capacity, and replies.
        for (bytes, lost, tcp, capacity, replies, holds) in [
            (1.1, 0.1, 0.0, 1.0, 300.0, true),
            (0.5, 0.0, 0.0, 1.0, 2.0, false),
            (0.5, 0.0, 0.4, 1.0, 2.0, true),
            (1.3, 0.3, 0.0, 1.0, 300.0, false),
            (1.3, 0.0, 0.0, 2.0, 300.0, false),
            (0.4, 0.0, 0.0, 2.0, 300.0, true),
        ] {
            let [bytes, lost_bytes, tcp_bytes, capacity] =
                [bytes, lost, tcp, capacity].map(|it| 1e6 * it);
            let window = Presumed { bytes, unpaced_bytes: 0.0, tcp_bytes, seconds: 1.0, capacity };
            let sent_bytes = bytes + tcp_bytes - lost_bytes;
            let counts = KernelCounts {
                queue_drops: Some(0),
                lost_bytes,
                sent_bytes,
                replies,
                ..KernelCounts::default()
            };
            assert_eq!(presumption.holds(window, Some(counts)), holds, "{window:?}");
        }
    }
}
