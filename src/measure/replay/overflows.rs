//! The busy periods in which recorded traffic overflows a queue.

use crate::link::Fifo;
use crate::measure::record::Record;

/// Sums over the busy periods that lose anything.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Overflows {
    pub count: f64,
    pub lost_bytes: f64,
    /// From the start of each to its last loss.
    pub seconds: f64,
    pub longest_seconds: f64,
}

/// Replays `records` as a fluid through a `queue` that starts empty.
pub(crate) fn overflows(records: &[Record], queue: Fifo) -> Overflows {
    let mut all = Overflows::default();
    let (mut backlog, mut busy_seconds, mut last_loss) = (0.0_f64, 0.0, None);
    for (pieces, weight) in records.iter().flat_map(Record::weighted) {
        let weight = f64::from(weight);
        for piece in pieces {
            let seconds = f64::from(piece.seconds());
            let level = backlog + f64::from(piece.bytes()) - queue.capacity * seconds;
            (backlog, busy_seconds) = (level.clamp(0.0, queue.buffer), busy_seconds + seconds);
            if level <= 0.0 {
                (busy_seconds, last_loss) = (0.0, None);
            } else if level > queue.buffer {
                let before = last_loss.replace(busy_seconds);
                all.count += weight * f64::from(before.is_none());
                all.lost_bytes += weight * (level - queue.buffer);
                all.seconds += weight * (busy_seconds - before.unwrap_or(0.0));
                all.longest_seconds = all.longest_seconds.max(busy_seconds);
            }
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::record::piece::Piece;

    #[test]
    fn a_busy_period_counts_once_and_up_to_its_last_loss() {
        let spans = [(1.0, 200.0), (2.0, 220.0), (1.0, 95.0), (5.0, 0.0), (1.0, 130.0)];
        let pieces = spans.map(|(seconds, bytes)| Piece::even(seconds, bytes)).to_vec();
        let queue = Fifo { capacity: 100.0, buffer: 10.0 };
        let found = overflows(&[Record { pieces, ..Record::new(1.0) }], queue);
        let wanted =
            Overflows { count: 2.0, lost_bytes: 130.0, seconds: 4.0, longest_seconds: 3.0 };
        assert_eq!(found, wanted);
    }
}
