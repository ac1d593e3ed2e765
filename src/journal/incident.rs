//! A stretch of time in which a link really missed a target.

use crate::assess::{LossSource, Share, Target};
use crate::measure::{Blame, BlameBasis, Side};

/// A few drops are no incident, and ten give their rate to within a third.
const MIN_LOST_PACKETS: f64 = 10.0;
/// Transfers collide and slow each other for some seconds on any link.
const MIN_SLOW_SECONDS: f64 = 30.0;
const LISTED_ADDRESSES: usize = 10;

/// In bytes and seconds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Incident {
    pub id: u64,
    pub link: String,
    /// Of a discovered link.
    pub parent: Option<String>,
    pub start: f64,
    /// The end of the last window that missed a target.
    pub until: f64,
    /// It is over once no window has missed one for so long.
    pub calm_seconds: f64,
    /// The sum of the windows that missed one.
    pub missed_seconds: f64,
    /// Loss comes before slowdown, and that before delay.
    pub target: Target,
    pub loss_source: LossSource,
    pub lost_packets: f64,
    pub lost_bytes: f64,
    pub offered_bytes: f64,
    /// By the kernel's queue, if there is one.
    pub dropped_packets: Option<u64>,
    pub capacity: f64,
    /// The worst of any window. The load is its mean rate over the capacity.
    pub load: f64,
    pub wait_seconds: Option<f64>,
    pub required_capacity: Option<f64>,
    /// Whether the status was `over_target` before it began.
    pub warned: bool,
    pub blame: Option<Box<Blame>>,
}

fn either<T>(one: Option<T>, other: Option<T>, combine: fn(T, T) -> T) -> Option<T> {
    one.into_iter().chain(other).reduce(combine)
}

impl Incident {
    /// `None` while it lasts. One that is dated in the future is of another clock, and is over.
    pub(crate) fn end(&self, now: f64) -> Option<f64> {
        ((now - self.until).abs() > self.calm_seconds).then_some(self.until)
    }

    pub(super) fn is_worth_recording(&self) -> bool {
        match self.target {
            Target::Loss => self.lost_packets >= MIN_LOST_PACKETS,
            Target::Slowdown => self.missed_seconds >= MIN_SLOW_SECONDS,
            Target::Delay => true,
        }
    }

    /// Adds a `later` window.
    pub(super) fn extend(&mut self, later: Self) {
        (self.until, self.calm_seconds, self.capacity) =
            (later.until, later.calm_seconds, later.capacity);
        self.missed_seconds += later.missed_seconds;
        self.lost_packets += later.lost_packets;
        self.lost_bytes += later.lost_bytes;
        self.offered_bytes += later.offered_bytes;
        // A stray drop does not turn an hour of slow transfers into a loss.
        let is_lossy = later.target == Target::Loss && later.is_worth_recording();
        if is_lossy || (self.target, later.target) == (Target::Delay, Target::Slowdown) {
            self.target = later.target;
        }
        if later.loss_source == LossSource::Measured {
            self.loss_source = LossSource::Measured;
        }
        self.dropped_packets =
            either(self.dropped_packets, later.dropped_packets, u64::saturating_add);
        self.load = self.load.max(later.load);
        self.wait_seconds = either(self.wait_seconds, later.wait_seconds, f64::max);
        self.required_capacity = either(self.required_capacity, later.required_capacity, f64::max);
        if let Some(more) = later.blame {
            self.blame.get_or_insert_default().add(&more);
        }
    }

    /// `None` if the traffic fitted the capacity, so that something else was short.
    pub(crate) fn avoiding_capacity(&self) -> Option<f64> {
        self.required_capacity.filter(|&need| need > self.capacity)
    }

    /// Who caused it, the largest first. `None` if the addresses are not known.
    pub(crate) fn contributors(&self, side: Side) -> Option<Vec<Share>> {
        let ranking =
            |basis: BlameBasis| Some(&self.blame.as_ref()?.0[basis as usize][side as usize]);
        let of_overflow = ranking(BlameBasis::Overflow)
            .filter(|it| self.target == Target::Loss && it.total > 0.0);
        let ranking = of_overflow.or(ranking(BlameBasis::Busy))?;
        let listed = ranking.top.iter().take(LISTED_ADDRESSES);
        Some(
            listed
                .map(|&(address, bytes)| Share { address, share: bytes / ranking.total.max(1.0) })
                .collect(),
        )
    }
}
