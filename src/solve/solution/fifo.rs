//! The answer for one first-in first-out queue.

use super::fields::{Level, OverflowPath, Solution};
use super::sizing;
use crate::model::file::Query;
use crate::model::{Group, Mix, ModelError, Source};
use crate::queue::{FluidQueue, MAX_BOUNDED_STATES};
use crate::solve::effort::Effort;
use crate::solve::slotted::timescales::Regimes;
use crate::solve::{bounds, fifo};

pub(super) const ROUNDED: &str = "the amounts, the capacity and the buffer have no usable common step, so values called exact were computed with rounding";

/// What holds for an unlimited buffer.
pub(super) fn unlimited(input: &Mix, capacity: f64, levels: &[f64]) -> Solution {
    let envelope = bounds::envelope(input, capacity);
    let mut answer = Solution {
        stable: input.is_stable(capacity),
        decay_rate: envelope.map(|envelope| envelope.decay_rate),
        prefactors: envelope.map(Into::into),
        ..Solution::default()
    };
    let effort = if levels.is_empty() { Effort::IfCheap } else { Effort::Thorough };
    let solved = fifo::tails(input, capacity, levels, effort);
    match &solved {
        Ok(solved) if !solved.is_exact => answer.warn(ROUNDED),
        Err(error) if !levels.is_empty() => {
            answer.warn(format!("there are bounds but no exact values: {error}"))
        }
        _ => {}
    }
    let (is_exact, values) =
        solved.map_or((false, Vec::new()), |solved| (solved.is_exact, solved.value));
    let single = single_chain(input, capacity).filter(|_| envelope.is_some() && is_exact);
    let level = |(k, &level): (usize, &f64)| {
        let (lower, upper) = bounds::at_level(input, capacity, envelope, level);
        let upper = single.as_ref().map_or(upper, |queue| upper.min(queue.tail(level).upper));
        let value =
            values.get(k).map(|&value| if is_exact { value } else { value.min(upper).max(lower) });
        Level::new(level, value, Some((lower, upper)))
    };
    Solution {
        tail: levels.iter().enumerate().map(level).collect(),
        mean_content: values.last().copied(),
        ..answer
    }
}

/// The queue of an input that is one small Markov fluid, as a saved model is. It has a tighter bound.
fn single_chain(input: &Mix, capacity: f64) -> Option<FluidQueue> {
    let [Group { source: Source::Markov(_) | Source::BirthDeath(_), count: 1 }] = input.groups[..]
    else {
        return None;
    };
    let chain = input.fluid(capacity, None).ok().filter(|it| it.states() <= MAX_BOUNDED_STATES)?;
    Some(FluidQueue::new(&chain, capacity))
}

pub(super) fn answer(
    input: &Mix,
    capacity: f64,
    buffer: f64,
    query: &Query,
) -> Result<Solution, ModelError> {
    let loss =
        buffer.is_finite().then(|| fifo::loss_ratio(input, capacity, buffer)).transpose().map_err(
            |error| {
                let problem = format!(
                    "{}, so there is no loss ratio; without `buffer` you get bounds",
                    error.problem
                );
                ModelError { problem, ..error }
            },
        )?;
    let mut answer = Solution {
        loss_ratio: loss.map(|loss| loss.value),
        ..unlimited(input, capacity, &query.levels)
    };
    if loss.is_some_and(|loss| !loss.is_exact) {
        answer.warn(ROUNDED);
    }
    let slotted = || input.groups.iter().filter_map(|group| group.source.slotted());
    if let Some(theta) = answer.decay_rate {
        answer.overflow_path = Some(overflow_path(input, theta));
        if slotted().any(|source| source.start.is_some()) {
            let envelope = bounds::from_empty(input, capacity, theta);
            let level = |&level: &f64| Level::new(level, None, Some((0.0, envelope.at(level).1)));
            answer.from_empty = Some(query.levels.iter().map(level).collect());
        }
    }
    let only = if let [only] = &input.groups[..] { Some(only) } else { None };
    let regimes = only.and_then(|only| Regimes::of(only.source.slotted()?));
    if let (Some(Group { count, .. }), Some(regimes)) = (only, &regimes) {
        answer.timescales =
            Some(regimes.timescales(capacity / *count as f64, *count, &query.space));
    } else if slotted().any(|source| !source.regimes.is_empty()) {
        answer.warn("`regimes` are analysed only where there is one [[source]]");
    }
    if let Some(target) = query.target {
        let goal = sizing::Goal { level: query.levels[0], target };
        match goal.required_capacity(input) {
            Ok(capacity) => answer.required_capacity = Some(capacity),
            Err(error) => answer.warn(format!("there is no `required_capacity`: {error}")),
        }
        answer.max_sources = only.and_then(|only| goal.max_sources(&only.source, capacity));
        answer.multiplexing = only.map(|only| goal.multiplexing(only, regimes.as_ref(), &answer));
    }
    Ok(answer)
}

fn overflow_path(input: &Mix, theta: f64) -> OverflowPath {
    let tilted = match &input.groups[..] {
        [Group { source: source @ Source::BirthDeath(chain), .. }] => {
            chain.tilted(theta, source.effective_bandwidth(theta))
        }
        _ => None,
    };
    let (births, deaths) = tilted.map(|chain| (chain.births, chain.deaths)).unzip();
    OverflowPath { mean_rate: input.tilted_mean_rate(theta), births, deaths }
}
