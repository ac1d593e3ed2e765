//! The slowdown of a link's transfers at any capacity: their mean time, over their mean time alone.
//!
//! The latest windows are replayed, as far as every transfer of them is known. The others go by
//! Erlang's formula, with the own rates and round trips of a sample.

use super::erlang::{Load, RateGroups};
use super::job::Job;
use super::own_rates::OwnRates;
use super::regimes::{self, Regime};
use super::replay::{Replay, SharedLink};
use crate::link::Link;
use crate::measure::{Stage, TrafficMix, Transfer, thin};
use crate::units::FULL_PACKET_BYTES;

/// The formula takes the times alone from so many transfers.
const FORMULA_SAMPLE: usize = 512;
/// In a FIFO each round of a short transfer waits behind the long ones. In the lab that makes the
/// extra time about a quarter longer than under fair queueing. Without flows the formula errs high anyway.
const FIFO_PENALTY: f64 = 1.25;
/// A replay of few transfers shows their luck more than their load, so the formula has a say too:
/// an equal one at this many transfers of equal size.
const CREDIBLE_TRANSFERS: f64 = 20.0;
/// Senders shrink to fit a link that they fill, so such a load says nothing of their demand. The
/// least slowdown therefore rises from 1 at the first of these loads to the most at the second.
const HIDING_LOADS: (f64, f64) = (0.945, 0.99);
pub(crate) const MAX_SLOWDOWN: f64 = 50.0;

#[derive(Debug)]
pub(super) struct TransferModel {
    /// Each window, and each minute.
    pub windows: Vec<Regime>,
    pub regimes: Vec<Regime>,
    /// Finite transfers that stand for all.
    pub sample: Vec<Job>,
    groups: RateGroups,
    replay: Replay,
    /// Its weight beside the formula, in the windows that it covers.
    credibility: f64,
    /// The highest rate that must fit: of a minute, or of the steady traffic in a window.
    pub busiest_rate: f64,
    /// The median, in seconds. It stands in for transfers that began before any handshake was seen.
    pub round_trip: Option<f64>,
    fifo_buffer: f64,
    /// The most that a flow that was not seen can take, in bytes per second. Infinite if not known.
    pub ceiling: f64,
    /// Whether the finite transfers are judged beside the long downloads, or without them.
    pub has_downloads: bool,
}

/// The transfers of `mixes`, each with the end of its window and that window's index.
fn transfers(mixes: &[TrafficMix]) -> impl Iterator<Item = (&Transfer, f64, usize)> {
    let ends = mixes.iter().scan(0.0, |end, mix| {
        *end += mix.seconds;
        Some(*end)
    });
    mixes.iter().zip(ends).enumerate().flat_map(|(index, (mix, end))| {
        mix.transfers.iter().flat_map(move |all| all.sample.iter().map(move |it| (it, end, index)))
    })
}

/// The size of the finished transfer that a byte belongs to, on average.
fn typical_size(mixes: &[TrafficMix]) -> f64 {
    let finished = transfers(mixes).filter(|one| one.0.stage == Stage::Finished);
    let (squares, bytes) = finished.fold((0.0, 0.0), |(squares, bytes), (it, ..)| {
        (squares + it.weight * it.bytes * it.bytes, bytes + it.weight * it.bytes)
    });
    squares / f64::max(bytes, 1.0)
}

fn mean_ceiling(mixes: &[TrafficMix]) -> f64 {
    let bytes: f64 = mixes.iter().map(TrafficMix::bytes).sum();
    let used = mixes.iter().filter(|mix| mix.bytes() > 0.0);
    let sum: f64 = used.map(|mix| mix.bytes() * mix.ceiling.unwrap_or(f64::INFINITY)).sum();
    if bytes > 0.0 { sum / bytes } else { f64::INFINITY }
}

