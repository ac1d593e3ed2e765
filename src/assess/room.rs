//! The least buffer and the smallest token bucket that meet the target at the link's capacity.

use super::Assessment;
use super::prediction::Prediction;
use super::search::least;
use super::stages::loss;
use crate::fit::loss_in;
use crate::link::{Dial, Egress, Link};
use crate::measure::{Ladder, Record, Sought, extent};

/// Fills in the required buffer and bucket. Each stays `None` if no size is enough.
pub(super) fn size(prediction: &Prediction, records: &[Record], link: &Link, out: &mut Assessment) {
    let (seconds, bytes) = extent(records);
    if link.bottleneck().capacity <= bytes / seconds * (1.0 - link.target) {
        return;
    }
    let room = Room { prediction, records };
    let bucket = match link.egress {
        Egress::TokenBucket { bucket, .. } => Some(bucket),
        _ => None,
    };
    let Some(fast) = link.fast_stage() else {
        // Without a peak rate, bucket and buffer stand in for each other byte for byte.
        let pooled = link.plain(prediction.fifo);
        let loss_in = |buffer: f64| prediction.loss_with(buffer);
        let total = room.least(&pooled, Dial::Buffer, loss_in, 1e-3);
        out.required_buffer = total.map(|total| (total - bucket.unwrap_or(0.0)).max(0.0));
        out.required_bucket = bucket.and(total).map(|total| (total - link.buffer).max(0.0));
        return;
    };
    let staged = |dial: Dial| {
        room.least(link, dial, |size| loss(&link.with(dial, size), &prediction.chain), 0.01)
    };
    // Nothing behind the fast stage makes up for what that loses.
    let fast_loss = loss_in(&prediction.chain, fast);
    let fast_suffices = fast_loss < link.target;
    out.required_buffer =
        (bucket.is_some() || fast_suffices).then(|| staged(Dial::Buffer)).flatten();
    out.required_bucket =
        (bucket.is_some() && fast_suffices).then(|| staged(Dial::Bucket)).flatten();
}

struct Room<'a> {
    prediction: &'a Prediction,
    records: &'a [Record],
}

impl Room<'_> {
    fn least(
        &self,
        link: &Link,
        dial: Dial,
        loss_at: impl Fn(f64) -> f64,
        tolerance: f64,
    ) -> Option<f64> {
        let own = self.prediction.fifo.buffer;
        let replayed = |guess: f64| {
            let mut ladder = Ladder::new(self.records, Sought::Of(*link, dial), guess.max(1e3));
            ladder.least(link.target).map(|found| found.0)
        };
        let blur = self.records.iter().fold(0.0, |most, record| record.tolerance.max(most));
        let suffices = |size: f64| loss_at(size) <= link.target;
        let search = |guess: f64| least(&loss_at, link.target, guess, 2.0, tolerance);
        // The model was held to the link's own buffer. Far from it, slow swings or single packets
        // may matter that it does not know, so the replay sets a floor.
        let floor = |guess: f64| {
            let replayed = replayed(guess)?;
            Some(if dial == Dial::Buffer { replayed.max(2.0 * blur) } else { replayed })
        };
        if !self.prediction.explains_traffic {
            let floor = floor(own)?;
            return if suffices(floor) { Some(floor) } else { search(floor.max(1e-3 * own)) };
        }
        // A solver takes no buffer of exactly nothing.
        let modelled = if suffices(1e-9 * own) { 0.0 } else { search(own)? };
        Some(if modelled > 0.25 * own { modelled } else { modelled.max(floor(modelled)?) })
    }
}
