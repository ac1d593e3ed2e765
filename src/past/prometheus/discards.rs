//! A port's discards and packets in the last four weeks.

use anyhow::Result;

use super::answer::Point;
use super::exporters::Counters;
use super::inquiry::{Inquiry, Steps};
use super::ports::Port;
use crate::outlook::{Discards, HOUR, PacketCounts, Past, RECENT_WEEKS, WEEK, WELL_WATCHED};

const MONTH: f64 = RECENT_WEEKS as f64 * WEEK;
/// Where packets are not counted, they are taken to be of Ethernet's full size.
const FULL_PACKET_BYTES: f64 = 1500.0;

/// What a counter gained in the month and in its last week, and in how many hours it was read.
#[derive(Debug, Default, PartialEq)]
struct Gains {
    month: f64,
    last_week: f64,
    hours: usize,
    /// Whether it was still being read in the last day.
    is_current: bool,
}

impl Gains {
    fn add(&mut self, hourly: &[Point], end: f64) {
        self.hours += hourly.len();
        self.is_current |= hourly.last().is_some_and(|last| end - last.time < 24.0 * HOUR);
        let mut last = None;
        for &Point { time, value } in hourly {
            // An agent that has no answer says 0, or all ones.
            if value == 0.0 && last > Some(0.0)
                || [u32::MAX.into(), u64::MAX as f64].contains(&value)
            {
                continue;
            }
            let before = last.replace(value).unwrap_or(value);
            // After a reset or a wrap, at least the new reading was gained.
            let gain = if value < before { value } else { value - before };
            self.month += gain;
            self.last_week += if time > end - WEEK { gain } else { 0.0 };
        }
    }
}

fn gains(inquiry: &mut Inquiry, port: &Port, metrics: &[String], end: f64) -> Result<Gains> {
    let (steps, mut gains) = (Steps::up_to(end, MONTH + HOUR, HOUR), Gains::default());
    for identity in port.identities() {
        for metric in metrics {
            gains.add(&inquiry.each_step(identity, steps, ("last_over_time", metric))?, end);
        }
    }
    Ok(gains)
}

/// Of the weeks up to `end`. `None` if the port does not count its discards.
pub(super) fn read(
    inquiry: &mut Inquiry,
    (port, counters): (&Port, &Counters),
    past: &Past,
    end: f64,
) -> Result<Option<Discards>> {
    let discarded = gains(inquiry, port, counters.discards.as_slice(), end)?;
    if discarded.hours < 2 {
        return Ok(None);
    }
    let (watched, bytes) = past.extent_since(end - MONTH);
    let is_needed = discarded.month > 0.0;
    let counted =
        if is_needed { gains(inquiry, port, &counters.packets, end)? } else { Gains::default() };
    let (month, last_week) = match counted.month > 0.0 {
        true => (counted.month, counted.last_week),
        false => (bytes / FULL_PACKET_BYTES, past.extent_since(end - WEEK).1 / FULL_PACKET_BYTES),
    };
    let is_read_throughout =
        discarded.is_current && discarded.hours as f64 * HOUR >= WELL_WATCHED * watched;
    Ok(Some(Discards {
        month: PacketCounts { discarded: discarded.month, packets: month },
        last_week: PacketCounts { discarded: discarded.last_week, packets: last_week },
        is_complete: is_read_throughout && counters.count_every_drop(),
        are_expected: false,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn false_readings_are_no_discards_and_a_reset_hides_none() {
        let gained = |readings: &[f64]| {
            let point =
                |(hour, value): (u32, &f64)| Point { time: HOUR * f64::from(hour), value: *value };
            let mut gains = Gains::default();
            gains.add(&(0..).zip(readings).map(point).collect::<Vec<_>>(), 9.0 * HOUR);
            gains.month
        };
        assert_eq!(gained(&[70.0, 0.0, 0.0, 70.0, 4_294_967_295.0, 70.0]), 0.0);
        assert_eq!(gained(&[0.0, 5.0, 70.0, 3.0, 4.0]), 74.0);
    }
}
