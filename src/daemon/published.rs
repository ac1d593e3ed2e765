//! What a link has published, and how much of it still holds at a given moment.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::assess::{Assessment, Caveat, Contributors};
use crate::config::LinkConfig;
use crate::export::page::Timeline;
use crate::export::snapshot::{Counts, LinkSnapshot, Peaks, Steps};
use crate::journal::Present;
use crate::link::Link;
use crate::measure::{Distributions, Host};
use crate::source::ObservationPoint;

/// A verdict is stale after two windows and this.
const GRACE: Duration = Duration::from_secs(5);
/// Longer than any usual scrape interval.
const PEAK_HOLD: Duration = Duration::from_secs(120);
/// Peaks this close together share an entry, which bounds their number.
const PEAK_STEP: Duration = Duration::from_secs(5);

/// Held under a lock, but only ever for a copy.
pub(super) struct Published {
    config: Arc<LinkConfig>,
    pub source: Result<ObservationPoint, String>,
    pub link: Option<Link>,
    /// Whether that is the slowest of the rates that a shaper swings between.
    pub is_varying: bool,
    pub steps: Option<Steps>,
    pub counts: Counts,
    pub port_name: Option<Arc<str>>,
    /// The windows since the last break.
    pub timeline: Timeline,
    pub contributors: Option<Contributors>,
    /// What the link would need without a host.
    pub need_without: Option<(Host, f64)>,
    /// Since when windows have been expected without a break.
    measuring_since: Option<Instant>,
    /// The last verdict, and when its window ended.
    verdict: Option<(Assessment, Instant)>,
    peaks: VecDeque<(Instant, Peaks)>,
}

fn higher(one: Peaks, other: Peaks) -> Peaks {
    let max = |one: Option<f64>, other| one.into_iter().chain(other).reduce(f64::max);
    Peaks {
        slot_rate: max(one.slot_rate, other.slot_rate),
        burst_size: max(one.burst_size, other.burst_size),
        queueing_delay: max(one.queueing_delay, other.queueing_delay),
    }
}

impl Published {
    pub(super) fn new(config: Arc<LinkConfig>) -> Self {
        Self {
            source: Err("it has not been opened yet".into()),
            link: config.queue.link(None).ok(),
            is_varying: false,
            steps: None,
            counts: Counts::default(),
            port_name: None,
            timeline: Timeline::default(),
            contributors: None,
            need_without: None,
            measuring_since: None,
            verdict: None,
            peaks: VecDeque::new(),
            config,
        }
    }

    /// Says whether traffic is being measured. No verdict from before a break is shown after it.
    pub(super) fn set_measuring(&mut self, measuring: bool, now: Instant) {
        self.measuring_since = measuring.then(|| self.measuring_since.unwrap_or(now));
        if !measuring {
            self.timeline = Timeline::default();
            (self.contributors, self.counts.queue_state) = (None, None);
        }
    }

    /// Publishes the verdict on the window that ended at `ended`, or `None` if solving failed.
    pub(super) fn publish(&mut self, verdict: Option<Assessment>, ended: Instant, now: Instant) {
        self.counts.windows += u64::from(verdict.is_some());
        self.counts.failures += u64::from(verdict.is_none());
        self.counts.late_windows += u64::from(now.duration_since(ended) > self.window());
        self.verdict = verdict.map(|verdict| (verdict, ended));
    }

    /// The last verdict, however old.
    pub(super) fn latest(&self) -> Assessment {
        self.verdict.as_ref().map(|(verdict, _)| verdict.clone()).unwrap_or_default()
    }

    fn contributors(&self, assessment: &Assessment) -> Option<Contributors> {
        let contributors = self.contributors.clone()?;
        let is_top = |host| contributors.without_top.is_some_and(|top| top.host == host);
        Some(match self.need_without.filter(|(host, _)| is_top(*host)) {
            Some((host, need)) => contributors.without(host, Some(need), assessment),
            None => contributors,
        })
    }

    pub(super) fn hold_peaks(&mut self, window: Distributions, now: Instant) {
        let peaks = Peaks {
            slot_rate: window.slot_rate.map(|quantiles| quantiles.max),
            burst_size: window.burst_size.map(|quantiles| quantiles.max),
            queueing_delay: window.queueing_delay.map(|quantiles| quantiles.max),
        };
        self.peaks.retain(|(since, _)| now.duration_since(*since) <= PEAK_HOLD + PEAK_STEP);
        match self.peaks.back_mut() {
            Some((since, held)) if now.duration_since(*since) < PEAK_STEP => {
                *held = higher(*held, peaks);
            }
            _ => self.peaks.push_back((now, peaks)),
        }
    }

    /// The longest that a window should take by the wall clock.
    fn window(&self) -> Duration {
        let seconds = self.steps.map_or(0.0, |steps| steps.window);
        Duration::from_secs_f64((seconds / self.config.source.speed().min(1.0)).min(1e9))
    }

