//! Whether the calibration data has moved enough, since a model was fitted, to fit it again.
//!
//! One window replaces a sixtieth of a full history, and seldom changes what the replay needs. Each
//! window is compared with the data of the last fit, so small changes cannot add up unseen.

use std::ops::RangeInclusive;

use super::calibration::{Calibration, CalibrationPoint};
use crate::link::Fifo;

/// The factors by which a capacity or the traffic's volume may change. Both are far inside the 90%
/// interval of a required capacity. A rise gets less room, since too little is the worse error.
const SAME_RATE: RangeInclusive<f64> = 0.985..=1.005;
/// The same for the loss at a calibration point, which moves about 20 times as much.
const SAME_LOSS: RangeInclusive<f64> = 0.75..=1.1;

/// What a fit depends on most, of its calibration data.
#[derive(Debug)]
pub(super) struct Digest {
    queue: Fifo,
    target: f64,
    bytes: f64,
    mean_rate: f64,
    points: Vec<CalibrationPoint>,
}

impl Digest {
    pub(super) fn new(data: &Calibration<'_>) -> Self {
        let Calibration { queue, target, bytes, mean_rate, .. } = *data;
        Self { queue, target, bytes, mean_rate, points: data.points.clone() }
    }

    pub(super) fn still_describes(&self, data: &Calibration<'_>) -> bool {
        let is_same = |(old, new): (&CalibrationPoint, &CalibrationPoint)| {
            old.is_reliable == new.is_reliable
                && SAME_RATE.contains(&(new.capacity / old.capacity))
                && SAME_LOSS.contains(&(new.loss / old.loss))
        };
        (self.queue, self.target) == (data.queue, data.target)
            && SAME_RATE.contains(&(data.bytes / self.bytes))
            && SAME_RATE.contains(&(data.mean_rate / self.mean_rate))
            && self.points.len() == data.points.len()
            && self.points.iter().zip(&data.points).all(is_same)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::fit::{Family, Fitter};
    use crate::link::Link;
    use crate::measure::{Piece, Record};

    /// Bursts of random length at 4 MB/s, a quarter of the time.
    fn bursts() -> Record {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let mut record = Record { tolerance: 40.0, ..Record::default() };
        for _ in 0..5000 {
            let [on, off] = [5e-3, 15e-3].map(|mean| -mean * rng.random::<f64>().ln());
            record.pieces.extend([Piece::even(on, 4e6 * on), Piece::even(off, 0.0)]);
            (record.seconds, record.bytes) = (record.seconds + on + off, record.bytes + 4e6 * on);
        }
        record
    }

    #[test]
    fn a_model_is_kept_for_the_same_replay_but_not_after_one_burst_or_for_another_link() {
        let link = Link::new(5e6, 2e4, 1e-4).unwrap();
        let mut with_burst = bursts();
        with_burst.pieces.push(Piece::even(0.01, 8e4));
        (with_burst.seconds, with_burst.bytes) =
            (with_burst.seconds + 0.01, with_burst.bytes + 8e4);
        let deeper = Link::new(5e6, 2.001e4, 1e-4).unwrap();
        for (record, next_link, is_kept) in
            [(bursts(), link, true), (with_burst, link, false), (bursts(), deeper, false)]
        {
            let mut fitter = Fitter::new(Family::Auto);
            let mut chain = |record: Record, link: &Link| {
                fitter.fit(&Calibration::gather(&[record], link, None), 0.0).unwrap().chain
            };
            assert_eq!(Arc::ptr_eq(&chain(bursts(), &link), &chain(record, &next_link)), is_kept);
        }
    }

    #[test]
    fn small_changes_add_up_to_a_new_fit() {
        let (records, link) = ([bursts()], Link::new(5e6, 2e4, 1e-4).unwrap());
        let mut data = Calibration::gather(&records, &link, None);
        let mut fitter = Fitter::new(Family::Auto);
        let first = fitter.fit(&data, 0.0).unwrap().chain;
        let kept = [(); 3].map(|()| {
            data.points[0].capacity *= 1.002;
            Arc::ptr_eq(&first, &fitter.fit(&data, 0.0).unwrap().chain)
        });
        assert_eq!(kept, [true, true, false]);
    }
}
