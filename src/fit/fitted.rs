//! A model held against the shadow queues.

use super::Family;
use super::evidence::{Evidence, Probe};
use super::sizing::{Sizing, loss_in};
use crate::link::Fifo;
use crate::model::FluidChain;

/// However much data there is, a model agrees with the replay if its loss is this close, or, far
/// above the target and away from the link's capacity, if its need is.
const CLOSE_IN_LOSS: f64 = 0.15;
const CLOSE_IN_CAPACITY: f64 = 0.03;
const FAR_ABOVE: f64 = 30.0;
const SURE_EPISODES: f64 = 20.0;
const FEW_EPISODES: f64 = 6.0;

/// What a chain says at a probe.
#[derive(Debug, Clone, Copy)]
struct Answer {
    probe: Probe,
    loss: f64,
    /// The chain's need for the probe's loss, over the replay's.
    ratio: f64,
}

/// A chain, and what it says at each probe.
#[derive(Debug, Clone)]
pub(super) struct Trial {
    chain: FluidChain,
    answers: Vec<Answer>,
}

impl Trial {
    pub(super) fn new(chain: FluidChain, evidence: &Evidence<'_>) -> Self {
        let loss =
            |probe: &Probe| loss_in(&chain, Fifo { capacity: probe.capacity, ..evidence.queue });
        let losses = evidence.all_probes().map(|probe| (*probe, loss(probe))).collect();
        Self::with_losses(chain, losses, evidence)
    }

    pub(super) fn with_losses(
        chain: FluidChain,
        losses: Vec<(Probe, f64)>,
        evidence: &Evidence<'_>,
    ) -> Self {
        let known = losses.iter().map(|(probe, loss)| (probe.capacity, *loss)).collect();
        let mut sizing = Sizing::new(&chain, evidence.queue.buffer, known);
        let answer = |(probe, loss): (Probe, f64)| Answer {
            probe,
            loss,
            ratio: sizing.rough_need(probe.loss) / probe.capacity,
        };
        let answers = losses.into_iter().map(answer).collect();
        Self { chain, answers }
    }

    /// The answers at probes that the traffic can bear out.
    fn telling(&self) -> impl Iterator<Item = &Answer> {
        self.answers.iter().filter(|answer| answer.probe.visible)
    }

    /// How badly it matches the probes, in capacity and a little in loss. Too kind counts double.
    pub(super) fn misfit(&self) -> f64 {
        let one = |&Answer { probe, loss, ratio }: &Answer| {
            let in_loss = (loss / probe.loss).ln().abs().min(20.0);
            let bias = if loss < probe.loss { 2.0 } else { 1.0 };
            (probe.weight + 0.1) * bias * (ratio.ln().abs() + 0.02 * in_loss)
        };
        self.telling().map(one).sum()
    }

    /// The most standard deviations by which a replayed loss is off, if the chain were the truth.
    ///
    /// The chain loses in Poisson episodes of exponential size, whose mean is one over its decay
    /// rate. Square roots make the spread of such a sum the same for few episodes as for many.
    pub(super) fn surprise(&self, evidence: &Evidence<'_>) -> f64 {
        let one = |&Answer { probe, loss, ratio }: &Answer| {
            let matters = probe.loss <= FAR_ABOVE * evidence.target
                || probe.capacity == evidence.queue.capacity;
            if (loss / probe.loss).ln().abs() < CLOSE_IN_LOSS
                || !matters && ratio.ln().abs() < CLOSE_IN_CAPACITY
            {
                return 0.0;
            }
            let Some(decay_rate) = self.chain.decay_rate(probe.capacity) else {
                return f64::INFINITY;
            };
            let episode = (1.0 / decay_rate).min(2.0 * evidence.queue.buffer);
            (2.0 * evidence.bytes / episode).sqrt() * (probe.loss.sqrt() - loss.sqrt()).abs()
        };
        self.telling().map(one).fold(0.0, f64::max)
    }

    /// The logarithm of its need over the replay's, where the replay is surest.
    fn surest_error(&self) -> Option<f64> {
        self.surest().map(|answer| answer.ratio.ln())
    }

