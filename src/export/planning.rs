//! Advice, delay, classes, admission and what-if, in plain words.

use super::report::share;
use crate::assess::{
    Admission, Advice, Assessment, Cause, Caveat, Class, Delay, Scenario, Standing,
    TypicalOverflow, WhatIf,
};
use crate::link::{Egress, Link};
use crate::units::{Rate, Size, Time};

type Row = (&'static str, String);

/// The rows that the verdict has something to say in.
pub(super) fn rows(verdict: &Assessment, link: &Link) -> Vec<Row> {
    let mut rows = Vec::new();
    // A loss far below the target needs no remedy.
    let matters = verdict.predicted_loss_ratio > Some(0.01 * link.target);
    if let Some(advice) = verdict.advice.filter(|_| matters) {
        rows.push(("Advice", advise(&advice, verdict, link)));
        rows.extend(advice.typical_overflow.map(|typical| ("Typical overflow", overflow(typical))));
    }
    rows.extend(verdict.delay.as_ref().map(|delay| ("Delay", lateness(delay))));
    rows.extend(verdict.classes.iter().map(|one| ("Class", class(one))));
    rows.extend(verdict.sharing_gain.zip(verdict.required_capacity).map(|(gain, need)| {
        let apart = Rate(gain * need);
        (
            "Sharing gain",
            format!(
                "on links of their own the classes would need {apart}, {gain:.2} times as much"
            ),
        )
    }));
    rows.extend(verdict.admission.iter().map(|one| ("Admission", admission(one))));
    rows.extend(verdict.what_if.iter().map(|one| ("What if", what_if(one))));
    rows
}

/// What the headline must add so that a link within its loss target is not taken to be well.
pub(super) fn delay_verdict(delay: &Delay) -> Option<String> {
    let (target, allowed) = (Time(delay.target_seconds), share(delay.late_target));
    let late = share(delay.predicted_late_ratio?);
    match delay.standing {
        Standing::Over => Some(format!(
            "OVER DELAY TARGET: {late} of the traffic is predicted to wait longer than {target}, against {allowed} allowed."
        )),
        Standing::Unsure => Some(format!(
            "NOT SURE OF THE DELAY: more than {allowed} of the traffic could wait longer than {target}."
        )),
        _ => None,
    }
}

fn advise(advice: &Advice, verdict: &Assessment, link: &Link) -> String {
    let doubled =
        format!("Twice the buffer would lose {}.", share(advice.doubled_buffer_loss_ratio));
    let is_first_hop =
        matches!(link.egress, Egress::SecondHop { .. }) && verdict.required_buffer.is_none();
    match advice.cause {
        Cause::Overload => "The mean rate is more than the link carries. Only more capacity helps.".to_owned(),
        Cause::SlowSwings => format!(
            "Slow swings in the load cause the loss, and outlast any sensible buffer: only more capacity helps. {doubled}"
        ),
        Cause::FastBursts if advice.more_buffer_helps => {
            format!("Fast bursts cause the loss, so more buffer would help. {doubled}")
        }
        Cause::FastBursts if is_first_hop => {
            "Fast bursts overflow the first hop, so it is the first hop that needs more buffer or capacity.".to_owned()
        }
        Cause::FastBursts if verdict.delay.is_some() => format!(
            "Fast bursts cause the loss, but a buffer that holds them would outlast the delay target: add capacity. {doubled}"
        ),
        Cause::FastBursts => format!("Fast bursts cause the loss. {doubled}"),
    }
}

fn overflow(typical: TypicalOverflow) -> String {
    let (rate, lasting) = (Rate(typical.rate), Time(typical.duration_seconds));
    let (lost, every) = (Size(typical.lost_bytes), Time(typical.interval_seconds));
    format!("{rate} for {lasting}, losing {lost}, about every {every}")
}

fn lateness(delay: &Delay) -> String {
    let late = delay.predicted_late_ratio.map_or("an unknown share".to_owned(), share);
    let (target, allowed) = (Time(delay.target_seconds), share(delay.late_target));
    let replayed = delay.replayed_late_ratio.map(|late| format!("; replayed {}", share(late)));
    let need = (delay.required_capacity)
        .map(|need| format!(". Keeping that to {allowed} takes {}", Rate(need)));
    format!(
        "{late} waits longer than {target}{}{}",
        replayed.unwrap_or_default(),
        need.unwrap_or_default()
    )
}

fn class(class: &Class) -> String {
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
        Some(format!("loss {} ({standing})", share(loss))),
        answer.predicted_late_ratio.map(|late| format!("late {}", share(late))),
        answer.required_capacity.map(|need| format!("required capacity {}", Rate(need))),
        answer.required_buffer.map(|bytes| format!("required buffer {}", Size(bytes))),
        answer.required_bucket.map(|bytes| format!("smallest bucket {}", Size(bytes))),
    ];
    format!("{change}: {}{}", listed(parts), doubts(&answer.caveats))
}
