//! Text exports.

use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, bail};

use super::input::Input;
use super::{LONGEST_SILENCE, Output, ReadOptions, Values};
use crate::measure::order::Sorter;
use crate::measure::{Arrival, nanos};

/// A "seconds bytes" list of packets, or bytes per interval, one value a line.
pub(super) struct Export {
    input: Input,
    interval: f64,
}

impl Export {
    pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Self> {
        if let Some(flag) = options.capture_flag() {
            bail!("it is a text file, and {flag} is for captures: leave it out");
        }
        match (options.values, options.interval) {
            (Some(Values::PacketSizes), None) => Ok(Self { input, interval: 0.0 }),
            (Some(Values::Bytes), Some(interval)) => Ok(Self { input, interval: interval.0 }),
            _ => bail!("give --values packet-sizes, or --values bytes with --interval"),
        }
    }

    pub(super) fn resolution(&self) -> f64 {
        self.interval
    }

    pub(super) fn read(self, output: &mut Output) -> Result<String> {
        let (mut sorter, step) = (Sorter::new(LONGEST_SILENCE), nanos(self.interval));
        for (index, line) in (0..).zip(BufReader::new(self.input).lines()) {
            let numbers: Result<Vec<f64>, _> = line?.split_whitespace().map(str::parse).collect();
            match numbers.with_context(|| format!("line {}", index + 1))?[..] {
                [time, bytes] if step == 0 => {
                    sorter.push(Arrival::packet(nanos(time), bytes as u32))
                }
                [bytes] if step > 0 => {
                    let start = index * step;
                    output.send(&[Arrival::Span { start, end: start + step, bytes, packets: 0 }]);
                }
                _ => bail!("line {} has the wrong number of values", index + 1),
            }
            sorter.release(&mut |arrivals| output.send(arrivals));
            if output.stopped() {
                break;
            }
        }
        sorter.finish(&mut |arrivals| output.send(arrivals));
        Ok(if step == 0 { "a list of packets" } else { "bytes per interval" }.to_owned())
    }
}
