//! A text file from its opening to its summary, as a series or as a list of packets.

use anyhow::{Context, Result, bail, ensure};

use super::chosen::Chosen;
use super::decode::decode;
use super::roles::columns::Roles;
use super::roles::meaning::Meaning;
use super::samples::Samples;
use super::series::sample::{Sample, is_newest_first, is_shuffled, trend, usual_step};
use super::series::spans::Series;
use super::table::Table;
use crate::measure::Tag;
use crate::measure::order::Sorter;
use crate::measure::{Nanos, seconds};
use crate::trace::bounds::MAX_SILENCE;
use crate::trace::input::Input;
use crate::trace::options::{ReadOptions, Values};
use crate::trace::summary::Output;
use crate::units::Time;

/// So many rows are held, at 40 bytes each. Only a series within this can be in any order.
const MAX_HELD: usize = 1_000_000;
/// The packets that are read at a time.
const PART: usize = 4096;

/// A text file whose meaning is settled, with its first samples.
pub(in crate::trace) struct Export {
    name: String,
    source: Samples,
    samples: Vec<Sample>,
    has_more: bool,
    /// `None` for a list of packets.
    series: Option<(Meaning, Series)>,
}

fn check_order(is_in_order: bool, has_more: bool) -> Result<()> {
    ensure!(
        is_in_order || !has_more,
        "it has {MAX_HELD} rows or more that are not oldest first: sort it by time"
    );
    Ok(())
}

pub(super) fn table_of(input: Input, options: &ReadOptions) -> Result<Table> {
    let table = decode(input, options)?;
    if let Some(flag) = options.capture_flag() {
        bail!("it is a text file, and {flag} is for captures: leave it out");
    }
    Ok(table)
}

/// Puts the first `samples` of a series in order, and settles what they mean.
pub(super) fn settle(
    samples: &mut Vec<Sample>,
    has_more: bool,
    (chosen, table, roles): (&Chosen, &Table, &Roles),
    options: &ReadOptions,
) -> Result<(Meaning, Series)> {
    let is_reversed = is_newest_first(samples);
    if is_reversed {
        samples.reverse();
    }
    let is_shuffled = is_shuffled(samples);
    check_order(!is_reversed && !is_shuffled, has_more && samples.len() == MAX_HELD)?;
    if is_shuffled {
        samples.sort_by_key(|sample| sample.time);
    }
    let meaning = Meaning::of(&chosen.evidence(table, samples), options)?;
    meaning.apply(samples);
    let series = Series::new(samples, has_more, meaning.values, roles.times.timing, options)?;
    Ok((meaning, series))
}

/// Ends a series that has been sent, and returns how it was read.
pub(super) fn conclude(
    (meaning, series): (Meaning, Series),
    chosen: &Chosen,
    table: &Table,
    output: &mut Output,
) -> String {
    let what = format!("{} every {}", meaning.values.describe(), Time(series.resolution()));
    series.finish(chosen.precision * meaning.scale, output);
    chosen.finish(table, &what, &meaning.reason, output)
}

impl Export {
    pub(in crate::trace) fn open(input: Input, options: &ReadOptions) -> Result<Self> {
        Self::of_table(input.name().to_owned(), table_of(input, options)?, options)
    }

    pub(super) fn of_table(name: String, table: Table, options: &ReadOptions) -> Result<Self> {
        let (mut source, mut samples) = (Samples::new(table, options)?, Vec::new());
        let is_packets = source.roles.is_packets;
        let mut has_more = if is_packets {
            source.fill(&mut samples, PART)?
        } else if options.is_history && !source.roles.times.timing.is_uptime {
            source.fill_history(&mut samples, MAX_HELD)?
        } else {
            source.fill(&mut samples, MAX_HELD)?
        };
        if is_packets {
            ensure!(
                options.interval.is_none() && options.unit.is_none(),
                "it lists packets, which have their own times and are in bytes: leave --interval and --unit out"
            );
            let times: Vec<Nanos> = samples.iter().map(|sample| sample.time).collect();
            ensure!(
                trend(&times) != 0 || times.len() < 16 || times.is_sorted(),
                "its packets are not in time order: sort them by time, and export the time since the first packet, not since the one before"
            );
            if trend(&times) < 0 {
                has_more = has_more && source.fill(&mut samples, MAX_HELD)?;
                check_order(false, has_more)?;
                samples.reverse();
            }
            return Ok(Self { name, source, samples, has_more, series: None });
        }
        let of = (source.chosen()?, &source.table, &source.roles);
        let series = Some(settle(&mut samples, has_more, of, options)?);
        Ok(Self { name, source, samples, has_more, series })
    }

    pub(in crate::trace) fn resolution(&self) -> f64 {
        self.series.as_ref().map_or(0.0, |(_, series)| series.resolution())
    }

    /// Returns how the file was read.
    pub(in crate::trace) fn read(mut self, output: &mut Output) -> Result<String> {
        match self.series.take() {
            Some((meaning, series)) => self.read_series(meaning, series, output),
            None => self.read_packets(output),
        }
        .context(self.name)
    }

    /// Replaces the samples with the next part. False if there is none, or none is wanted.
    fn refill(&mut self, max: usize, output: &Output) -> Result<bool> {
        self.samples.clear();
        let is_wanted = self.has_more && !output.stopped();
        self.has_more = is_wanted && self.source.fill(&mut self.samples, max)?;
        Ok(is_wanted)
    }

    fn read_series(
        &mut self,
        mut meaning: Meaning,
        mut series: Series,
        output: &mut Output,
    ) -> Result<String> {
        meaning.warnings.drain(..).for_each(|warning| output.warn(warning));
        series.send(&self.samples, output);
        while self.refill(MAX_HELD / 4, output)? {
            meaning.apply(&mut self.samples);
            series.prepare(&mut self.samples, self.has_more)?;
            series.send(&self.samples, output);
        }
        Ok(conclude((meaning, series), self.source.chosen()?, &self.source.table, output))
    }

    fn read_packets(&mut self, output: &mut Output) -> Result<String> {
        warn_of_coarse_times(&self.samples, output);
        let mut sorter = Sorter::new(MAX_SILENCE);
        loop {
            for part in self.samples.chunks(PART) {
                part.iter().for_each(|packet| {
                    sorter.push(packet.time, packet.amount.rounded() as u32, 0, Tag::UNREAD)
                });
                sorter.release(&mut |arrivals| output.send(arrivals));
            }
            if !self.refill(PART, output)? {
                break;
            }
        }
        sorter.finish(&mut |arrivals| output.send(arrivals));
        output.warn_of_disorder(sorter.disorder());
        let (what, table) = (Values::PacketSizes.describe(), &self.source.table);
        Ok(self.source.chosen()?.finish(table, what, "one packet in each row", output))
    }
}

/// Times that were rounded make the packets of a whole tick arrive at once.
fn warn_of_coarse_times(packets: &[Sample], output: &mut Output) {
    const COARSE: Nanos = 10_000_000;
    let shared = packets.windows(2).filter(|pair| pair[0].time == pair[1].time).count();
    if shared * 2 > packets.len() && packets.iter().all(|packet| packet.time % COARSE == 0) {
        let tick = usual_step(packets).map(|step| format!(" (about {})", Time(seconds(step))));
        output.warn(format!(
            "The times are so coarse{} that most packets share theirs, which makes bursts that were not there. Export them with microseconds.",
            tick.unwrap_or_default()
        ));
    }
}
