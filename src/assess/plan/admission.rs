//! A profile of flows that may be admitted to a link, and the answer for it.

use std::sync::Arc;

use serde::Serialize;

use crate::caveat::{Caveat, Caveats};
use crate::model::FluidChain;

/// What one more flow would send.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Flow {
    /// Each of these sources, so many times.
    Stated(Vec<(Arc<FluidChain>, f64)>),
    /// What the class with this index sends, over the number of flows that it now carries.
    TrafficClass { index: usize, flows: f64 },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Profile {
    pub name: String,
    pub flow: Flow,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Admission {
    pub profile: String,
    /// How many fit even if the present traffic needs the top of its interval.
    pub flows: Option<u64>,
    /// Whether `flows` is known, and no caveat may hide loss.
    pub trusted: bool,
    /// Those of the link and, for a class, those of the class.
    pub caveats: Caveats,
    pub flow_mean_rate: Option<f64>,
}

impl Admission {
    pub(crate) fn unknown(profile: &Profile) -> Self {
        let profile = profile.name.clone();
        Self {
            profile,
            flows: None,
            trusted: false,
            caveats: Caveats::default(),
            flow_mean_rate: None,
        }
    }

    /// The answer with more caveats, which settle whether the count is trusted.
    pub(crate) fn under(self, more: &[Caveat]) -> Self {
        let caveats = self.caveats.and(more);
        Self { trusted: self.flows.is_some() && !caveats.may_hide_loss(), caveats, ..self }
    }
}
