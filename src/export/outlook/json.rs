//! For programs, in bytes and seconds. Field names are the keys.

use std::collections::BTreeMap;

use serde::Serialize;

use super::ranking::{LinkOutlook, Ranking};
use super::words::is_dated;
use crate::caveat::Caveat;
use crate::outlook::{Backtest, Billing, Due, Odds, WEEK};
use crate::past::Input;

#[derive(Serialize)]
struct Answer<'a> {
    as_of: f64,
    links: Vec<Link<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct Link<'a> {
    name: &'a str,
    labels: &'a BTreeMap<String, String>,
    status: &'static str,
    caveats: &'a [Caveat],
    warnings: Vec<&'a str>,
    capacity: Option<f64>,
    loss_target_ratio: f64,
    input: &'a Input,
    as_of: f64,
    reach_seconds: f64,
    last_week_required_capacity: Option<f64>,
    busy_hour: Option<BusyHour>,
    weekly_growth_ratio: Option<Odds>,
    outlook: Vec<Horizon>,
    due: Due,
    capacity_to_buy: Option<f64>,
    direction: Option<&'static str>,
    ceiling: Option<f64>,
    discarded_ratio: Option<f64>,
    billing: Option<Billing>,
    members: Option<&'a [String]>,
    failover: Option<Failover>,
}

#[derive(Serialize)]
struct Failover {
    capacity: Option<f64>,
    status: &'static str,
    due: Due,
    capacity_to_buy: Option<f64>,
}

#[derive(Serialize)]
struct BusyHour {
    seconds_into_week: Option<usize>,
    mean_rate: f64,
}

#[derive(Serialize)]
struct Horizon {
    horizon_seconds: u64,
    required_capacity: Option<Odds>,
    backtest: Backtest,
}

fn keys(link: &LinkOutlook) -> Link<'_> {
    let LinkOutlook { subject, outlook, failover } = link;
    let forecast = &outlook.forecast;
    let horizons = forecast.horizons.iter().map(|horizon| Horizon {
        horizon_seconds: horizon.weeks as u64 * WEEK as u64,
        required_capacity: horizon.need,
        backtest: horizon.backtest,
    });
    Link {
        name: &subject.name,
        labels: &subject.labels,
        status: outlook.risk.name(),
        caveats: &outlook.caveats,
        warnings: link.warnings(),
        capacity: outlook.capacity,
        loss_target_ratio: forecast.target,
        input: &subject.input,
        as_of: forecast.as_of,
        reach_seconds: WEEK * forecast.coming.len() as f64,
        last_week_required_capacity: forecast.last_week(),
        busy_hour: forecast.rhythm.busy_hour().map(|(hour, mean_rate)| BusyHour {
            seconds_into_week: is_dated(forecast).then_some(3600 * hour),
            mean_rate,
        }),
        weekly_growth_ratio: forecast.growth,
        outlook: horizons.collect(),
        due: outlook.due,
        capacity_to_buy: outlook.capacity_to_buy,
        direction: subject.direction_name(),
        ceiling: outlook.ceiling.map(|ceiling| ceiling.rate),
        discarded_ratio: outlook.discards.map(|discards| discards.ratio()),
        billing: forecast.billing,
        members: failover.as_ref().map(|_| &subject.members[..]),
        failover: failover.as_ref().map(|outlook| Failover {
            capacity: outlook.capacity,
            status: outlook.risk.name(),
            due: outlook.due,
            capacity_to_buy: outlook.capacity_to_buy,
        }),
    }
}

pub(crate) fn json(ranking: &Ranking) -> serde_json::Result<String> {
    let answer = Answer {
        as_of: ranking.as_of,
        links: ranking.links.iter().map(keys).collect(),
        warnings: &ranking.warnings,
    };
    serde_json::to_string_pretty(&answer).map(|json| json + "\n")
}
