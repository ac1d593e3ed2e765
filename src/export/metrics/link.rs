//! The metrics of one link.

use super::exposition::{Samples, Writer};
use crate::assess::{
    Assessment, Figures, Interval, Judgement, Measured, ModelFigures, Standing, Status, Target,
    WindowForecast,
};
use crate::export::snapshot::{Counts, LinkSnapshot, Peaks};
use crate::measure::{Distributions, Quantiles};
use crate::model::THETAS;
use crate::source::QueueState;

/// Shaper classes and switch ports may be thousands, so each has only a few of a link's metrics.
pub(super) const OF_EACH_DISCOVERED: &[&str] = &[
    "fluidmon_status",
    "fluidmon_prediction_trusted",
    "fluidmon_caveat",
    "fluidmon_capacity_bytes_per_second",
    "fluidmon_required_capacity_bytes_per_second",
    "fluidmon_predicted_loss_ratio",
    "fluidmon_loss_target_ratio",
    "fluidmon_counted_loss_ratio",
    "fluidmon_counted_loss_target_ratio",
    "fluidmon_predicted_slowdown_ratio",
    "fluidmon_offered_bytes_total",
    "fluidmon_kernel_dropped_packets_total",
];

pub(super) fn write(out: &mut Writer, link: &LinkSnapshot) {
    write_counts(out, link.counts);
    if let Some(state) = link.counts.queue_state {
        write_queue_state(out, state);
    }
    out.counter("fluidmon_incidents_total", "Periods in which the link really missed a target.")
        .set(link.present.incidents as f64);
    out.gauge("fluidmon_incident_open", "1 while the link is in an incident.")
        .set(f64::from(link.present.has_open_incident));
    write_setup(out, link);
    write_trust(out, link);
    write_peaks(out, link.peaks);
    write_status(out, &link.assessment.judgement);
    let Figures { model, forecast, measured, .. } = &*link.assessment.figures;
    write_slowdown(out, &link.assessment.figures);
    write_checks(out, &link.assessment);
    write_model(out, model);
    write_forecast(out, forecast);
    write_replay(out, measured);
    write_distributions(out, measured.distributions);
}

fn write_counts(out: &mut Writer, counts: Counts) {
    let totals = counts.totals;
    out.counter(
        "fluidmon_offered_bytes_total",
        "Bytes that arrived at the queue, before any drop.",
    )
    .set(totals.map(|totals| totals.offered_bytes.round()));
    // Bytes without packets come from a source that cannot count packets.
    let packets = totals.filter(|totals| totals.offered_packets > 0 || totals.offered_bytes == 0.0);
    out.counter("fluidmon_offered_packets_total", "Packets that arrived at the queue.")
        .set(packets.map(|totals| totals.offered_packets as f64));
    out.counter("fluidmon_replayed_dropped_bytes_total", "Bytes that the simulated queue dropped.")
        .set(totals.map(|totals| totals.replayed_dropped_bytes.round()));
    out.counter("fluidmon_kernel_dropped_packets_total", "Packets that the real queue dropped, or the switch port discarded. A GSO packet counts once.")
        .set(counts.kernel_drops.map(|drops| drops as f64));
    out.counter(
        "fluidmon_kernel_marked_packets_total",
        "Packets that the real queue marked with ECN.",
    )
    .set(counts.kernel_marks.map(|marks| marks as f64));
    out.counter("fluidmon_capture_dropped_packets_total", "Packets that the source missed.")
        .set(counts.capture_drops.map(|drops| drops as f64));
    out.counter("fluidmon_windows_total", "Windows assessed.").set(counts.windows as f64);
    out.counter(
        "fluidmon_late_windows_total",
        "Windows assessed more than a window after their end, or skipped.",
    )
    .set(counts.late_windows as f64);
    out.counter(
        "fluidmon_internal_errors_total",
        "Bugs that restarted the link's source or model.",
    )
    .set(counts.failures as f64);
}

fn write_queue_state(out: &mut Writer, state: QueueState) {
    let seconds = |micros: Option<u32>| micros.map(|micros| f64::from(micros) / 1e6);
    out.gauge("fluidmon_kernel_backlog_bytes", "Bytes that wait in the real queue.")
        .set(f64::from(state.backlog_bytes));
    out.gauge(
        "fluidmon_kernel_delay_seconds",
        "The recent queueing delay that cake, codel or pie reports.",
    )
    .set(seconds(state.delay_micros));
    out.gauge("fluidmon_kernel_peak_delay_seconds", "The recent peak delay that cake reports.")
        .set(seconds(state.peak_delay_micros));
    let mut flows = out.gauge(
        "fluidmon_kernel_flows",
        "The sparse, bulk and unresponsive flows that the qdisc reports.",
    );
    for (kind, count) in ["sparse", "bulk", "unresponsive"].into_iter().zip(state.flows) {
        flows.with("kind", kind, count.map(f64::from));
    }
}

