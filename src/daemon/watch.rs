//! One link being watched: the windows that wait for it, its model, and what it has published.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tracing::{Span, error, info, warn};

use super::archive::Archive;
use super::lock::lock;
use super::pool::Pool;
use super::process::unix_time;
use super::published::Published;
use super::recorder::Recorder;
use crate::assess::{Assessment, Assessor, Caveat, Status};
use crate::config::LinkConfig;
use crate::export::page::{Step, Traffic};
use crate::export::snapshot::LinkSnapshot;
use crate::export::words::summary;
use crate::journal::WindowReport;
use crate::link::Link;
use crate::measure::{Blame, Host, Window, extent};
use crate::store::state::LinkState;

/// The most windows that wait for one link.
const BACKLOG: usize = 16;
/// A source or a solver that has not moved for this long is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(60);
/// A page asks this often, this far apart, for a model that is being solved.
const PAGE_TRIES: usize = 100;
const PAGE_PAUSE: Duration = Duration::from_millis(5);

pub(super) struct WatchedLink {
    pub config: Arc<LinkConfig>,
    /// Puts the link's name on log lines.
    pub span: Span,
    /// Where its windows are kept for the outlook, if they are.
    pub archive: Mutex<Option<Arc<Archive>>>,
    recorder: Option<Arc<Recorder>>,
    stopping: AtomicBool,
    forgets_history: AtomicBool,
    /// When the source last showed life. `None` when it is not meant to.
    heartbeat: Arc<Mutex<Option<Instant>>>,
    published: Mutex<Published>,
    backlog: Mutex<Backlog>,
    room: Condvar,
    /// Held while solving, so never taken for a scrape or by the source.
    model: Mutex<Model>,
}

struct Job {
    window: Window,
    link: Link,
    ended: Instant,
    blame: Option<Box<Blame>>,
    /// Set if the window leaves out a host's traffic.
    without: Option<Host>,
}

#[derive(Default)]
struct Backlog {
    /// Boxed, since a queue keeps its room and most links' are empty.
    jobs: VecDeque<Box<Job>>,
    /// When the link last joined the pool's queue, until it has no more to solve.
    scheduled: Option<Instant>,
}

#[derive(Default)]
struct Model {
    /// With the time of its last window, in seconds since 1970.
    assessor: Option<(Box<Assessor>, f64)>,
    /// From an earlier run, until the first window says what the link is.
    inherited: Option<Box<LinkState>>,
    is_over_target: bool,
    without: Option<(Host, Box<Assessor>)>,
}

impl WatchedLink {
    pub(super) fn new(config: LinkConfig, inherited: Option<LinkState>) -> Self {
        let config = Arc::new(config);
        let inherited = inherited.filter(|history| history.is_usable_for(&config, unix_time()));
        let span = tracing::error_span!("link", name = config.name);
        if inherited.is_some() && config.is_logged() {
            span.in_scope(|| info!("carrying on from its earlier history"));
        }
        Self {
            span,
            archive: Mutex::default(),
            recorder: None,
            stopping: AtomicBool::new(false),
            heartbeat: Arc::default(),
            forgets_history: AtomicBool::new(false),
            published: Mutex::new(Published::new(Arc::clone(&config))),
            backlog: Mutex::default(),
            room: Condvar::new(),
            model: Mutex::new(Model { inherited: inherited.map(Box::new), ..Model::default() }),
            config,
        }
    }

