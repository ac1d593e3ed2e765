//! Advice, delay, classes, admission and what-if, in plain words.

use crate::assess::{
    Admission, Advice, Assessment, Cause, Caveat, Figures, Scenario, Standing, Target,
    TrafficClass, TypicalOverflow, WhatIf,
};
use crate::link::Link;
use crate::units::{Rate, Ratio, Size, Time};

type Row = (&'static str, String);

/// The rows that the figures have something to say in.
pub(super) fn rows(assessment: &Assessment, link: &Link) -> Vec<Row> {
    let (figures, predicted) = (&*assessment.figures, &assessment.figures.model);
    let mut rows = Vec::new();
    if let Some(advice) = predicted.advice.filter(|advice| advice.matters) {
        rows.push(("Advice", advise(&advice, predicted.required_buffer, link)));
        rows.extend(advice.typical_overflow.map(|typical| ("Typical overflow", overflow(typical))));
    }
    rows.extend(lateness(figures).map(|text| ("Delay", text)));
    rows.extend(figures.classes.iter().map(|one| ("Class", class(one))));
    rows.extend(figures.sharing_gain.zip(assessment.required_capacity()).map(|(gain, need)| {
        let apart = Rate(gain * need);
        (
            "Sharing gain",
            format!(
                "on links of their own the classes would need {apart}, {gain:.2} times as much"
            ),
        )
    }));
    rows.extend(figures.admission.iter().map(|one| ("Admission", admission(one))));
    rows.extend(figures.what_if.iter().map(|one| ("What if", what_if(one))));
    rows
}

/// The remedy follows from the required buffer, so that the two cannot disagree.
fn advise(advice: &Advice, required_buffer: Option<f64>, link: &Link) -> String {
    let cause = match advice.cause {
        Cause::Overload => {
            return "The mean rate is more than the link carries. Only more capacity helps.".into();
        }
        Cause::FastBursts if link.is_tandem() && required_buffer.is_none() => {
            return "Fast bursts overflow the first hop, so it is the first hop that needs more buffer or capacity.".into();
        }
        Cause::FastBursts => "Fast bursts",
        Cause::SlowSwings => "Slow swings in the load",
    };
    let wait = required_buffer.map(|bytes| Time(bytes / link.bottleneck().capacity));
    let remedy = match wait {
        None => ", and no buffer is enough: only more capacity helps".to_owned(),
        Some(_) if required_buffer <= Some(link.adjustable_buffer()) => String::new(),
        Some(wait) if advice.more_buffer_helps => {
            format!(", so more buffer would help, at the price of waits of up to {wait}")
        }
        Some(wait) => format!(
            ". A buffer that holds them would keep packets waiting for up to {wait}, which is more than {}: add capacity",
            Time(advice.longest_wait)
        ),
    };
    let doubled = Ratio(advice.doubled_buffer_loss_ratio);
    format!("{cause} cause the loss{remedy}. Twice the buffer would lose {doubled}.")
}

fn overflow(typical: TypicalOverflow) -> String {
    let (rate, lasting) = (Rate(typical.rate), Time(typical.duration_seconds));
    let (lost, every) = (Size(typical.lost_bytes), Time(typical.interval_seconds));
    format!("{rate} for {lasting}, losing {lost}, about every {every}")
}

fn lateness(figures: &Figures) -> Option<String> {
    let (check, seconds) = figures.check(Target::Delay).zip(figures.delay_target_seconds)?;
    let late = check.value().map_or("an unknown share".to_owned(), |late| Ratio(late).to_string());
    let replayed =
        figures.measured.replayed_late_ratio.map(|it| format!("; replayed {}", Ratio(it)));
    let (allowed, replayed) = (Ratio(check.limit), replayed.unwrap_or_default());
    Some(format!("{late} waits longer than {}, and {allowed} may{replayed}", Time(seconds)))
}

fn class(class: &TrafficClass) -> String {
    if class.caveats.contains(&Caveat::Idle) {
        return format!("{}: no packet matched", class.name);
    }
    let parts = [
        class.mean_rate.map(|rate| format!("mean {}", Rate(rate))),
        class.effective_bandwidth.map(|rate| format!("effective bandwidth {}", Rate(rate))),
        class.required_capacity.map(|need| format!("alone it needs {}", Rate(need))),
    ];
    format!("{}: {}{}", class.name, listed(parts), doubts(&class.caveats))
}

fn listed(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The caveats that may hide loss, in brackets after a space, if there are any.
fn doubts(caveats: &[Caveat]) -> String {
    let doubts = listed(caveats.iter().map(|c| c.may_hide_loss().then(|| c.reason().to_owned())));
    if doubts.is_empty() { doubts } else { format!(" ({doubts})") }
}

/// How many flows fit, and why that cannot be relied on if it cannot.
pub(super) fn admission(admission: &Admission) -> String {
    let doubts = doubts(&admission.caveats);
    let each = admission.flow_mean_rate.map(|rate| format!(" (mean {} each)", Rate(rate)));
    let each = each.unwrap_or_default();
    let answer = match admission.flows {
        None => format!("unknown, so admit none{doubts}"),
        Some(0) => "no more flows fit".to_owned(),
        Some(1) if admission.trusted => format!("1 more flow fits{each}"),
        Some(flows) if admission.trusted => format!("{flows} more flows fit{each}"),
        Some(flows) => format!("up to {flows} more{each}, but NOT TO BE TRUSTED{doubts}"),
    };
    format!("{}: {answer}", admission.profile)
}

fn what_if(answer: &WhatIf) -> String {
    let change = match answer.scenario {
        Scenario::Growth(factor) => format!("{factor} times the traffic"),
        Scenario::Copies(count) => format!("{count} independent copies"),
    };
    let Some(loss) = answer.predicted_loss_ratio else { return format!("{change}: unknown") };
    let standing = match answer.standing {
        Standing::Clear => "within the target",
        Standing::Over => "over the target",
        _ => "perhaps over the target",
    };
    let parts = [
        Some(format!("loss {}", Ratio(loss))),
        answer.predicted_slowdown_ratio.map(|ratio| format!("slowdown ×{ratio:.2}")),
        answer.predicted_late_ratio.map(|late| format!("late {}", Ratio(late))),
        answer.overall_required_capacity.map(|need| format!("required capacity {}", Rate(need))),
        answer.required_buffer.map(|bytes| format!("required buffer {}", Size(bytes))),
        answer.required_bucket.map(|bytes| format!("smallest bucket {}", Size(bytes))),
    ];
    format!("{change}: {standing}; {}{}", listed(parts), doubts(&answer.caveats))
}
