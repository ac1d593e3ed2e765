//! The figures that come from the model.

use std::sync::Arc;

use serde::Serialize;

use super::interval::Interval;
use super::open_loop::advice::{Advice, advise};
use super::open_loop::prediction::{Prediction, Solution};
use super::plan::required_buffer::RequiredBuffer;
use super::status::Standing;
use crate::caveat::Caveat;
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
pub(crate) struct Predicted {
    pub model: Option<ModelSummary>,
    pub model_error_ratio: Option<f64>,
    pub predicted_loss_ratio: Option<f64>,
    pub predicted_loss_interval: Option<Interval>,
    pub required_capacity: Option<f64>,
    pub required_capacity_interval: Option<Interval>,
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

impl Prediction {
    /// The chain, unless the traffic is heavy-tailed and so has no exponential bound.
    pub(super) fn bounded_chain(&self) -> Option<&FluidChain> {
        (!self.estimate.caveats.contains(&Caveat::HeavyTails)).then_some(&self.solution.chain)
    }

    /// The effective bandwidth for a buffer and a target.
    pub(super) fn effective_bandwidth(&self, buffer: f64, target: f64) -> Option<f64> {
        Some(self.bounded_chain()?.effective_bandwidth(-target.ln() / buffer))
    }
}

impl Predicted {
    /// `records` are what the model was fitted to. Only sums over a fleet need the curve.
    pub(super) fn of(
        prediction: &Prediction,
        records: &[Record],
        link: &Link,
        delay_target: Option<f64>,
        with_curve: bool,
    ) -> Self {
        let (estimate, bounded) = (&prediction.estimate, prediction.bounded_chain());
        let Solution { chain, fifo, queue, .. } = &prediction.solution;
        let (room, tail) = (RequiredBuffer::of(prediction, records, link), queue.tail(1.0));
        let (lower, upper) = if bounded.is_some() { (tail.lower, tail.upper) } else { (0.0, 1.0) };
        Self {
            model: Some(ModelSummary { kind: prediction.family, states: chain.states() }),
            model_error_ratio: Some(estimate.error_ratio),
            predicted_loss_ratio: Some(estimate.loss),
            predicted_loss_interval: estimate.requirement.map(|need| need.loss_interval),
            required_capacity: estimate.requirement.map(|need| need.capacity),
            required_capacity_interval: estimate.requirement.map(|need| need.capacity_interval),
            required_buffer: room.buffer,
            required_bucket: room.bucket,
            advice: advise(prediction, room.buffer, link, delay_target),
            overflow_probability: Some(Overflow { lower, estimate: tail.exact, upper }),
            effective_bandwidth: prediction.effective_bandwidth(fifo.buffer, link.target),
            decay_rate: bounded.and_then(|_| queue.decay_rate()).map(|rate| rate / fifo.buffer),
            bandwidth_curve: bounded
                .filter(|_| with_curve)
                .map(|chain| chain.bandwidth_curve().into()),
            chain: Some(Arc::clone(chain)),
        }
    }

    pub(super) fn standing(&self, target: f64, is_doubted: bool) -> Standing {
        let could_miss = self.predicted_loss_interval.is_some_and(|range| range.high > target);
        Standing::of(self.predicted_loss_ratio, target, is_doubted || could_miss)
    }
}
