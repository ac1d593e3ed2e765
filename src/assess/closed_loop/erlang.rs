//! The time that transfers lose to sharing a link, if they arrive at random.
//!
//! The number of active transfers is a birth-death chain. With equal rates, each byte waits an
//! extra time of Erlang's C formula over the spare capacity, whatever the transfers' sizes (Bonald
//! and Roberts, "Internet and the Erlang formula"). With mixed rates, each transfer is taken to meet
//! the others at their mean rate, where none counts as faster than itself.

use std::collections::BTreeMap;

use statrs::function::gamma::{gamma_ur, ln_gamma};

use super::job::Job;
use super::replay::MIN_SPARE_SHARE;

/// Own rates are grouped in this many steps to each doubling.
const GROUPS_PER_DOUBLING: f64 = 1.0;
/// This many standard deviations above the mean count, a link is as good as never full.
const NEVER_FULL: f64 = 5.0;

/// The chance that all `servers` are busy, at a lower `offered` load. Neither need be whole.
fn erlang_c(servers: f64, offered: f64) -> f64 {
    if offered <= 0.0 || servers > offered + NEVER_FULL * (offered.sqrt() + 1.0) {
        return 0.0;
    }
    let top = (servers * offered.ln() - offered - ln_gamma(servers + 1.0)).exp();
    let blocked = top / gamma_ur(servers + 1.0, offered);
    blocked / (1.0 - offered / servers * (1.0 - blocked))
}

/// Own rates, each with its share of the transfers' bytes.
#[derive(Debug, Clone)]
pub(super) struct RateGroups(Vec<(f64, f64)>);

/// What shares a link for a while, in bytes per second.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    pub finite: f64,
    /// Of flows that were not seen. Each is taken to be able to fill the link, or its class.
    pub unseen: f64,
    /// Streams, acknowledgements and traffic that does not back off.
    pub steady: f64,
    /// How many long downloads run.
    pub downloads: f64,
}

impl Load {
    pub(super) fn total(&self) -> f64 {
        self.finite + self.unseen + self.steady
    }
}

impl RateGroups {
    pub(super) fn new(jobs: &[Job]) -> Self {
        let mut groups = BTreeMap::<i32, (f64, f64)>::new();
        for job in jobs {
            let key = (GROUPS_PER_DOUBLING * job.own_rate.log2()) as i32;
            let (bytes, seconds) = groups.entry(key).or_default();
            *bytes += job.weight * job.bytes;
            *seconds += job.weight * job.bytes / job.own_rate;
        }
        let total: f64 = groups.values().map(|group| group.0).sum();
        let shares = groups.into_values().map(|(bytes, seconds)| (bytes / seconds, bytes / total));
        Self(if total > 0.0 { shares.collect() } else { vec![(f64::INFINITY, 1.0)] })
    }

    /// The extra seconds for each byte of the finite transfers, and for each of the unseen ones,
    /// which go no faster than `ceiling`.
    pub(super) fn extra_seconds(&self, load: Load, capacity: f64, ceiling: f64) -> (f64, f64) {
        let shared = (capacity - load.steady).max(MIN_SPARE_SHARE * capacity);
        let offered = (load.finite + load.unseen).min((1.0 - MIN_SPARE_SHARE) * shared);
        let (spare, unseen_share) = (shared - offered, load.unseen / (load.finite + load.unseen));
        let unseen_share = if offered > 0.0 { unseen_share } else { 1.0 };
        let extra = |own_rate: f64| {
            let rate = own_rate.min(shared);
            let of_seen: f64 = self.0.iter().map(|(other, share)| share * other.min(rate)).sum();
            let mean_rate = (1.0 - unseen_share) * of_seen + unseen_share * rate.min(ceiling);
            let when_full = erlang_c(shared / mean_rate, offered / mean_rate) / spare;
            let in_leftover = (load.downloads + 1.0) / spare;
            (rate.recip() + when_full).max(in_leftover) - own_rate.min(capacity).recip()
        };
        (self.0.iter().map(|&(rate, share)| share * extra(rate)).sum(), extra(ceiling))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_formula_has_the_tabled_values() {
        for (servers, offered, expected) in
            [(1.0, 0.7, 0.7), (2.0, 1.0, 1.0 / 3.0), (20.0, 15.0, 0.1604)]
        {
            assert!((erlang_c(servers, offered) - expected).abs() < 1e-4, "{servers}");
        }
    }
}