    pub(super) fn published(&self) -> MutexGuard<'_, Published> {
        lock(&self.published)
    }

    /// A link that the source of `parent` feeds is stuck whenever that source is.
    pub(super) fn in_table(self, parent: Option<&Self>, recorder: Arc<Recorder>) -> Self {
        let heartbeat = Arc::clone(&parent.unwrap_or(&self).heartbeat);
        Self { heartbeat, recorder: Some(recorder), ..self }
    }

    pub(super) fn parent_name(&self) -> Option<&String> {
        self.config.origin.as_ref().map(|origin| &origin.parent)
    }

    pub(super) fn snapshot(&self) -> LinkSnapshot {
        self.published().snapshot(Instant::now())
    }

    /// Starts the model afresh with the next window.
    pub(super) fn forget_history(&self) {
        lock(&self.backlog).jobs.clear();
        self.forgets_history.store(true, Ordering::Relaxed);
    }

    /// What a page draws. If the solver is slow to let go of the history, it goes without.
    pub(super) fn traffic(&self) -> Traffic {
        let try_model = |_| self.model.try_lock().inspect_err(|_| sleep(PAGE_PAUSE)).ok();
        let model = (0..PAGE_TRIES).find_map(try_model);
        let assessor = model.as_ref().and_then(|model| model.assessor.as_ref());
        let records = assessor.map(|(assessor, _)| assessor.records().to_vec()).unwrap_or_default();
        drop(model);
        let timeline = self.published().timeline.clone();
        Traffic { timeline, records }
    }

    pub(super) fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        lock(&self.backlog).jobs.clear();
        self.room.notify_all();
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub(super) fn set_heartbeat(&self, beat: Option<Instant>) {
        *lock(&self.heartbeat) = beat;
    }

    pub(super) fn is_stuck(&self, now: Instant) -> bool {
        let beat = *lock(&self.heartbeat);
        let scheduled = lock(&self.backlog).scheduled;
        beat.into_iter().chain(scheduled).any(|then| now.duration_since(then) > STUCK_AFTER)
    }

    /// Whether so many windows wait that a replay should pause.
    pub(super) fn is_behind(&self) -> bool {
        lock(&self.backlog).jobs.len() >= BACKLOG / 2
    }

    /// Queues a window for `pool`. If too many wait, a live source loses its oldest, since it
    /// cannot pause; a replay waits, so that it gives the same answer at any speed.
    pub(super) fn submit(
        self: &Arc<Self>,
        (window, blame): (Window, Option<Blame>),
        link: Link,
        pool: &Pool<Self>,
    ) {
        let ended = Instant::now();
        if self.config.origin.is_none() {
            self.published().hold_peaks(window.distributions, ended);
        }
        self.queue(Job { window, link, ended, blame: blame.map(Box::new), without: None }, pool);
    }

    /// Queues a window of the traffic less that of `host`.
    pub(super) fn submit_without(
        self: &Arc<Self>,
        host: Host,
        window: Window,
        link: Link,
        pool: &Pool<Self>,
    ) {
        self.queue(
            Job { window, link, ended: Instant::now(), blame: None, without: Some(host) },
            pool,
        );
    }

    fn queue(self: &Arc<Self>, job: Job, pool: &Pool<Self>) {
        let ended = job.ended;
        let mut backlog = lock(&self.backlog);
        if self.config.source.speed() > 1.0 {
            let full = |backlog: &mut Backlog| backlog.jobs.len() == BACKLOG;
            backlog = self.room.wait_while(backlog, full).unwrap_or_else(PoisonError::into_inner);
        }
        if self.is_stopping() {
            return;
        }
        if backlog.jobs.len() == BACKLOG {
            backlog.jobs.pop_front();
            self.published().counts.late_windows += 1;
        }
        backlog.jobs.push_back(Box::new(job));
        if backlog.scheduled.is_none() {
            backlog.scheduled = Some(ended);
            pool.schedule(Arc::clone(self));
        }
    }

    /// Assesses the oldest waiting window, and says whether the link needs another turn.
    pub(super) fn assess_next(&self) -> bool {
        let job = lock(&self.backlog).jobs.pop_front().map(|job| *job);
        self.room.notify_one();
        if let Some(Job { window, link, without: Some(host), .. }) = job {
            let mut model = lock(&self.model);
            let assess = AssertUnwindSafe(|| model.need_without(host, window, link, &self.config));
            let outcome = catch_unwind(assess);
            model.without.take_if(|_| outcome.is_err());
            let mut published = self.published();
            published.counts.failures += u64::from(outcome.is_err());
            published.need_without = outcome.ok().flatten().map(|need| (host, need));
        } else if let Some(Job { window, link, ended, blame, .. }) = job {
            let seconds = window.end - window.start;
            self.publish(ended, |model| {
                let verdict = model.assess(window, link, &self.config);
                if model.assessor.is_some() {
                    self.published().timeline.push(Step::new(seconds, &link, &verdict));
                }
                lock(&self.archive).iter().for_each(|kept| kept.add(seconds, &link, &verdict));
                if let Some(recorder) = &self.recorder {
                    let (link, parent) =
                        (&self.config.name, self.parent_name().map(String::as_str));
                    let end = unix_time() - ended.elapsed().as_secs_f64();
                    let start = end - seconds / self.config.source.speed();
                    recorder.add(WindowReport {
                        link,
                        parent,
                        start,
                        end,
                        assessment: &verdict,
                        blame,
                    });
                }
                verdict
            });
        }
        let mut backlog = lock(&self.backlog);
        backlog.scheduled = (!backlog.jobs.is_empty()).then(Instant::now);
        backlog.scheduled.is_some()
    }

    fn publish(&self, ended: Instant, assess: impl FnOnce(&mut Model) -> Assessment) {
        let _named = self.span.enter();
        let mut model = lock(&self.model);
        if self.forgets_history.swap(false, Ordering::Relaxed) {
            *model = Model { is_over_target: model.is_over_target, ..Model::default() };
        }
        let verdict = catch_unwind(AssertUnwindSafe(|| assess(&mut model))).ok();
        if verdict.is_none() {
            error!("solving failed, which is a bug; this link starts again without its history");
            *model = Model::default();
        }
        self.published().publish(verdict, ended, Instant::now());
    }

    /// What a successor needs to carry on. It waits for a solve under way.
    pub(super) fn history(&self) -> Option<LinkState> {
        let model = lock(&self.model);
        match &model.assessor {
            Some((assessor, at)) => Some(LinkState::new(&self.config, *at, assessor.saved())),
            None => model.inherited.as_deref().cloned(),
        }
    }
}

