//! A link's need week by week, past and coming, with the date and the size of its upgrade.

use maud::Markup;

use super::axis::Axis;
use super::chart::{Chart, Point};
use crate::export::outlook::purchase::Purchase;
use crate::export::outlook::words;
use crate::outlook::{Forecast, Odds, Outlook, WEEK};
use crate::units::Rate;

/// Weeks between the ticks, of which there are at most five.
const TICK_WEEKS: [f64; 6] = [1.0, 2.0, 4.0, 8.0, 13.0, 26.0];
/// A capacity further above every need, or a need further above what to buy, would flatten the chart.
const MAX_HEADROOM: f64 = 3.0;
/// The fan is drawn for at least so many weeks, if it reaches so far.
const MIN_WEEKS_SHOWN: usize = 4;

fn time_axis(forecast: &Forecast, ahead: usize) -> Axis {
    let (past, ahead) = (forecast.past.len() as f64, ahead as f64);
    let step =
        TICK_WEEKS.into_iter().find(|step| 5.0 * step > past + ahead).unwrap_or(TICK_WEEKS[5]);
    let format = if step < 13.0 { "%-d %b" } else { "%b %Y" };
    Axis::linear(-past, ahead, step, |week| {
        words::date_as(format, forecast, forecast.as_of + WEEK * week)
    })
}

/// The rate that the traffic may not pass, and its label.
fn limit(outlook: &Outlook) -> Option<(f64, String)> {
    match outlook.ceiling.filter(|_| outlook.is_policed()) {
        Some(ceiling) => Some((ceiling.rate, format!("held at {}", Rate(ceiling.rate)))),
        None => outlook.capacity.map(|rate| (rate, format!("capacity {}", Rate(rate)))),
    }
}

/// Why an upgrade is due although the dots and the fan may lie under the capacity.
fn why_due(outlook: &Outlook) -> &'static str {
    match (outlook.capacity_to_buy, outlook.ceiling) {
        (None, _) => "",
        (_, Some(_)) => {
            " The traffic is held back, so the dots show only what got through, and the demand lies above them."
        }
        (_, None) => {
            " Small chances add up over the weeks, so the steps lie above the fan. An upgrade is due once they pass the capacity."
        }
    }
}

/// The need of the busiest week up to each of those that are judged, nine times in ten.
fn steps(forecast: &Forecast) -> Vec<Point> {
    let weeks = (0..).zip(&forecast.coming[..forecast.judged_weeks()]);
    let ends = weeks
        .flat_map(|(at, week)| [at, at + 1].map(|end| (f64::from(end), week.highest_need.high)));
    ends.collect()
}

/// Time runs in weeks from the report's date, and each week is drawn at its middle.
pub(super) fn fan_chart(outlook: &Outlook) -> Option<Markup> {
    let forecast = &outlook.forecast;
    let shown = forecast.judged_weeks().max(MIN_WEEKS_SHOWN).min(forecast.coming.len());
    let ahead = |quantile: fn(Odds) -> f64| -> Vec<Point> {
        (0..shown).map(|week| (week as f64 + 0.5, quantile(forecast.coming[week].need))).collect()
    };
    let past =
        || (forecast.past.iter().rev().zip(0..)).map(|(week, back)| (-0.5 - f64::from(back), week));
    let needs: Vec<Point> = past().filter_map(|(time, week)| Some((time, week.need?))).collect();
    let foreseen: Vec<Point> =
        past().filter_map(|(time, week)| Some((time, week.foreseen?))).collect();
    let high = ahead(|odds| odds.high);
    let highest = needs.iter().chain(&high).map(|point| point.1).reduce(f64::max)?;
    let to_buy = Purchase::advised_by(outlook).map(|purchase| purchase.rounded);
    let top = to_buy.map_or(highest, |size| highest.clamp(size, MAX_HEADROOM * size));
    let drawn_limit = limit(outlook).filter(|(rate, _)| *rate < MAX_HEADROOM * top);

    let rates =
        Axis::rates(0.0, 1.15 * drawn_limit.as_ref().map_or(top, |(rate, _)| rate.max(top)));
    let mut chart = Chart::new(time_axis(forecast, shown), rates);
    chart.dots("replay", "a week's need", &needs);
    chart.lines("model", "likely", &[ahead(|odds| odds.likely)]);
    chart.band("bounds", "eight weeks in ten", &ahead(|odds| odds.low), &high);
    if foreseen.len() > 1 {
        chart.lines("bound", "top of the fan, as it was a week before", &[foreseen]);
    }
    if let Some((size, due)) = to_buy.zip(outlook.due.earliest) {
        if outlook.ceiling.is_none() {
            chart.lines(
                "own",
                "the busiest week up to then, nine times in ten",
                &[steps(forecast)],
            );
        }
        let label = format!("due {}", words::due_date(outlook, Some(due)));
        chart.upright("target", &label, (due - forecast.as_of) / WEEK);
        chart.level("advice", &format!("to buy {}", Rate(size)), size);
    }
    match &drawn_limit {
        Some((rate, label)) if to_buy.is_some() => chart.lower_level("target", label, *rate),
        Some((rate, label)) => chart.level("target", label, *rate),
        None => {}
    }
    let off_chart = match drawn_limit {
        None if outlook.capacity.is_some() => " The capacity lies far above the chart.",
        _ if highest > 1.15 * top => " The highest figures lie above the chart.",
        _ => "",
    };
    let why = why_due(outlook);
    let caption = format!("The capacity that meets the target in each week.{why}{off_chart}");
    Some(chart.figure("Need, week by week", &caption))
}