fn write_setup(out: &mut Writer, link: &LinkSnapshot) {
    out.gauge("fluidmon_capacity_bytes_per_second", "The link's rate, configured or discovered.")
        .set(link.link.map(|link| link.capacity));
    out.gauge("fluidmon_buffer_bytes", "The link's buffer, configured or discovered.")
        .set(link.link.map(|link| link.buffer));
    out.gauge("fluidmon_loss_target_ratio", "The limit for predicted_loss_ratio: the loss target plus any congestion loss that does not count.")
        .set(link.total_loss_target());
    out.gauge("fluidmon_counted_loss_target_ratio", "The configured loss target.")
        .set(link.config.queue.target);
    out.gauge(
        "fluidmon_slowdown_target_ratio",
        "How many times longer transfers may take than on an idle link.",
    )
    .set(link.config.plan.targets.slowdown);
    out.gauge("fluidmon_slot_seconds", "The sampling step.")
        .set(link.steps.map(|steps| steps.slot));
    out.gauge("fluidmon_window_seconds", "The time between assessments.")
        .set(link.steps.map(|steps| steps.window));
}

fn write_trust(out: &mut Writer, link: &LinkSnapshot) {
    out.gauge("fluidmon_source_up", "1 while the source is open, idle or not.")
        .set(f64::from(link.source.is_ok()));
    if let Ok(point) = &link.source {
        out.gauge("fluidmon_source_info", "Always 1. The label is the kind of source in use.")
            .with("kind", point.kind, 1.0);
        out.gauge("fluidmon_resolution_seconds", "Time between samples, or 0 for single packets.")
            .set(point.resolution);
    }
}

fn write_status(out: &mut Writer, judgement: &Judgement) {
    let mut statuses =
        out.gauge("fluidmon_status", "1 for the link's current status, and 0 for the others.");
    for status in Status::ALL {
        statuses.with("status", status.name(), f64::from(status == judgement.status));
    }
    let mut missed = out.gauge(
        "fluidmon_target_missed",
        "1 if the loss, delay or slowdown target is predicted to be missed, otherwise 0.",
    );
    for target in [Target::Loss, Target::Delay, Target::Slowdown] {
        let standing = judgement.standing(target).filter(|&it| it != Standing::Unknown);
        missed.with("target", target.into(), standing.map(|it| f64::from(it == Standing::Over)));
    }
    out.gauge(
        "fluidmon_prediction_trusted",
        "1 if there is a prediction and no caveat that may hide loss, otherwise 0.",
    )
    .set(f64::from(judgement.is_trusted));
    let mut caveats =
        out.gauge("fluidmon_caveat", "1 for each caveat that applies to the link's assessment.");
    for caveat in judgement.caveats.iter() {
        caveats.with("reason", caveat.reason(), 1.0);
    }
}

fn write_slowdown(out: &mut Writer, figures: &Figures) {
    let closed_loop = figures.closed_loop;
    out.gauge(
        "fluidmon_predicted_slowdown_ratio",
        "How many times longer transfers take than on an idle link.",
    )
    .set(figures.value(Target::Slowdown));
    out.gauge(
        "fluidmon_responsive_traffic_ratio",
        "The share of bytes whose senders slow down under congestion.",
    )
    .set(closed_loop.map(|part| part.responsive_traffic_ratio));
    out.gauge("fluidmon_round_trip_seconds", "The median round trip of the transfers.")
        .set(closed_loop.and_then(|part| part.round_trip_seconds));
    if let Some(loss) = closed_loop.map(|part| part.congestion) {
        out.gauge(
            "fluidmon_congestion_loss_ratio",
            "The share of bytes that responsive senders lose while probing for bandwidth, measured or simulated.",
        )
        .with("source", loss.source.into(), loss.ratio);
    }
    let Some(call) = closed_loop.and_then(|part| part.call) else { return };
    for (queue, quality) in [("own", Some(call.own)), ("fq_codel", call.with_fair_queue)] {
        out.gauge("fluidmon_call_loss_ratio", "The share of a voice call's packets that would be lost, in the link's own queue or under fq_codel.")
            .with("queue", queue, quality.map(|quality| quality.loss_ratio));
        out.gauge(
            "fluidmon_call_delay_seconds",
            "The 99th percentile of a voice call's queueing delay.",
        )
        .with("queue", queue, quality.map(|quality| quality.delay_seconds));
    }
}

