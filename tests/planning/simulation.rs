//! Seeded traffic in steps of a millisecond, and queues that follow it step by step.

use std::fmt::Write;
use std::path::PathBuf;

use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

pub const STEP: f64 = 1e-3;
/// How a series from [`Folder::series`] is read.
pub const SERIES: &str = "--values bytes --interval 1ms";

#[derive(Clone, Copy)]
pub struct OnOff {
    pub count: usize,
    pub peak: f64,
    pub on: f64,
    pub off: f64,
}

/// The link's traffic in most tests: 1 MB/s on average.
pub const BURSTS: OnOff = OnOff { count: 4, peak: 1e6, on: 0.02, off: 0.06 };

/// The bytes that all of `groups` send in each step.
pub fn traffic(groups: &[OnOff], seconds: f64, seed: u64) -> Vec<f64> {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(seed);
    let steps = (seconds / STEP) as usize;
    let mut changes = vec![0.0; steps + 1];
    for &OnOff { count, peak, on, off } in groups {
        for _ in 0..count {
            let (mut now, mut is_on) = (0.0, rng.random_bool(on / (on + off)));
            while now < seconds {
                let end = now - if is_on { on } else { off } * rng.random::<f64>().ln();
                if is_on {
                    changes[((now / STEP) as usize).min(steps)] += peak * STEP;
                    changes[((end / STEP) as usize).min(steps)] -= peak * STEP;
                }
                (now, is_on) = (end, !is_on);
            }
        }
    }
    let mut bytes = 0.0_f64;
    let add = |change: &f64| {
        bytes += change;
        bytes.max(0.0)
    };
    changes[..steps].iter().map(add).collect()
}

#[derive(Clone, Copy)]
pub enum Queue {
    Plain { capacity: f64, buffer: f64 },
    Bucket { sustained: f64, peak: f64, bucket: f64, buffer: f64 },
    Hops { capacities: [f64; 2], buffers: [f64; 2] },
}

impl Queue {
    /// The bytes accepted and the bytes that leave the link in each step.
    fn run(self, offered: &[f64]) -> Vec<(f64, f64)> {
        let (mut first, mut second) = (0.0_f64, 0.0_f64);
        let serve = |backlog: &mut f64, bytes: f64, most: f64, buffer: f64| {
            let sent = (*backlog + bytes).min(most);
            let lost = (*backlog + bytes - sent - buffer).max(0.0);
            *backlog += bytes - sent - lost;
            (sent, lost)
        };
        let step = |&bytes: &f64| {
            let (sent, lost) = match self {
                Self::Plain { capacity, buffer } => {
                    serve(&mut first, bytes, capacity * STEP, buffer)
                }
                Self::Bucket { sustained, peak, bucket, buffer } => {
                    let tokens = bucket - second + sustained * STEP;
                    let (sent, lost) = serve(&mut first, bytes, tokens.min(peak * STEP), buffer);
                    second = (bucket - (tokens - sent)).max(0.0);
                    (sent, lost)
                }
                Self::Hops { capacities, buffers } => {
                    let (passed, early) =
                        serve(&mut first, bytes, capacities[0] * STEP, buffers[0]);
                    let (sent, late) = serve(&mut second, passed, capacities[1] * STEP, buffers[1]);
                    (sent, early + late)
                }
            };
            (bytes - lost, sent)
        };
        offered.iter().map(step).collect()
    }

    pub fn loss(self, offered: &[f64]) -> f64 {
        1.0 - self.run(offered).iter().map(|step| step.0).sum::<f64>() / offered.iter().sum::<f64>()
    }

    /// The share of accepted bytes that have not left `steps` later.
    pub fn late(self, offered: &[f64], steps: usize) -> f64 {
        let run = self.run(offered);
        let mut ahead = -run[..steps].iter().map(|step| step.1).sum::<f64>();
        let (mut late, mut all) = (0.0, 0.0);
        for (now, later) in run.iter().zip(&run[steps..]) {
            let before = ahead;
            ahead += now.0 - later.1;
            // The part of the step during which more had come than would leave in time.
            let (low, high) = (before.min(ahead) - 1e-3, before.max(ahead) - 1e-3);
            late += now.0 * if low > 0.0 { 1.0 } else { high.max(0.0) / (high - low).max(1e-9) };
            all += now.0;
        }
        late / all
    }
}

/// The least size between `low` and `high` that is enough.
pub fn least(mut low: f64, mut high: f64, is_enough: impl Fn(f64) -> bool) -> f64 {
    while high > 1.002 * low {
        let middle = (low * high).sqrt();
        *(if is_enough(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// The least capacity at which `offered` loses at most `target` in `buffer`.
pub fn need(offered: &[f64], buffer: f64, target: f64) -> f64 {
    least(1e4, 1e9, |capacity| Queue::Plain { capacity, buffer }.loss(offered) <= target)
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }

    pub fn series(&self, offered: &[f64]) -> PathBuf {
        let mut text = String::new();
        offered.iter().for_each(|bytes| writeln!(text, "{}", bytes.round() as u64).unwrap());
        self.write("series.txt", text)
    }

    /// A capture of UDP headers: one packet a step for each part that sends, with its DSCP and port.
    pub fn capture(&self, parts: &[(&[f64], u8, u16)]) -> PathBuf {
        const RAW_IP: u32 = 101;
        let words =
            |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
        let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 28, RAW_IP]);
        for step in 0..parts[0].0.len() as u32 {
            for (index, &(offered, dscp, port)) in (0..).zip(parts) {
                let length = offered[step as usize].round() as u16;
                if length > 0 {
                    let micros = step % 1000 * 1000 + 300 * index;
                    file.extend(words(&[1_700_000_000 + step / 1000, micros, 28, length.into()]));
                    let ([long, short], [high, low]) = (length.to_be_bytes(), port.to_be_bytes());
                    file.extend([0x45, dscp << 2, long, short, 0, 0, 0, 0, 64, 17, 0, 0]);
                    file.extend([10, 0, 0, 1, 10, 0, 0, 2, 200, 0, high, low, 0, 8, 0, 0]);
                }
            }
        }
        self.write("traffic.pcap", file)
    }
}