fn median_round_trip(mixes: &[TrafficMix]) -> Option<f64> {
    let mut known: Vec<_> =
        transfers(mixes).map(|one| one.0.round_trip).filter(|&it| it > 0.0).collect();
    let middle = known.len().checked_sub(1)? / 2;
    Some(*known.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The jobs of the history with the index of each one's window, and the bytes that they ask for
/// beyond those that were seen in it.
fn jobs(mixes: &[TrafficMix], round_trip: Option<f64>) -> (Vec<(Job, usize)>, f64) {
    let finite = transfers(mixes).map(|one| one.0).filter(|it| it.stage != Stage::Download);
    let (own_rates, typical_size) = (OwnRates::estimate(finite), typical_size(mixes));
    let mut unserved_bytes = 0.0;
    let jobs = transfers(mixes).map(|(transfer, window_end, index)| {
        let mut job = Job::new(transfer, window_end, own_rates.for_transfer(transfer));
        if job.round_trip == 0.0 {
            job.round_trip = round_trip.unwrap_or(0.0);
        }
        if transfer.stage == Stage::Download {
            let (bytes, end) = (f64::INFINITY, job.start + transfer.seconds);
            return (Job { bytes, end, own_rate: f64::INFINITY, ..job }, index);
        }
        // An overloaded link has a growing backlog of running transfers, whose rest is demand too.
        let rest = if transfer.stage == Stage::Running { job.bytes.min(typical_size) } else { 0.0 };
        let before_history = job.bytes * (-job.start / transfer.seconds.max(1e-9)).clamp(0.0, 1.0);
        unserved_bytes += job.weight * (rest - before_history);
        (job.start, job.bytes) = (job.start.max(0.0), job.bytes + rest - before_history);
        (job, index)
    });
    let jobs = jobs.filter(|(job, _)| job.bytes >= 1.0 && job.end > job.start).collect();
    (jobs, unserved_bytes.max(0.0))
}

fn credibility(jobs: &[Job]) -> f64 {
    let sizes = jobs.iter().filter(|job| !job.is_download()).map(|job| job.bytes);
    let (bytes, squares) = sizes.fold((0.0, 0.0), |sum, size| (sum.0 + size, sum.1 + size * size));
    let count = bytes * bytes / f64::max(squares, 1.0);
    count / (count + CREDIBLE_TRANSFERS)
}

impl TransferModel {
    /// `mixes` are oldest first, and `link` is the one that they were measured on.
    pub(super) fn fit(mixes: &[TrafficMix], link: &Link) -> Self {
        let is_complete =
            |mix: &TrafficMix| mix.transfers.as_ref().is_some_and(|it| it.is_complete);
        let first_replayed = mixes.iter().rposition(|mix| !is_complete(mix)).map_or(0, |at| at + 1);
        let queue = link.bottleneck();
        let windows = regimes::by_window(mixes, first_replayed, queue.capacity);
        let round_trip = median_round_trip(mixes);
        let (jobs, unserved_bytes) = jobs(mixes, round_trip);

        let mut regimes = regimes::by_minute(&windows);
        let mean = Regime::mean(&regimes);
        let growth = 1.0 + unserved_bytes / (mean.load.finite * mean.seconds).max(1.0);
        let replayed = jobs.iter().filter(|one| one.1 >= first_replayed);
        let mut replay =
            Replay { jobs: replayed.map(|one| one.0).collect(), background: Vec::new() };
        replay.jobs.sort_by(|one, other| one.start.total_cmp(&other.start));
        let credibility = credibility(&replay.jobs);
        for regime in &mut regimes {
            regime.unreplayed_rate +=
                (1.0 - credibility) * (regime.load.finite - regime.unreplayed_rate);
            regime.load.finite *= growth;
        }
        let mut end = 0.0;
        for window in &windows {
            end += window.seconds;
            replay.background.push((end, window.load.steady + window.load.unseen));
        }
        let mut sample: Vec<_> =
            jobs.into_iter().map(|one| one.0).filter(|it| !it.is_download()).collect();
        let groups = RateGroups::new(&sample);
        thin(&mut sample, FORMULA_SAMPLE, |job| (job.bytes, &mut job.weight));
        let steady = mixes.iter().filter_map(|mix| {
            Some(mix.transfers.as_ref()?.steady_bytes / mix.seconds).filter(|rate| rate.is_finite())
        });
        let totals = regimes.iter().map(|regime| regime.load.total());
        Self {
            busiest_rate: totals.chain(steady).fold(0.0, f64::max),
            windows,
            regimes,
            sample,
            groups,
            replay,
            credibility,
            round_trip,
            fifo_buffer: if link.queue.is_fifo() { queue.buffer } else { 0.0 },
            ceiling: mean_ceiling(mixes),
            has_downloads: true,
        }
    }

    /// By the formula alone, for so many independent copies of the traffic, or for a share of it.
    pub(super) fn scaled(&self, factor: f64) -> Self {
        let mean = Regime::mean(&self.regimes);
        // The busy minutes of independent copies seldom coincide.
        let spread = factor.sqrt().min(factor);
        let scaled = self.regimes.iter().map(|regime| {
            let scaled = regime.combined(&mean, |own, mean| factor * mean + spread * (own - mean));
            Regime { unreplayed_rate: scaled.load.finite, ..scaled }
        });
        let regimes: Vec<_> = scaled.collect();
        Self {
            busiest_rate: regimes.iter().map(|regime| regime.load.total()).fold(0.0, f64::max),
            windows: Vec::new(),
            regimes,
            sample: self.sample.clone(),
            groups: self.groups.clone(),
            replay: Replay::default(),
            ..*self
        }
    }

    pub(super) fn is_replayed(&self) -> bool {
        self.replay.jobs.iter().any(|job| !job.is_download())
    }

    /// With `added_rate` bytes per second of steady traffic beside what was measured.
    pub(super) fn slowdown(&self, capacity: f64, added_rate: f64) -> f64 {
        let (from, until) = HIDING_LOADS;
        let headroom = until - (self.busiest_rate + added_rate) / capacity;
        let least = (until - from) / headroom.max(0.0);
        if least >= MAX_SLOWDOWN {
            return MAX_SLOWDOWN;
        }
        let alone = |job: &Job| job.weight * (job.setup_seconds() + job.sending_seconds(capacity));
        let replayed = self.replay.jobs.iter().filter(|job| !job.is_download());
        let mut alone_seconds = self.credibility * replayed.map(alone).sum::<f64>();
        let Self { fifo_buffer, has_downloads, .. } = *self;
        let link = SharedLink { capacity, added_rate, fifo_buffer, has_downloads };
        let shared_seconds = self.credibility * self.replay.total_seconds(link);
        let mut extra_seconds = shared_seconds - alone_seconds;

        let sample_bytes: f64 = self.sample.iter().map(|job| job.weight * job.bytes).sum();
        let alone_per_byte = self.sample.iter().map(alone).sum::<f64>() / sample_bytes.max(1.0);
        let penalty = if fifo_buffer > 0.0 { FIFO_PENALTY } else { 1.0 };
        for regime in self.regimes.iter().filter(|it| it.unreplayed_rate + it.load.unseen > 0.0) {
            let downloads = if has_downloads { regime.load.downloads } else { 0.0 };
            let load = Load { steady: regime.load.steady + added_rate, downloads, ..regime.load };
            let (of_finite, of_unseen) = self.groups.extra_seconds(load, capacity, self.ceiling);
            let [finite, unseen] =
                [regime.unreplayed_rate, load.unseen].map(|it| it * regime.seconds);
            extra_seconds += penalty * finite * of_finite + unseen * of_unseen;
            alone_seconds +=
                finite * alone_per_byte.max(capacity.recip()) + unseen / capacity.min(self.ceiling);
        }
        // Rounding leaves a few bytes that no flow explains, even where there is no transfer.
        let has_transfers = alone_seconds * capacity >= FULL_PACKET_BYTES;
        let shared = if has_transfers { 1.0 + extra_seconds / alone_seconds } else { 1.0 };
        shared.max(least).clamp(1.0, MAX_SLOWDOWN)
    }
}

#[cfg(test)]
mod tests;
