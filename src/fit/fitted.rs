//! A model held against the shadow queues.

use super::Family;
use super::evidence::{Evidence, Probe};
use super::sizing::Sizing;
use crate::model::FluidChain;
use crate::queue::FluidQueue;

/// A model whose need is this close to the replay's agrees with it, however much data there is.
const CLOSE_ENOUGH: f64 = 0.015;

/// A chain, and its loss at each probe.
#[derive(Debug, Clone)]
pub(super) struct Trial {
    pub chain: FluidChain,
    pub losses: Vec<(Probe, f64)>,
}

impl Trial {
    pub(super) fn new(chain: FluidChain, evidence: &Evidence<'_>) -> Self {
        let loss =
            |p: &Probe| FluidQueue::new(&chain, p.capacity).loss_ratio(evidence.queue.buffer);
        let losses = evidence.probes.iter().map(|probe| (*probe, loss(probe))).collect();
        Self { chain, losses }
    }

    /// How badly it matches the probes, in capacity and a little in loss. Too kind counts double.
    pub(super) fn misfit(&self, evidence: &Evidence<'_>) -> f64 {
        let one = |(probe, loss): &(Probe, f64)| {
            let in_capacity = evidence.capacity_ratio(probe, *loss).ln().abs();
            let in_loss = (loss / probe.loss).ln().abs().min(20.0);
            let bias = if *loss < probe.loss { 2.0 } else { 1.0 };
            (probe.weight + 0.1) * bias * (in_capacity + 0.02 * in_loss)
        };
        self.losses.iter().map(one).sum()
    }

    /// The most standard deviations by which a replayed loss is off, if the chain were the truth.
    ///
    /// The chain loses in Poisson episodes of exponential size, whose mean is one over its decay
    /// rate. Square roots make the spread of such a sum the same for few episodes as for many.
    pub(super) fn surprise(&self, evidence: &Evidence<'_>) -> f64 {
        let one = |(probe, loss): &(Probe, f64)| {
            if *loss > 0.0 && evidence.capacity_ratio(probe, *loss).ln().abs() < CLOSE_ENOUGH {
                return 0.0;
            }
            let Some(decay_rate) = self.chain.decay_rate(probe.capacity) else {
                return f64::INFINITY;
            };
            let episode = (1.0 / decay_rate).min(evidence.queue.buffer);
            (2.0 * evidence.bytes / episode).sqrt() * (probe.loss.sqrt() - loss.sqrt()).abs()
        };
        self.losses.iter().map(one).fold(0.0, f64::max)
    }

    /// Its need over the replay's, at the probe where they differ most.
    pub(super) fn error_ratio(&self, evidence: &Evidence<'_>) -> f64 {
        let ratios = self.losses.iter().map(|(probe, loss)| evidence.capacity_ratio(probe, *loss));
        ratios.max_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs())).unwrap_or(1.0)
    }
}

/// The model chosen for a link.
#[derive(Debug, Clone)]
pub(crate) struct Fitted {
    pub kind: Family,
    pub chain: FluidChain,
    /// The model's required capacity over the shadow queues', where they differ most.
    pub error_ratio: f64,
    /// Whether the shadow queues could well have come from this model, few as its parameters are.
    pub explains_traffic: bool,
    /// For such a model, the same fitted again without each spell of the traffic in turn.
    pub refits: Vec<FluidChain>,
    pub(super) known_losses: Vec<(f64, f64)>,
}

impl Fitted {
    pub(super) fn new(kind: Family, trial: Trial, evidence: &Evidence<'_>) -> Self {
        Self {
            kind,
            error_ratio: trial.error_ratio(evidence),
            explains_traffic: false,
            refits: Vec::new(),
            known_losses: trial
                .losses
                .iter()
                .map(|(probe, loss)| (probe.capacity, *loss))
                .collect(),
            chain: trial.chain,
        }
    }

    /// Sizing for the queue that the model was fitted for, in which it loses `own_loss`.
    pub(crate) fn sizing(&self, evidence: &Evidence<'_>, own_loss: f64) -> Sizing<'_> {
        let known = [&self.known_losses[..], &[(evidence.queue.capacity, own_loss)]].concat();
        Sizing::new(&self.chain, evidence.queue.buffer, known)
    }
}
