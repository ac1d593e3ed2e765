//! The baseline rate: that of a record's traffic between its busy spells.

use super::Record;

const SPELLS: usize = 20;
/// The quietest few spells always count as calm.
const MIN_CALM: usize = 4;
/// A spell is busy if it carries more than this many times the mean of all quieter ones.
const BUSY: f64 = 2.0;

impl Record {
    /// The mean rate with the busy spells left out.
    pub(crate) fn baseline_rate(&self) -> f64 {
        let mut spells = self.bytes_by_spell();
        spells.sort_by(f64::total_cmp);
        let mean = |count: usize| spells[..count].iter().sum::<f64>() / count as f64;
        let calm = (MIN_CALM..SPELLS).find(|&count| spells[count] > BUSY * mean(count));
        let bytes = mean(calm.unwrap_or(SPELLS)) * SPELLS as f64;
        if self.seconds > 0.0 { bytes / self.seconds } else { 0.0 }
    }

    fn bytes_by_spell(&self) -> [f64; SPELLS] {
        let length = self.seconds / SPELLS as f64;
        let (mut spells, mut at, mut left) = ([0.0; SPELLS], 0, length);
        for (pieces, weight) in self.weighted() {
            for piece in pieces {
                let mut seconds = f64::from(weight * piece.seconds());
                let mut bytes = f64::from(weight * piece.bytes());
                while seconds > left && at + 1 < SPELLS {
                    let early = if piece.is_packet() { 0.0 } else { bytes * left / seconds };
                    spells[at] += early;
                    (seconds, bytes, at, left) = (seconds - left, bytes - early, at + 1, length);
                }
                spells[at] += bytes;
                left -= seconds;
            }
        }
        spells
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::record::piece::Piece;

    fn baseline_rate(pieces: &[Piece]) -> f64 {
        let seconds = pieces.iter().map(|piece| f64::from(piece.seconds())).sum();
        Record { seconds, pieces: pieces.into(), ..Record::new(1e3) }.baseline_rate()
    }

    #[test]
    fn busy_spells_are_left_out_and_mild_swings_are_not() {
        let quiet = Piece::even(5.0, 500.0);
        assert_eq!(baseline_rate(&[quiet, Piece::even(10.0, 3000.0), quiet]), 100.0);
        assert_eq!(baseline_rate(&[quiet, Piece::even(10.0, 1500.0), quiet]), 125.0);
    }

    #[test]
    fn the_silence_before_a_packet_is_calm_and_so_is_no_time_at_all() {
        assert_eq!(baseline_rate(&[Piece::packet(5.5, 1500.0), Piece::even(14.5, 1450.0)]), 0.0);
        assert_eq!(baseline_rate(&[]), 0.0);
    }
}
