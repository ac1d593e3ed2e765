//! Traffic as a short list of pieces that any queue cannot tell from the real thing.
//!
//! The pieces follow the curve of bytes offered against time to within a tolerance in bytes. A
//! queue fed by them is therefore within about that many bytes of the true backlog at *every*
//! capacity, which fixed slots cannot promise: a burst shorter than a slot is kept, and an idle
//! hour is one piece.

use crate::numeric::{greater, lesser};

/// Bytes that arrive evenly over some time, or a silence followed by one whole packet.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece(
    f32,
    /// Negative for a whole packet, which keeps a piece to eight bytes.
    f32,
);

impl Piece {
    pub(crate) fn even(seconds: f64, bytes: f64) -> Self {
        Self(seconds as f32, bytes as f32)
    }

    pub(crate) fn packet(silence: f64, bytes: f64) -> Self {
        Self(silence as f32, -bytes as f32)
    }

    pub(crate) fn seconds(self) -> f32 {
        self.0
    }

    pub(crate) fn bytes(self) -> f32 {
        self.1.abs()
    }

    /// The bytes that come at its very end.
    pub(crate) fn whole_bytes(self) -> f32 {
        greater(-self.1, 0.0)
    }

    pub(crate) fn is_packet(self) -> bool {
        self.1 < 0.0
    }
}

/// Joins arrivals into one piece for as long as a straight line stays close to them all.
#[derive(Debug, Clone)]
pub(crate) struct Joiner {
    tolerance: f64,
    seconds: f64,
    bytes: f64,
    /// The slopes that keep every arrival so far within the tolerance. Not yet set for a lone packet.
    least_rate: f64,
    most_rate: f64,
    lone_packet: bool,
}

impl Joiner {
    pub(crate) fn new(tolerance: f64) -> Self {
        Self {
            tolerance,
            seconds: 0.0,
            bytes: 0.0,
            least_rate: 0.0,
            most_rate: f64::INFINITY,
            lone_packet: false,
        }
    }

    #[inline(always)]
    pub(crate) fn packet(&mut self, silence: f64, bytes: f64, out: &mut Vec<Piece>) {
        self.add(silence, bytes, bytes, out);
    }

    pub(crate) fn even(&mut self, seconds: f64, bytes: f64, out: &mut Vec<Piece>) {
        self.add(seconds, bytes, 0.0, out);
    }

    /// `step` is how many of the bytes come at the very end.
    #[inline(always)]
    fn add(&mut self, seconds: f64, bytes: f64, step: f64, out: &mut Vec<Piece>) {
        // No line ends within the tolerance of a larger step, which spares most packets a division.
        if step > self.tolerance || !self.joins(seconds, bytes, step) {
            self.flush(out);
            (self.seconds, self.bytes, self.lone_packet) = (seconds, bytes, step > 0.0);
            if !self.lone_packet {
                (self.least_rate, self.most_rate) = self.slopes(seconds, bytes, 0.0);
            }
        }
    }

    /// Lengthens the piece in hand, if there is one and it then stays close enough.
    #[inline(always)]
    fn joins(&mut self, seconds: f64, bytes: f64, step: f64) -> bool {
        if self.lone_packet {
            (self.least_rate, self.most_rate) = self.slopes(self.seconds, self.bytes, self.bytes);
        }
        let (seconds, bytes) = (self.seconds + seconds, self.bytes + bytes);
        let (least, most) = self.slopes(seconds, bytes, step);
        let (least_rate, most_rate) =
            (greater(least, self.least_rate), lesser(most, self.most_rate));
        let fits = least_rate * seconds <= bytes && bytes <= most_rate * seconds;
        let joins = fits && (self.seconds > 0.0 || self.bytes > 0.0);
        if joins {
            *self = Self { seconds, bytes, least_rate, most_rate, lone_packet: false, ..*self };
        }
        joins
    }

    fn slopes(&self, seconds: f64, bytes: f64, step: f64) -> (f64, f64) {
        let per_second = 1.0 / greater(seconds, 1e-12);
        ((bytes - self.tolerance) * per_second, (bytes - step + self.tolerance) * per_second)
    }

    /// Ends the piece in hand.
    #[inline]
    pub(crate) fn flush(&mut self, out: &mut Vec<Piece>) {
        if self.lone_packet {
            out.push(Piece::packet(self.seconds, self.bytes));
        } else if self.seconds > 0.0 || self.bytes > 0.0 {
            out.push(Piece::even(self.seconds, self.bytes));
        }
        *self = Self::new(self.tolerance);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn joined(tolerance: f64, packets: impl IntoIterator<Item = (f64, f64)>) -> Vec<Piece> {
        let (mut joiner, mut pieces) = (Joiner::new(tolerance), Vec::new());
        packets.into_iter().for_each(|(gap, bytes)| joiner.packet(gap, bytes, &mut pieces));
        joiner.flush(&mut pieces);
        pieces
    }

    #[test]
    fn packets_larger_than_the_tolerance_stay_whole() {
        let pieces = joined(100.0, [(0.5, 1500.0), (0.25, 1000.0), (0.0, 600.0)]);
        let whole = [(0.5, 1500.0), (0.25, 1000.0), (0.0, 600.0)].map(|p| Piece::packet(p.0, p.1));
        assert_eq!(pieces, whole);
    }

    #[test]
    fn a_steady_train_is_one_piece_and_a_burst_after_silence_is_not_smeared() {
        let train = std::iter::repeat_n((1e-3, 1000.0), 500);
        assert_eq!(joined(5000.0, train.clone()), [Piece::even(0.5, 500_000.0)]);

        let pieces = joined(5000.0, [(60.0, 1000.0)].into_iter().chain(train));
        assert!(pieces.len() <= 3 && pieces[0].bytes() <= 6000.0, "{pieces:?}");
        assert_eq!(pieces.iter().map(|piece| piece.bytes()).sum::<f32>(), 501_000.0);
    }
}
