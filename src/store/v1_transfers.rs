//! A window's transfers in version 1 of the state file, in bytes and seconds.
//!
//! Release 1f3bb87 wrote only a histogram of their sizes, from which a sample is made up.

use serde::{Deserialize, Serialize};

use crate::measure::{self, INITIAL_WINDOW, Stage};

/// In a histogram's window, bytes beyond the finite ones are downloads if they are this share of all.
const DOWNLOAD_SHARE: f64 = 0.25;

#[derive(Serialize, Deserialize)]
pub(super) struct Transfers {
    finite_bytes: f64,
    sampled: Option<Sampled>,
    /// The histogram: how many transfers outlasted 0, 1, 2 and more rounds of slow start.
    #[serde(default, skip_serializing)]
    by_rounds: Vec<f64>,
    #[serde(default, skip_serializing)]
    round_trip: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct Sampled {
    steady_bytes: f64,
    download_bytes: f64,
    is_complete: bool,
    transfers: Vec<Transfer>,
}

/// The stage (0 finished, 1 running, 2 download), the handshakes, and whether it was held. Then its
/// start, seconds, bytes, weight, peak rate and round trip.
#[derive(Serialize, Deserialize)]
struct Transfer(u8, u8, bool, [f32; 6]);

const STAGES: [Stage; 3] = [Stage::Finished, Stage::Running, Stage::Download];

impl From<measure::Transfers> for Transfers {
    fn from(own: measure::Transfers) -> Self {
        let measure::Transfers { sample, is_complete, finite_bytes, steady_bytes, download_bytes } =
            own;
        let stored = sample.into_iter().map(|one| {
            let stage = STAGES.iter().position(|&stage| stage == one.stage).unwrap_or(0) as u8;
            let amounts =
                [one.start, one.seconds, one.bytes, one.weight, one.peak_rate, one.round_trip];
            Transfer(stage, one.handshakes, one.is_held, amounts.map(|amount| amount as f32))
        });
        let sampled =
            Sampled { steady_bytes, download_bytes, is_complete, transfers: stored.collect() };
        Self { finite_bytes, sampled: Some(sampled), by_rounds: Vec::new(), round_trip: None }
    }
}

impl Transfers {
    /// `responsive_bytes` are those of the whole window.
    pub(super) fn read(self, responsive_bytes: f64) -> measure::Transfers {
        let Some(Sampled { steady_bytes, download_bytes, is_complete, transfers }) = self.sampled
        else {
            return self.read_histogram(responsive_bytes);
        };
        let sample = transfers.into_iter().map(|Transfer(stage, handshakes, is_held, amounts)| {
            let [start, seconds, bytes, weight, peak_rate, round_trip] = amounts.map(f64::from);
            let stage = STAGES.get(usize::from(stage)).copied().unwrap_or_default();
            measure::Transfer {
                stage,
                start,
                seconds,
                bytes,
                weight,
                peak_rate,
                is_held,
                round_trip,
                handshakes,
            }
        });
        let (sample, finite_bytes) = (sample.collect(), self.finite_bytes);
        measure::Transfers { sample, is_complete, finite_bytes, steady_bytes, download_bytes }
    }

    fn read_histogram(&self, responsive_bytes: f64) -> measure::Transfers {
        let counts = (0..).zip(&self.by_rounds).filter(|(_, count)| **count >= 1.0);
        let sample = counts.map(|(rounds, &weight): (u32, _)| measure::Transfer {
            bytes: INITIAL_WINDOW * ((f64::from(rounds) + 0.5).exp2() - 1.0),
            weight,
            round_trip: self.round_trip.unwrap_or(0.0),
            handshakes: 1,
            ..measure::Transfer::default()
        });
        // The histogram's bytes include retransmissions, and the window's do not.
        let finite_bytes = self.finite_bytes.min(responsive_bytes);
        let others = responsive_bytes - finite_bytes;
        let download_bytes = if others > DOWNLOAD_SHARE * responsive_bytes { others } else { 0.0 };
        measure::Transfers {
            sample: sample.collect(),
            is_complete: false,
            finite_bytes,
            steady_bytes: others - download_bytes,
            download_bytes,
        }
    }
}
