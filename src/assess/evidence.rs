//! What the kernel and the shadow queue saw on the link as it is, held against the checks.

use super::check::{Check, Estimate, Target};
use super::history::kernel_check::{KernelCheck, check_against_kernel};
use super::history::link::LinkHistory;
use super::history::{History, Summary};
use super::measured::Measured;
use crate::caveat::{Caveat, Caveats};
use crate::link::Link;

/// A shadow queue that loses this many times the prediction, and more than its interval allows,
/// shows something that the model has missed. It is the accuracy claimed for the loss.
const MISSED_LOSS_RATIO: f64 = 3.0;

pub(super) struct Evidence<'a> {
    history: &'a LinkHistory,
    link: &'a Link,
    kernel: KernelCheck,
}

impl<'a> Evidence<'a> {
    /// `is_own_queue` says that the link is the kernel's queue, and not one further on.
    pub(super) fn gather(history: &'a LinkHistory, link: &'a Link, is_own_queue: bool) -> Self {
        let kernel = check_against_kernel(history.open_loop(), link.target, is_own_queue);
        Self { history, link, kernel }
    }

    /// Whether the kernel drops far less of the open-loop traffic than a FIFO would.
    pub(super) fn is_loss_overstated(&self) -> bool {
        self.kernel.caveats.contains(&Caveat::OverstatedLoss)
    }

    /// Corrects the checks, and gives the caveats that the evidence adds.
    pub(super) fn revise(&self, checks: &mut [Check], latest: &Measured) -> Caveats {
        let caveats = self.revise_by_queue(checks, latest);
        if self.history.all.is_sampled() {
            self.revise_by_discards(checks, &caveats)
        } else {
            caveats
        }
    }

    /// A switch's discards are the only loss that is known to be real.
    fn revise_by_discards(&self, checks: &mut [Check], caveats: &Caveats) -> Caveats {
        let (all, capacity) = (&self.history.all, self.link.bottleneck().capacity);
        let discarded = check_against_kernel(all, self.link.target, false).excess_loss;
        let backs_off = self.history.split.is_some();
        for check in checks {
            match (check.target, discarded) {
                // Samples do not show what holds a transfer back. One that fills the port may well
                // be as fast as its own line allows, so only discards or overload show a slowdown.
                (Target::Slowdown, None) => check.is_upper_bound |= all.mean_rate() < capacity,
                (Target::Loss, Some(real)) if !backs_off && !check.is_missed() => {
                    check.predicted = Ok(real.into());
                    check.required_capacity = Err(Caveat::Discards);
                }
                _ => {}
            }
        }
        let is_unexplained = caveats.contains(&Caveat::UnexplainedDrops);
        let others = caveats.iter().copied().filter(|&it| it != Caveat::UnexplainedDrops);
        let is_discarding = is_unexplained || backs_off && discarded.is_some();
        others.chain(is_discarding.then_some(Caveat::Discards)).collect()
    }

    fn revise_by_queue(&self, checks: &mut [Check], latest: &Measured) -> Caveats {
        let all = &self.history.all;
        if self.history.split.is_some() {
            if all.caveats().contains(&Caveat::ParentFull) {
                // The model takes the ceiling for granted, and a higher one is no remedy.
                checks
                    .iter_mut()
                    .for_each(|check| check.required_capacity = Err(Caveat::ParentFull));
            }
            // Senders that back off lose less in the real queue than in any replay.
            return check_against_kernel(all, self.link.target, false).caveats;
        }
        let mut caveats =
            self.kernel.caveats.and_if(!self.link.queue.is_fifo(), Caveat::ManagedQueue);
        for check in checks {
            if check.target == Target::Loss {
                caveats = caveats.and(&self.revise_loss(check, latest));
            } else {
                check.replayed = late_share(all).max(latest.replayed_late_ratio.unwrap_or(0.0));
                if self.is_loss_overstated() {
                    check.predicted = Err(Caveat::OverstatedLoss);
                    check.required_capacity = Err(Caveat::OverstatedLoss);
                }
            }
        }
        caveats
    }

    fn revise_loss(&self, check: &mut Check, latest: &Measured) -> Caveats {
        let history = &self.history.all;
        let Ok(Estimate { value, interval }) = &mut check.predicted else {
            return Caveats::default();
        };
        // The shadow queue sees every packet, while the history may be a sample.
        let (loss, seen) = (*value, history.dropped_share());
        let is_missed = interval.as_mut().is_some_and(|range| {
            let high = range.high;
            range.high = high.max(seen);
            seen > check.limit.max(high).max(MISSED_LOSS_RATIO * loss)
        });
        check.replayed = seen.max(latest.replayed_loss_ratio.unwrap_or(0.0));
        let is_held_by_parent = history.caveats().contains(&Caveat::ParentFull);
        if let Some(real) = self.kernel.excess_loss.filter(|_| is_held_by_parent) {
            // The model takes the ceiling for granted, and a higher one is no remedy.
            check.predicted = Ok(real.max(loss).into());
            check.required_capacity = Err(Caveat::ParentFull);
            return Caveats::default();
        }
        if self.is_loss_overstated() {
            let is_shown = loss <= check.limit || self.kernel.bears_out(loss);
            check.predicted = is_shown.then_some(loss.into()).ok_or(Caveat::OverstatedLoss);
            check.required_capacity = Err(Caveat::OverstatedLoss);
        }
        let risen = history.likely_rise().filter(|_| check.required_capacity.is_ok());
        let risen_need = risen.map(|factor| factor * check.safe_capacity);
        Caveats::those_that_hold([
            (is_missed, Caveat::PoorFit),
            (self.kernel.contradicts(loss, check.limit), Caveat::UnexplainedDrops),
            (risen_need > Some(self.link.bottleneck().capacity), Caveat::LoadRising),
        ])
    }
}

/// The share of the accepted bytes that waited too long in the shadow queue.
fn late_share(history: &History) -> f64 {
    let sum = |part: fn(&Summary) -> f64| history.summaries.iter().map(part).sum::<f64>();
    sum(|window| window.shadow.late_bytes) / sum(|window| window.shadow.accepted_bytes).max(1.0)
}