fn write_model(out: &mut Writer, predicted: &ModelFigures) {
    if let Some(model) = predicted.model {
        out.gauge("fluidmon_model_info", "Always 1. The label is the fitted model's family.").with(
            "kind",
            model.kind.name(),
            1.0,
        );
        out.gauge("fluidmon_model_states", "States in the fitted model.").set(model.states as f64);
    }
    out.gauge(
        "fluidmon_model_error_ratio",
        "The model's required capacity divided by the replay's, where they differ most. 1 is exact.",
    )
    .set(predicted.model_error_ratio);
    let overflow = predicted.overflow_probability;
    out.gauge(
        "fluidmon_overflow_probability",
        "The model's probability that an unlimited queue exceeds the buffer: lower bound, estimate and upper bound.",
    )
    .with("bound", "lower", overflow.map(|overflow| overflow.lower))
    .with("bound", "estimate", overflow.map(|overflow| overflow.estimate))
    .with("bound", "upper", overflow.map(|overflow| overflow.upper));
    out.gauge(
        "fluidmon_effective_bandwidth_bytes_per_second",
        "The model's effective bandwidth for this buffer and target. It is usually well above the required capacity.",
    )
    .set(predicted.effective_bandwidth);
    let mut curve = out.gauge(
        "fluidmon_bandwidth_curve_bytes_per_second",
        "The model's effective bandwidth at each theta. Independent links' curves add.",
    );
    for ((theta, _), rate) in THETAS.iter().zip(predicted.bandwidth_curve.iter().flat_map(|c| **c))
    {
        curve.with("theta", theta, rate.ceil());
    }
    out.gauge(
        "fluidmon_decay_rate_per_byte",
        "The exponential rate at which the overflow probability falls with buffer size.",
    )
    .set(predicted.decay_rate);
    out.gauge(
        "fluidmon_required_buffer_bytes",
        "The smallest buffer that meets the loss target at the present capacity.",
    )
    .set(predicted.required_buffer);
}

fn write_forecast(out: &mut Writer, forecast: &WindowForecast) {
    out.gauge(
        "fluidmon_capacity_forecast_bytes_per_second",
        "The capacity that will suffice for the next window with 90% probability.",
    )
    .set(forecast.capacity_forecast);
    out.gauge(
        "fluidmon_forecast_coverage_ratio",
        "The share of recent windows in which the capacity forecast held. It should be near 0.9.",
    )
    .set(forecast.forecast_coverage);
}

fn write_checks(out: &mut Writer, assessment: &Assessment) {
    out.gauge(
        "fluidmon_predicted_loss_ratio",
        "The share of bytes that the link is predicted to lose, including congestion loss.",
    )
    .set(assessment.predicted_loss_ratio());
    out.gauge(
        "fluidmon_counted_loss_ratio",
        "The predicted loss that counts against the loss target.",
    )
    .set(assessment.figures.value(Target::Loss));
    out.gauge(
        "fluidmon_required_capacity_bytes_per_second",
        "The lowest capacity that meets the loss and slowdown targets.",
    )
    .set(assessment.required_capacity());
    let loss = out.gauge(
        "fluidmon_predicted_loss_interval_ratio",
        "The low and high ends of the predicted loss's 90% confidence interval.",
    );
    write_interval(loss, assessment.predicted_loss_interval());
    let capacity = out.gauge(
        "fluidmon_required_capacity_interval_bytes_per_second",
        "The low and high ends of the required capacity's 90% confidence interval.",
    );
    write_interval(capacity, assessment.required_capacity_interval());
}

fn write_interval(mut samples: Samples, interval: Option<Interval>) {
    if let Some(Interval { low, high }) = interval {
        samples.with("end", "low", low).with("end", "high", high);
    }
}

fn write_replay(out: &mut Writer, measured: &Measured) {
    out.gauge("fluidmon_mean_rate_bytes_per_second", "The offered rate over the last window.")
        .set(measured.mean_rate);
    out.gauge(
        "fluidmon_replayed_loss_ratio",
        "The share of the last window's bytes that the simulated queue dropped.",
    )
    .set(measured.replayed_loss_ratio);
    out.gauge(
        "fluidmon_replayed_required_capacity_bytes_per_second",
        "The lowest capacity at which the last window would have met the targets.",
    )
    .set(measured.replayed_required_capacity);
}

fn write_distributions(out: &mut Writer, window: Distributions) {
    let rates = out.gauge(
        "fluidmon_slot_rate_bytes_per_second",
        "The offered rate per sampling slot in the last window.",
    );
    write_percentiles(rates, window.slot_rate);
    let bursts = out.gauge(
        "fluidmon_burst_size_bytes",
        "Bytes in each run of slots above the capacity in the last window.",
    );
    write_percentiles(bursts, window.burst_size);
    let delays = out.gauge(
        "fluidmon_queueing_delay_seconds",
        "The wait in the simulated queue in the last window.",
    );
    write_percentiles(delays, window.queueing_delay);
}

fn write_percentiles(mut samples: Samples, quantiles: Option<Quantiles>) {
    let Some(Quantiles { p50, p90, p99, p999, max }) = quantiles else { return };
    for (percent, value) in [("50", p50), ("90", p90), ("99", p99), ("99.9", p999), ("100", max)] {
        samples.with("percentile", percent, value);
    }
}

fn write_peaks(out: &mut Writer, peaks: Peaks) {
    out.gauge(
        "fluidmon_peak_slot_rate_bytes_per_second",
        "The highest rate in one slot, held for two minutes.",
    )
    .set(peaks.slot_rate);
    out.gauge("fluidmon_peak_burst_size_bytes", "The largest burst, held for two minutes.")
        .set(peaks.burst_size);
    out.gauge(
        "fluidmon_peak_queueing_delay_seconds",
        "The longest wait in the simulated queue, held for two minutes.",
    )
    .set(peaks.queueing_delay);
}
