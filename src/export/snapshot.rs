//! The daemon at one moment. Everything served over HTTP is rendered from this alone.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::assess::{Admission, Assessment, Caveat, Contributors, Status};
use crate::config::LinkConfig;
use crate::journal::Present;
use crate::link::Link;
use crate::measure::Totals;
use crate::outlook::Outlook;
use crate::source::{LimitedTime, ObservationPoint, QueueState};
use crate::trace::sflow::CollectorCounts;

#[derive(Debug, Clone)]
pub(crate) struct Snapshot {
    /// In the order of the settings.
    pub links: Vec<LinkSnapshot>,
    /// Of the links whose history is kept.
    pub outlooks: Vec<OutlookSnapshot>,
    /// When it was taken, in seconds since 1970.
    pub time: f64,
    /// Why the last settings that were asked for are not in use, if they are not.
    pub reload_error: Option<String>,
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
    /// What its switch calls it, if it is a switch port.
    pub port_name: Option<Arc<str>>,
    /// Of the last window, with the daemon's own caveats. It has no figures while the source is
    /// down or they are stale.
    pub assessment: Assessment,
    /// How long ago that window ended, if the assessment has its figures.
    pub age_seconds: Option<f64>,
    pub present: Present,
    pub peaks: Peaks,
    pub contributors: Option<Box<Contributors>>,
    /// The links that its source has found, by name.
    pub discovered: Vec<Self>,
}

impl Snapshot {
    pub(crate) fn all_links(&self) -> impl Iterator<Item = &LinkSnapshot> {
        self.links.iter().flat_map(LinkSnapshot::with_discovered).filter(|link| link.is_listed())
    }

    /// What is wrong with the daemon itself, in whole sentences.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let reload = self.reload_error.as_ref().map(|cause| {
            format!("The last reload was refused, so the earlier settings still hold: {cause}")
        });
        let save = (self.save_succeeded == Some(false)).then(|| "The state cannot be saved, so a restart would lose recent history. The log gives the cause.".to_owned());
        reload.into_iter().chain(save).collect()
    }
}

impl LinkSnapshot {
    pub(crate) fn status(&self) -> Status {
        self.assessment.judgement.status
    }

    pub(crate) fn capacity(&self) -> Option<f64> {
        self.link.map(|link| link.bottleneck().capacity)
    }

    /// The required capacity as a share of the link's.
    pub(crate) fn strain(&self) -> Option<f64> {
        Some(self.assessment.overall_required_capacity()? / self.capacity()?)
    }

    /// With nothing else against it.
    pub(crate) fn is_idle(&self) -> bool {
        self.assessment.caveats().iter().filter(|one| one.may_hide_loss()).eq(&[Caveat::Idle])
    }

    /// By status and then by strain, with idle links last.
    pub(crate) fn worst_first(&self, other: &Self) -> Ordering {
        let group = |link: &Self| (!link.is_idle(), link.status());
        let strain = |link: &Self| link.strain().unwrap_or(0.0);
        group(other).cmp(&group(self)).then(strain(other).total_cmp(&strain(self)))
    }

    /// A receiver of sFlow has no status, so it is listed only while it has no port to show.
    pub(crate) fn is_listed(&self) -> bool {
        !self.config.is_receiver() || self.discovered.is_empty()
    }

    pub(crate) fn with_discovered(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.discovered)
    }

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
    pub limited: Option<Limited>,
    pub datagrams: Option<CollectorCounts>,
    pub windows: u64,
    /// Windows assessed more than a window after their end, or never.
    pub late_windows: u64,
    /// Panics in the link's source or solving.
    pub failures: u64,
}

/// For how long a shaper class has had a backlog.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limited {
    pub total: LimitedTime,
    recent: LimitedTime,
}

impl Limited {
    /// As long as a link's usual history.
    const MEMORY_SECONDS: f64 = 600.0;
    /// A class counts as limited from this share of the time on. Any transfer waits for a moment.
    const NOTABLE_SHARE: f64 = 0.05;

    pub(crate) fn add(&mut self, time: LimitedTime) {
        self.total = self.total.followed_by(time, 1.0);
        self.recent = self.recent.followed_by(time, (-time.watched / Self::MEMORY_SECONDS).exp());
    }

    /// Of the last ten minutes or so: the share at its ceiling, and the share held by its parent.
    pub(crate) fn shares(&self) -> [f64; 2] {
        [self.recent.by_ceiling, self.recent.by_parent].map(|it| it / self.recent.watched.max(1e-9))
    }
}

impl LinkSnapshot {
    /// Whether a shaper class is often at its ceiling, and whether its parent holds it back.
    pub(crate) fn is_limited(&self) -> [bool; 2] {
        let [ceiling, _] = self.counts.limited.unwrap_or_default().shares();
        [ceiling >= Limited::NOTABLE_SHARE, self.assessment.caveats().contains(&Caveat::ParentFull)]
    }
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