    pub(super) fn snapshot(&self, now: Instant) -> LinkSnapshot {
        let shelf_life = 2 * self.window() + GRACE;
        let mut caveats = self.source.as_ref().map_or(vec![Caveat::SourceDown], |point| {
            let lacks_queue = self.link.is_none() && !self.config.is_receiver();
            let unknown = lacks_queue.then_some(Caveat::UnknownQueue);
            point.caveats.iter().copied().chain(unknown).collect()
        });
        let (mut figures, mut age) = (&Assessment::default(), None);
        if let Some(since) = self.measuring_since {
            let verdict = self.verdict.as_ref().filter(|(_, ended)| *ended >= since);
            if now.duration_since(verdict.map_or(since, |(_, ended)| *ended)) > shelf_life {
                caveats.push(Caveat::Stale);
            } else if let Some((verdict, ended)) = verdict {
                (figures, age) = (verdict, Some(now.duration_since(*ended)));
            } else {
                caveats.push(Caveat::WarmingUp);
            }
        }
        caveats.extend((self.counts.windows == 0).then_some(Caveat::WarmingUp));
        caveats.extend(self.is_varying.then_some(Caveat::VaryingCapacity));

        let hold = shelf_life.max(PEAK_HOLD + PEAK_STEP);
        let peaks = self.peaks.iter().filter(|(since, _)| now.duration_since(*since) <= hold);
        LinkSnapshot {
            config: Arc::clone(&self.config),
            source: self.source.clone(),
            link: self.link,
            steps: self.steps,
            counts: self.counts,
            port_name: self.port_name.clone(),
            contributors: self.contributors(figures).map(Box::new),
            discovered: Vec::new(),
            present: Present::default(),
            age_seconds: age.map(|age| age.as_secs_f64()),
            assessment: figures.under(&caveats),
            peaks: peaks.map(|(_, peaks)| *peaks).fold(Peaks::default(), higher),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::Figures;
    use crate::measure::Quantiles;

    /// A link with 10 s windows that began to measure at second 0, and its clock.
    fn measuring() -> (Published, impl Fn(u64) -> Instant) {
        let start = Instant::now();
        let mut published = Published::new(Arc::new(LinkConfig::demo("wan")));
        let description = String::new();
        published.source =
            Ok(ObservationPoint { kind: "demo", description, resolution: 0.0, caveats: vec![] });
        published.link = Link::new(1e6, 1e4, 1e-4).ok();
        published.steps = Some(Steps { slot: 0.01, window: 10.0 });
        published.set_measuring(true, start);
        (published, move |seconds| start + Duration::from_secs(seconds))
    }

    fn verdict() -> Option<Assessment> {
        Some(Assessment::new(Figures { capacity: 1e6, ..Figures::default() }))
    }

    fn shown(published: &Published, now: Instant) -> (bool, Vec<Caveat>) {
        let snapshot = published.snapshot(now);
        (snapshot.assessment.figures.capacity > 0.0, snapshot.assessment.caveats().to_vec())
    }

    #[test]
    fn a_verdict_is_shown_from_its_window_until_it_is_stale() {
        let (mut published, at) = measuring();
        assert_eq!(shown(&published, at(5)), (false, vec![Caveat::WarmingUp]));
        published.publish(verdict(), at(10), at(11));
        assert_eq!(shown(&published, at(34)), (true, vec![]));
        assert_eq!(shown(&published, at(36)), (false, vec![Caveat::Stale]));
        assert_eq!(published.counts.late_windows, 0);

        // Solving an old window now does not make it new.
        published.publish(verdict(), at(20), at(50));
        assert_eq!(shown(&published, at(50)), (false, vec![Caveat::Stale]));
        assert_eq!(published.counts.late_windows, 1);
    }

    #[test]
    fn no_verdict_outlives_a_break() {
        let (mut published, at) = measuring();
        published.set_measuring(false, at(11));
        published.publish(verdict(), at(10), at(12));
        assert!(!shown(&published, at(12)).0);
        published.set_measuring(true, at(13));
        assert_eq!(shown(&published, at(14)), (false, vec![Caveat::WarmingUp]));
    }

    #[test]
    fn a_peak_is_held_for_two_minutes_in_bounded_memory() {
        let (mut published, at) = measuring();
        for second in 0..1000 {
            let max = if second == 503 { 9.0 } else { 1.0 };
            let slot_rate = Some(Quantiles { p50: 1.0, p90: 1.0, p99: 1.0, p999: 1.0, max });
            published.hold_peaks(Distributions { slot_rate, ..Default::default() }, at(second));
            let expected = if (503..=625).contains(&second) { 9.0 } else { 1.0 };
            assert_eq!(published.snapshot(at(second)).peaks.slot_rate, Some(expected), "{second}");
        }
        assert!(published.peaks.len() < 30);
    }
}
