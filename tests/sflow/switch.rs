//! A simulated switch, whose port 2 gets traffic with a known required capacity.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1};
use rand_pcg::Pcg64;
use tempfile::NamedTempFile;

use crate::common::frames::{Wrapping, udp_frame};
use crate::encode::{FRAME_BYTES, Flow, SPEED, counters, datagram};

pub const TARGET: f64 = 1e-3;
/// 20 ms, which holds 16 samples' worth of full frames at 1 in 100.
pub const BUFFER: f64 = 0.02 * SPEED;
const STEP: f64 = 0.01;
const STEPS: usize = 10_000;
const STEPS_PER_POLL: usize = 2000;
const SAMPLES_PER_DATAGRAM: usize = 7;

/// Loads are shares of the port's speed.
#[derive(Debug, Clone, Copy)]
pub struct Switch {
    pub load: f64,
    /// Host 2 adds this load for so many steps in every two seconds.
    pub burst: (f64, usize),
    pub flow: Flow,
    /// The share of the packets that is discarded beside those that overflow the buffer.
    pub more_discards: f64,
    /// Whether the buffer is far larger than [`BUFFER`], and whether its overflow is counted.
    pub is_deep: bool,
    pub counts_overflow: bool,
    /// The agent sends only once in so many seconds.
    pub hold: Option<f64>,
    pub lost_share: f64,
}

impl Switch {
    pub const CALM: Self = Self {
        load: 0.4,
        burst: (0.0, 0),
        flow: Flow::TO_PORT_2,
        more_discards: 0.0,
        is_deep: false,
        counts_overflow: true,
        hold: None,
        lost_share: 0.0,
    };
    pub const BURSTY: Self = Self { load: 0.15, burst: (1.5, 12), ..Self::CALM };

    fn load_at(&self, step: usize) -> f64 {
        self.load
            + if (100..100 + self.burst.1).contains(&(step % 200)) { self.burst.0 } else { 0.0 }
    }

    /// The bytes that are sent and that are dropped in each step.
    fn queue(&self, capacity: f64, buffer: f64) -> impl Iterator<Item = (f64, f64)> {
        (0..STEPS).scan(0.0, move |backlog: &mut f64, step| {
            let level = *backlog + self.load_at(step) * SPEED * STEP;
            let sent = level.min(capacity * STEP);
            *backlog = (level - sent).min(buffer);
            Some((sent, level - sent - *backlog))
        })
    }

    pub fn mean_rate(&self) -> f64 {
        SPEED * (0..STEPS).map(|step| self.load_at(step)).sum::<f64>() / STEPS as f64
    }

    pub fn required_capacity(&self) -> f64 {
        let allowed = TARGET * self.mean_rate() * STEP * STEPS as f64;
        let mut capacities = (0..).map(|percent| self.mean_rate() * 1.01_f64.powi(percent));
        capacities
            .find(|&it| self.queue(it, BUFFER).map(|step| step.1).sum::<f64>() <= allowed)
            .unwrap()
    }

    /// Flow and counter samples, each with its time in seconds.
    fn samples(&self, rng: &mut Pcg64) -> Vec<(f64, Vec<u8>)> {
        let mut samples = vec![(0.0, counters(2, 0, 0))];
        let (mut octets, mut discarded) = (0.0, 0.0);
        let buffer = if self.is_deep { f64::INFINITY } else { BUFFER };
        for (step, (sent, dropped)) in self.queue(SPEED, buffer).enumerate() {
            let load = self.load_at(step);
            let expected = load * SPEED * STEP / f64::from(FRAME_BYTES * self.flow.one_in);
            let mut position: f64 = Exp1.sample(rng);
            while position < expected {
                let host =
                    if rng.random_bool(self.load / load) { rng.random_range(10..90) } else { 2 };
                samples.push((
                    (step as f64 + position / expected) * STEP,
                    Flow { host, ..self.flow }.encode(),
                ));
                position += rng.sample::<f64, _>(Exp1);
            }
            octets += sent * (1.0 - self.more_discards);
            discarded +=
                sent * self.more_discards + if self.counts_overflow { dropped } else { 0.0 };
            if (step + 1) % STEPS_PER_POLL == 0 {
                let discards = (discarded / f64::from(FRAME_BYTES)) as u32;
                samples.push(((step + 1) as f64 * STEP, counters(2, octets as u64, discards)));
            }
        }
        samples
    }

    /// A pcap file of its datagrams.
    pub fn capture(&self) -> NamedTempFile {
        let mut rng = Pcg64::seed_from_u64(1);
        let mut file = [0xa1b2_c3d4_u32, 0x4_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).concat();
        let (mut time, mut sequence, mut held) = (0.0_f64, 0, Vec::new());
        for (taken, sample) in self.samples(&mut rng) {
            let is_counters = sample[3] == 2;
            held.push(sample);
            if !is_counters && held.len() < SAMPLES_PER_DATAGRAM {
                continue;
            }
            time = self.hold.map_or(taken, |hold| (taken / hold).ceil() * hold).max(time + 2e-5);
            sequence += 1;
            let payload = datagram(1, sequence, 9000 + time as u32, &std::mem::take(&mut held));
            if is_counters || !rng.random_bool(self.lost_share) {
                let length = 42 + payload.len() as u32;
                let frame = udp_frame(Wrapping::Plain, ["192.0.2.1", "192.0.2.9"], length as u16);
                let head =
                    [1_700_000_000 + time as u32, (time.fract() * 1e6) as u32, length, length];
                file.extend(
                    [&head.map(u32::to_le_bytes).concat(), &frame[..42], &payload].concat(),
                );
            }
        }
        let path = NamedTempFile::new().unwrap();
        std::fs::write(&path, file).unwrap();
        path
    }
}
