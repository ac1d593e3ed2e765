//! The names of the model families.

use serde::{Deserialize, Serialize};

/// A family of traffic models, or the choice among them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Family {
    /// Whichever agrees best with the traffic replayed through queues
    #[default]
    Auto,
    /// One source that is either on or off
    OnOff,
    /// Many on-off sources together, able to rise above the highest rate seen
    BirthDeath,
    /// Slow regimes over fast states
    MultiTimescale,
    /// One source whose on and off times need not be exponential
    SemiMarkov,
}

impl Family {
    /// The name used in flags, settings and labels.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::OnOff => "on-off",
            Self::BirthDeath => "birth-death",
            Self::MultiTimescale => "multi-timescale",
            Self::SemiMarkov => "semi-markov",
        }
    }
}
