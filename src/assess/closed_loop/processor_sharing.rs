//! How much longer transfers take for sharing a link, at any capacity.
//!
//! Transfers that arrive at random and share a link evenly are a birth-death chain (processor
//! sharing). At load ρ it keeps them at the link 1/(1 − ρ) times as long as their bytes take,
//! whatever their sizes (Bonald and Roberts, "Internet and the Erlang formula"). The handshake and
//! slow start add a time that sharing does not stretch. Each minute is a regime with a load of its
//! own, which changes slowly beside the chain.

use crate::measure::{INITIAL_WINDOW, REGIME_SECONDS, TrafficMix};

/// Senders that back off keep a shaper about this busy when they want more than it gives. Their
/// demand may then be anything, so from here on their round trips count less and less in their favour.
pub(super) const FULL_LOAD: f64 = 0.9;
/// Keeps the slowdown finite. A chain as loaded as this does not settle within a regime.
const MAX_LOAD: f64 = 0.98;
/// Opening takes a round trip, and the last byte half of one.
const HANDSHAKE_TRIPS: f64 = 1.5;
/// In a FIFO each round of a short transfer waits behind the long ones. In the lab that makes the
/// extra time about a quarter longer than under fair queueing (docs/accuracy.md).
const FIFO_PENALTY: f64 = 1.25;

#[derive(Debug, Clone, Copy, Default)]
struct Regime {
    seconds: f64,
    responsive_bytes: f64,
    unresponsive_bytes: f64,
}

#[derive(Debug)]
pub(super) struct ProcessorSharing {
    regimes: Vec<Regime>,
    /// The transfers, by the rounds of slow start that they outlast.
    by_rounds: Vec<f64>,
    /// Without it the slowdown is that of the bytes alone, which is higher.
    pub round_trip: Option<f64>,
    is_fifo: bool,
}

impl ProcessorSharing {
    /// `windows` are oldest first.
    pub(crate) fn fit(windows: &[TrafficMix], is_fifo: bool) -> Self {
        let total: f64 = windows.iter().map(|window| window.seconds).sum();
        let count = (total / REGIME_SECONDS).round().clamp(1.0, windows.len().max(1) as f64);
        let mut regimes = vec![Regime::default(); count as usize];
        let (mut by_rounds, mut round_trips) = (Vec::new(), Vec::new());
        for (index, window) in windows.iter().enumerate() {
            let regime = &mut regimes[index * count as usize / windows.len()];
            regime.seconds += window.seconds;
            regime.responsive_bytes += window.responsive_bytes;
            regime.unresponsive_bytes += window.unresponsive_bytes;
            let Some(transfers) = &window.transfers else { continue };
            by_rounds.resize(by_rounds.len().max(transfers.by_rounds.len()), 0.0);
            by_rounds.iter_mut().zip(&transfers.by_rounds).for_each(|(sum, more)| *sum += more);
            round_trips.extend(transfers.round_trip);
        }
        regimes.retain(|regime| regime.responsive_bytes > 0.0 && regime.seconds > 0.0);
        round_trips.sort_by(f64::total_cmp);
        let round_trip = round_trips.get(round_trips.len().saturating_sub(1) / 2).copied();
        Self { regimes, by_rounds, round_trip, is_fifo }
    }

    /// The seconds that all the transfers, each alone, would spend waiting for round trips.
    fn idle_seconds(&self, capacity: f64) -> f64 {
        let trip = self.round_trip.unwrap_or(0.0);
        let (mut sum, mut each, mut window) = (0.0, HANDSHAKE_TRIPS * trip, INITIAL_WINDOW);
        for count in &self.by_rounds {
            sum += count * each;
            each += (trip - window / capacity).max(0.0);
            window *= 2.0;
        }
        sum
    }

    /// The mean time that transfers take, over the mean time that they would take alone.
    pub(crate) fn slowdown(&self, capacity: f64) -> f64 {
        let bytes: f64 = self.regimes.iter().map(|regime| regime.responsive_bytes).sum();
        let sending_share = bytes / (bytes + capacity * self.idle_seconds(capacity));
        let extra = self.regimes.iter().map(|regime| {
            let offered = regime.responsive_bytes + regime.unresponsive_bytes;
            let load = (offered / regime.seconds / capacity).min(MAX_LOAD);
            let hidden = ((load - FULL_LOAD) / (MAX_LOAD - FULL_LOAD)).max(0.0);
            let stretched = sending_share + hidden * (1.0 - sending_share);
            regime.responsive_bytes / bytes * stretched * load / (1.0 - load)
        });
        1.0 + extra.sum::<f64>() * if self.is_fifo { FIFO_PENALTY } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use std::cmp::Reverse;
    use std::collections::BinaryHeap;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::measure::Transfers;

    const CAPACITY: f64 = 1e6;

    fn minute(load: f64, transfers: Option<Transfers>) -> TrafficMix {
        let responsive_bytes = 60.0 * load * CAPACITY;
        TrafficMix { seconds: 60.0, responsive_bytes, transfers, ..TrafficMix::default() }
    }

    /// The slowdown in a simulation of even sharing, with sizes that vary a hundredfold.
    fn simulated(loads: [f64; 2]) -> f64 {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let mean_size = 99.0 * 1e3 / 100_f64.ln();
        // Each transfer by the service that any one has had when it ends.
        let mut present = BinaryHeap::<Reverse<u64>>::new();
        let (mut now, mut service, mut spent, mut alone) = (0.0, 0.0, 0.0, 0.0);
        while now < 12_000.0 {
            let load = loads[(now / 60.0) as usize % 2];
            let mut gap = -random.random::<f64>().ln() * mean_size / (load * CAPACITY);
            now += gap;
            while let Some(&Reverse(next)) = present.peek() {
                let sharing = present.len() as f64;
                let until_end = (next as f64 - service) * sharing / CAPACITY;
                let step = until_end.min(gap);
                (service, spent) = (service + step * CAPACITY / sharing, spent + step * sharing);
                if until_end > gap {
                    break;
                }
                gap -= step;
                present.pop();
            }
            let size = 1e3 * 100_f64.powf(random.random());
            present.push(Reverse((service + size) as u64));
            alone += size / CAPACITY;
        }
        spent / alone
    }

    #[test]
    fn the_slowdown_is_that_of_a_simulation_with_busy_minutes() {
        for loads in [[0.5, 0.5], [0.1, 0.7]] {
            let sharing = ProcessorSharing::fit(&loads.map(|load| minute(load, None)), false);
            let ratio = sharing.slowdown(CAPACITY) / simulated(loads);
            assert!((0.97..1.04).contains(&ratio), "{loads:?}: {ratio}");
        }
    }

    #[test]
    fn round_trips_are_not_stretched_unless_the_link_is_full() {
        // Each waits 1.5 trips, and then 0.1 s less its first window's 15 ms.
        let transfers = Transfers {
            by_rounds: vec![0.0, 1000.0],
            round_trip: Some(0.1),
            ..Transfers::default()
        };
        let slowdown =
            |load| ProcessorSharing::fit(&[minute(load, Some(transfers.clone()))], false);
        let idle = 1000.0 * (0.25 - INITIAL_WINDOW / CAPACITY);
        assert!((slowdown(0.5).slowdown(CAPACITY) - (60.0 + idle) / (30.0 + idle)).abs() < 1e-9);
        assert!(slowdown(0.99).slowdown(CAPACITY) > 49.0);
    }
}
