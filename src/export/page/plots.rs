//! The three charts: what each shows, and over which range.

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{Chart, Point};
use super::curves;
use super::subject::Subject;
use super::timeline::Step;
use crate::assess::Interval;
use crate::caveat::Caveat;
use crate::link::Link;
use crate::measure::extent;
use crate::units::{Rate, Ratio, Size};

/// These bound the work of one page: the model is solved once for each point.
const MODEL_POINTS: usize = 49;
const REPLAY_POINTS: usize = 31;
/// Peaks this many times higher than all else are cut off, or they would flatten the rest.
const TALLEST_PEAK: f64 = 2.5;

pub(super) fn all(subject: &Subject<'_>, link: &Link) -> Markup {
    let (seconds, bytes) = extent(&subject.traffic.records);
    let replayed_mean = (seconds > 0.0 && bytes > 0.0).then(|| bytes / seconds);
    let figures = &subject.assessment.figures;
    let mean = replayed_mean.or(figures.model.chain.as_ref().map(|chain| chain.mean_rate()));
    // A replay of the packets says nothing of another capacity if the senders or the queue react.
    let is_replayable =
        figures.closed_loop.is_none() && !figures.caveats.contains(&Caveat::OverstatedLoss);
    let has_curves = figures.measured.mean_rate.is_some() && is_replayable;
    html! {
        @if subject.traffic.timeline.seconds() > 0.0 {
            (traffic(subject))
        }
        @if let Some(mean) = mean.filter(|&mean| mean > 0.0 && has_curves) {
            div.pair { (loss(subject, link, mean)) (overflow(subject, link, mean)) }
        }
    }
}

fn traffic(subject: &Subject<'_>) -> Markup {
    let timeline = &subject.traffic.timeline;
    let start = if subject.live { -timeline.seconds() } else { 0.0 };
    let stairs = |value: fn(&Step) -> Option<f32>| timeline.stairs(start, value);
    let [mean, peak, capacity, required] = [
        stairs(|step| Some(step.mean)),
        stairs(|step| Some(step.peak)),
        stairs(|step| Some(step.capacity)),
        stairs(|step| step.required),
    ];
    let highest = |lines: &[Vec<Point>]| lines.iter().flatten().fold(0.0, |most, p| p.1.max(most));
    let rest = highest(&mean).max(highest(&capacity)).max(highest(&required));
    let top = 1.08 * highest(&peak).clamp(rest, TALLEST_PEAK * rest);

    let mut chart = Chart::new(Axis::time(timeline.seconds(), subject.live), Axis::rates(0.0, top));
    let floor = [(start, 0.0), (start + timeline.seconds(), 0.0)];
    chart.band("mean", "Mean rate", &floor, &mean.concat());
    chart.band("peak", "Busiest slot", &mean.concat(), &peak.concat());
    chart.lines("model", "Required, window by window", &required);
    chart.lines("own", "Capacity", &capacity);
    let mut caption = "What arrived at the queue, before any drop.".to_owned();
    if highest(&peak) > top {
        caption += &format!(" Peaks go off the chart, up to {}.", Rate(highest(&peak)));
    }
    chart.figure("Traffic over time", &caption)
}

fn loss(subject: &Subject<'_>, link: &Link, mean: f64) -> Markup {
    let (predicted, own) = (&subject.assessment.figures.model, link.bottleneck());
    let needs = subject.assessment.required_capacity_interval();
    let sizes =
        [subject.assessment.required_capacity(), needs.map(|needs| needs.high), Some(1.2 * mean)];
    let highest = sizes.into_iter().flatten().fold(own.capacity, f64::max);
    let axis = Axis::rates(0.9 * mean.min(own.capacity), 1.2 * highest);
    let (mut solved, replayed) = (axis.spread(MODEL_POINTS), axis.spread(REPLAY_POINTS));
    // The line passes exactly through the two points that the verdict quotes.
    solved.extend([own.capacity].into_iter().chain(subject.assessment.required_capacity()));
    solved.sort_by(f64::total_cmp);

    let mut chart = Chart::new(axis, Axis::shares(link.target));
    chart.upright("own", &format!("capacity {}", Rate(own.capacity)), own.capacity);
    chart.level("target", &format!("target {}", Ratio(link.target)), link.target);
    if let Some(chain) = &predicted.chain {
        let [losses, bounds] = curves::model_loss(chain, own.buffer, &solved);
        chart.lines("model", "Model", &[losses]);
        chart.lines("bound", "Upper bound", &[bounds]);
    }
    let across = |Interval { low, high }| ((low, link.target), (high, link.target));
    let up = |Interval { low, high }| ((own.capacity, low), (own.capacity, high));
    let bars = [needs.map(across), subject.assessment.predicted_loss_interval().map(up)];
    chart.bars("model", "90% interval", &bars.into_iter().flatten().collect::<Vec<_>>());
    let records = &subject.traffic.records;
    chart.dots("replay", "Replay", &curves::replayed_loss(records, own.buffer, &replayed));
    let caption = format!(
        "The share of bytes lost with a buffer of {}. The model meets the loss target where the lines cross. The dots end where the replay lost nothing.",
        Size(own.buffer)
    );
    chart.figure("Loss against capacity", &caption)
}

fn overflow(subject: &Subject<'_>, link: &Link, mean: f64) -> Markup {
    let (predicted, own) = (&subject.assessment.figures.model, link.bottleneck());
    let wanted = 1.25 * predicted.required_buffer.unwrap_or(0.0);
    let axis = Axis::sizes(wanted.clamp(2.0 * own.buffer, 5.0 * own.buffer));
    let (solved, replayed) = (axis.spread(MODEL_POINTS), axis.spread(REPLAY_POINTS));

    let mut chart = Chart::new(axis, Axis::shares(link.target));
    chart.upright("own", &format!("buffer {}", Size(own.buffer)), own.buffer);
    if let Some(chain) = &predicted.chain {
        let [lower, exact, upper] = curves::model_overflow(chain, own.capacity, &solved);
        chart.lines("model", "Model", &[exact]);
        chart.band("bounds", "Lower to upper bound", &lower, &upper);
    }
    // At level 0 packets and a fluid differ: each packet waits, while a slow fluid never does.
    let shares = curves::replayed_overflow(&subject.traffic.records, own.capacity, &replayed[1..]);
    chart.dots("replay", "Replay", &shares);
    let remark = match &predicted.chain {
        _ if mean >= own.capacity => {
            "The link is overloaded, so in the long run it exceeds any size."
        }
        Some(chain) if chain.peak_rate() <= own.capacity => {
            "The model's traffic never exceeds the capacity, so it builds no queue."
        }
        _ => "That is not the loss ratio, which is usually lower.",
    };
    let caption = format!(
        "The share of time that an unlimited queue at {} holds more than each size. {remark}",
        Rate(own.capacity)
    );
    chart.figure("Overflow against buffer size", &caption)
}
