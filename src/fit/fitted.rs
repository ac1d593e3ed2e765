//! The result of a fit.

use std::sync::Arc;

use super::calibration::Calibration;
use super::comparison::Comparison;
use super::family::Family;
use super::sizing::Sizing;
use crate::link::Fifo;
use crate::model::FluidChain;

/// The model chosen for a link.
#[derive(Debug, Clone)]
pub(crate) struct Fitted {
    pub kind: Family,
    pub chain: Arc<FluidChain>,
    /// The model's required capacity over the virtual queues', where they differ most.
    pub error_ratio: f64,
    /// The same as a logarithm, where the virtual queues have the most loss events.
    pub surest_error: f64,
    /// Of the logarithm of the required capacity. Only for a parametric model that explains the traffic.
    pub standard_error: Option<f64>,
    /// Whether the traffic's bursts are so heavy-tailed that no exponential tail is theirs. It does
    /// not depend on the family.
    pub heavy_tailed: bool,
    known_losses: Vec<(f64, f64)>,
}

impl Fitted {
    pub(super) fn new(
        kind: Family,
        comparison: Comparison,
        standard_error: Option<f64>,
        heavy_tailed: bool,
    ) -> Self {
        let weighted = comparison.reliable().filter(|at| at.point.weight > 0.0);
        let ratios = weighted.map(|at| at.capacity_ratio);
        Self {
            kind,
            error_ratio: ratios.max_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs())).unwrap_or(1.0),
            surest_error: comparison.surest().map_or(0.0, |at| at.capacity_ratio.ln()),
            standard_error,
            heavy_tailed,
            known_losses: comparison.losses(),
            chain: Arc::new(comparison.chain),
        }
    }

    /// Whether the traffic could well have come from this model, so that its tail can be believed.
    pub(crate) fn explains_traffic(&self) -> bool {
        self.standard_error.is_some()
    }

    /// Sizing for the queue that the model was fitted for, in which it loses `own_loss`.
    pub(crate) fn sizing(&self, data: &Calibration<'_>, own_loss: f64) -> Sizing<'_> {
        let Fifo { capacity, buffer } = data.queue;
        let elsewhere = self.known_losses.iter().copied().filter(|known| known.0 != capacity);
        Sizing::new(&self.chain, buffer, elsewhere.chain([(capacity, own_loss)]).collect())
    }
}