impl Model {
    fn need_without(
        &mut self,
        host: Host,
        window: Window,
        link: Link,
        config: &LinkConfig,
    ) -> Option<f64> {
        self.without.take_if(|(other, _)| *other != host);
        let new =
            || (host, Box::new(Assessor::new(link, config.assess_options().for_need_alone())));
        let (_, assessor) = self.without.get_or_insert_with(new);
        assessor.set_link(link);
        let assessment = Assessment::new(assessor.update(window));
        let is_warm = !assessment.caveats().contains(&Caveat::WarmingUp);
        assessment.overall_required_capacity().filter(|_| is_warm)
    }

    fn assess(&mut self, window: Window, link: Link, config: &LinkConfig) -> Assessment {
        let (assessor, at) = self.assessor.get_or_insert_with(|| {
            let mut assessor = Assessor::new(link, config.assess_options());
            if let Some(history) = self.inherited.take() {
                assessor.restore(history.saved);
            }
            (Box::new(assessor), 0.0)
        });
        assessor.set_link(link);
        *at = unix_time();
        let verdict = Assessment::new(assessor.update(window));
        // Thousands of idle classes would keep as many histories of nothing.
        if config.class_id().is_some() && extent(assessor.records()).1 == 0.0 {
            self.assessor = None;
        }
        let status = verdict.judgement.status;
        let is_over = status == Status::OverTarget && config.is_logged();
        match (std::mem::replace(&mut self.is_over_target, is_over), is_over) {
            (false, true) => warn!("{}: {}", status.name(), summary(&verdict, &link)),
            (true, false) => info!("{}: {}", status.name(), summary(&verdict, &link)),
            _ => {}
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::{Arrival, Meter, Timing, nanos};

    fn submit_idle_windows(watch: &Arc<WatchedLink>, count: usize, pool: &Pool<WatchedLink>) {
        let link = Link::new(1e6, 1e4, 1e-4).unwrap();
        let quiet = [0, nanos(10.0 * count as f64)].map(|until| Arrival::Quiet { until });
        Meter::new(link, Timing::default(), 0.0)
            .push(&quiet, &mut |window| watch.submit((window, None), link, pool));
    }

    fn wait_for_windows(watch: &WatchedLink, count: u64) {
        let started = Instant::now();
        while watch.snapshot().counts.windows < count {
            assert!(started.elapsed() < Duration::from_secs(60), "{:?}", watch.snapshot());
            sleep(Duration::from_millis(5));
        }
    }

    #[test]
    fn a_link_that_hangs_holds_up_no_source_no_scrape_and_no_other_link() {
        let pool = Pool::start(WatchedLink::assess_next).unwrap();
        let [slow, other] = ["slow", "other"].map(LinkConfig::demo);
        let [slow, other] = [slow, other].map(|config| Arc::new(WatchedLink::new(config, None)));
        let hanging = lock(&slow.model);
        submit_idle_windows(&slow, 100, &pool);
        submit_idle_windows(&other, 3, &pool);
        wait_for_windows(&other, 3);

        // One window may be in the solver's hands already.
        let skipped = slow.snapshot().counts.late_windows;
        assert!((83..=84).contains(&skipped), "{skipped}");
        assert!(!slow.is_stuck(Instant::now()));
        assert!(slow.is_stuck(Instant::now() + 2 * STUCK_AFTER));
        drop(hanging);
        wait_for_windows(&slow, 100 - skipped);
    }

    #[test]
    fn a_panic_while_solving_is_counted_and_the_link_carries_on() {
        let watch = Arc::new(WatchedLink::new(LinkConfig::demo("wan"), None));
        watch.publish(Instant::now(), |_| panic!("a bug, on purpose"));
        assert_eq!(watch.snapshot().counts.failures, 1);
        submit_idle_windows(&watch, 2, &Pool::start(WatchedLink::assess_next).unwrap());
        wait_for_windows(&watch, 2);
    }
}
