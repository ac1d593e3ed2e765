//! Recorded traffic replayed through a queue that never drops.
//!
//! A sampled record is cut where a finite queue is empty, so with one the answer is only rough for
//! levels far above the link's buffer.

use crate::measure::record::Record;

/// The share of time that the queue, starting empty, holds more than each of the rising `levels`.
pub(crate) fn time_above(records: &[Record], capacity: f64, levels: &[f64]) -> Vec<f64> {
    let (mut backlog, mut watched, mut above) = (0.0_f64, 0.0, vec![0.0; levels.len()]);
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        for piece in pieces {
            let (seconds, bytes) = (f64::from(piece.seconds()), f64::from(piece.bytes()));
            let packet = if piece.is_packet() { bytes } else { 0.0 };
            // Left to go below zero, so that the line keeps its slope.
            let end = backlog + bytes - packet - capacity * seconds;
            let (low, high) = (backlog.min(end), backlog.max(end));
            let time = seconds * f64::from(weight);
            for (&level, sum) in
                levels.iter().zip(&mut above).take_while(|(level, _)| **level < high)
            {
                *sum += if level <= low { time } else { time * (high - level) / (high - low) };
            }
            watched += time;
            backlog = end.max(0.0) + packet;
        }
    }
    above.into_iter().map(|time| if time > 0.0 { time / watched } else { 0.0 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::record::Run;
    use crate::measure::record::piece::Piece;

    fn shares(pieces: &[Piece], runs: Vec<Run>) -> Vec<f64> {
        let record = Record { pieces: pieces.to_vec(), runs, ..Record::new(1.0) };
        time_above(&[record], 100.0, &[0.0, 100.0, 200.0])
    }

    #[test]
    fn a_burst_is_above_each_level_while_it_builds_up_and_drains() {
        let pieces = [Piece::even(1.0, 300.0), Piece::even(9.0, 0.0)];
        assert_eq!(shares(&pieces, vec![]), [0.3, 0.15, 0.0]);
    }

    #[test]
    fn a_packet_comes_after_its_silence_and_a_sampled_part_counts_by_its_weight() {
        let pieces = [Piece::packet(1.0, 200.0), Piece::even(3.0, 0.0), Piece::even(2.0, 0.0)];
        let runs = vec![Run { end: 2, weight: 1.0 }, Run { end: 3, weight: 3.0 }];
        assert_eq!(shares(&pieces, runs), [0.2, 0.1, 0.0]);
    }
}
