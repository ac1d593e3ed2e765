//! What the stages have found out about a link, side by side, before it is judged.

use super::classes::TrafficClass;
use super::closed_loop::Slowdown;
use super::measured::Measured;
use super::plan::Answers;
use super::plan::forecast::WindowForecast;
use super::predicted::Predicted;
use crate::caveat::Caveats;

/// In bytes and seconds. What cannot be known is `None`, with a caveat that says why.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Figures {
    /// With the allowance for the drops that are excused, where senders back off.
    pub loss_target: f64,
    /// `None` unless they do.
    pub slowdown: Option<Slowdown>,
    pub measured: Measured,
    pub predicted: Predicted,
    pub forecast: WindowForecast,
    pub classes: Vec<TrafficClass>,
    /// What the classes need on links of their own, over what they need together.
    pub sharing_gain: Option<f64>,
    pub answers: Answers,
    pub caveats: Caveats,
}

impl Figures {
    /// The same without the fitted models, which take far more memory than the rest.
    pub(super) fn without_models(self) -> Self {
        let classes = self.classes.into_iter().map(|class| TrafficClass { chain: None, ..class });
        let predicted = Predicted { chain: None, ..self.predicted };
        Self { classes: classes.collect(), predicted, ..self }
    }
}
