//! An assessment in words and figures, for the terminal and the page alike.

use std::fmt::Write;

use super::planning;
use crate::assess::{
    Assessment, Call, CallQuality, Check, Estimate, Figures, Interval, LossSource, MAX_SLOWDOWN,
    Standing, Status, Target,
};
use crate::caveat::Caveat;
use crate::link::Link;
use crate::measure::Sampling;
use crate::units::{Rate, Ratio, Size, Time};

/// A table has no use for a figure below this share of its target.
const NEXT_TO_NONE: f64 = 1e-4;

/// A target's value or limit, as people read it.
pub(super) fn value_text(target: Target, value: f64) -> String {
    match target {
        Target::Slowdown if value >= MAX_SLOWDOWN => format!("×{MAX_SLOWDOWN}+"),
        Target::Slowdown => format!("×{value:.2}"),
        _ => Ratio(value).to_string(),
    }
}

/// How the link stands against one target. Nothing about a target that is plainly met, unless it
/// is the one that such a link is usually judged by.
fn sentence(figures: &Figures, check: &Check, standing: Standing) -> Option<String> {
    let backs_off = figures.closed_loop.is_some();
    let usual = if backs_off { Target::Slowdown } else { Target::Loss };
    if check.target != usual && !check.is_marginal(figures.capacity) {
        return None;
    }
    let Some(value) = check.value() else {
        return Some(
            match check.predicted {
                Err(Caveat::Saturated) => {
                    "Long downloads saturate the link, so the required capacity is a lower bound."
                }
                _ => "There is no prediction; the warnings say why.",
            }
            .to_owned(),
        );
    };
    let claim = match check.target {
        Target::Loss if value < Ratio::SMALLEST => {
            "The link is predicted to lose next to nothing".to_owned()
        }
        Target::Loss
            if figures.closed_loop.is_some_and(|it| it.congestion.expected_ratio > 0.0) =>
        {
            format!("The link is predicted to lose {} apart from TCP's own drops", Ratio(value))
        }
        Target::Slowdown if value >= MAX_SLOWDOWN => {
            return Some("Demand fills the link, so transfers take ever longer.".to_owned());
        }
        Target::Slowdown if check.is_upper_bound && check.is_missed() => {
            return Some(format!(
                "Transfers take at most {value:.2} times as long as they would alone, against a target of {}. The link is seldom full, so the true figure may be far lower.",
                check.limit
            ));
        }
        Target::Loss => format!("The link is predicted to lose {} of its traffic", Ratio(value)),
        Target::Delay => format!(
            "{} of {} is predicted to wait longer than {}",
            Ratio(value),
            if backs_off { "a call" } else { "the traffic" },
            Time(figures.delay_target_seconds?)
        ),
        Target::Slowdown => format!("Transfers take {value:.2} times as long as they would alone"),
    };
    let against = match standing {
        Standing::Over => "against a target of",
        Standing::Clear => "within the target of",
        Standing::Unsure | Standing::Unknown => "but the true figure could be above the target of",
    };
    let limit = if check.target == Target::Slowdown {
        check.limit.to_string()
    } else {
        Ratio(check.limit).to_string()
    };
    Some(format!("{claim}, {against} {limit}."))
}

/// A target's figure beside its limit, for a table. `None` if there is no figure.
pub(super) fn check_text(check: &Check) -> Option<String> {
    let label = if check.target == Target::Delay { "late" } else { check.target.into() };
    let value = check.value()?;
    let value = if check.target != Target::Slowdown && value < NEXT_TO_NONE * check.limit {
        "next to none".to_owned()
    } else {
        value_text(check.target, value)
    };
    Some(format!("{label} {value} (target {})", value_text(check.target, check.limit)))
}

/// For a table.
pub(super) fn slowdown_text(assessment: &Assessment) -> String {
    let ratio = assessment.figures.value(Target::Slowdown);
    ratio.map_or("-".to_owned(), |ratio| value_text(Target::Slowdown, ratio))
}

fn on_call(call: Call) -> String {
    let quality = |CallQuality { loss_ratio, delay_seconds }| {
        let loses = if loss_ratio > 0.0 {
            format!("up to {}", Ratio(loss_ratio))
        } else {
            "nothing".into()
        };
        format!("loses {loses}, and 99% of it waits at most {}", Time(delay_seconds))
    };
    let fair =
        call.with_fair_queue.map(|fair| format!(". With fq_codel or cake it {}", quality(fair)));
    quality(call.own) + &fair.unwrap_or_default()
}

/// Why the link has its status, in a few sentences. The target that binds comes first.
pub(crate) fn summary(assessment: &Assessment, link: &Link) -> String {
    let Assessment { figures, judgement } = assessment;
    let on_targets =
        judgement.checks.iter().filter_map(|(check, standing)| sentence(figures, check, *standing));
    let mut sentences: Vec<_> = on_targets.collect();
    if sentences.is_empty() {
        sentences.push("There is no prediction; the warnings say why.".to_owned());
    }
    if let Some((need, target)) = judgement.required_capacity {
        let subject = if link.is_tandem() { "The second hop" } else { "It" };
        let is_upper_bound = figures.check(target).is_some_and(|check| check.is_upper_bound);
        let needs = match (judgement.is_trusted, is_upper_bound) {
            (false, _) => "needs at least",
            (true, true) => "needs at most",
            (true, false) => "needs",
        };
        let (need, has) = (Rate(need.value), Rate(link.bottleneck().capacity));
        let purpose = purpose(assessment, target);
        sentences.push(format!("{subject} {needs} {need}{purpose} and has {has}."));
    }
    if let Some(safe) = judgement.safe_capacity.filter(|_| judgement.status != Status::Ok) {
        sentences.push(format!("To be OK beyond doubt, give it {}.", Rate(safe)));
    }
    sentences.extend(figures.measured.sampling.and_then(sampling_advice));
    sentences.join(" ")
}

