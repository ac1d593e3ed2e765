//! The one place where a link's status is decided. Every output shows it and compares nothing.

use super::figures::Figures;
use super::status::{Standing, Status};
use crate::caveat::{Caveat, Caveats};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Judgement {
    pub status: Status,
    /// The status's parts: for delay if the link has such a target, and for slowdown if its senders
    /// back off.
    pub loss: Standing,
    pub delay: Option<Standing>,
    pub slowdown: Option<Standing>,
    /// The least capacity that meets every target.
    pub required_capacity: Option<f64>,
    /// Whether there is a prediction for every target, and no caveat may hide loss.
    pub is_trusted: bool,
    pub caveats: Caveats,
}

/// How the link stands against any loss `target`.
pub(super) fn on_loss(figures: &Figures, caveats: &Caveats, target: f64) -> Standing {
    let replayed = figures.measured.replayed_loss_ratio.filter(|_| figures.slowdown.is_none());
    let is_doubted = caveats.may_hide_loss() || replayed > Some(target);
    figures.predicted.standing(target, is_doubted)
}

/// `health` holds the daemon's own caveats at this moment.
pub(super) fn judge(figures: &Figures, health: &[Caveat]) -> Judgement {
    let caveats = figures.caveats.and(health);
    let (predicted, delay) = (&figures.predicted, figures.answers.delay);
    let loss = on_loss(figures, &caveats, figures.loss_target);
    let on_delay = delay.map(|delay| {
        let is_doubted = caveats.may_hide_loss() || delay.worst_replayed_ratio > delay.late_target;
        Standing::of(delay.predicted_late_ratio, delay.late_target, is_doubted)
    });
    let slowdown = figures.slowdown.map(|of| {
        Standing::of(of.predicted_slowdown_ratio, of.slowdown_target_ratio, caveats.may_hide_loss())
    });
    let required_capacity = predicted.required_capacity.map(|for_loss| {
        delay.and_then(|delay| delay.required_capacity).map_or(for_loss, |need| need.max(for_loss))
    });
    let parts = || [loss].into_iter().chain(on_delay).chain(slowdown);
    let status = if parts().any(|part| part == Standing::Over) {
        Status::OverTarget
    } else if parts().all(|part| part == Standing::Clear) {
        Status::Ok
    } else if required_capacity.is_some() && caveats.iter().any(|one| one.hides_demand()) {
        Status::LowerBound
    } else {
        Status::Unknown
    };
    let is_trusted = parts().all(|part| part != Standing::Unknown) && !caveats.may_hide_loss();
    Judgement { status, loss, delay: on_delay, slowdown, required_capacity, is_trusted, caveats }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::{Answers, Delay, Predicted};

    fn status(loss: Option<f64>, late: Option<f64>, health: &[Caveat]) -> Status {
        let delay = late.map(|late| Delay {
            late_target: 0.01,
            predicted_late_ratio: Some(late),
            ..Delay::default()
        });
        let figures = Figures {
            loss_target: 1e-4,
            predicted: Predicted {
                predicted_loss_ratio: loss,
                required_capacity: loss.map(|_| 1e6),
                ..Predicted::default()
            },
            answers: Answers { delay, ..Answers::default() },
            ..Figures::default()
        };
        judge(&figures, health).status
    }

    #[test]
    fn every_target_and_every_doubt_has_its_say() {
        let (low, high) = (Some(1e-6), Some(0.5));
        assert_eq!(status(low, None, &[Caveat::ManagedQueue]), Status::Ok);
        assert_eq!(status(low, low, &[]), Status::Ok);
        assert_eq!(status(low, high, &[]), Status::OverTarget);
        assert_eq!(status(high, low, &[Caveat::CoarseData]), Status::OverTarget);
        assert_eq!(status(low, None, &[Caveat::CarriedOnly]), Status::LowerBound);
        assert_eq!(status(low, None, &[Caveat::UnexplainedDrops]), Status::Unknown);
        assert_eq!(status(None, None, &[Caveat::CoarseData]), Status::Unknown);
    }

    #[test]
    fn no_caveat_that_may_hide_loss_leaves_a_link_ok() {
        for &caveat in <Caveat as strum::VariantArray>::VARIANTS {
            assert_eq!(status(Some(0.0), None, &[caveat]) != Status::Ok, caveat.may_hide_loss());
        }
    }
}
