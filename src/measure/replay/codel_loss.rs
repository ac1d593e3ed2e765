//! What CoDel drops of traffic that ignores it. Unlike a FIFO of its target, it forgives short bursts.

use crate::link::{Link, Packet, QueueKind};
use crate::measure::flows::call_probe::bundle_bytes;
use crate::measure::record::Record;

/// The bytes of `record` that are dropped on `link`, if they are all of one flow.
pub(crate) fn codel_loss(record: &Record, link: &Link) -> f64 {
    let mut queue = Link { queue: QueueKind::Codel, ..*link }.packet_queue();
    // Not by the link's capacity, so that a search costs the same at each.
    let bytes = bundle_bytes(record.mean_rate());
    let (mut now, mut owed, mut dropped) = (0.0, 0.0, 0.0);
    for (pieces, weight) in record.weighted() {
        for piece in pieces {
            let (seconds, brought) = (f64::from(piece.seconds()), f64::from(piece.bytes()));
            let mut due = bytes - owed;
            while due <= brought {
                let time = now + seconds * if piece.is_packet() { 1.0 } else { due / brought };
                queue.offer(Packet { time, bytes, ..Packet::default() }, &mut |_, wait| {
                    dropped += if wait.is_none() { f64::from(weight) * bytes } else { 0.0 };
                });
                due += bytes;
            }
            (now, owed) = (now + seconds, brought - (due - bytes));
        }
    }
    dropped
}
