//! The load on a link, minute by minute. It changes slowly beside the transfers that make it up.

use super::erlang::Load;
use crate::measure::{FULL_LOAD, REGIME_SECONDS, Stage, TrafficMix};

/// Downloads fill a window if it is this busy, which one of them achieves through CoDel's sawtooth,
/// and they have this share of its bytes.
const DOWNLOAD_LOAD: f64 = 0.7;
const DOWNLOAD_SHARE: f64 = 0.25;
/// Traffic above this load has not been shaped by this link, so none of it is taken for a download.
const MAX_SHAPED_LOAD: f64 = 1.2;
/// A tunnel that keeps the link full for this many seconds is taken to carry a download.
const FULL_TUNNEL_SECONDS: f64 = 30.0;

/// Some time of one load.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Regime {
    pub seconds: f64,
    pub load: Load,
    /// In bytes per second: the downloads, and the finite transfers that no replay covers.
    pub download_rate: f64,
    pub unreplayed_rate: f64,
}

impl Regime {
    fn of_window(mix: &TrafficMix, is_replayed: bool, capacity: f64) -> Self {
        let rate = |bytes: f64| bytes / mix.seconds;
        let none = Default::default();
        let seen = mix.transfers.as_ref().unwrap_or(&none);
        let downloads = seen.sample.iter().filter(|transfer| transfer.stage == Stage::Download);
        let download_seconds: f64 =
            downloads.map(|it| it.weight * it.seconds.min(mix.seconds)).sum();
        let load = Load {
            finite: rate(seen.finite_bytes),
            unseen: rate((mix.responsive_bytes - seen.seen_bytes()).max(0.0)),
            steady: rate(seen.steady_bytes + mix.unresponsive_bytes),
            downloads: rate(download_seconds).max(rate(seen.download_bytes) / capacity),
        };
        let unreplayed_rate = if is_replayed { 0.0 } else { load.finite };
        Self {
            seconds: mix.seconds,
            load,
            download_rate: rate(seen.download_bytes),
            unreplayed_rate,
        }
    }

    pub(super) fn total_rate(&self) -> f64 {
        self.load.total() + self.download_rate
    }

    pub(super) fn is_filled_by_downloads(&self, capacity: f64) -> bool {
        self.total_rate() >= DOWNLOAD_LOAD * capacity
            && self.download_rate > DOWNLOAD_SHARE * self.total_rate()
    }

    fn is_full_of_unseen(&self, capacity: f64) -> bool {
        (FULL_LOAD..=MAX_SHAPED_LOAD).contains(&(self.total_rate() / capacity))
            && self.load.unseen > DOWNLOAD_SHARE * self.total_rate()
    }

    /// With `change` applied to each rate and count, beside the same one of `other`.
    pub(super) fn combined(&self, other: &Self, change: impl Fn(f64, f64) -> f64) -> Self {
        let (own, others) = (self.load, other.load);
        Self {
            seconds: self.seconds,
            load: Load {
                finite: change(own.finite, others.finite),
                unseen: change(own.unseen, others.unseen),
                steady: change(own.steady, others.steady),
                downloads: change(own.downloads, others.downloads),
            },
            download_rate: change(self.download_rate, other.download_rate),
            unreplayed_rate: change(self.unreplayed_rate, other.unreplayed_rate),
        }
    }

    /// All of `regimes` as one.
    pub(super) fn mean(regimes: &[Self]) -> Self {
        let seconds: f64 = regimes.iter().map(|regime| regime.seconds).sum();
        regimes.iter().fold(Self { seconds, ..Self::default() }, |sum, next| {
            sum.combined(next, |sum, rate| sum + rate * next.seconds / seconds)
        })
    }
}

/// One for each window, or for each minute of a long one. Those from `first_replayed` on are replayed.
pub(super) fn by_window(mixes: &[TrafficMix], first_replayed: usize, capacity: f64) -> Vec<Regime> {
    let mut windows = Vec::new();
    for (index, mix) in mixes.iter().enumerate().filter(|(_, mix)| mix.seconds > 0.0) {
        let whole = Regime::of_window(mix, index >= first_replayed, capacity);
        let mean_rate = (mix.bytes() + mix.resent_bytes).max(1.0) / mix.seconds;
        let parts = mix.parts.iter().filter(|part| part.0 > 0.0).map(|&(seconds, bytes)| {
            let scaled = whole.combined(&whole, |rate, _| rate * bytes / seconds / mean_rate);
            let load = Load { downloads: whole.load.downloads, ..scaled.load };
            Regime { seconds, load, ..scaled }
        });
        windows.extend(parts.chain(mix.parts.is_empty().then_some(whole)));
    }
    // Subscribers cannot take more than their ceilings, however long they download.
    if mixes.iter().any(|mix| mix.ceiling.is_some()) {
        return windows;
    }
    // Flows that were not seen and keep the link full may be downloads, which would fill any link.
    let has_tunnel = mixes.iter().any(|mix| mix.tunnel_bytes > 0.0);
    let is_full = |window: &Regime| window.is_full_of_unseen(capacity);
    for run in windows.chunk_by_mut(|one, next| is_full(one) == is_full(next)) {
        let seconds: f64 = run.iter().map(|window| window.seconds).sum();
        if is_full(&run[0]) && (!has_tunnel || seconds >= FULL_TUNNEL_SECONDS) {
            for window in run {
                window.download_rate += std::mem::take(&mut window.load.unseen);
                window.load.downloads = window.load.downloads.max(1.0);
            }
        }
    }
    windows
}

/// The same in groups of about a minute.
pub(super) fn by_minute(windows: &[Regime]) -> Vec<Regime> {
    let seconds: f64 = windows.iter().map(|window| window.seconds).sum();
    let count = ((seconds / REGIME_SECONDS).round() as usize).max(1).min(windows.len());
    let edge = |group: usize| group * windows.len() / count;
    (0..count).map(|group| Regime::mean(&windows[edge(group)..edge(group + 1)])).collect()
}
