//! The least buffer and the smallest token bucket that meet the target at the link's capacity.

use super::search::{least, least_in_few_steps};
use crate::assess::open_loop::prediction::{Prediction, loss};
use crate::fit::loss_in;
use crate::link::{Link, SizingParameter};
use crate::measure::{LossCurve, Record, SearchTarget, extent};
use crate::units::FULL_PACKET_BYTES;

/// A size is found to within this share, which is below the three digits that are shown.
const TOLERANCE: f64 = 1e-3;
/// The replay's search starts no lower than about one packet.
const MIN_GUESS_BYTES: f64 = 1e3;
/// A record may stray by its tolerance either way, so a replay can hide a backlog of twice that.
const BLUR: f64 = 2.0;
/// That is allowed for in a buffer of fewer tolerances than this.
const NEAR_BLUR: f64 = 16.0;
/// Even a model that explains the traffic is a fluid, and knows nothing of single packets. Below
/// this share of the buffer that it was fitted for, the replay has a say.
const FAR_BELOW_BUFFER: f64 = 0.25;
/// Shares of that buffer that stand for none, in the model and as the start of a search.
const NEXT_TO_NONE: (f64, f64) = (1e-9, 1e-6);

/// Each is `None` if no size is enough.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct RequiredBuffer {
    pub buffer: Option<f64>,
    pub bucket: Option<f64>,
}

/// What is known of the required buffer before it is sought.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct BufferHints {
    /// The most that the link's shadow queue held of the traffic, if it held all.
    pub peak_backlog: Option<f64>,
    /// That of the window before. Starting there saves most of the replays.
    pub last_required: Option<f64>,
}

impl RequiredBuffer {
    pub(crate) fn find(
        prediction: &Prediction,
        records: &[Record],
        hints: BufferHints,
        link: &Link,
    ) -> Self {
        let (seconds, bytes) = extent(records);
        if link.bottleneck().capacity <= bytes / seconds * (1.0 - link.target) {
            return Self::default();
        }
        let (search, solution) = (Search { prediction, records, hints }, &prediction.solution);
        let (buffer, bucket) = (link.adjustable_buffer(), link.bucket());
        let Some(fast) = link.fast_stage() else {
            // Without a peak rate, bucket and buffer stand in for each other byte for byte.
            let pooled = link.plain(solution.fifo);
            let total = search.least(&pooled, (SizingParameter::Buffer, pooled.buffer), |size| {
                solution.loss_with(size)
            });
            return Self {
                buffer: total.map(|total| (total - bucket.unwrap_or(0.0)).max(0.0)),
                bucket: bucket.and(total).map(|total| (total - buffer).max(0.0)),
            };
        };
        let staged = |parameter: SizingParameter, present: f64| {
            search.least(link, (parameter, present), |size| {
                loss(&link.with(parameter, size), &solution.chain)
            })
        };
        // Nothing behind the fast stage makes up for what that loses.
        let fast_suffices = loss_in(&solution.chain, fast) < link.target;
        Self {
            buffer: (bucket.is_some() || fast_suffices)
                .then(|| staged(SizingParameter::Buffer, buffer))
                .flatten(),
            bucket: bucket
                .filter(|_| fast_suffices)
                .and_then(|now| staged(SizingParameter::Bucket, now)),
        }
    }
}

struct Search<'a> {
    prediction: &'a Prediction,
    records: &'a [Record],
    hints: BufferHints,
}

impl Search<'_> {
    /// The least setting of a parameter that is now at `present`.
    fn least(
        &self,
        link: &Link,
        (parameter, present): (SizingParameter, f64),
        loss_at: impl Fn(f64) -> f64,
    ) -> Option<f64> {
        let (own, lost) = (self.prediction.solution.fifo.buffer, self.prediction.estimate.loss);
        let search = |guess: (f64, f64)| match link.fast_stage() {
            Some(_) => least_in_few_steps(&loss_at, link.target, (present, lost), guess),
            None => least(&loss_at, link.target, guess.0, 2.0, TOLERANCE),
        };
        // The model was held to the link's own buffer. Far from it, slow swings or single packets
        // may matter that it does not know, so the replay sets a floor.
        let floor = |guess: f64| {
            let mut curve = LossCurve::new(
                self.records,
                SearchTarget::Of(*link, parameter),
                guess.max(MIN_GUESS_BYTES),
            );
            let (replayed, _) = curve.least(link.target)?;
            let blur = self.records.iter().fold(0.0, |most, record| record.tolerance.max(most));
            if parameter != SizingParameter::Buffer || replayed >= NEAR_BLUR * blur {
                return Some(replayed);
            }
            // The shadow queue saw every packet, so its peak backlog is certain to be enough.
            let enough = self.hints.peak_backlog.filter(|_| link.fast_stage().is_none());
            let enough = enough.map_or(f64::INFINITY, |bytes| bytes.max(FULL_PACKET_BYTES));
            Some((replayed + BLUR * blur).min(enough))
        };
        if !self.prediction.explains_traffic {
            let last = self.hints.last_required.filter(|_| parameter == SizingParameter::Buffer);
            let floor = floor(last.unwrap_or(own))?;
            let guess = floor.max(NEXT_TO_NONE.1 * own);
            return match loss_at(guess) {
                lost if lost <= link.target => Some(floor),
                lost => search((guess, lost)).map(|size| size.max(floor)),
            };
        }
        let needs_none = lost <= link.target && loss_at(NEXT_TO_NONE.0 * own) <= link.target;
        let modelled = if needs_none { 0.0 } else { search((2.0 * own, loss_at(2.0 * own)))? };
        Some(if modelled > FAR_BELOW_BUFFER * own {
            modelled
        } else {
            modelled.max(floor(modelled)?)
        })
    }
}
