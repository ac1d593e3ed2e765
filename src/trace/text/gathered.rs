//! The rows of one of a table's many series, and the series that are one port under several names.

use std::ops::Range;

use anyhow::Result;

use super::cell::date::HOUR;
use super::chosen::Chosen;
use super::roles::columns::Roles;
use super::series::far_times::Forgetting;
use super::series::sample::{Sample, is_newest_first};
use super::table::{Row, Table};
use crate::measure::{Nanos, seconds};
use crate::trace::lineage::{PortId, lineages};

/// A longer silence parts the times at which a series ran.
const MAX_SILENCE: Nanos = 6 * HOUR;

pub(super) struct Gathered {
    pub name: String,
    pub column: usize,
    id: PortId,
    /// A fault in one series spoils no other.
    pub rows: Result<(Chosen, Vec<Sample>)>,
    pub has_values: bool,
    forgetting: Forgetting,
}

impl Gathered {
    pub(super) fn new(name: String, column: usize, id: PortId, chosen: Result<Chosen>) -> Self {
        let rows = chosen.map(|chosen| (chosen, Vec::new()));
        Self { name, column, id, rows, has_values: false, forgetting: Forgetting::default() }
    }

    /// The samples that it holds.
    pub(super) fn len(&self) -> usize {
        self.rows.as_ref().map_or(0, |(_, samples)| samples.len())
    }

    pub(super) fn pass_heading(&mut self) {
        if let Ok((chosen, _)) = &mut self.rows {
            chosen.pass_heading();
        }
    }

    pub(super) fn take_row(&mut self, row: &Row, roles: &Roles, table: &Table) {
        let Ok((chosen, samples)) = &mut self.rows else { return };
        match chosen.read(row, roles, table) {
            Ok(None) => {}
            Ok(Some(sample)) => {
                self.has_values = true;
                samples.push(sample);
                if !roles.times.timing.is_uptime {
                    self.forgetting.apply(samples);
                    chosen.has_older_rows = self.forgetting.has_forgotten;
                }
            }
            Err(error) => self.rows = Err(error),
        }
    }

    /// The port that it may be part of, and the times in seconds at which it ran.
    fn presence(&self) -> (PortId, Vec<Range<f64>>) {
        let is_named = self.id.name.is_some() || self.id.index.is_some();
        let Some((_, samples)) = self.rows.as_ref().ok().filter(|it| is_named && !it.1.is_empty())
        else {
            return Default::default();
        };
        let mut times: Vec<Nanos> = samples.iter().map(|sample| sample.time).collect();
        times.sort_unstable();
        let runs = times.chunk_by(|one, next| next - one <= MAX_SILENCE);
        // A single reading takes some time too.
        let span = |run: &[Nanos]| seconds(run[0])..seconds(run[run.len() - 1]) + 1e-3;
        (self.id.clone(), runs.map(span).collect())
    }
}

/// The `latest` series of a port, with the rows of its `earlier` ones.
fn joined(earlier: Vec<Gathered>, mut latest: Gathered) -> Gathered {
    let Ok((chosen, samples)) = &mut latest.rows else { return latest };
    chosen.former_names = earlier.iter().map(|series| series.name.clone()).collect();
    let parts = earlier.into_iter().filter_map(|series| Some(series.rows.ok()?.1));
    let mut tagged: Vec<(usize, Sample)> = Vec::new();
    let mut has_interleaved = false;
    for (tag, mut part) in parts.chain([std::mem::take(samples)]).enumerate() {
        if is_newest_first(&part) {
            part.reverse();
        }
        has_interleaved |= tagged.last().zip(part.first()).is_some_and(|(a, b)| b.time < a.1.time);
        tagged.extend(part.into_iter().map(|sample| (tag, sample)));
    }
    if has_interleaved {
        tagged.sort_by_key(|(_, sample)| sample.time);
    }
    let mut previous = None;
    samples.extend(tagged.into_iter().map(|(tag, sample)| Sample {
        is_seam: previous.replace(tag).is_some_and(|before| before != tag),
        ..sample
    }));
    latest
}

/// One series for each port, under its latest name.
pub(super) fn join_renamed(series: Vec<Gathered>) -> Vec<Gathered> {
    let ports = lineages(&series.iter().map(Gathered::presence).collect::<Vec<_>>());
    let mut series: Vec<Option<Gathered>> = series.into_iter().map(Some).collect();
    let port = |members: Vec<usize>| {
        let mut members: Vec<_> = members.into_iter().filter_map(|at| series[at].take()).collect();
        let latest = members.pop()?;
        Some(if members.is_empty() { latest } else { joined(members, latest) })
    };
    ports.into_iter().filter_map(port).collect()
}
