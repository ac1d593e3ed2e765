//! What the latest window alone shows.

use std::slice;

use serde::Serialize;

use crate::link::Link;
use crate::measure::{Distributions, Sampling, Window, replayed_need};

/// Field names are the JSON keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct Measured {
    pub mean_rate: Option<f64>,
    pub replayed_loss_ratio: Option<f64>,
    pub replayed_required_capacity: Option<f64>,
    /// The share of the accepted bytes that waited longer than the delay target, if there is one.
    #[serde(skip)]
    pub replayed_late_ratio: Option<f64>,
    #[serde(flatten)]
    pub distributions: Distributions,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampling: Option<Sampling>,
}

impl Measured {
    pub(super) fn of_window(
        window: &Window,
        link: &Link,
        replayed_late_ratio: Option<f64>,
    ) -> Self {
        let record = &window.record;
        Self {
            mean_rate: (record.seconds > 0.0).then(|| record.mean_rate()),
            // What one window lets into a two-stage queue may be dropped in the next.
            replayed_loss_ratio: Some(
                (window.replayed_dropped_bytes / record.bytes.max(1.0)).min(1.0),
            ),
            replayed_required_capacity: replayed_need(slice::from_ref(record), link),
            replayed_late_ratio,
            distributions: window.distributions,
            sampling: window.sampling,
        }
    }
}
