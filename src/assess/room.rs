//! The least buffer and the smallest token bucket that meet the target at the link's capacity.

use super::Assessment;
use super::prediction::Prediction;
use super::search::{least, least_in_few_steps};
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
    let room = Room { prediction, records, loss: out.predicted_loss_ratio.unwrap_or(1.0) };
    let (buffer, bucket) = match link.egress {
        Egress::Direct => (link.buffer, None),
        Egress::TokenBucket { bucket, .. } => (link.buffer, Some(bucket)),
        Egress::SecondHop { buffer, .. } => (buffer, None),
    };
    let Some(fast) = link.fast_stage() else {
        // Without a peak rate, bucket and buffer stand in for each other byte for byte.
        let (pooled, loss_in) = (link.plain(prediction.fifo), |size| prediction.loss_with(size));
        let total = room.least(&pooled, (Dial::Buffer, pooled.buffer), loss_in);
        out.required_buffer = total.map(|total| (total - bucket.unwrap_or(0.0)).max(0.0));
        out.required_bucket = bucket.and(total).map(|total| (total - buffer).max(0.0));
        return;
    };
    let staged = |dial: Dial, present: f64| {
        room.least(link, (dial, present), |size| loss(&link.with(dial, size), &prediction.chain))
    };
    // Nothing behind the fast stage makes up for what that loses.
    let fast_suffices = loss_in(&prediction.chain, fast) < link.target;
    if bucket.is_some() || fast_suffices {
        out.required_buffer = staged(Dial::Buffer, buffer);
    }
    out.required_bucket =
        bucket.filter(|_| fast_suffices).and_then(|now| staged(Dial::Bucket, now));
}

struct Room<'a> {
    prediction: &'a Prediction,
    records: &'a [Record],
    /// The link's predicted loss as it is.
    loss: f64,
}

impl Room<'_> {
    /// The least setting of a dial that is now at `present`.
    fn least(
        &self,
        link: &Link,
        (dial, present): (Dial, f64),
        loss_at: impl Fn(f64) -> f64,
    ) -> Option<f64> {
        let own = self.prediction.fifo.buffer;
        let search = |guess: (f64, f64)| match link.fast_stage() {
            Some(_) => least_in_few_steps(&loss_at, link.target, (present, self.loss), guess),
            None => least(&loss_at, link.target, guess.0, 2.0, 1e-3),
        };
        // The model was held to the link's own buffer. Far from it, slow swings or single packets
        // may matter that it does not know, so the replay sets a floor.
        let floor = |guess: f64| {
            let mut ladder = Ladder::new(self.records, Sought::Of(*link, dial), guess.max(1e3));
            let (replayed, _) = ladder.least(link.target)?;
            let blur = self.records.iter().fold(0.0, |most, record| record.tolerance.max(most));
            Some(if dial == Dial::Buffer { replayed.max(2.0 * blur) } else { replayed })
        };
        if !self.prediction.explains_traffic {
            let floor = floor(own)?;
            let guess = floor.max(1e-6 * own);
            return match loss_at(guess) {
                lost if lost <= link.target => Some(floor),
                lost => search((guess, lost)).map(|size| size.max(floor)),
            };
        }
        let needs_none = self.loss <= link.target && loss_at(1e-9 * own) <= link.target;
        let modelled = if needs_none { 0.0 } else { search((2.0 * own, loss_at(2.0 * own)))? };
        Some(if modelled > 0.25 * own { modelled } else { modelled.max(floor(modelled)?) })
    }
}