/// What a port that is sampled too sparsely would need for an all-clear.
fn sampling_advice(sampling: Sampling) -> Option<String> {
    let present = match sampling.one_in {
        _ if sampling.is_sufficient => return None,
        Some(one_in) => format!("The switch samples 1 packet in {one_in}"),
        None => "The switch sends no packet samples".to_owned(),
    };
    Some(match sampling.required_one_in {
        Some(required) => format!("{present}, and an all-clear takes 1 in {required}."),
        None => format!(
            "{present}. With so few packets or so small a buffer, no sampling rate gives an all-clear."
        ),
    })
}

/// The target that sets the required capacity, after a space, if the link has several.
pub(super) fn purpose(assessment: &Assessment, target: Target) -> String {
    match assessment.figures.checks.len() {
        1 => String::new(),
        _ => format!(" for the {} target", <&str>::from(target)),
    }
}

/// The figures behind the status, each with its label.
pub(super) fn figures(assessment: &Assessment, link: &Link) -> Vec<(&'static str, String)> {
    let is_low = assessment.caveats().iter().any(|caveat| caveat.understates_traffic());
    let at_least = if is_low { " or more" } else { "" };
    let figure = |estimate: Option<Estimate>,
                  purpose: &str,
                  replayed: Option<f64>,
                  show: fn(f64) -> String| {
        let mut text =
            estimate.map_or("unknown".to_owned(), |it| show(it.value) + at_least + purpose);
        if let Some(Interval { low, high }) = estimate.and_then(|it| it.interval)
            && !is_low
            && show(low) != show(high)
        {
            let _ = write!(text, " (90% interval: {} to {})", show(low), show(high));
        }
        if let Some(replayed) = replayed {
            let _ = write!(text, "; replayed {}", show(replayed));
        }
        text
    };
    let Figures { model: predicted, measured, closed_loop, .. } = &*assessment.figures;
    let replayed_loss = measured.replayed_loss_ratio.filter(|_| closed_loop.is_none());
    let loss = figure(
        assessment.figures.check(Target::Loss).and_then(|it| it.predicted.ok()),
        "",
        replayed_loss,
        |loss| Ratio(loss).to_string(),
    );
    let (need, target) = assessment.judgement.required_capacity.unzip();
    let need = figure(
        need,
        &target.map(|target| purpose(assessment, target)).unwrap_or_default(),
        measured
            .replayed_required_capacity
            .filter(|_| target != Some(Target::Delay) && closed_loop.is_none()),
        |rate| Rate(rate).to_string(),
    );
    let mut rows =
        vec![("Link", link.describe()), ("Predicted loss", loss), ("Required capacity", need)];
    if let Some(part) = closed_loop {
        let source = match part.congestion.source {
            LossSource::Measured if measured.sampling.is_some() => "as the switch counted them",
            LossSource::Measured => "as the kernel counted them",
            LossSource::Simulated => "simulated, in a queue that the senders may not have met",
        };
        let counted = match (part.congestion.ratio, part.congestion.expected_ratio) {
            (0.0, _) => String::new(),
            (_, 0.0) => "; they count against the loss target".to_owned(),
            (all, expected) if expected < all => {
                format!("; those above {} count against the loss target", Ratio(expected))
            }
            _ => "; they do not count against the loss target".to_owned(),
        };
        rows.push((
            "TCP's own drops",
            format!("{} of the bytes, {source}{counted}", Ratio(part.congestion.ratio)),
        ));
        let trip = part.round_trip_seconds.map(|trip| format!("; round trip {}", Time(trip)));
        let share = Ratio(part.responsive_traffic_ratio);
        rows.push((
            "Responsive traffic",
            format!("{share} of the bytes{}", trip.unwrap_or_default()),
        ));
        rows.extend(part.call.map(|call| ("A call", on_call(call))));
    }
    if predicted.is_sized {
        let drain = |bytes: f64| Time(bytes / link.bottleneck().capacity);
        let buffer = predicted
            .required_buffer
            .map(|bytes| format!("{} ({}){at_least}", Size(bytes), drain(bytes)));
        rows.push(("Required buffer", buffer.unwrap_or("none is enough at this capacity".into())));
        if link.bucket().is_some() {
            let bucket = predicted.required_bucket.map(|bytes| Size(bytes).to_string());
            let none = "none is enough with these rates and this buffer";
            rows.push(("Smallest bucket", bucket.unwrap_or(none.into())));
        }
    }
    if let Some(model) = predicted.model {
        rows.push(("Model", format!("{}, {} states", model.kind.name(), model.states)));
    }
    rows.extend(
        predicted.effective_bandwidth.map(|rate| ("Effective bandwidth", Rate(rate).to_string())),
    );
    rows.extend(predicted.overflow_probability.map(|overflow| {
        let [lower, estimate, upper] =
            [overflow.lower, overflow.estimate, overflow.upper].map(Ratio);
        (
            "Overflow chance",
            format!("{estimate} of the time in an unlimited buffer (bounds: {lower} to {upper})"),
        )
    }));
    if let Some(rates) = measured.distributions.slot_rate {
        let longest = measured.distributions.queueing_delay.map(|delay| Time(delay.max));
        let wait = longest.map(|longest| format!("; longest wait {longest}"));
        rows.push(("Peaks", format!("{}{}", Rate(rates.max), wait.unwrap_or_default())));
    }
    rows.extend(planning::rows(assessment, link));
    rows
}
