//! For a spreadsheet: a row for each link, in whole bits per second, which every locale reads alike.

use std::collections::BTreeSet;

use super::purchase::{Purchase, next_ethernet};
use super::ranking::{LinkOutlook, Ranking};
use super::words::{date, hour_of_week, is_dated};
use crate::outlook::{DAY, Due};

/// A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text.
fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{cell}") } else { cell.to_owned() }
}

fn bits(rate: Option<f64>) -> String {
    rate.map(|rate| format!("{:.0}", 8.0 * rate)).unwrap_or_default()
}

/// Each cell with its heading.
fn cells(link: &LinkOutlook, labels: &BTreeSet<&String>) -> Vec<(String, String)> {
    let (subject, outlook, forecast) = (&link.subject, &link.outlook, &link.outlook.forecast);
    let Due { earliest, likely, latest } = outlook.due;
    let date = |time: Option<f64>| time.map(|time| date(forecast, time)).unwrap_or_default();
    let busy_hour = forecast.rhythm.busy_hour();
    let when_busy = busy_hour.filter(|_| is_dated(forecast)).map(|(hour, _)| hour_of_week(hour));
    let growth = forecast.growth.map(|growth| format!("{:.2}", 100.0 * (growth.likely - 1.0)));
    let caveats: Vec<&str> = outlook.caveats.iter().map(|caveat| caveat.reason()).collect();
    let fixed = [
        ("link", as_text(&subject.name)),
        ("status", outlook.risk.name().to_owned()),
        ("capacity (bit/s)", bits(outlook.capacity)),
        ("to buy (bit/s)", bits(outlook.capacity_to_buy)),
        ("due earliest", date(earliest)),
        ("due likely", date(likely)),
        ("due latest", date(latest)),
        ("reach (weeks)", forecast.coming.len().to_string()),
        ("history (days)", format!("{:.0}", subject.input.duration_seconds / DAY)),
        ("mean rate (bit/s)", bits(subject.input.mean_rate)),
        ("busy hour (UTC)", when_busy.unwrap_or_default()),
        ("busy hour rate (bit/s)", bits(busy_hour.map(|(_, rate)| rate))),
        ("growth (% a week)", growth.unwrap_or_default()),
        ("last week (bit/s)", bits(forecast.last_week())),
        ("caveats", caveats.join(" ")),
    ];
    let mut cells: Vec<_> =
        fixed.into_iter().map(|(heading, cell)| (heading.to_owned(), cell)).collect();
    for horizon in &forecast.horizons {
        let of_horizon = [
            ("likely (bit/s)", bits(horizon.need.map(|need| need.likely))),
            ("high (bit/s)", bits(horizon.need.map(|need| need.high))),
            ("held", horizon.backtest.held.to_string()),
            ("trials", horizon.backtest.trials.to_string()),
        ];
        cells.extend(
            of_horizon.map(|(heading, cell)| (format!("{}w {heading}", horizon.weeks), cell)),
        );
    }
    let failover = link.failover.as_ref();
    let of_plan = [
        ("as of", date(Some(forecast.as_of))),
        ("direction", subject.direction_name().unwrap_or_default().to_owned()),
        ("to buy rounded (bit/s)", bits(Purchase::advised_by(outlook).map(|it| it.rounded))),
        ("next Ethernet speed (bit/s)", bits(next_ethernet(outlook))),
        ("ceiling (bit/s)", bits(outlook.ceiling.map(|ceiling| ceiling.rate))),
        ("95th percentile (bit/s)", bits(forecast.billing.map(|it| it.percentile_95))),
        (
            "discards (per million)",
            outlook
                .discards
                .map(|it| format!("{:.0}", (1e6 * it.ratio()).ceil()))
                .unwrap_or_default(),
        ),
        ("failover capacity (bit/s)", bits(failover.and_then(|it| it.capacity))),
        ("failover status", failover.map_or("", |it| it.risk.name()).to_owned()),
        ("warnings", as_text(&subject.warnings.join(" "))),
    ];
    let value =
        |label: &String| subject.labels.get(label).map(|it| as_text(it)).unwrap_or_default();
    cells.extend(labels.iter().map(|label| (format!("label {label}"), value(label))));
    cells.extend(of_plan.map(|(heading, cell)| (heading.to_owned(), cell)));
    cells
}

pub(crate) fn csv(ranking: &Ranking) -> anyhow::Result<String> {
    let labels = ranking.links.iter().flat_map(|link| link.subject.labels.keys()).collect();
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    for (index, link) in ranking.links.iter().enumerate() {
        let (headings, cells): (Vec<_>, Vec<_>) = cells(link, &labels).into_iter().unzip();
        if index == 0 {
            writer.write_record(headings)?;
        }
        writer.write_record(cells)?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
