//! How much of a record's traffic waits longer than a delay target.

use crate::link::Link;
use crate::measure::Record;

/// An even piece during which the wait passes the target is followed in this many steps.
const STEPS: u32 = 64;

/// The bytes of `record` that `link` accepts and keeps waiting for more than `delay` seconds, and
/// all the bytes that it accepts.
pub(crate) fn late_bytes(record: &Record, link: &Link, delay: f64) -> (f64, f64) {
    // A target that equals the buffer's drain time is not passed by rounding.
    let delay = delay * (1.0 + 1e-9);
    let mut queue = link.shadow();
    let (mut late, mut accepted) = (0.0, 0.0);
    for (pieces, weight) in record.weighted() {
        let mut count = |bytes: f64, is_late: bool| {
            accepted += f64::from(weight) * bytes;
            late += if is_late { f64::from(weight) * bytes } else { 0.0 };
        };
        for piece in pieces {
            let (seconds, bytes) = (f64::from(piece.seconds()), f64::from(piece.bytes()));
            if piece.is_packet() {
                if let Some(wait) = queue.packet(seconds, bytes, 1) {
                    count(bytes, wait > delay);
                }
                continue;
            }
            let mut whole = queue.clone();
            whole.even(seconds, bytes);
            let steps = if (queue.wait() > delay) == (whole.wait() > delay) { 1 } else { STEPS };
            let share = f64::from(steps).recip();
            for _ in 0..steps {
                let dropped = queue.dropped;
                queue.even(share * seconds, share * bytes);
                count((share * bytes - (queue.dropped - dropped)).max(0.0), queue.wait() > delay);
            }
        }
    }
    (late, accepted)
}
