//! The one place where a link's status is decided. Every output shows it and compares nothing.

use super::check::{Check, Estimate, Target};
use super::status::{Standing, Status};
use crate::caveat::{Caveat, Caveats, Kind};

/// A fit moves by a few percent with the capacity that it is made for, so the capacity that is
/// promised to give `ok` lies this factor above the top of the interval.
const REFIT_MARGIN: f64 = 1.05;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Judgement {
    pub status: Status,
    /// The binding target comes first: it is missed if any is, and needs the most capacity.
    pub checks: Vec<(Check, Standing)>,
    /// The least capacity that meets every target, and the target that sets it.
    pub required_capacity: Option<(Estimate, Target)>,
    /// The capacity that leaves the model's uncertainty no say, if the link has less.
    pub safe_capacity: Option<f64>,
    /// Whether there is a prediction for every target, and no caveat may hide loss.
    pub is_trusted: bool,
    pub caveats: Caveats,
}

impl Judgement {
    pub(crate) fn standing(&self, target: Target) -> Option<Standing> {
        self.checks.iter().find(|(check, _)| check.target == target).map(|judged| judged.1)
    }
}

/// An uncertain fit widens the intervals instead, so it counts only if it could change the answer.
fn rules_out_ok(caveats: &[Caveat]) -> bool {
    caveats.iter().any(|caveat| !matches!(caveat.kind(), Kind::Fact | Kind::UncertainFit))
}

pub(super) fn standing(check: &Check, capacity: f64, caveats: &[Caveat]) -> Standing {
    if check.predicted.is_err() {
        Standing::Unknown
    } else if check.is_missed() && !check.is_upper_bound {
        Standing::Over
    } else if check.is_marginal(capacity) || rules_out_ok(caveats) {
        Standing::Unsure
    } else {
        Standing::Clear
    }
}

/// The largest required capacity of `checks`. `None` if that of loss or slowdown is not known.
pub(super) fn largest_need<'a>(
    checks: impl Iterator<Item = &'a Check>,
) -> Option<(Estimate, Target)> {
    let known = checks.filter(|check| check.target != Target::Delay || check.capacity().is_some());
    let needs = known.map(|check| Some((check.required_capacity.ok()?, check.target)));
    needs.collect::<Option<Vec<_>>>()?.into_iter().max_by(|a, b| a.0.value.total_cmp(&b.0.value))
}

pub(super) fn judge(checks: &[Check], capacity: f64, caveats: &Caveats) -> Judgement {
    let reasons = checks.iter().flat_map(|it| [it.predicted.err(), it.required_capacity.err()]);
    let caveats = caveats.and(&reasons.flatten().collect::<Vec<_>>());
    let mut judged: Vec<_> =
        checks.iter().map(|check| (*check, standing(check, capacity, &caveats))).collect();
    let urgency = |(check, standing): &(Check, Standing)| {
        (*standing == Standing::Over, *standing != Standing::Clear, check.capacity())
    };
    judged.sort_by(|a, b| urgency(b).partial_cmp(&urgency(a)).unwrap_or(std::cmp::Ordering::Equal));
    let required_capacity = largest_need(checks.iter());
    let status = match judged.first() {
        Some((_, Standing::Over)) => Status::OverTarget,
        Some((_, Standing::Clear)) => Status::Ok,
        _ if required_capacity.is_some() && caveats.iter().any(|one| one.hides_demand()) => {
            Status::LowerBound
        }
        _ => Status::Unknown,
    };
    let is_predicted = !checks.is_empty() && checks.iter().all(|check| check.predicted.is_ok());
    let is_guess = checks.iter().any(|check| check.is_upper_bound && check.is_missed());
    let is_marginal =
        status == Status::Unknown && is_predicted && !is_guess && !rules_out_ok(&caveats);
    let safe = checks.iter().map(|check| check.safe_capacity).fold(0.0, f64::max);
    let safe_capacity = required_capacity.filter(|_| safe > capacity && !rules_out_ok(&caveats));
    Judgement {
        status,
        checks: judged,
        required_capacity,
        safe_capacity: safe_capacity.map(|(need, _)| REFIT_MARGIN * safe.max(need.value)),
        is_trusted: status == Status::Ok || is_predicted && !caveats.may_hide_loss(),
        caveats: caveats.and_if(is_marginal, Caveat::ThinMargin),
    }
}

#[cfg(test)]
mod tests {
    use strum::VariantArray;

    use super::*;

    const CAPACITY: f64 = 2e6;

    fn check(target: Target, value: f64, need: f64) -> Check {
        Check::new(target, 1e-4, Ok(value.into()), Ok(need.into()))
    }

    fn judged(checks: &[Check], caveats: &[Caveat]) -> Judgement {
        judge(checks, CAPACITY, &caveats.iter().copied().collect())
    }

    #[test]
    fn every_target_and_every_caveat_has_its_say() {
        let [met, missed] = [1e-6, 0.5].map(|value| check(Target::Loss, value, 1e6));
        let [prompt, late] = [1e-6, 0.5].map(|value| check(Target::Delay, value, 3e6));
        let missing = Check { predicted: Err(Caveat::PoorFit), ..met };
        let status = |checks: &[Check], caveats: &[Caveat]| judged(checks, caveats).status;
        assert_eq!(status(&[met], &[Caveat::ManagedQueue]), Status::Ok);
        assert_eq!(status(&[met, prompt], &[]), Status::Ok);
        assert_eq!(status(&[met, late], &[]), Status::OverTarget);
        assert_eq!(status(&[missed, prompt], &[Caveat::CoarseData]), Status::OverTarget);
        assert_eq!(status(&[met], &[Caveat::CarriedOnly]), Status::LowerBound);
        assert_eq!(status(&[met], &[Caveat::UnexplainedDrops]), Status::Unknown);
        assert_eq!(status(&[missing, prompt], &[]), Status::Unknown);
        assert_eq!(status(&[], &[]), Status::Unknown);
        assert_eq!(*judged(&[missing], &[]).caveats, [Caveat::PoorFit]);
    }

    #[test]
    fn the_missed_target_that_needs_the_most_capacity_binds() {
        let checks = [check(Target::Loss, 0.5, 3e6), check(Target::Delay, 0.5, 4e6)];
        let judgement = judged(&checks, &[]);
        assert_eq!(judgement.checks[0].0.target, Target::Delay);
        assert_eq!(judgement.required_capacity, Some((4e6.into(), Target::Delay)));
    }

    #[test]
    fn an_uncertain_fit_counts_only_on_a_thin_margin_and_any_other_doubt_always() {
        let roomy = Check { safe_capacity: CAPACITY, ..check(Target::Loss, 0.0, 1e6) };
        for &caveat in Caveat::VARIANTS {
            let is_harmless = !caveat.may_hide_loss() || caveat.kind() == Kind::UncertainFit;
            assert_eq!(judged(&[roomy], &[caveat]).status == Status::Ok, is_harmless);
        }
        for thin in
            [Check { safe_capacity: 1.1 * CAPACITY, ..roomy }, Check { replayed: 0.1, ..roomy }]
        {
            let judgement = judged(&[thin], &[]);
            assert_eq!(judgement.status, Status::Unknown);
            assert_eq!(*judgement.caveats, [Caveat::ThinMargin]);
        }
    }
}
