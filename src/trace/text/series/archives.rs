//! Exports of the same time at several resolutions, one after the other, as of an RRD's archives.

use std::ops::Range;

use super::sample::{Sample, usual_step};
use crate::measure::Nanos;

const MAX_ARCHIVES: usize = 8;
const MIN_ROWS: usize = 16;

/// Keeps the finest rows for each time, each with its archive's length. Returns how many it left out.
pub(super) fn keep_finest(samples: &mut Vec<Sample>) -> u64 {
    let runs = samples.chunk_by(|one, next| one.time <= next.time).take(MAX_ARCHIVES + 1);
    let runs: Vec<&[Sample]> = runs.collect();
    if !(2..=MAX_ARCHIVES).contains(&runs.len()) || runs.iter().any(|run| run.len() < MIN_ROWS) {
        return 0;
    }
    let mut archives: Vec<(Nanos, &[Sample])> =
        runs.into_iter().map(|run| (usual_step(run).unwrap_or(0), run)).collect();
    archives.sort_by_key(|(step, _)| *step);
    // Runs of one resolution are a repeated hour, or two exports that overlap.
    if archives[0].0 == 0 || archives.windows(2).any(|pair| pair[1].0 / 3 < pair[0].0 / 2) {
        return 0;
    }
    let (mut kept, mut covered) = (Vec::new(), Vec::<Range<Nanos>>::new());
    for (step, run) in archives {
        let is_new = |row: &&Sample| {
            covered.iter().all(|finer| row.time <= finer.start || row.time - step >= finer.end)
        };
        let with_length = |row: &Sample| Sample { length: step.max(row.length), ..*row };
        kept.extend(run.iter().filter(is_new).map(with_length));
        covered.push(run[0].time - step..run[run.len() - 1].time);
    }
    kept.sort_by_key(|sample| sample.time);
    let left_out = samples.len() - kept.len();
    *samples = kept;
    left_out as u64
}
