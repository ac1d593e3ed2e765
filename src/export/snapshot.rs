//! The daemon at one moment. Everything served over HTTP is rendered from this alone.

use std::sync::Arc;

use crate::assess::{Admission, Assessment, Contributors};
use crate::config::LinkConfig;
use crate::link::Link;
use crate::measure::Totals;
use crate::outlook::Outlook;
use crate::source::{ObservationPoint, QueueState};

#[derive(Debug, Clone)]
pub(crate) struct Snapshot {
    /// In the order of the settings.
    pub links: Vec<LinkSnapshot>,
    /// Of the links whose history is kept.
    pub outlooks: Vec<OutlookSnapshot>,
    /// Whether the settings in use are the last that were asked for.
    pub reload_succeeded: bool,
    /// Whether the state file was written at the last try, if there has been one.
    pub save_succeeded: Option<bool>,
    pub process: Process,
}

#[derive(Debug, Clone)]
pub(crate) struct LinkSnapshot {
    pub config: Arc<LinkConfig>,
    /// The open source, or why it is closed.
    pub source: Result<ObservationPoint, String>,
    /// The queue as configured and discovered, if it is known.
    pub link: Option<Link>,
    /// `None` until measuring starts.
    pub steps: Option<Steps>,
    pub counts: Counts,
    /// Of the last window, with the daemon's own caveats. It has no figures while the source is
    /// down or they are stale.
    pub assessment: Assessment,
    pub peaks: Peaks,
    pub contributors: Option<Box<Contributors>>,
    /// The links of its shaper's classes, by name.
    pub classes: Vec<Self>,
}

impl LinkSnapshot {
    /// The loss target, with the expected congestion loss of senders that back off.
    pub(crate) fn total_loss_target(&self) -> f64 {
        let closed_loop = self.assessment.figures.closed_loop;
        closed_loop.map_or(self.config.queue.target, |part| part.congestion.total_limit)
    }

    /// One answer for each profile, verdict or not, with the daemon's own caveats added.
    pub(crate) fn admission(&self) -> impl Iterator<Item = Admission> {
        self.config.plan.profiles.iter().enumerate().map(|(index, profile)| {
            let assessed = self.assessment.figures.admission.get(index).cloned();
            assessed.unwrap_or_else(|| Admission::unknown(profile)).under(self.assessment.caveats())
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct OutlookSnapshot {
    pub link: String,
    /// The time watched that was on the disk after the last save, if there has been one.
    pub stored_seconds: Option<f64>,
    /// `None` until the history has been read.
    pub outlook: Option<Outlook>,
}

/// The lengths of slot and window in use, in seconds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Steps {
    pub slot: f64,
    pub window: f64,
}

/// Counts since the link was started. What is `None` is not being counted.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Counts {
    pub totals: Option<Totals>,
    pub kernel_drops: Option<u64>,
    pub kernel_marks: Option<u64>,
    pub queue_state: Option<QueueState>,
    pub capture_drops: Option<u64>,
    pub windows: u64,
    /// Windows assessed more than a window after their end, or never.
    pub late_windows: u64,
    /// Panics in the link's source or solving.
    pub failures: u64,
}

/// The highest values of the last few minutes, so that none falls between two scrapes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Peaks {
    pub slot_rate: Option<f64>,
    pub burst_size: Option<f64>,
    pub queueing_delay: Option<f64>,
}

/// What the daemon itself costs.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Process {
    pub cpu_seconds: Option<f64>,
    pub resident_bytes: Option<f64>,
    pub open_files: Option<f64>,
    /// Seconds since 1970.
    pub start_time: f64,
}
