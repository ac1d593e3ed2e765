//! Seeded on-off traffic, whose effective bandwidth is known.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::common::{Daemon, fluidmon};

/// Seconds between samples.
pub const STEP: f64 = 0.005;

/// Alike and independent senders, in bytes and seconds.
#[derive(Debug, Clone, Copy)]
pub struct Senders {
    pub count: u32,
    pub rate: f64,
    pub burst: f64,
    pub silence: f64,
}

impl Senders {
    /// Each sends 4 Mbit/s, an eighth of the time.
    pub fn usual(count: u32) -> Self {
        Self { count, rate: 5e5, burst: 0.06, silence: 0.42 }
    }

    /// The bytes in each step.
    pub fn samples(self, seconds: f64, seed: u64) -> Vec<f64> {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut samples = vec![0.0; (seconds / STEP) as usize];
        for _ in 0..self.count {
            let mut end = 0.0;
            while end < seconds {
                let start = end + self.silence * random.sample::<f64, _>(Exp1);
                end = start + self.burst * random.sample::<f64, _>(Exp1);
                let touched = samples.iter_mut().enumerate().skip((start / STEP) as usize);
                for (index, bytes) in touched.take_while(|(index, _)| *index as f64 * STEP < end) {
                    let from = index as f64 * STEP;
                    *bytes += self.rate * (end.min(from + STEP) - start.max(from)).max(0.0);
                }
            }
        }
        samples
    }

    /// The closed form for exponential bursts and silences.
    pub fn effective_bandwidth(self, theta: f64) -> f64 {
        let (starts, stops) = (1.0 / self.silence, 1.0 / self.burst);
        let trace = theta * self.rate - starts - stops;
        let growth = (trace + (trace * trace + 4.0 * starts * theta * self.rate).sqrt()) / 2.0;
        f64::from(self.count) * growth / theta
    }
}

/// Writes `samples`, and returns the flags with which `analyze` reads them.
pub fn write(path: &Path, samples: &[f64]) -> [&'static str; 4] {
    let lines: Vec<String> = samples.iter().map(|bytes| format!("{bytes:.0}\n")).collect();
    std::fs::write(path, lines.concat()).unwrap();
    ["--values", "bytes", "--interval", "5ms"]
}

/// A daemon whose link "wan" is fed `samples` at `speed` times real time, for as long as it lives.
pub fn feed(keys: &str, speed: u32, samples: impl Iterator<Item = f64> + Send + 'static) -> Daemon {
    let (reader, writer) = std::io::pipe().unwrap();
    std::thread::spawn(move || write_capture(writer, samples.take(10_000_000)));
    let mut command = fluidmon();
    command.stdin(reader);
    let source = format!("source = {{ kind = 'file', path = '-', speed = {speed} }}");
    Daemon::start_with(command, None, &format!("[[link]]\nname = 'wan'\n{keys}\n{source}"))
}

/// Writes `samples` as a capture of IP headers. Every fifth packet is marked as voice.
pub fn write_capture(out: impl Write, samples: impl IntoIterator<Item = f64>) -> io::Result<()> {
    const LENGTH: u16 = 1250;
    const RAW_IP: u32 = 101;
    let mut out = BufWriter::new(out);
    out.write_all(
        [0xa1b2_c3d4, 0x0004_0002, 0, 0, 20, RAW_IP].map(u32::to_le_bytes).as_flattened(),
    )?;
    let (mut owed, mut packets) = (0.0, 0_u64);
    for (index, bytes) in samples.into_iter().enumerate() {
        owed += bytes;
        let count = (owed / f64::from(LENGTH)).floor();
        owed -= count * f64::from(LENGTH);
        for packet in 0..count as u32 {
            let time = (index as f64 + f64::from(packet) / count) * STEP;
            let header = [time as u32, (time.fract() * 1e6) as u32, 20, LENGTH.into()];
            out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
            let ([high, low], dscp) = (LENGTH.to_be_bytes(), if packets % 5 == 0 { 46 } else { 0 });
            out.write_all(&[0x45, dscp << 2, high, low, 0, 0, 0, 0, 64, 17, 0, 0])?;
            out.write_all(&[192, 0, 2, 1, 192, 0, 2, 2])?;
            packets += 1;
        }
    }
    out.flush()
}
