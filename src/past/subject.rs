//! A link whose past has been read, or could not be.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::caveat::Caveat;
use crate::outlook::{Discards, Evidence, Past};
use crate::trace::Direction;

/// The `input` object of the JSON answer.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Input {
    /// Gaps left out.
    pub duration_seconds: f64,
    pub mean_rate: Option<f64>,
    pub read_as: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Subject {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    /// Where the source tells the two apart.
    pub direction: Option<Direction>,
    pub capacity: Option<f64>,
    pub discards: Option<Discards>,
    /// The names of the links that it sums, if it is a group.
    pub members: Vec<String>,
    pub input: Input,
    pub caveats: Vec<Caveat>,
    /// Whole sentences.
    pub warnings: Vec<String>,
}

impl Input {
    pub(crate) fn of(past: &Past, read_as: String) -> Self {
        let (duration_seconds, bytes) = past.extent();
        let mean_rate = (duration_seconds > 0.0).then(|| bytes / duration_seconds);
        Self { duration_seconds, mean_rate, read_as: Some(read_as) }
    }
}

impl Subject {
    pub(crate) fn named(name: &str) -> Self {
        let labels = BTreeMap::from([("link".to_owned(), name.to_owned())]);
        Self { name: name.to_owned(), labels, ..Self::default() }
    }

    pub(crate) fn evidence(&self) -> Evidence<'_> {
        Evidence { caveats: &self.caveats, discards: self.discards, speed: self.capacity }
    }

    pub(crate) fn direction_name(&self) -> Option<&'static str> {
        self.direction.map(|direction| if direction == Direction::In { "in" } else { "out" })
    }

    pub(crate) fn unreadable(self, error: &anyhow::Error) -> Self {
        Self { caveats: vec![Caveat::Unreadable], warnings: vec![format!("{error:#}.")], ..self }
    }
}
