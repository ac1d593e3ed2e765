//! The figures that come from the model.

use std::sync::Arc;

use serde::Serialize;

use super::advice::{Advice, advise};
use super::prediction::{Prediction, Solution};
use crate::assess::check::DelayTarget;
use crate::assess::plan::required_buffer::{BufferHints, RequiredBuffer};
use crate::fit::Family;
use crate::link::Link;
use crate::measure::Record;
use crate::model::{BandwidthCurve, FluidChain};

/// The model's chance that an unlimited buffer holds more than the real one can.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Overflow {
    /// The papers' lower bound.
    pub lower: f64,
    /// The model's own value.
    pub estimate: f64,
    /// The papers' upper bound.
    pub upper: f64,
}

/// Which model a prediction rests on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct ModelSummary {
    pub kind: Family,
    pub states: usize,
}

/// Field names are the JSON keys. All are `None` where there is no prediction.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct ModelFigures {
    pub model: Option<ModelSummary>,
    pub model_error_ratio: Option<f64>,
    /// Whether a required buffer was sought. If so, `None` means that no buffer is enough.
    #[serde(skip)]
    pub is_sized: bool,
    pub required_buffer: Option<f64>,
    /// The smallest token bucket that meets the target, on a link that has one.
    pub required_bucket: Option<f64>,
    pub advice: Option<Advice>,
    /// The papers' quantities, which are about an unlimited buffer.
    pub overflow_probability: Option<Overflow>,
    pub effective_bandwidth: Option<f64>,
    pub decay_rate: Option<f64>,
    #[serde(skip)]
    pub bandwidth_curve: Option<Box<BandwidthCurve>>,
    #[serde(skip)]
    pub chain: Option<Arc<FluidChain>>,
}

impl ModelFigures {
    /// The model and the papers' quantities. Only sums over a fleet need the curve.
    pub(crate) fn describe(
        kind: Family,
        solution: &Solution,
        link: &Link,
        with_curve: bool,
    ) -> Self {
        let Solution { chain, fifo, queue, .. } = solution;
        let tail = queue.tail(1.0);
        Self {
            model: Some(ModelSummary { kind, states: chain.states() }),
            overflow_probability: Some(Overflow {
                lower: tail.lower,
                estimate: tail.exact,
                upper: tail.upper,
            }),
            effective_bandwidth: Some(chain.effective_bandwidth(-link.target.ln() / fifo.buffer)),
            decay_rate: queue.decay_rate().map(|rate| rate / fifo.buffer),
            bandwidth_curve: with_curve.then(|| chain.bandwidth_curve().into()),
            chain: Some(Arc::clone(chain)),
            ..Self::default()
        }
    }

    /// Adds the required buffer and bucket, and the advice. `records` are what the model was fitted to.
    pub(crate) fn add_remedies(
        &mut self,
        prediction: &Prediction,
        records: &[Record],
        hints: BufferHints,
        link: &Link,
        delay: Option<DelayTarget>,
    ) {
        let RequiredBuffer { buffer, bucket } =
            RequiredBuffer::find(prediction, records, hints, link);
        (self.is_sized, self.required_buffer, self.required_bucket) = (true, buffer, bucket);
        self.advice = advise(prediction, records, buffer, link, delay.map(|delay| delay.seconds));
    }
}
