//! The metrics of a link's advice, delay, classes, admission and what-if.

use super::exposition::Writer;
use crate::assess::{Advice, Figures, Target, WhatIf};
use crate::export::snapshot::LinkSnapshot;
use crate::link::Link;

pub(super) fn write(out: &mut Writer, link: &LinkSnapshot) {
    if let Some(link) = &link.link {
        write_egress(out, link);
    }
    let delay = link.config.plan.targets.delay;
    out.gauge(
        "fluidmon_delay_target_seconds",
        "The longest that traffic should wait in the queue.",
    )
    .set(delay.map(|delay| delay.seconds));
    out.gauge(
        "fluidmon_late_target_ratio",
        "The share of bytes that may wait longer than the delay target.",
    )
    .set(delay.map(|delay| delay.late));
    for admission in link.admission() {
        out.gauge(
            "fluidmon_admissible_flows",
            "How many more flows of the profile fit within the targets.",
        )
        .with("profile", &admission.profile, admission.flows.map(|flows| flows as f64));
        out.gauge(
            "fluidmon_admission_trusted",
            "1 if admissible_flows is known and no caveat may hide loss, otherwise 0.",
        )
        .with("profile", &admission.profile, f64::from(admission.trusted));
    }
    let figures = &link.assessment.figures;
    out.gauge("fluidmon_required_bucket_bytes", "The smallest token bucket that meets the target.")
        .set(figures.model.required_bucket);
    if let Some(advice) = &figures.model.advice {
        write_advice(out, advice);
    }
    write_delay(out, figures);
    write_classes(out, figures);
    figures.what_if.iter().for_each(|answer| write_what_if(out, answer));
}

fn write_egress(out: &mut Writer, link: &Link) {
    out.gauge(
        "fluidmon_bottleneck_capacity_bytes_per_second",
        "The rate to compare the required capacity with: the second hop's, or else the link's.",
    )
    .set(link.bottleneck().capacity);
    out.gauge("fluidmon_bucket_bytes", "The size of the link's token bucket.").set(link.bucket());
    out.gauge("fluidmon_bucket_peak_bytes_per_second", "The token bucket's peak rate.")
        .set(link.bucket().and(link.fast_stage()).map(|fast| fast.capacity));
    out.gauge("fluidmon_second_hop_buffer_bytes", "The second hop's buffer.")
        .set(link.is_tandem().then(|| link.bottleneck().buffer));
}

fn write_advice(out: &mut Writer, advice: &Advice) {
    out.gauge(
        "fluidmon_loss_cause",
        "Always 1. The cause of the predicted loss is fast_bursts, slow_swings or overload.",
    )
    .with("cause", advice.cause.name(), 1.0);
    out.gauge(
        "fluidmon_more_buffer_helps",
        "1 if some buffer meets the loss target with an acceptable delay, otherwise 0.",
    )
    .set(f64::from(advice.more_buffer_helps));
    out.gauge("fluidmon_doubled_buffer_loss_ratio", "The predicted loss with twice the buffer.")
        .set(advice.doubled_buffer_loss_ratio);
    let Some(overflow) = advice.typical_overflow else { return };
    out.gauge(
        "fluidmon_typical_overflow_rate_bytes_per_second",
        "The offered rate in the typical overflow.",
    )
    .set(overflow.rate);
    out.gauge(
        "fluidmon_typical_overflow_duration_seconds",
        "The duration of the burst behind the typical overflow.",
    )
    .set(overflow.duration_seconds);
    out.gauge("fluidmon_typical_overflow_interval_seconds", "The mean time between overflows.")
        .set(overflow.interval_seconds);
}

fn write_delay(out: &mut Writer, figures: &Figures) {
    let Some(check) = figures.check(Target::Delay) else { return };
    out.gauge(
        "fluidmon_predicted_late_ratio",
        "The share of accepted bytes that is predicted to wait longer than the delay target.",
    )
    .set(check.value());
    out.gauge(
        "fluidmon_replayed_late_ratio",
        "The share of the last window's accepted bytes that waited longer than the delay target.",
    )
    .set(figures.measured.replayed_late_ratio);
    out.gauge(
        "fluidmon_delay_required_capacity_bytes_per_second",
        "The lowest capacity that meets the delay target.",
    )
    .set(check.capacity());
}

fn write_classes(out: &mut Writer, figures: &Figures) {
    for class in &figures.classes {
        out.gauge(
            "fluidmon_class_mean_rate_bytes_per_second",
            "The traffic class's offered rate over the last window.",
        )
        .with("class", &class.name, class.mean_rate);
        out.gauge(
            "fluidmon_class_effective_bandwidth_bytes_per_second",
            "The traffic class's effective bandwidth for the link's buffer and target.",
        )
        .with("class", &class.name, class.effective_bandwidth);
        out.gauge(
            "fluidmon_class_required_capacity_bytes_per_second",
            "The capacity that the traffic class would require alone.",
        )
        .with("class", &class.name, class.required_capacity);
    }
    out.gauge(
        "fluidmon_sharing_gain_ratio",
        "The sum of the traffic classes' required capacities, divided by the link's.",
    )
    .set(figures.sharing_gain);
}

fn write_what_if(out: &mut Writer, answer: &WhatIf) {
    let factor = answer.scenario.factor().to_string();
    let labels = [("change", answer.scenario.change()), ("factor", &factor)];
    let mut gauge = |name, help, value: Option<f64>| {
        out.gauge(name, help).labelled(&labels, value);
    };
    gauge(
        "fluidmon_what_if_predicted_loss_ratio",
        "The predicted loss of grown or copied traffic.",
        answer.predicted_loss_ratio,
    );
    gauge(
        "fluidmon_what_if_predicted_late_ratio",
        "The predicted late share of grown or copied traffic.",
        answer.predicted_late_ratio,
    );
    gauge(
        "fluidmon_what_if_predicted_slowdown_ratio",
        "The predicted slowdown of grown or copied traffic.",
        answer.predicted_slowdown_ratio,
    );
    gauge(
        "fluidmon_what_if_required_capacity_bytes_per_second",
        "The capacity that grown or copied traffic requires.",
        answer.required_capacity,
    );
    gauge(
        "fluidmon_what_if_required_buffer_bytes",
        "The buffer that grown or copied traffic requires.",
        answer.required_buffer,
    );
    gauge(
        "fluidmon_what_if_required_bucket_bytes",
        "The smallest token bucket for grown or copied traffic.",
        answer.required_bucket,
    );
}