    fn surest(&self) -> Option<&Answer> {
        self.telling().max_by(|a, b| a.probe.episodes.total_cmp(&b.probe.episodes))
    }

    /// Whether that is within `limit`. A replay of very few episodes may have been lucky, so there
    /// the chain may ask for more.
    pub(super) fn is_close_where_surest(&self, limit: f64) -> bool {
        self.surest().is_some_and(|answer| {
            let luck = (FEW_EPISODES / answer.probe.episodes.max(1.0)).max(1.0);
            (-limit..=limit * luck).contains(&answer.ratio.ln())
        })
    }

    /// By how many standard errors it misses what the link itself loses, if that is known well.
    pub(super) fn own_error(&self, evidence: &Evidence<'_>) -> f64 {
        let own =
            self.answers.iter().find(|answer| answer.probe.capacity == evidence.queue.capacity);
        own.filter(|own| own.probe.episodes >= SURE_EPISODES).map_or(0.0, |own| {
            ((own.loss / own.probe.loss).ln().abs() - CLOSE_IN_LOSS) * own.probe.episodes.sqrt()
        })
    }

    /// Whether some probes have many episodes, and its need is close to the replay's at them all.
    pub(super) fn agrees_where_sure(&self) -> bool {
        let mut sure =
            self.telling().filter(|answer| answer.probe.episodes >= SURE_EPISODES).peekable();
        sure.peek().is_some()
            && sure.all(|answer| answer.ratio.ln().abs() < 1.5 * CLOSE_IN_CAPACITY)
    }

    /// Its need over the replay's, for the loss of a probe.
    pub(super) fn ratio_at(&self, loss: f64) -> f64 {
        self.answers.iter().find(|answer| answer.probe.loss == loss).map_or(1.0, |a| a.ratio)
    }
}

/// The model chosen for a link.
#[derive(Debug, Clone)]
pub(crate) struct Fitted {
    pub kind: Family,
    pub chain: FluidChain,
    /// The model's required capacity over the shadow queues', where they differ most.
    pub error_ratio: f64,
    /// The same as a logarithm, where the shadow queues are surest.
    pub surest_error: f64,
    /// The standard error of the logarithm of its need. Only for a model of few parameters that
    /// explains the traffic.
    pub scatter: Option<f64>,
    /// Whether bursts are so heavy-tailed that the chain's exponential tail is not the traffic's.
    pub heavy_tailed: bool,
    known_losses: Vec<(f64, f64)>,
}

impl Fitted {
    pub(super) fn new(kind: Family, trial: Trial) -> Self {
        let ratios = trial.telling().filter(|answer| answer.probe.weight > 0.0).map(|a| a.ratio);
        Self {
            kind,
            error_ratio: ratios.max_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs())).unwrap_or(1.0),
            surest_error: trial.surest_error().unwrap_or(0.0),
            scatter: None,
            heavy_tailed: false,
            known_losses: trial.answers.iter().map(|a| (a.probe.capacity, a.loss)).collect(),
            chain: trial.chain,
        }
    }

    /// Whether the traffic could well have come from this model, so that its tail can be believed.
    pub(crate) fn explains_traffic(&self) -> bool {
        self.scatter.is_some()
    }

    /// A birth-death chain of two states is an on-off source.
    pub(super) fn simplest(self) -> Self {
        if self.chain.states() == 2 { Self { kind: Family::OnOff, ..self } } else { self }
    }

    pub(super) fn sizing_from_probes(&self, evidence: &Evidence<'_>) -> Sizing<'_> {
        Sizing::new(&self.chain, evidence.queue.buffer, self.known_losses.clone())
    }

    /// Sizing for the queue that the model was fitted for, in which it loses `own_loss`.
    pub(crate) fn sizing(&self, evidence: &Evidence<'_>, own_loss: f64) -> Sizing<'_> {
        let Fifo { capacity, buffer } = evidence.queue;
        let elsewhere = self.known_losses.iter().copied().filter(|known| known.0 != capacity);
        Sizing::new(&self.chain, buffer, elsewhere.chain([(capacity, own_loss)]).collect())
    }
}
