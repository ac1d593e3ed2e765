//! The metrics of one link's coming weeks.

use super::exposition::Writer;
use crate::export::snapshot::OutlookSnapshot;
use crate::outlook::{Risk, WEEK};

pub(super) fn write(out: &mut Writer, kept: &OutlookSnapshot) {
    out.gauge("fluidmon_stored_seconds", "How much measured time the link's history file holds.")
        .set(kept.stored_seconds);
    let Some(outlook) = &kept.outlook else { return };
    let mut statuses = out.gauge(
        "fluidmon_outlook_status",
        "1 for the status of the 13-week forecast, and 0 for the others.",
    );
    for risk in Risk::ALL {
        statuses.with("status", risk.name(), f64::from(risk == outlook.risk));
    }
    out.gauge(
        "fluidmon_outlook_reach_seconds",
        "The longest horizon that the stored history supports.",
    )
    .set(WEEK * outlook.forecast.coming.len() as f64);
    let mut needs = out.gauge(
        "fluidmon_outlook_required_capacity_bytes_per_second",
        "The required capacity over 1w, 4w and 13w: likely (the median) and high (the 90th percentile).",
    );
    for horizon in &outlook.forecast.horizons {
        let (weeks, Some(need)) = (format!("{}w", horizon.weeks), horizon.need) else { continue };
        for (estimate, rate) in [("likely", need.likely), ("high", need.high)] {
            needs.labelled(&[("horizon", &weeks), ("estimate", estimate)], rate.round());
        }
    }
    out.gauge(
        "fluidmon_outlook_due_timestamp_seconds",
        "When the chance of having missed the target reaches 10% (earliest), 50% (likely) and 90% (latest).",
    )
    .with("estimate", "earliest", outlook.due.earliest.map(f64::round))
    .with("estimate", "likely", outlook.due.likely.map(f64::round))
    .with("estimate", "latest", outlook.due.latest.map(f64::round));
    out.gauge(
        "fluidmon_outlook_capacity_to_buy_bytes_per_second",
        "While an upgrade is due, the capacity that covers all of the next 13 weeks with 90% probability.",
    )
    .set(outlook.capacity_to_buy.map(f64::round));
}

/// A link that has grown by 3% a week for 20 weeks, and will soon be full.
#[cfg(test)]
pub(super) fn example() -> OutlookSnapshot {
    use crate::caveat::CaveatSet;
    use crate::outlook::{DAY, Evidence, Forecast, Outlook, Sample, USUAL_HORIZONS};
    let day = |day: i32| Sample {
        start: DAY * f64::from(20_000 + day),
        seconds: DAY,
        bytes: 4e10,
        need: Some(1e6 * 1.03_f64.powi(day / 7)),
        caveats: CaveatSet::default(),
    };
    let forecast = Forecast::of(&(0..140).map(day).collect(), None, 1e-4, &USUAL_HORIZONS);
    let outlook = Some(Outlook::of(forecast.into(), Some(2.5e6), Evidence::default()));
    OutlookSnapshot { link: "wan".to_owned(), stored_seconds: Some(140.0 * DAY), outlook }
}
